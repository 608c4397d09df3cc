# SPDX-License-Identifier: GPL-3.0-or-later
"""What a layout's reader is given, and what it returns."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...basics.checks import Array
from ...settings.files import FileSettings

_FREQUENCIES = re.compile(
    r"(?:f|fvec|f_?(?:axis|vec|sc)|(?:\w+_)?freq\w*?|\w*frequenc\w*?)(?:_?(?P<prefix>[kmg]?)hz)?"
)
_HERTZ = {"k": 1e3, "m": 1e6, "g": 1e9}


@dataclass(frozen=True)
class Described:
    """An array with a role for each axis: link, antenna, ue_antenna, tap, frequency, path or time; or, for
    the two ends' antennas, receiver and transmitter; or step, a time axis whose steps are links unless the UE
    moves.

    delays (in `unit`) and dopplers (Hz) broadcast against `values`. time_step is in seconds.
    antenna_order: how its tool numbers a panel's antennas, in the words of the setting of that name.
    downlink: its tool's transmitter is always the base station. doubts: the guesses made in reading it.
    """

    name: str
    values: Array
    roles: Sequence[str]
    delays: Array | None = None
    unit: str = "s"
    frequencies: Array | None = None
    dopplers: Array | None = None
    time_step: float | None = None
    antenna_order: str | None = ""
    downlink: bool = False
    doubts: tuple[str, ...] = ()

    def changed(self, change: Callable[[Array], Array]) -> "Described":
        """With the same change to the values, the delays and the Doppler shifts."""
        delays, dopplers = (None if one is None else change(one) for one in (self.delays, self.dopplers))
        return replace(self, values=change(self.values), delays=delays, dopplers=dopplers)


@dataclass(frozen=True)
class Scope:
    """A struct or group of a file, or with no `prefix` its top level."""

    arrays: Mapping[str, Array]
    options: FileSettings
    prefix: str = ""

    @staticmethod
    def of(arrays: Mapping[str, Array], options: FileSettings, name: str) -> "Scope":
        return Scope(arrays, options, name[: name.rfind(".") + 1])

    def members(self) -> dict[str, str]:
        """Full names by short, lower-case ones."""
        inside = (name for name in self.arrays if name.startswith(self.prefix))
        return {short.lower(): name for name in inside if "." not in (short := name[len(self.prefix) :])}

    def name(self, *shorts: str) -> str | None:
        members = self.members()
        return next((members[short] for short in shorts if short in members), None)

    def get(self, *shorts: str) -> Array | None:
        name = self.name(*shorts)
        return None if name is None else self.arrays[name]

    def delays(self, *shorts: str) -> Array | None:
        """The user's choice, or else the layout's own."""
        wanted = self.options.delay_variable
        return self.arrays[find(self.arrays, wanted)] if wanted else self.get(*shorts)

    def frequencies(self, *lengths: int) -> Array | None:
        """In Hz: this scope's own, or else those of the nearest one around it."""
        for short, name in self.members().items():
            vector, match = self.arrays[name], _FREQUENCIES.fullmatch(short)
            if (
                match
                and vector.size > 1
                and vector.size in lengths
                and vector.size in vector.shape
                and not vector.imag.any()
            ):
                return np.asarray(vector.real.ravel().astype(float) * _HERTZ.get(match["prefix"], 1))
        return (
            Scope.of(self.arrays, self.options, self.prefix[:-1]).frequencies(*lengths)
            if self.prefix
            else None
        )

    def time_step(self) -> float | None:
        if (times := self.get("sampletimes", "times")) is not None and times.size > 1:
            return float(times.flat[1].real - times.flat[0].real) or None
        if (step := self.get("time_step")) is not None and step.size == 1:
            return float(step.real.item())
        rate = self.get("sampling_frequency")
        return 1 / float(rate.real.item()) if rate is not None and rate.size == 1 and rate.item() else None


def is_frequency_name(name: str) -> bool:
    return bool(_FREQUENCIES.fullmatch(name.lower().rpartition(".")[2]))


def with_axes(values: Array, count: int) -> Array:
    """MATLAB drops trailing axes of length 1."""
    return values.reshape(values.shape + (1,) * (count - values.ndim))


def listing(arrays: Mapping[str, Array], most: int = 5) -> str:
    names = sorted(arrays, key=lambda name: -arrays[name].size)
    text = ", ".join(f"{name} {arrays[name].shape}" for name in names[:most])
    return f"{text} and more" if len(names) > most else text


def silent_like(described: Described) -> Described:
    """The same links with no path."""
    return replace(described, values=np.zeros_like(described.values))


def dotted(name: str) -> str:
    """An HDF5 path may be written with slashes."""
    return name.strip().strip("/").replace("/", ".")


def find(arrays: Mapping[str, Array], name: str) -> str:
    if (key := name if name in arrays else dotted(name)) not in arrays:
        raise ValueError(f"it has no variable {name!r}, only {listing(arrays)}")
    return key
