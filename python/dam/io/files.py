# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing results so that a reader sees a whole file or none."""

import codecs
import contextlib
import csv
import json
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]

# Endings that promise a format to the programs that open them.
_PROMISING = re.compile(
    r"\.(npy|npz|mat|h5|hdf5|json|jsonl|csv|tsv|xlsx?|ods|ya?ml|toml|xml|html?|pkl|pickle|pt|parquet"
    r"|png|pdf|svg|jpe?g|wav|sigmf(-\w+)?|zip|tar|gz|bz2|xz)"
)


def check_format(path: PathLike, *endings: str) -> None:
    """Refuses an output whose name promises a format that is not one of `endings`."""
    ending = Path(path).suffix.lower()
    if ending not in endings and _PROMISING.fullmatch(ending):
        raise ValueError(f"cannot write {path} as {ending}: end its name in {' or '.join(endings)}")


def check_writable(path: PathLike, *inputs: PathLike | None) -> None:
    """Refuses, before any work is done, an output that cannot be written or is one of the `inputs`."""
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if target.exists() and not target.is_file():
        return
    if any(other and Path(other).resolve() == target.resolve() for other in inputs):
        raise ValueError(f"cannot write {path}: this run also uses that file for something else")
    try:
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a scratch path, and renames it to `path` if the block ends well."""
    target = Path(path)
    if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
        yield target
        return
    target = target.resolve()
    scratch = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        yield scratch
        with scratch.open("rb") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_json(path: PathLike, document: Mapping[str, Any]) -> None:
    text = json.dumps(document, indent=1, allow_nan=False)
    with replacing(path) as scratch:
        scratch.write_text(text + "\n")


def parse_json(data: bytes) -> Any:
    """In UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or in a Windows code page.

    The code page is unknown, so a note's accents may come out wrong. Keys and numbers are the same in all.
    """
    try:
        return json.loads(data)
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
    # In Japanese and Chinese, the second byte of a character may look like a backslash.
    for encoding in ("cp1252", "cp932", "gb18030"):
        with contextlib.suppress(ValueError):
            return json.loads(data.decode(encoding))
    return json.loads(data.decode("latin-1"))


def read_json(path: PathLike, what: str) -> dict[str, Any]:
    """A JSON object, in any encoding that `parse_json` reads."""
    if Path(path).stat().st_size > 2**28:
        raise ValueError(f"{path} is over 256 MB, too large to be {what}")
    try:
        document = parse_json(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not {what}: it is not valid JSON ({error})") from None
    if not isinstance(document, dict):
        raise ValueError(f"{path} is not {what}: it holds no JSON object")
    return document


def check_version(source: object, version: object, known: int) -> None:
    if version != known:
        raise ValueError(f"{source} has format version {version!r}, but this gr-dam reads version {known}")


def write_csv(path: PathLike, rows: Iterable[Mapping[str, Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:.6g}"
        return (
            f"'{value}"
            if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
            else value
        )

    table = [{name: cell(value) for name, value in row.items()} for row in rows]
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in table for name in row)))
        writer.writeheader()
        writer.writerows(table)


def file_head(path: PathLike, count: int = 256) -> bytes:
    if not Path(path).is_file():
        raise ValueError(f"{path} is not a file" if Path(path).exists() else f"{path} does not exist")
    with open(path, "rb") as file:
        return file.read(count)
