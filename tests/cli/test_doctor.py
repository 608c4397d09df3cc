"""dam_loop --doctor, inside a conda environment."""

import json
import sys
from types import SimpleNamespace

import pytest
from gnuradio import gr
from gnuradio.dam.cli import doctor
from support import command


@pytest.fixture
def conda(tmp_path, monkeypatch):
    """A prefix whose Python is this one, which imports gr-dam. The system's need not."""
    (tmp_path / "conda-meta").mkdir()
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/python3").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    (tmp_path / "bin/python3").chmod(0o755)
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    monkeypatch.setattr(gr, "prefix", lambda: str(tmp_path))
    (blocks := tmp_path / "share/gnuradio/grc/blocks").mkdir(parents=True)
    (blocks / "dam_scenario.block.yml").touch()
    monkeypatch.setattr(doctor, "_our_blocks", lambda: blocks)
    monkeypatch.setattr(gr, "prefs", lambda: SimpleNamespace(get_string=lambda *_: ""))
    monkeypatch.setitem(doctor._OPTIONAL, "absent", "nothing")
    monkeypatch.delenv("GRC_BLOCKS_PATH", raising=False)
    return tmp_path


@pytest.mark.parametrize("qt", ["qt-main >=5.15", "qt6-main >=6.10"])
def test_it_asks_the_environments_python_advises_conda_and_names_a_wrong_qwt(conda, capsys, qt):
    (conda / "conda-meta/qwt-6.3.0-h0_0.json").write_text(json.dumps({"depends": [qt]}))
    assert command("dam_loop", "--doctor") == 0
    report = capsys.readouterr().out
    assert "finds gr-dam" in report and "conda install -c conda-forge absent" in report
    assert "apt " not in report and ("built for Qt 6" in report) == qt.startswith("qt6")
