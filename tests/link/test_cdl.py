# SPDX-License-Identifier: GPL-3.0-or-later
"""The CDL models, against the standard's own figures and Sionna's."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.propagation.cdl import CDL_MODELS, cdl_paths, cdl_span, element_amplitude

ONE = dam.Panel(1, 1)
# From 4,000 draws of Sionna 2.2's CDL on 2 rows of 4 elements, with a heading of 1 radian. Each row has an
# antenna's power, its correlations with the next column and the next row, and those over a quarter of the
# greatest Doppler's period and a whole one.
ISOTROPIC = {
    "cdl-a": (0.988, 0.402 + 0.138j, 0.387 + 0.212j, 0.343 - 0.291j, 0.426 + 0.252j),
    "cdl-b": (0.998, 0.104 + 0.010j, 0.637 + 0.710j, 0.595 - 0.328j, 0.023 + 0.158j),
    "cdl-c": (0.999, 0.124 + 0.414j, 0.853 + 0.475j, 0.581 - 0.030j, -0.021 - 0.059j),
    "cdl-d": (1.000, 0.920 - 0.020j, 0.895 + 0.426j, 0.660 - 0.686j, -0.885 + 0.163j),
    "cdl-e": (1.002, 0.896 - 0.045j, 0.858 + 0.508j, 0.645 - 0.647j, -0.862 + 0.165j),
}
# The same with crossed elements of the standard's pattern, and a bearing of 0.5 radians. The last figure is
# the correlation between the polarisations.
CROSSED = {
    "cdl-a": (1.363, 0.286 - 0.882j, 0.944 + 0.167j, 0.239 - 0.932j, 0.508 + 0.631j, 0.818),
    "cdl-c": (2.338, 0.534 - 0.188j, 0.865 + 0.466j, 0.592 - 0.071j, -0.056 + 0.055j, 0.669),
    "cdl-d": (1.695, 0.079 - 0.980j, 0.894 + 0.442j, 0.672 - 0.725j, -0.941 + 0.195j, 0.989),
}
# From 4,000 draws of the same, to a UE with a line of 4 antennas that is turned by 0.7 radians: the
# correlations over one, two and three of their spacings. Sionna numbers them by rising y, and we by falling.
AT_THE_UE = {
    "cdl-a": (0.353 + 0.398j, -0.038 + 0.379j, -0.025 + 0.033j),
    "cdl-b": (-0.347 + 0.313j, 0.075 - 0.230j, 0.032 + 0.170j),
    "cdl-c": (-0.382 + 0.271j, 0.126 - 0.288j, -0.032 + 0.209j),
    "cdl-d": (-0.430 + 0.879j, -0.590 - 0.751j, 0.897 - 0.220j),
    "cdl-e": (-0.354 + 0.801j, -0.594 - 0.686j, 0.829 - 0.242j),
}


def statistics(model, polarisations, **options):
    rng, panel = np.random.default_rng(0), dam.Panel(2, 4, polarisations)
    draws = [cdl_paths(rng, model, panel, 1, moving=True, heading=1, **options) for _ in range(40)]
    gains = np.concatenate([paths.gains for paths in draws]).reshape(-1, polarisations, 2, 4)
    dopplers = np.concatenate([paths.dopplers for paths in draws])
    powers = np.mean(np.abs(gains) ** 2, axis=(1, 2, 3))

    def correlation(later, earlier):
        return np.mean(later * earlier.conj()) / powers.mean()

    return (
        powers.sum() / len(draws),
        correlation(gains[..., 1:], gains[..., :-1]),
        correlation(gains[:, :, 1], gains[:, :, 0]),
        *(np.average(np.exp(2j * np.pi * dopplers * time), weights=powers) for time in (0.25, 1)),
        correlation(gains[:, -1], gains[:, 0]),
    )


@pytest.mark.parametrize("model", ISOTROPIC)
def test_correlations_in_space_and_time_are_sionnas(model):
    assert statistics(model, 1)[:5] == pytest.approx(ISOTROPIC[model], abs=0.025)


@pytest.mark.parametrize("model", AT_THE_UE)
def test_correlations_between_a_ues_antennas_are_sionnas(model):
    rng = np.random.default_rng(0)
    draws = [cdl_paths(rng, model, ONE, 1, moving=True, ue_antennas=4, facing=0.7) for _ in range(40)]
    gains = np.concatenate([paths.gains[:, ::-1, 0] for paths in draws])
    found = [np.vdot(gains[:, 0], gains[:, apart]) / len(draws) for apart in (1, 2, 3)]
    assert found == pytest.approx(AT_THE_UE[model], abs=0.025)


@pytest.mark.parametrize("model", CROSSED)
def test_they_are_sionnas_with_a_pattern_two_polarisations_and_a_bearing(model):
    assert statistics(model, 2, pattern=True, bearing=0.5) == pytest.approx(CROSSED[model], abs=0.03)


@pytest.mark.parametrize("model", CDL_MODELS)
def test_the_rms_delay_spread_is_the_one_asked_for(model):
    paths = cdl_paths(np.random.default_rng(0), model, ONE, 3.0, moving=True)
    powers = np.abs(paths.gains[:, 0]) ** 2
    assert powers.sum() == pytest.approx(1)
    assert np.cov(paths.delays, aweights=powers, bias=True) ** 0.5 == pytest.approx(3, rel=0.01)
    assert (paths.delays.min(), paths.delays.max()) == (0, 3 * cdl_span(model))


@pytest.mark.parametrize(("model", "k_factor_db", "rays"), [("cdl-d", 13.3, 261), ("cdl-e", 22, 281)])
def test_the_first_cluster_has_the_standards_rice_factor(model, k_factor_db, rays):
    paths = cdl_paths(np.random.default_rng(0), model, ONE, 1, moving=True)
    direct, *scattered = np.abs(paths.gains[paths.delays == 0, 0]) ** 2
    assert literal.db(direct / sum(scattered)) == pytest.approx(k_factor_db, abs=0.05)
    assert (len(scattered), len(paths.delays)) == (20, rays)


@pytest.mark.parametrize("model", CDL_MODELS)
def test_a_still_channel_is_the_moving_one_with_its_clusters_merged(model):
    still, moving = (
        cdl_paths(np.random.default_rng(1), model, dam.Panel(2, 3, 2), 2, bearing=None, moving=moves)
        for moves in (False, True)
    )
    assert len(still.delays) <= 24 and still.dopplers is None
    assert literal.error(still.taps(50, 0.5), moving.taps(50, 0.5)) < 1e-20


def test_rays_are_coupled_anew_in_each_draw():
    rng = np.random.default_rng(0)
    first, second = (cdl_paths(rng, "cdl-b", dam.Panel(1, 2), 1, moving=True, heading=0) for _ in range(2))
    steps = [np.sort(np.angle(paths.gains[:20, 1] / paths.gains[:20, 0])) for paths in (first, second)]
    assert not np.allclose(*steps) and not np.allclose(*(np.sort(p.dopplers[:20]) for p in (first, second)))


def test_drawn_bearings_fill_the_sector_and_drawn_headings_the_circle():
    rng = np.random.default_rng(0)
    draws = [cdl_paths(rng, "cdl-d", dam.Panel(1, 2), 1, bearing=None, moving=True) for _ in range(200)]
    level = np.sin(np.radians(98.5))
    sines = [-np.angle(paths.gains[0, 1] / paths.gains[0, 0]) / np.pi / level for paths in draws]
    assert np.percentile(np.degrees(np.arcsin(sines)), [0, 50, 100]) == pytest.approx([-60, 0, 60], abs=8)
    shares = [paths.dopplers[0] / level for paths in draws]
    assert (np.mean(shares), np.var(shares)) == pytest.approx((0, 0.5), abs=0.1)


def test_the_element_has_8_dbi_a_beamwidth_of_65_degrees_and_a_floor():
    azimuths, elevations = np.radians([[0, 32.5, 0, 180, 360 - 32.5], [0, 0, -32.5, 0, 0]])
    assert 20 * np.log10(element_amplitude(azimuths, elevations)) == pytest.approx([8, 5, 5, -22, 5])


@pytest.mark.parametrize(
    ("model", "spread", "options", "cause"),
    [("cdl-f", 1, {}, "cdl-a"), ("CDL-A", -1, {}, "delay_spread"), ("cdl-a", 1, {"bearing": 30}, "bearing")],
)
def test_misuse_is_named(model, spread, options, cause):
    with pytest.raises(ValueError, match=cause):
        cdl_paths(np.random.default_rng(0), model, ONE, spread, **options)
