# SPDX-License-Identifier: GPL-3.0-or-later
# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual's table of quality can still be made. Nothing here is timed."""

from support import ROOT


def test_the_quality_table_has_refined_ahead_of_bomp(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import quality_rows

    monkeypatch.setattr(quality_rows, "TRIALS", 2)
    quality_rows.run([])
    rows = {
        cells[1]: cells[2:-1]
        for line in capsys.readouterr().out.splitlines()
        if len(cells := line.split("|")) > 1
    }
    bomp, refined, *_ = map(float, rows[" off-grid "])
    assert len(rows) > 15 and refined < bomp - 10
