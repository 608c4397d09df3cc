# SPDX-License-Identifier: GPL-3.0-or-later
"""Any other array: by the axes that the user names, or by what the file itself confirms."""

import itertools
import re
import warnings
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...basics.checks import Array
from ...basics.units import power
from ...settings.files import FileSettings
from .described import Described, Scope, find, is_frequency_name, listing, with_axes

_ROLES = ("link", "antenna", "ue_antenna", "tap", "frequency", "path", "time", "part")
_SPELLINGS = {role + ending: role for role in _ROLES for ending in ("", "s")} | {
    "frequencies": "frequency",
    "freq": "frequency",
}
_DELAY_NAMES = ("delays", "delay", "tau", "pathdelays", "toa")
# A response is this many times more concentrated after an FFT; taps are before it, and noise is neither.
_CONCENTRATED = 2.5


def read_plain_array(
    arrays: Mapping[str, Array], options: FileSettings, within: Collection[str], num_taps: int
) -> Described:
    """`within` are the names that the variable may mean."""
    if "," in options.variable and options.variable not in arrays:
        names = [find(arrays, part) for part in options.variable.split(",")]
        parts = [arrays[name] for name in names]
        if (
            len(parts) != 2
            or parts[0].shape != parts[1].shape
            or any(part.dtype.kind == "c" for part in parts)
        ):
            raise ValueError(
                f"{options.variable} must be two real arrays of one shape: the real and the imaginary parts"
            )
        name, values = names[0], parts[0] + 1j * parts[1]
    else:
        name = _only_candidate({name: arrays[name] for name in within}, options)
        names, values = [name], arrays[name]
    if not values.size:
        raise ValueError(f"{name} has shape {values.shape}, which is empty")
    scope = Scope.of({key: array for key, array in arrays.items() if key not in names}, options, name)
    roles = _named_roles(options.axes) if options.axes else _evident_roles(name, values, scope, num_taps)
    shaped = with_axes(values, len(roles)) if values.ndim <= len(roles) else values.squeeze()
    if shaped.ndim != len(roles) or (values.ndim < len(roles) and roles[-1] in ("tap", "frequency", "part")):
        raise ValueError(f"axes names {len(roles)} axes, but {name} has shape {values.shape}")
    if "part" in roles:
        if shaped.shape[axis := roles.index("part")] != 2 or shaped.dtype.kind == "c":
            raise ValueError(
                f"the part axis of {name} must hold 2 real values, but its shape is {values.shape}"
            )
        shaped, roles = shaped.take(0, axis) + 1j * shaped.take(1, axis), roles[:axis] + roles[axis + 1 :]
    if "frequency" in roles:
        return Described(
            name, shaped, roles, frequencies=scope.frequencies(shaped.shape[roles.index("frequency")])
        )
    if "path" not in roles:
        return Described(name, shaped, roles)
    if (delays := scope.delays(*_DELAY_NAMES)) is None:
        raise ValueError(f"{name} has a path axis, so name its delays with --delay-variable")
    dopplers = scope.get("dopplers", "doppler")
    dopplers = None if dopplers is None else _along(dopplers, "dopplers", shaped, roles)
    return Described(
        name,
        shaped,
        roles,
        _along(delays, "delays", shaped, roles),
        dopplers=dopplers,
        time_step=scope.time_step(),
    )


def _along(figures: Array, what: str, values: Array, roles: list[str]) -> Array:
    """One figure for each path, as an array that broadcasts against `values`."""
    shared = ("link", "path")
    for kept in (shared, ("path",), *((*shared, more) for more in ("time", "antenna", "ue_antenna")), roles):
        shape = [size if role in kept else 1 for size, role in zip(values.shape, roles, strict=True)]
        if _without_ones(shape) == _without_ones(figures.shape):
            return figures.reshape(shape)
    # Some of the links may share them, as a UE's antennas do.
    links = [axis for axis, role in enumerate(roles) if role == "link" and values.shape[axis] > 1]
    fitting = []
    for count in range(1, len(links)):
        for own in itertools.combinations(links, count):
            shape = [
                size if axis in own or roles[axis] == "path" else 1 for axis, size in enumerate(values.shape)
            ]
            if _without_ones(shape) == _without_ones(figures.shape):
                fitting.append(shape)
    if len(fitting) > 1:
        warnings.warn(
            f"the {what} {figures.shape} fit several link axes of {values.shape}; the first is taken",
            stacklevel=1,
        )
    if fitting:
        return figures.reshape(fitting[0])
    raise ValueError(
        f"the {what} have shape {figures.shape}, but need the link and path axes of {values.shape}"
    )


def _without_ones(shape: Sequence[int]) -> list[int]:
    return [size for size in shape if size > 1]


def _only_candidate(arrays: dict[str, Array], options: FileSettings) -> str:
    if len(arrays) == 1:
        return next(iter(arrays))
    candidates = {
        name: array
        for name, array in arrays.items()
        if array.size > 1
        and name != options.delay_variable
        and not (array.dtype.kind != "c" and array.size in array.shape and is_frequency_name(name))
    }
    if "taps" in candidates:
        return "taps"
    # Beside one complex array, real ones are its positions, delays and notes.
    complexes = [name for name, array in candidates.items() if array.dtype.kind == "c"]
    if len(complexes or candidates) != 1:
        raise ValueError(f"it holds {listing(candidates) or 'no channel'}; name the channel with --variable")
    return next(iter(complexes or candidates))


def _named_roles(axes: str) -> list[str]:
    roles = [_SPELLINGS.get(word, "") for word in re.split(r"[\s,]+", axes.strip().lower().replace("-", "_"))]
    if (
        "" in roles
        or sum(map(roles.count, ("tap", "frequency", "path"))) != 1
        or max(map(roles.count, ("time", "part", "ue_antenna"))) > 1
    ):
        raise ValueError(
            f"axes is {axes!r}, but must name each axis link, antenna, ue_antenna, time or part, and one "
            "of them tap, frequency or path"
        )
    return roles


def _evident_roles(name: str, values: Array, scope: Scope, num_taps: int) -> list[str]:
    """(links, antennas, taps or frequencies), where something confirms that and nothing speaks against it."""
    shape, short, options = values.shape, name.lower().rpartition(".")[2], scope.options
    if 1 <= len(shape) <= 3 and not options.delay_variable:
        outer = ["link", "antenna"][3 - len(shape) :]
        if short == "taps":
            if shape[-1] == num_taps or num_taps not in shape:
                return [*outer, "tap"]
        elif scope.frequencies(shape[-1]) is not None:
            return [*outer, "frequency"]
        elif shape[-1] == num_taps and _may_be_taps(short, values, scope):
            return [*outer, "tap"]
    raise ValueError(
        f"nothing says what the axes of {name} {shape} are. Name each with --axes: link, antenna, "
        "tap (a sample of delay), frequency (with --frequency-step), path (with --delay-variable), "
        "time (the first is taken) or part (real, imaginary)"
    )


def _may_be_taps(short: str, values: Array, scope: Scope) -> bool:
    if scope.options.frequency_step or scope.options.frequency_order == "fft":
        return False
    if re.search("ctf|cfr|freq|s21|spectrum|resp|path|gain|coeff|ray", short.removeprefix("array")):
        return False
    # Another array of that length may be its delays or its frequencies.
    others = [scope.arrays[name] for name in scope.members().values()]
    if any(
        values.shape[-1] in other.shape and other.dtype.kind != "c" and other.size > 1 for other in others
    ):
        return False
    some = np.nan_to_num(values.reshape(-1, *values.shape[-2:])[:16].astype(complex))
    if not some.imag.any() or values.shape[-1] < 8:
        return True
    some /= np.abs(some).max()
    as_is, transformed = (
        np.sum(power(side).sum(axis=-2) ** 2) for side in (some, np.fft.fft(some, norm="ortho"))
    )
    return bool(transformed < _CONCENTRATED * as_is)
