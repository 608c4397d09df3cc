# SPDX-License-Identifier: GPL-3.0-or-later
"""The tracker, on paths that are turned by the literal equation."""

from itertools import pairwise

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.estimation.tracker import JointTracker
from gnuradio.dam.propagation.cdl import cdl_paths

PILOT, GAP = np.sqrt(10) * dam.make_pilot(30, 50, seed=1), 100_000


class Scene:
    def __init__(self, seed, hertz):
        self.rng = rng = np.random.default_rng(seed)
        self.gains = np.exp(-1j * np.pi * np.outer(rng.uniform(-0.8, 0.8, 6), np.arange(32))) * rng.uniform(
            0.2, 0.6, (6, 1)
        )
        self.delays, self.dopplers = rng.uniform(3, 45, 6), hertz / 100e6 * rng.uniform(-1, 1, 6)

    def taps(self, time):
        return (self.gains * np.exp(2j * np.pi * self.dopplers * time)[:, None]).T @ literal.raised_cosine(
            np.arange(50) - self.delays[:, None]
        )

    def heard(self, time):
        return self.taps(time) @ literal.toeplitz(PILOT, 50) + literal.gaussian(self.rng, 32, 30)


def followed(scene, bursts, noise=1.0, tracker=None):
    tracker = tracker or dam.Tracker(PILOT, 50, noise)
    for burst in bursts:
        tracker.update(scene.heard(burst * GAP), burst * GAP)
    return tracker


def error_db(tracker, scene, burst):
    return literal.db(literal.error(tracker.predict(burst * GAP).taps, scene.taps(burst * GAP)))


@pytest.mark.parametrize("noise", [1.0, None])
@pytest.mark.parametrize("seed", range(3))
def test_it_predicts_a_walking_ue_from_uneven_bursts_and_knows_its_error(seed, noise):
    scene = Scene(seed, 130)
    tracker = followed(scene, [0, 1, 2, 3, 5, 5.5, 7, 8, 11, 12, 13, 14.2], noise)
    csi = tracker.predict(15 * GAP)
    assert error_db(tracker, scene, 15) < -27
    assert literal.db(
        np.linalg.norm(csi.taps - scene.taps(15 * GAP)) ** 2 / csi.error_power
    ) == pytest.approx(0, abs=5)


def test_a_still_channel_gains_from_averaging():
    scene = Scene(3, 0)
    assert error_db(followed(scene, range(16)), scene, 15) < error_db(followed(scene, [0]), scene, 0) - 6


def test_a_new_channel_is_noticed_within_two_bursts():
    tracker, new = followed(Scene(4, 130), range(10)), Scene(5, 130)
    assert error_db(followed(new, [10, 11], tracker=tracker), new, 11) < -22


def test_paths_are_born_and_die():
    scene = Scene(6, 130)
    later = scene.gains.copy()
    scene.gains[0], later[1] = 0, 0
    tracker = followed(scene, range(10))
    scene.gains = later
    assert error_db(followed(scene, range(10, 15), tracker=tracker), scene, 15.5) < -22


def test_paths_keep_their_dopplers_through_a_jump_in_their_gains():
    scene = Scene(8, 130)
    tracker = followed(scene, range(8))
    scene.gains *= np.exp(2j * np.pi * scene.rng.random((6, 1)))
    assert error_db(followed(scene, [8], tracker=tracker), scene, 9) < -20


def test_of_dopplers_that_evenly_spaced_bursts_cannot_tell_apart_the_slowest_is_taken():
    scene = Scene(9, 130)
    scene.dopplers[0] = 0.7 / GAP
    tracker = followed(scene, np.arange(8) / 4)
    scene.dopplers[0] = -0.3 / GAP
    scene.gains *= np.exp(2j * np.pi * scene.rng.random((6, 1)))
    assert error_db(followed(scene, range(3, 9), tracker=tracker), scene, 8.5) < -25


def test_the_error_far_ahead_is_that_of_the_dopplers():
    errors, stated = [], []
    for seed in range(8):
        scene = Scene(seed, 130)
        csi = followed(scene, range(6)).predict(30 * GAP)
        errors.append(np.linalg.norm(csi.taps - scene.taps(30 * GAP)) ** 2)
        stated.append(csi.error_power)
    assert literal.db(np.median(np.divide(stated, errors))) == pytest.approx(0, abs=3)


def room_series(rng, jitter, hertz):
    """(bursts, antennas, taps): a direct path and 40 early echoes, on antennas whose gains jitter."""
    gains = np.r_[1, 0.11 * literal.gaussian(rng, 40)][:, None] * np.exp(
        1j * np.pi * (np.outer(rng.uniform(-1, 1, 41), np.arange(48)) + 2 * rng.random(48))
    )
    pulses = literal.raised_cosine(np.arange(16) - 4 - np.r_[0, rng.exponential(0.4, 40)][:, None])
    dopplers = hertz / 100e6 * np.cos(rng.uniform(0, 2 * np.pi, 41))
    turned = np.exp(2j * np.pi * np.outer(GAP * np.arange(7), dopplers))
    return np.einsum("bi,im,ik->bmk", turned, gains, pulses) * (1 + jitter * literal.gaussian(rng, 7, 48, 1))


@pytest.mark.parametrize(("jitter", "hertz"), [(0, 40), (0.05, 40), (0.12, 10), (0.03, 150)])
def test_in_a_room_it_is_no_worse_than_the_last_estimate_and_knows_its_error(jitter, hertz):
    pilot, leads, honesty = 10 * dam.make_pilot(30, 16), np.zeros((4, 6)), np.zeros((4, 6))
    for seed in range(4):
        rng = np.random.default_rng(seed)
        series = room_series(rng, jitter, hertz)
        tracker, alone = dam.Tracker(pilot, 16, 1.0), dam.Estimator(pilot, 16, "refined", noise_power=1.0)
        for burst, (taps, following) in enumerate(pairwise(series)):
            received = taps @ literal.toeplitz(pilot, 16) + literal.gaussian(rng, 48, 30)
            tracker.update(received, burst * GAP)
            csi = tracker.predict((burst + 1) * GAP)
            ours, last = (
                dam.sinr(following, dam.design(one, "robust", 250, 1), 1) for one in (csi, alone(received))
            )
            leads[seed, burst] = literal.db(ours / last)
            honesty[seed, burst] = literal.db(csi.error_power / np.linalg.norm(csi.taps - following) ** 2)
            assert literal.error(csi.model.taps(16, 0.5), csi.taps) < 1e-2 if csi.model else burst == 0
    assert leads.mean(axis=0).min() > -1
    # One burst says nothing of the motion.
    assert honesty.mean(axis=0)[1:] == pytest.approx(0, abs=3)


def test_on_a_dense_channel_it_does_not_worsen_as_bursts_add_up():
    rng, pilot = np.random.default_rng(0), 10 * dam.make_pilot(30, 24)
    rays = cdl_paths(rng, "cdl-c", dam.Panel(1, 64), 2.0, moving=True)
    paths = dam.Paths(rays.gains, rays.delays + 3, rays.dopplers * 0.2 / GAP)
    tracker, errors = dam.Tracker(pilot, 24), []
    for time in GAP * np.arange(18):
        received = paths.taps(24, 0.5, time) @ literal.toeplitz(pilot, 24) + literal.gaussian(rng, 64, 30)
        tracker.update(received, time)
        errors.append(literal.error(tracker.predict(time + GAP).taps, paths.taps(24, 0.5, time + GAP)))
    assert np.mean(errors[-5:]) < np.mean(errors[3:8])


def panel_scene(seed, rows, columns, polarisations):
    """With a polarisation for each ray, and the angles of the first, which is the strongest."""
    scene = Scene(seed, 130)
    azimuths, elevations = scene.rng.uniform(-0.9, 0.9, 6), scene.rng.uniform(-0.6, 0.2, 6)
    across = np.exp(-1j * np.pi * np.outer(np.sin(azimuths) * np.cos(elevations), np.arange(columns)))
    up = np.exp(-1j * np.pi * np.outer(np.sin(elevations), np.arange(rows)))
    slants = np.exp(2j * np.pi * scene.rng.random((6, polarisations))) * [[0.8], *[[0.4]] * 5]
    scene.gains = np.einsum("ip,ir,ic->iprc", slants, up, across).reshape(6, 32)
    return scene, np.degrees([azimuths[0], elevations[0]])


@pytest.mark.parametrize("shape", [(4, 8, 1), (4, 4, 2), (2, 8, 2)])
def test_on_a_panel_its_paths_are_rays_with_two_angles(shape):
    scene, angles = panel_scene(0, *shape)
    late, scene.gains[5] = scene.gains[5].copy(), 0
    tracker = followed(scene, range(2), tracker=dam.Tracker(PILOT, 50, 1.0, panel=dam.Panel(*shape)))
    assert error_db(tracker, scene, 2) < -20
    followed(scene, range(2, 6), tracker=tracker)
    scene.gains[5] = late / 10
    found = followed(scene, range(6, 24), tracker=tracker).predict(24 * GAP).paths
    assert error_db(tracker, scene, 24) < error_db(followed(scene, range(8, 24)), scene, 24) - 3
    assert (found.angles_deg[0], found.elevations_deg[0]) == pytest.approx(angles, abs=0.3)
    assert len(found.delays) == 6 and not np.isnan(found.angles_deg).any()


def test_an_array_that_is_not_as_declared_is_tracked_as_clusters():
    scene = Scene(1, 130)
    scene.gains *= np.exp(2j * np.pi * scene.rng.random(32))
    wrong = followed(scene, range(10), tracker=dam.Tracker(PILOT, 50, 1.0, panel="4x4x2"))
    assert error_db(wrong, scene, 10) < error_db(followed(scene, range(10)), scene, 10) + 1 < -20
    with pytest.raises(ValueError, match="4x4x2 has 32 antennas"):
        dam.Tracker(PILOT, 50, panel="4x4x2").update(np.ones((16, 30)), 0)


def test_an_unknown_common_phase_does_not_matter_when_relative():
    scene, tracker = Scene(7, 130), dam.Tracker(PILOT, 50, 1.0, relative=True)
    for burst in range(14):
        tracker.update(scene.heard(burst * GAP) * np.exp(7j * burst**2), burst * GAP)
    found, truth = tracker.predict(14 * GAP).taps, scene.taps(14 * GAP)
    assert literal.db(literal.error(found * np.exp(1j * np.angle(np.vdot(found, truth))), truth)) < -25


@pytest.mark.parametrize("noise", [1.0, None])
def test_ues_that_send_at_once_are_tracked_nearly_as_well_as_each_alone(noise):
    scenes, rng = [Scene(seed, 130) for seed in range(3)], np.random.default_rng(0)
    scenes[0].gains *= 10**0.5
    each = [np.sqrt(10) * dam.make_pilots(3, 40, 50, seed=burst) for burst in range(8)]
    joint, alone = JointTracker(each[0], 50, noise), [dam.Tracker(pilot, 50, noise) for pilot in each[0]]
    for burst, pilots in enumerate(each):
        time, hiss = burst * GAP, literal.gaussian(rng, 32, 40)
        signals = [one.taps(time) @ literal.toeplitz(x, 50) for one, x in zip(scenes, pilots, strict=True)]
        joint.update(sum(signals) + hiss, time, pilots)
        for tracker, signal, pilot in zip(alone, signals, pilots, strict=True):
            tracker.update(signal + hiss, time, pilot)
    for csi, tracker, scene in zip(joint.predict(8 * GAP), alone, scenes, strict=True):
        assert literal.db(literal.error(csi.taps, scene.taps(8 * GAP))) < error_db(tracker, scene, 8) + 2
        assert csi.noise_power == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("seed", range(16))
def test_any_bursts_give_finite_csi_whose_model_has_its_taps(seed):
    rng = np.random.default_rng(seed)
    users, antennas, taps, count = (
        int(rng.choice(sizes)) for sizes in ([1, 1, 2, 3], [1, 2, 16], [1, 4, 12], [1, 6, 40])
    )
    scale, hiss = rng.choice([1e-7, 1, 1e5]), rng.choice([0, 0.1])
    pilots = literal.gaussian(rng, users, count + taps - 1)
    if count + taps == 2:
        pilots = pilots[:1]
    told = rng.choice([None, (scale * hiss) ** 2])
    tracker = JointTracker(pilots, taps, told, relative=rng.random() < 0.3)
    channels = literal.gaussian(rng, len(pilots), antennas, taps) * (rng.random((len(pilots), 1, taps)) < 0.4)
    for time in np.cumsum(rng.choice([1, 1e4], 7)):
        channels = channels * np.exp(0.3j * rng.normal(size=taps))
        received = sum(h @ literal.toeplitz(x, taps) for h, x in zip(channels, pilots, strict=True))
        received = received + hiss * literal.gaussian(rng, antennas, count)
        tracker.update(received * scale * rng.choice([0, 1, 1, 1, 1]), time)
        for csi in tracker.predict(time + 1e4):
            assert np.isfinite(csi.taps).all() and 0 <= csi.error_power < np.inf
            if csi.model:
                left = np.linalg.norm(csi.model.taps(taps, 0.5) - csi.taps) ** 2
                assert left <= csi.error_power + 1e-6 * np.linalg.norm(csi.taps) ** 2


def test_misuse_is_named():
    tracker = dam.Tracker(PILOT, 50)
    with pytest.raises(ValueError, match="no burst yet"):
        tracker.predict(0)
    tracker.update(np.zeros((32, 30)), 5)
    assert not tracker.predict(6).taps.any()
    for shape, time, cause in (((32, 30), 5, "after the last"), ((31, 30), 6, "earlier bursts need")):
        with pytest.raises(ValueError, match=cause):
            tracker.update(np.ones(shape), time)
    with pytest.raises(ValueError, match="pilots for 1 UEs, but the tracker has 2"):
        JointTracker(dam.make_pilots(2, 30, 50), 50).update(np.ones((32, 30)), 0, PILOT[None])
