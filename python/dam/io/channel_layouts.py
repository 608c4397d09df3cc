# SPDX-License-Identifier: GPL-3.0-or-later
"""Works out what a file's arrays mean: paths, taps or frequency responses, and along which axes."""

import math
import re

import numpy as np

from ..basics.checks import Array, finite

_FREQUENCY_NAMES = (
    "f",
    "freq",
    "freqs",
    "frequency",
    "frequencies",
    "f_hz",
    "freq_hz",
    "frequency_hz",
    "frequencies_hz",
)
_AXES = {"link": "link", "antenna": "antenna", "tap": "tap", "frequency": "frequency"}
_AXES |= {
    "links": "link",
    "antennas": "antenna",
    "taps": "tap",
    "frequencies": "frequency",
    "freq": "frequency",
}


def named(arrays: dict[str, Array], *names: str) -> Array | None:
    """The array with one of these names, in any letter case, also as the field of a struct."""
    return next((array for key, array in arrays.items() if key.lower().split(".")[-1] in names), None)


def as_paths(arrays: dict[str, Array]) -> tuple[Array, Array] | None:
    """gains (links, paths, antennas) and delays in seconds, (links, paths) or shaped as gains."""
    gains, delays = named(arrays, "gains"), named(arrays, "delays")
    a, tau = named(arrays, "a"), named(arrays, "tau")
    if a is not None and tau is not None:
        gains, delays = _sionna_paths(finite("a", a), finite("tau", tau))
    elif gains is None and delays is None:
        return None
    elif gains is None or delays is None:
        raise ValueError(
            "paths need both gains and delays; for taps or a frequency response, name the variable"
        )
    else:
        shapes = f"gains has shape {gains.shape} and delays {delays.shape}"
        if gains.ndim == 2 and delays.size == len(gains) and delays.size in delays.shape:
            gains, delays = gains[None], delays.reshape(1, -1)
        if gains.ndim != 3 or delays.shape != gains.shape[:2] or not gains.size:
            raise ValueError(
                f"{shapes}, but they must be (links, paths, antennas) and (links, paths), not empty"
            )
        finite("gains", gains), finite("delays", delays)
    if delays.dtype.kind == "c":
        raise ValueError("delays must be real")
    longest = np.abs(delays[(gains if delays.ndim == 3 else gains.any(axis=2)) != 0]).max(initial=0)
    if longest > 0.1:
        raise ValueError(f"a delay is {longest:g}, but delays must be in seconds and under 0.1")
    return gains, delays.astype(float)


def _sionna_paths(a: Array, tau: Array) -> tuple[Array, Array]:
    shapes = f"a has shape {a.shape} and tau {tau.shape}"
    if a.ndim == 7 and tau.ndim in (4, 6):  # a leading batch axis
        a, tau = a.reshape(-1, *a.shape[2:]), tau.reshape(-1, *tau.shape[2:])
    elif a.ndim == 7 and len(a) == 2 and a.dtype.kind != "c":  # real and imaginary parts
        a = a[0] + 1j * a[1]
    if a.ndim != 6 or not a.size or tau.shape not in (a.shape[:5], a.shape[0:5:2]):
        raise ValueError(
            f"{shapes}, but Sionna's are [rx, rx_ant, tx, tx_ant, path, time] and [rx, tx, path]"
        )
    shared = tau.ndim == 3
    tau = np.broadcast_to((tau[:, None, :, None] if shared else tau)[..., None], a.shape)
    order = (0, 1, 2, 5, 4, 3) if a.shape[3] > 1 else (0, 3, 2, 5, 4, 1)
    size = (-1, a.shape[4], a.shape[order[-1]])
    gains, delays = np.where(tau < 0, 0, a).transpose(order).reshape(size), tau.transpose(order).reshape(size)
    return gains, delays[..., 0] if shared else delays


def as_grid(
    arrays: dict[str, Array], variable: str, axes: str, num_taps: int, step: float | None
) -> tuple[Array, float | None]:
    """(links, antennas, taps) and None, or (links, antennas, rising frequencies) and their step in Hz."""
    frequencies = named(arrays, *_FREQUENCY_NAMES)
    name = variable or _only_candidate(
        {key: array for key, array in arrays.items() if array is not frequencies}
    )
    if name not in arrays:
        raise ValueError(f"it has no variable {name!r}, only {_listing(arrays)}")
    values = finite(name, arrays[name])
    if not values.size:
        raise ValueError(f"{name} has shape {values.shape}, which is empty")
    roles = _named_axes(axes) if axes else _evident_axes(name, values.shape, num_taps, frequencies, step)
    if len(roles) != values.ndim:
        values = values.squeeze()
    if len(roles) != values.ndim:
        raise ValueError(f"axes names {len(roles)} axes, but {name} has shape {arrays[name].shape}")
    order = sorted(range(len(roles)), key=lambda axis: list(_AXES).index(roles[axis]))
    antennas = math.prod(size for size, role in zip(values.shape, roles, strict=True) if role == "antenna")
    grid = values.transpose(order).reshape(-1, antennas, values.shape[order[-1]])
    if "tap" in roles:
        return grid, None
    if frequencies is not None and frequencies.size == grid.shape[2] > 1:
        rising = np.argsort(finite("frequencies", frequencies).real.ravel())
        grid, steps = grid[..., rising], np.diff(frequencies.real.ravel()[rising].astype(float))
        if not np.ptp(steps) < 0.01 * steps.mean():
            raise ValueError("its frequencies are not evenly spaced")
        step = step or float(steps.mean())
    if step is None:
        raise ValueError(
            f"{name} is a frequency response with no frequencies; "
            "give their spacing in Hz with --frequency-step"
        )
    return grid, step


def _listing(arrays: dict[str, Array]) -> str:
    return ", ".join(f"{name} {array.shape}" for name, array in arrays.items())


def _only_candidate(arrays: dict[str, Array]) -> str:
    candidates = {name: array for name, array in arrays.items() if array.size != 1} or arrays
    if "taps" in candidates:
        return "taps"
    if len(candidates) != 1:
        raise ValueError(f"it holds {_listing(candidates) or 'no channel'}; name the channel with --variable")
    return next(iter(candidates))


def _named_axes(axes: str) -> list[str]:
    roles = [_AXES.get(word, "") for word in re.split(r"[\s,]+", axes.strip().lower())]
    if "" in roles or roles.count("tap") + roles.count("frequency") != 1:
        raise ValueError(
            f"axes is {axes!r}, but must name each axis link or antenna, and one of them tap or frequency"
        )
    return roles


def _evident_axes(
    name: str, shape: tuple[int, ...], num_taps: int, frequencies: Array | None, step: float | None
) -> list[str]:
    """(links, antennas, taps or frequencies), where something in the file or the call confirms it."""
    ours = name.lower().split(".")[-1] == "taps"
    if ours and len(shape) == 6:  # Sionna's [rx, rx_ant, tx, tx_ant, time, tap]
        return ["antenna" if axis == (3 if shape[3] > 1 else 1) else "link" for axis in range(5)] + ["tap"]
    spectral = not ours and (frequencies is not None or step or re.search("ctf|cfr|freq|s21", name.lower()))
    if 1 <= len(shape) <= 3:
        outer = ["link", "antenna"][3 - len(shape) :]
        if spectral and frequencies is not None and shape[-1] == frequencies.size:
            return [*outer, "frequency"]
        if not spectral and (shape[-1] == num_taps or (ours and num_taps not in shape)):
            return [*outer, "tap"]
    example = ",".join(
        ["link"] * (len(shape) - 2) + ["antenna", "frequency" if spectral else "tap"][-max(len(shape), 1) :]
    )
    more = " --frequency-step HZ" if spectral and frequencies is None and not step else ""
    raise ValueError(
        f"{name} has shape {shape}, and nothing says what its axes are; "
        f"name them, as in --axes {example}{more}"
    )
