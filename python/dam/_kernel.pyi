# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[Any]

def simd_level() -> str: ...
def simd_levels() -> list[str]: ...
def view(capsule: object, item: np.dtype[Any], count: int, /) -> _Array: ...
def mmse_weights(taps: _Array, positions: _Array, loading: float, /) -> _Array: ...
def resample(samples: _Array, bank: _Array, start: float, step: float, count: int, /) -> _Array: ...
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
        self, received: _Array, noise_power: float, spare_energy: float, spare_count: float, /
    ) -> tuple[_Array, _Array, float, float, bool]: ...

class Spreader:
    def __init__(self, weights: _Array, delays: _Array, /) -> None: ...
    def run(self, samples: _Array, out: _Array, /) -> None: ...

class Combiner:
    def __init__(self, spatial: _Array, temporal: _Array, /) -> None: ...
    def run(self, samples: _Array, out: _Array, /) -> None: ...
