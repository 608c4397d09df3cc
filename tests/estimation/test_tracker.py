# SPDX-License-Identifier: GPL-3.0-or-later
"""The tracker, on paths that are turned by the literal equation."""

import literal
import numpy as np
import pytest
from gnuradio import dam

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


def test_an_unknown_common_phase_does_not_matter_when_relative():
    scene, tracker = Scene(7, 130), dam.Tracker(PILOT, 50, 1.0, relative=True)
    for burst in range(14):
        tracker.update(scene.heard(burst * GAP) * np.exp(7j * burst**2), burst * GAP)
    found, truth = tracker.predict(14 * GAP).taps, scene.taps(14 * GAP)
    assert literal.db(literal.error(found * np.exp(1j * np.angle(np.vdot(found, truth))), truth)) < -25


def test_misuse_is_named():
    tracker = dam.Tracker(PILOT, 50)
    with pytest.raises(ValueError, match="no burst yet"):
        tracker.predict(0)
    tracker.update(np.zeros((32, 30)), 5)
    assert not tracker.predict(6).taps.any()
    for shape, time, cause in (((32, 30), 5, "after the last"), ((31, 30), 6, "earlier bursts need")):
        with pytest.raises(ValueError, match=cause):
            tracker.update(np.ones(shape), time)
