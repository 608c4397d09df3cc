# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[Any]
_Window = tuple[_Array, list[_Array], list[_Array], int, int]
_Guess = tuple[_Array, _Array, _Array, _Array]

pybind11_version: tuple[int, int]

def exit_with_failure() -> None: ...
def raised_cosines(
    delays: _Array, first: int, length: int, rolloff: float, with_slopes: bool, /
) -> _Array: ...
def pulse_overlaps(rows: _Array, cols: _Array, rolloff: float, /) -> _Array: ...
def fit_moving(
    window: _Window, guess: _Guess, noise: float, rolloff: float, /
) -> tuple[_Array, _Array, _Array, _Array, _Array, float]: ...
def step_moving(
    window: _Window,
    guess: _Guess,
    noise: float,
    rolloff: float,
    vectors: _Array,
    usual_doppler: float,
    damping: float,
    /,
) -> tuple[_Array, _Array, _Array, float]: ...
def search_residual(
    window: _Window,
    guess: _Guess,
    noise: float,
    rolloff: float,
    vectors: _Array,
    dopplers: list[float],
    weights: list[float],
    reach: int,
    /,
) -> tuple[_Array, _Array, _Array, _Array]: ...
def fractional_positions(
    gains: _Array, delays: _Array, rolloff: float, budget: int, max_delay: float, least_worth: float, /
) -> _Array: ...
def fractional_weights(
    gains: _Array,
    delays: _Array,
    rolloff: float,
    positions: _Array,
    first_lag: int,
    lags: int,
    loading: float,
    ridge: float,
    /,
) -> _Array: ...
def crc24(rows: _Array, /) -> _Array: ...
def simd_level() -> str: ...
def simd_levels() -> list[str]: ...
def view(capsule: object, item: np.dtype[Any], count: int, /) -> _Array: ...
def mmse_weights(taps: _Array, positions: _Array, loading: float, /) -> _Array: ...
def resample(samples: _Array, bank: _Array, start: float, step: float, count: int, /) -> _Array: ...
def shape_burst(
    symbols: _Array, weights: _Array, delays: _Array, pulses: _Array, cycles: float, count: int, /
) -> _Array: ...
def mix_streams(streams: _Array, beams: _Array, first: int, end: int, /) -> _Array: ...
def apply_gains(values: _Array, gains: _Array, first: int, shift: int, scale: float, /) -> None: ...
def peak(samples: _Array, /) -> float: ...
def add_noise(values: _Array, deviation: float, key: int, first: int, /) -> None: ...
def look_up(points: _Array, labels: _Array, out: _Array, /) -> None: ...
def compare(
    symbols: _Array, sent: _Array, levels: int, step: float, both_axes: bool, /
) -> tuple[float, float, complex, int]: ...

class Bomp:
    def __init__(
        self,
        pilot: _Array,
        taps: int,
        steps: int,
        epsilon: float,
        noise_power: float,
        floor: float,
        keep_first: bool,
        most_antennas: int,
        ue_antennas: int,
        users: int,
        /,
    ) -> None: ...
    def one(self, received: object, /) -> tuple[_Array, _Array, float, float, bool] | None: ...
    def many(
        self,
        frames: _Array,
        taps: _Array,
        supports: _Array,
        figures: _Array,
        threads: int,
        solved: Callable[[int, int], None],
        /,
    ) -> None: ...

class Refiner:
    def __init__(self, matrix: _Array, rolloff: float, /) -> None: ...
    def solve(
        self,
        received: _Array,
        noise_power: float,
        spare_energy: float,
        spare_count: float,
        stages: int,
        rows: int,
        polarisations: int,
        /,
    ) -> tuple[_Array, _Array, tuple[_Array, _Array, float], float, float, bool]: ...

class ClusterFinder:
    def __init__(self, matrices: _Array, rolloff: float, /) -> None: ...
    def solve(self, received: _Array, noise_power: float, /) -> tuple[_Array, _Array, _Array, float]: ...

def refined_constants() -> dict[str, int | float | list[float]]: ...

class Ldpc:
    def __init__(self, edges: _Array, systematic: int, lifting: int, k: int, n: int, /) -> None: ...
    def encode(self, bits: _Array, /) -> _Array: ...
    def decode(self, llrs: _Array, most_iterations: int, /) -> tuple[_Array, _Array]: ...

class Spreader:
    def __init__(self, weights: _Array, delays: _Array, /) -> None: ...
    def run(self, samples: _Array, out: _Array, /) -> None: ...

class Combiner:
    def __init__(self, spatial: _Array, temporal: _Array, /) -> None: ...
    def run(self, samples: _Array, out: _Array, /) -> None: ...
