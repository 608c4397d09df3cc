# SPDX-License-Identifier: GPL-3.0-or-later
"""A UE's antennas, estimated together."""

import literal
import literal_streams as mimo
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.estimation.common_pilot import with_common_pilot
from gnuradio.dam.estimation.tracker import JointTracker


def scene(seed, ue_antennas, count, users=1, kind="bpsk", **channel):
    rng = np.random.default_rng(seed)
    taps = np.concatenate([mimo.taps_of(*mimo.rays(rng, ue_antennas, **channel)) for _ in range(users)])
    pilots = 2 * dam.make_pilots(len(taps), count, 20, kind, seed)
    return taps, pilots, mimo.heard(rng, taps, pilots)


def error_db(csis, taps):
    return literal.db(literal.error(np.array([csi.taps for csi in csis]), taps))


@pytest.mark.parametrize(("kind", "dtype"), [("bpsk", np.complex64), ("qpsk", complex)])
def test_a_step_of_bomp_takes_one_tap_of_all_a_ues_antennas(kind, dtype):
    _, pilots, received = scene(0, 3, 30, users=2, kind=kind)
    joined, chosen, left = np.vstack([literal.toeplitz(pilot, 20) for pilot in pilots]), [], received
    for _ in range(5):
        scores = (np.abs(left @ joined.conj().T) ** 2).sum(axis=0).reshape(2, 3, 20).sum(axis=1)
        ue, tap = divmod(scores.argmax(), 20)
        chosen += [60 * ue + 20 * antenna + tap for antenna in range(3)]
        gains = received @ np.linalg.pinv(joined[chosen])
        left = received - gains @ joined[chosen]
    csis = dam.JointEstimator(pilots, 20, sparsity=5, ue_antennas=3)(received.astype(dtype))
    found = np.hstack([csi.taps for csi in csis])
    assert np.allclose(found[:, chosen], gains, atol=1e-4) and np.count_nonzero(found.any(axis=0)) == 15


@pytest.mark.parametrize("noise", [1.0, None])
def test_bomp_stops_at_the_shared_taps_and_hears_nobody_in_noise(noise):
    taps, pilots, received = scene(1, 4, 40, on_grid=True)
    estimator = dam.JointEstimator(pilots, 20, noise_power=noise, ue_antennas=4)
    for csi in estimator(received):
        assert sorted(csi.support) == np.flatnonzero(np.abs(taps[0, 0]) > 1e-3).tolist() and csi.detected
    assert not any(csi.detected for csi in estimator(literal.gaussian(np.random.default_rng(0), 32, 40)))


def test_the_common_pilot_keeps_the_channel_and_white_noise():
    rng, pilots = np.random.default_rng(0), dam.make_pilots(3, 9, 12, "qpsk") * np.c_[[1, 2, 1.5]]
    matrices, taps = [literal.toeplitz(one, 12) for one in pilots], literal.gaussian(rng, 3, 4000, 12)
    samples, matrix = with_common_pilot(taps, [literal.gaussian(rng, 4000, 9)] * 3, matrices)
    noise = samples - np.concatenate(taps) @ matrix
    assert np.trace(noise.conj().T @ noise).real / noise.size == pytest.approx(1, abs=0.15)
    same = [one / np.abs(one) for one in matrices]
    noise, _ = with_common_pilot(0 * taps, [literal.gaussian(rng, 4000, 9)] * 3, same)
    assert np.abs(noise.conj().T @ noise / 12000 - np.eye(12)).max() < 0.05


@pytest.mark.parametrize(
    ("ue_antennas", "count", "users", "noise", "gain_db"),
    [(4, 80, 1, 1.0, 1.5), (2, 70, 2, None, 0.6), (4, 20, 1, 1.0, 6), (8, 120, 1, None, 1.5)],
)
def test_refined_gains_by_sharing_delays_and_angles(ue_antennas, count, users, noise, gain_db):
    """Of a ray's 4 U real unknowns 2 U + 2 are left, which is 1.2 dB for two antennas and 2 dB for four."""
    gains = []
    for seed in range(4):
        taps, pilots, received = scene(seed, ue_antennas, count, users)
        apart, csis = (
            dam.JointEstimator(pilots, 20, "refined", noise, ue_antennas=n)(received)
            for n in (1, ue_antennas)
        )
        gains.append(error_db(apart, taps) - error_db(csis, taps))
    assert np.mean(gains) > gain_db
    assert np.array_equal(csis[0].model.delays, csis[1].model.delays)
    assert np.allclose(csis[1].model.taps(20, 0.5), csis[1].taps)
    stated = literal.db(sum(csi.error_power for csi in csis) / np.linalg.norm(taps) ** 2)
    assert stated == pytest.approx(error_db(csis, taps), abs=4)


def test_refined_finds_a_rays_angles_on_a_panel_for_eight_antennas():
    rng, panel = np.random.default_rng(0), dam.Panel(2, 3, 2)
    gains = np.kron(literal.gaussian(rng, 8, 2), panel.steering(0.4, -0.2))[None]
    pilots = 5 * dam.make_pilots(8, 60, 20)
    received = mimo.heard(rng, mimo.taps_of(gains, np.array([6.3])), pilots)
    paths = dam.JointEstimator(pilots, 20, "refined", panel=panel, ue_antennas=8)(received)[5].paths
    found = paths.delays[0], *np.radians([paths.angles_deg[0], paths.elevations_deg[0]])
    assert found == pytest.approx((6.3, 0.4, -0.2), abs=0.01)


@pytest.mark.parametrize("noise", [1.0, None])
def test_refined_hears_nobody_in_silence_or_noise(noise):
    estimator = dam.JointEstimator(dam.make_pilots(4, 30, 20), 20, "refined", noise, ue_antennas=4)
    for received in (np.zeros((16, 30)), literal.gaussian(np.random.default_rng(0), 16, 30)):
        assert not any(csi.detected for csi in estimator(received))


@pytest.mark.parametrize(("count", "noise"), [(60, 1.0), (24, None)])
def test_the_tracker_shares_delays_angles_and_dopplers(count, noise):
    errors = {1: [], 3: []}
    for seed in range(2):
        rng, pilots = np.random.default_rng(seed), 2 * dam.make_pilots(3, count, 20)
        gains, delays = mimo.rays(rng, 3)
        turns = 1j * rng.uniform(-0.6, 0.6, (4, 1, 1))
        at = [mimo.taps_of(gains * np.exp(turns * burst), delays) for burst in range(9)]
        bursts = [mimo.heard(rng, taps, pilots) for taps in at[:8]]
        for ue_antennas, found in errors.items():
            tracker = JointTracker(pilots, 20, noise, ue_antennas=ue_antennas)
            for burst, received in enumerate(bursts):
                tracker.update(received, 1000 * burst)
            found.append(error_db(tracker.predict(8000), at[8]))
    assert np.mean(errors[3]) < min(np.mean(errors[1]) - 1, -24)


def test_pilots_that_are_not_whole_ues_are_refused():
    with pytest.raises(ValueError, match="there are 5 pilots, but each of a UE's 2 antennas needs one"):
        dam.JointEstimator(dam.make_pilots(5, 30, 20), 20, ue_antennas=2)
    with pytest.raises(ValueError, match="ue_antennas is 9"):
        dam.JointEstimator(dam.make_pilots(9, 30, 20), 20, ue_antennas=9)
