"""A sweep's intervals hold the true value about 95 times in 100."""

import numpy as np
import pytest
import scipy.stats
from gnuradio import dam
from gnuradio.dam.sim.intervals import error_interval, interval, link_units
from scipy.special import erfc

BITS = 2000


def qpsk_errors(rng, snrs):
    return rng.binomial(BITS, erfc(np.sqrt(snrs / 2)) / 2)


def covers(cells, name, true):
    return cells[f"{name}_low"] <= true <= cells[f"{name}_high"]


@pytest.mark.parametrize(
    ("links", "users", "trials", "snr"),
    [(None, 1, 100, 10), (None, 1, 100, 100), (20, 1, 410, 3), (45, 2, 200, 3)],
    ids=["fading", "rare deep fades", "a file's links", "a file's links for two UEs"],
)
def test_intervals_cover_rayleighs_closed_forms(links, users, trials, snr):
    """A file is a sample of Rayleigh channels, which the trials take again and again."""
    rng, hits = np.random.default_rng(1), []
    units = link_units(dam.Scenario(users=users), links and [None] * links, trials)
    for _ in range(500):
        drawn = snr * rng.exponential(size=links or trials)
        snrs = drawn[np.arange(trials * users) % len(drawn)].reshape(trials, users)
        errors = qpsk_errors(rng, snrs).sum(axis=1)
        ber = error_interval("ber", errors, np.full(trials, BITS * users), units, 0.5)
        level = interval("sinr_db", 10 * np.log10(snrs).mean(axis=1), units=units)
        gain = interval("gain_db", snrs.mean(axis=1), True, units)
        hits.append(
            [
                covers(ber, "ber", (1 - np.sqrt(snr / (2 + snr))) / 2),
                covers(level, "sinr_db", 10 * np.log10(snr) - 10 * np.euler_gamma / np.log(10)),
                covers(gain, "gain_db", 10 * np.log10(snr)),
            ]
        )
    assert np.mean(hits, axis=0) == pytest.approx([0.95] * 3, abs=0.035)


def test_independent_blocks_get_about_clopper_and_pearsons_interval():
    found = error_interval("x", np.arange(400) < 40, np.ones(400))
    exact = scipy.stats.binomtest(40, 400).proportion_ci()
    assert (found["x_low"], found["x_high"]) == pytest.approx(exact, rel=0.02)


def test_a_burst_is_less_sure_than_as_many_scattered_errors_and_no_errors_is_a_bound():
    counts = np.full(100, BITS)
    burst = error_interval("x", 500 * (np.arange(100) == 0), counts, worst=0.5)
    scattered = error_interval("x", np.full(100, 5), counts, worst=0.5)
    assert burst["x"] == scattered["x"] and burst["x_high"] > 4 * scattered["x_high"]
    none = error_interval("x", np.zeros(100), counts)
    assert (none["x_low"], none["x_high"]) == pytest.approx(scipy.stats.binomtest(0, 100).proportion_ci())


@pytest.mark.parametrize("more", [{}, {"series_step": 1e-4}], ids=["links", "series"])
@pytest.mark.filterwarnings("ignore:OFDM follows")
def test_a_sweep_that_takes_its_links_again_is_no_surer(tmp_path, more):
    np.save(
        tmp_path / "h.npy", 1e-5 * np.linspace(1, 4, 10)[:, None, None] * np.ones((10, 2, 1)) * np.eye(1, 4)
    )
    scenario = dam.Scenario(
        channel=tmp_path / "h.npy", snr_db=None, antennas=2, taps=4, frame_symbols=300, **more
    )
    few, many = (dam.sweep(scenario, {"estimator": ["perfect"]}, trials)[0] for trials in (10, 50))
    assert many["sinr_db_high"] - many["sinr_db_low"] > 0.75 * (few["sinr_db_high"] - few["sinr_db_low"])
    assert many["links"] == 10


@pytest.mark.slow
@pytest.mark.parametrize("source", ["model", "files"])
def test_real_sweeps_cover_rayleighs_closed_forms(tmp_path, source, recwarn):
    scenario = dam.Scenario(antennas=1, taps=9, estimator="perfect", downlink_dbm=26, frame_symbols=500)
    if source == "model":
        scenario = scenario.replace(channel="cdl-a", delay_spread_ns=0, normalise="mean")
        values = {"seed": range(150)}
    else:
        rng, scenario = np.random.default_rng(0), scenario.replace(channel=tmp_path / "0.npy", snr_db=None)
        values = {"channel": [tmp_path / f"{number}.npy" for number in range(150)]}
        for path in values["channel"]:
            np.save(path, (1e-11 / 2) ** 0.5 * rng.standard_normal((20, 1, 2)).view(complex) * np.eye(1, 9))
    rows = dam.sweep(scenario, values, 40)
    true = {"ber": (1 - (10 / 12) ** 0.5) / 2, "sinr_db": 10 - 10 * np.euler_gamma / np.log(10)}
    covered = [np.mean([covers(row, name, value) for row in rows]) for name, value in true.items()]
    assert covered == pytest.approx([0.95, 0.95], abs=0.05)
