# SPDX-License-Identifier: GPL-3.0-or-later
"""Figures that need no display, and reach the disk whole."""

import contextlib
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..io.files import PathLike, check_writable, replacing

_FORMATS = (".png", ".pdf", ".svg")

# Of a title. Matplotlib's own wrapping comes after the layout, and so overlaps the panels.
_LETTERS_AN_INCH = 11


def check_picture(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _FORMATS:
        raise ValueError(f"cannot draw {path}: its name must end in {', '.join(_FORMATS)}")
    check_writable(path)


@contextlib.contextmanager
def panels(
    path: PathLike, count: int, title: str = "", width: float = 5.0, sharey: bool = False, rows: int = 1
) -> Iterator[list[Any]]:
    """Yields `count` axes side by side in each of `rows`, and saves their figure at the end."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width * count, 1.2 + 3.2 * rows), dpi=110, constrained_layout=True)
    axes = list(figure.subplots(rows, count, squeeze=False, sharey=sharey).ravel())
    for panel in axes:
        panel.grid(alpha=0.3)
    if title:
        lines_of_title = (
            textwrap.fill(line, int(_LETTERS_AN_INCH * figure.get_figwidth())) for line in title.splitlines()
        )
        figure.suptitle(plain("\n".join(lines_of_title)))
    yield axes
    save(figure, path)


def save(figure: Any, path: PathLike, dpi: int = 110) -> None:
    """Publishers refuse Matplotlib's usual Type 3 fonts, so a PDF gets TrueType ones."""
    from matplotlib import rc_context

    with replacing(path) as scratch, rc_context({"pdf.fonttype": 42}):
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=dpi)


def plain(text: object) -> str:
    """Keeps Matplotlib from reading the user's text as TeX."""
    return str(text).replace("$", r"\$")
