"""dam.plot and dam_sweep plot."""

import runpy

import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.io.files import write_csv
from support import ROOT, command, refusal

ROWS = [
    {"downlink_dbm": power, "waveform": waveform, "code": code, "ebn0_db": power - shift}
    | {"ber": ber, "ber_low": ber / 2, "ber_high": 2 * ber}
    for waveform, scale in (("dam", 1), ("ofdm", 3))
    for code, shift in (("none", 3), ("ldpc", 0))
    for power in (20, 10, 15)
    for ber in [scale * 10.0 ** -((power + shift) / 10)]
]


def curves(figure):
    lines = [line for line in figure.axes[0].lines if not line.get_label().startswith("_")]
    return {line.get_label(): line for line in lines}


def test_curves_are_the_tables_and_differ_in_grey():
    drawn = curves(figure := dam.plot(ROWS, "ebn0_db", "ber", by="waveform"))
    assert list(drawn) == ["DAM, uncoded", "DAM, LDPC", "OFDM, uncoded", "OFDM, LDPC"]
    assert drawn["OFDM, uncoded"].get_xydata() == pytest.approx(
        np.array([[7, 3 * 10**-1.3], [12, 3 * 10**-1.8], [17, 3 * 10**-2.3]])
    )
    assert len({(line.get_marker(), line.get_linestyle()) for line in drawn.values()}) == 4
    bar = figure.axes[0].collections[1].get_segments()[0]
    assert bar == pytest.approx(np.array([[10, 0.05], [10, 0.2]]))
    assert figure.get_figwidth() == 3.5 and figure.axes[0].get_xlabel().endswith("(dB)")


def test_no_errors_is_drawn_as_a_bound_and_not_as_a_value():
    rows = [{"pilots": 10, "ber": 0.1, "ber_high": 0.2}, {"pilots": 20, "ber": 0.0, "ber_high": 0.01}]
    lines = dam.plot(rows, "pilots", "ber").axes[0].lines
    assert lines[0].get_xydata().tolist() == [[10, 0.1]]
    assert lines[-1].get_xydata().tolist() == [[20, 0.01]] and lines[-1].get_linestyle() == "None"


def test_a_distribution_is_of_the_chosen_rows():
    rows = [{"users": users, "rate": rate * users} for users in (1, 2) for rate in (3, 1, 4, 2)]
    (line,) = dam.plot(rows, "rate", "cdf", where={"users": 2}).axes[0].lines
    assert line.get_xydata().tolist() == [[2, 0.25], [4, 0.5], [6, 0.75], [8, 1]]


@pytest.mark.parametrize("form", ["plain", "european"])
def test_a_file_gives_the_figure_that_its_rows_give(tmp_path, form):
    write_csv(path := tmp_path / "sweep.csv", ROWS)
    if form == "european":
        path.write_text(path.read_text().replace(",", ";").replace(".", ","), "utf-16")
    read, given = (curves(dam.plot(table, "downlink-dbm", "ber")) for table in (tmp_path, ROWS))
    assert all(read[name].get_xydata() == pytest.approx(given[name].get_xydata(), 1e-5) for name in given)


def test_the_command_draws_an_older_releases_table_with_fonts_that_publishers_take(tmp_path):
    out = tmp_path / "a.pdf"
    assert command("dam_sweep", "plot", ROOT / "tests/stored/1/sweep", "--y", "nmse_db", "--out", out) == 0
    assert out.read_bytes().startswith(b"%PDF") and b"/Type3" not in out.read_bytes()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--y bre", "did you mean ber?"),
        ("--y code", "which is no number"),
        ("--y ber ebn0_db", "different units"),
        ("--y ber --where code=turbo", "there are: none, ldpc"),
        ("--y ber --where code", "COLUMN=VALUES"),
    ],
)
def test_a_bad_figure_is_refused(tmp_path, capsys, flags, cause):
    write_csv(tmp_path / "sweep.csv", ROWS)
    assert cause in refusal(
        capsys, "dam_sweep", "plot", tmp_path, *flags.split(), "--out", tmp_path / "a.svg"
    )
    assert not (tmp_path / "a.svg").exists()


@pytest.mark.slow
def test_the_example_makes_a_papers_four_figures(tmp_path, monkeypatch, recwarn):
    """With one trial of one value of the first setting, and nothing kept."""

    def shortened(run):
        def short(scenario, values, trials, out, workers, **options):
            first = next(iter(values))
            return run(scenario, values | {first: list(values[first])[:1]}, 1, **options)

        return short

    monkeypatch.chdir(tmp_path)
    for name in ("sweep", "papr_ccdf"):
        monkeypatch.setattr(dam, name, shortened(getattr(dam, name)))
    runpy.run_path(str(ROOT / "examples/python/four_figures.py"), run_name="__main__")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ber.pdf", "cdf.pdf", "papr.pdf", "rate.pdf"]
