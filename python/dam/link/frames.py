# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame of a simulated link, as pure functions of the scenario and the frame index.

Blocks and sweeps both go through here, so they see the same channels, pilots and noise.
"""

from functools import lru_cache

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.units import energy
from ..estimation.csi import Csi, strongest_first
from ..estimation.estimator import Estimator
from ..estimation.pilots import make_pilot
from ..precoding.design import design
from ..precoding.precoder import Precoder
from ..propagation.filters import combiner
from ..propagation.models import random_paths
from ..propagation.noise import Noise
from ..settings.scenario import Scenario
from .draws import Draw, generator


@lru_cache(maxsize=8)
def _drawn_taps(scenario: Scenario, frame: int) -> Array:
    """Remembered, because the uplink and the downlink both ask for it."""
    rng = generator(scenario, Draw.CHANNEL, frame)
    paths = random_paths(rng, scenario.antennas, scenario.taps, scenario.paths, scenario.delays == "on-grid")
    return paths.taps(scenario.taps, scenario.rolloff)


def true_taps(scenario: Scenario, frame: int, links: Array | None = None) -> Array:
    """The frame's (M, K) channel: drawn, or taken in turn from `links`, (links, M, K)."""
    taps = _drawn_taps(scenario, frame) if links is None else links[frame % len(links)]
    if scenario.path_gain is None or not taps.any():
        return taps
    return np.asarray(taps * np.sqrt(scenario.path_gain * len(taps) / energy(taps)))


def frame_pilot(scenario: Scenario, frame: int) -> Array:
    """The frame's pilot at the uplink amplitude. Random kinds are drawn anew for every frame."""
    if isinstance(scenario.pilot, str):
        symbols = make_pilot(
            scenario.pilots, scenario.taps, scenario.pilot, generator(scenario, Draw.PILOT, frame)
        )
    else:
        symbols = np.array(scenario.pilot)
        symbols = symbols * np.sqrt(len(symbols) / energy(symbols))
    return np.asarray(symbols * np.sqrt(scenario.uplink_power), np.complex64)


def frame_labels(scenario: Scenario, frame: int) -> Array:
    """A random byte for each data symbol; its low bits are the symbol's label."""
    count = scenario.frame.data
    return np.asarray(generator(scenario, Draw.DATA, frame).bit_generator.random_raw(count // 8 + 1)).view(
        np.uint8
    )[:count]


class Propagation:
    """One frame's trip through `taps` and noise, starting from silence. Feed it in pieces of any size.

    The uplink takes (n,) to (n, M), and the downlink (n, M) to (n,).
    """

    def __init__(self, scenario: Scenario, frame: int, taps: Array, uplink: bool) -> None:
        self._filter = _kernel.Spreader(taps, np.arange(taps.shape[1])) if uplink else combiner(taps)
        self._noise = Noise(
            generator(scenario, Draw.UPLINK if uplink else Draw.DOWNLINK, frame), scenario.noise_power
        )

    def __call__(self, samples: Array, out: Array) -> None:
        self._filter.run(samples, out)
        self._noise.add_to(out)


def train(scenario: Scenario, frame: int, taps: Array) -> Array:
    """What the base station hears of the frame's pilot: the paper's (M, N) matrix Y."""
    heard = np.empty((scenario.training_symbols, len(taps)), np.complex64)
    Propagation(scenario, frame, taps, uplink=True)(frame_pilot(scenario, frame), heard)
    return heard[scenario.taps - 1 :].T


def frame_estimator(scenario: Scenario, frame: int) -> Estimator:
    pilot = frame_pilot(scenario, frame)
    return Estimator(
        pilot,
        scenario.taps,
        scenario.estimator,
        scenario.told_noise,
        scenario.steps,
        rolloff=scenario.rolloff,
    )


def perfect_csi(scenario: Scenario, taps: Array) -> Csi:
    return Csi(taps, strongest_first(taps), scenario.noise_power)


def frame_precoder(scenario: Scenario, csi: Csi) -> Precoder:
    """The UE's noise is taken to be that of the base station, which the CSI carries."""
    return design(
        csi,
        scenario.beamformer,
        scenario.downlink_power,
        None,
        scenario.threshold,
        max_taps=scenario.max_taps,
    )
