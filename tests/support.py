"""Running commands, scripts and flowgraphs from tests."""

import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the test data {name} is not beside this checkout")
    return path


def ends(text, keep=3000):
    """A sanitizer names the fault at the top of its output, and pytest at the bottom."""
    return text if len(text) <= 2 * keep else f"{text[:keep]}\n...\n{text[-keep:]}"


def run(*arguments, env=None, timeout=240, check=True, **options):
    done = subprocess.run(
        list(map(str, arguments)),
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert not check or done.returncode == 0, ends(done.stdout) + ends(done.stderr)
    return done


def python(code, **options):
    return run(sys.executable, "-c", textwrap.dedent(code), **options)


def command_line(name, *arguments):
    """The installed package's command, wherever that package is."""
    code = f"import sys; from gnuradio.dam.cli import {name}; sys.exit({name}())"
    return [sys.executable, "-c", code, *map(str, arguments)]


def command(name, *arguments):
    """Runs a command in this process and returns its status."""
    from gnuradio.dam import cli

    return getattr(cli, name)(list(map(str, arguments)))


def loop(folder, *arguments):
    assert command("dam_loop", "--quiet", "--json", folder / "result.json", *arguments) == 0
    return json.loads((folder / "result.json").read_text())


def refusal(capsys, name, *arguments):
    """The one line with which a command refuses."""
    capsys.readouterr()
    assert command(name, *arguments) != 0
    lines = capsys.readouterr().err.strip().splitlines()
    assert len(lines) == 1, lines
    return lines[0]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def finish(graph, chunk=10_000_000, until=lambda: False):
    """Runs a flowgraph to its end, or `until`; a hang fails the test."""
    from gnuradio.dam.blocks.graph import run_graphs

    deadline = time.monotonic() + 25

    def watch():
        assert time.monotonic() < deadline, "the flowgraph did not end"
        return until()

    run_graphs(graph, until=watch, chunk=chunk)


def stored(debug):
    return [debug.get_message(n) for n in range(debug.num_messages())]


@functools.cache
def _editor_home():
    return tempfile.TemporaryDirectory(prefix="grc-home-")


def editor_environment(blocks=ROOT / "grc"):
    """One scratch home serves all tests: in a new one, GRC takes ten seconds to read the stock blocks."""
    return {"GRC_BLOCKS_PATH": str(blocks), "HOME": _editor_home().name}


def grcc(flowgraph, folder, blocks=ROOT / "grc", interpreter=sys.executable, env=None):
    """Compiles a flowgraph, with no complaint, and returns its script."""
    settings = editor_environment(blocks) | (env or {})
    done = run(interpreter, shutil.which("grcc"), "-o", folder, flowgraph, env=settings)
    assert "Traceback" not in done.stdout + done.stderr, done.stdout + done.stderr
    return folder / f"{flowgraph.stem}.py"
