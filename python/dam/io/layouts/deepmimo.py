# SPDX-License-Identifier: GPL-3.0-or-later
"""DeepMIMO's data sets, whose channels are [UE antenna, base station antenna, subcarrier or path].

MATLAB keeps a struct for each user: `dataset{bs}.user{ue}.channel`, with `ToA` beside it if it holds paths.
Python keeps one array with the users first. Its delays are `user.paths{ue}.ToA` in version 3, and a
(users, paths) array in version 4, which gives a list of each if there are several base stations.
The subcarriers' frequencies follow from the generator's parameters.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...basics.checks import Array
from ...settings.files import FileSettings
from .cells import is_within
from .described import Described, Scope, dotted, silent_like, with_axes

_ENDS = ("link", "receiver", "transmitter")
_MATLAB_USER = re.compile(r"((?:.*\.)?user\{\d+\}\.)(.*)")
_MATLAB_CHANNEL = re.compile(r"channel(_[VH]{2})?")
_PYTHON_CHANNEL = re.compile(r"((?:.*\.)?)channels?")
# Version 4 gives the bandwidth in Hz. A number under this is in GHz, as the others give it.
_LEAST_HZ = 1e3
# The parameters that are read, by each of their names in lower case.
_PARAMETERS = {
    "bandwidth": ("bandwidth",),
    "count": ("num_ofdm", "subcarriers"),
    "numbers from 1": ("ofdm_sampling",),
    "numbers from 0": ("selected_subcarriers",),
    "stride": ("ofdm_sampling_factor", "subcarriers_sampling"),
    "filtered": ("activate_rx_filter", "rx_filter"),
    "ofdm": ("generate_ofdm_channels", "ofdm_channels", "freq_domain"),
}


def read_deepmimo(arrays: Mapping[str, Array], options: FileSettings) -> list[Described]:
    """The users' channels within the variable, for every base station; none if the file is not DeepMIMO's."""
    variable = dotted(options.variable)
    return _matlab_users(arrays, options, variable) or _python_users(arrays, options, variable)


def _matlab_users(arrays: Mapping[str, Array], options: FileSettings, variable: str) -> list[Described]:
    users: dict[str, None] = {}
    fields = set()
    for name in arrays:
        if match := _MATLAB_USER.fullmatch(name):
            users[match[1]] = None
            if _MATLAB_CHANNEL.fullmatch(match[2]) and is_within(name, variable):
                fields.add(match[2])
    if not fields:
        return []
    if len(fields) > 1:
        raise ValueError(
            f"its users have {', '.join(sorted(fields))}; name one, as --variable "
            f"'{re.sub(r'[0-9]+(?=}[.]$)', ':', next(iter(users)))}{min(fields)}'"
        )
    field, parameters = fields.pop(), _parameters(arrays)
    found: list[Described | None] = []
    for user in users:
        name, delays = user + field, arrays.get(f"{user}ToA")
        if not is_within(name, variable):
            continue
        if name not in arrays or not arrays[name].size:  # a blocked user has no paths
            found.append(None)
            continue
        values = with_axes(arrays[name], 3)[None]
        if values.ndim != 4 or (delays is not None and delays.size != values.shape[3]):
            raise ValueError(
                f"{name} has shape {arrays[name].shape}, but DeepMIMO's is [UE antenna, base station "
                "antenna, subcarrier or path], with a ToA for each path"
            )
        if delays is not None:
            found.append(Described(name, values, (*_ENDS, "path"), delays.reshape(1, 1, 1, -1)))
        elif arrays[name].ndim == 2 and "ofdm" not in parameters:  # version 1 has no UE antennas
            found.append(_response(name, arrays[name][None, None], parameters, options))
        else:
            found.append(_response(name, values, parameters, options))
    live = [one for one in found if one is not None]
    if not live:
        raise ValueError("none of its users has a path")
    return [silent_like(live[0]) if one is None else one for one in found]


def _python_users(arrays: Mapping[str, Array], options: FileSettings, variable: str) -> list[Described]:
    found = []
    for name, values in arrays.items():
        match = _PYTHON_CHANNEL.fullmatch(name)
        if not match or values.ndim not in (4, 5, 6) or not values.size or not is_within(name, variable):
            continue
        if "basestation." in name and "basestation" not in variable:
            continue
        scope, parameters = Scope(arrays, options, match[1]), _parameters(arrays)
        delays = scope.delays("toa", "delay", "delays")
        if delays is None:
            delays = _delays_by_user(arrays, match[1], len(values))
        several, doubts = _has_stations(name, values, delays, scope, parameters)
        if several:
            values = values.reshape(-1, *values.shape[2:])
            delays = delays if delays is None or delays.ndim != 3 else delays.reshape(-1, delays.shape[2])
        if "ofdm" in parameters:
            holds_paths = not parameters["ofdm"].any()
        elif delays is None and "bandwidth" not in parameters:
            continue
        else:
            holds_paths = delays is not None and not options.frequency_step and _are_paths(values, delays)
        one = (
            _paths(name, values, delays, scope)
            if holds_paths
            else _response(name, values, parameters, options)
        )
        found.append(replace(one, doubts=(*one.doubts, *doubts)))
    if len(kinds := {re.sub(r"\{\d+\}", "", one.name): one.name for one in found}) > 1:
        raise ValueError(f"it holds {', '.join(list(kinds.values())[:4])}; name one with --variable")
    return found


def _has_stations(
    name: str, values: Array, delays: Array | None, scope: Scope, parameters: Mapping[str, Array]
) -> tuple[bool, list[str]]:
    """Whether the first axis is base stations, and any doubt of that. A fifth axis may also be time."""
    if delays is not None or values.ndim != 5:
        return values.ndim == 6 or (values.ndim == 5 and delays is not None and delays.ndim == 3), []
    count = len(parameters.get("numbers from 0", ()))
    if count and values.shape[3] != values.shape[4]:
        return count == values.shape[4], []
    if scope.time_step() or scope.options.time_step or scope.options.series_step:
        return False, []
    return True, [
        f"the first axis of {name} is taken for base stations; if its last is time instead, "
        "save times beside it"
    ]


def _delays_by_user(arrays: Mapping[str, Array], struct: str, users: int) -> Array | None:
    """Version 3's delays as (users, paths), filled out with NaN."""
    rows = [arrays.get(f"{struct}paths{{{user + 1}}}.ToA", np.empty(0)).ravel() for user in range(users)]
    delays = np.full((users, max(map(len, rows))), np.nan)
    for row, own in zip(delays, rows, strict=True):
        row[: len(own)] = own.real
    return delays if delays.size else None


def _may_be_paths(values: Array, delays: Array) -> bool:
    """Whether no user has more gains than delays. A response has a value on every subcarrier."""
    if delays.ndim != 2 or len(delays) != len(values):
        return False
    return bool((_in_use(values).sum(axis=1) <= np.isfinite(delays).sum(axis=1)).all())


def _are_paths(values: Array, delays: Array) -> bool:
    """With no parameters to say so. A few subcarriers, such as the default one, leave no room for them."""
    return _may_be_paths(values, delays) and values.shape[3] >= (delays.real > 0).sum(axis=1).max()


def _in_use(values: Array) -> Array:
    """(users, paths) of bool."""
    return np.asarray(np.nan_to_num(values).any(axis=(1, 2, *range(4, values.ndim))))


def _paths(name: str, values: Array, delays: Array | None, scope: Scope) -> Described:
    if delays is None or not _may_be_paths(values, delays):
        raise ValueError(f"{name} {values.shape} holds paths, so save their (users, paths) delays as toa")
    in_use = _in_use(values)
    users, count = in_use.shape

    def along(figures: Array) -> Array:
        """The generator moves a user's paths to the front, and keeps only the first so many."""
        out = np.zeros(in_use.shape, figures.dtype)
        for user, (used, known) in enumerate(zip(in_use, np.isfinite(delays), strict=True)):
            places = np.flatnonzero(used)
            in_place = (places < len(known)).all() and known[places].all()
            out[user, places] = figures[user, places if in_place else np.flatnonzero(known)[: len(places)]]
        return out.reshape(users, 1, 1, count, *[1] * (values.ndim - 4))

    lost = (in_use.sum(axis=1) < np.minimum((delays.real > 0).sum(axis=1), count)).any()
    doubt = (
        f"{name} has fewer paths than delays for some users; if a field of view removed them, set their "
        "delays to NaN, or the rest are given the wrong ones"
    )
    if (dopplers := scope.get("doppler", "dopplers")) is not None:
        dopplers = along(dopplers.reshape(delays.shape)) if dopplers.size == delays.size else None
    return Described(
        name,
        values,
        (*_ENDS, "path", "step")[: values.ndim],
        along(delays),
        dopplers=dopplers,
        doubts=(doubt,) if lost else (),
        time_step=scope.time_step(),
    )


def _parameters(arrays: Mapping[str, Array]) -> dict[str, Array]:
    meanings = {name: meaning for meaning, names in _PARAMETERS.items() for name in names}
    found: dict[str, Array] = {}
    for name, array in arrays.items():
        meaning = meanings.get(name.rpartition(".")[2].lower())
        if not meaning or not array.size:
            continue
        if not np.array_equal(found.setdefault(meaning, array.real.ravel()), array.real.ravel()):
            raise ValueError(f"it holds parameters that disagree, such as {name}; save only one set")
    return found


def _response(name: str, values: Array, parameters: Mapping[str, Array], options: FileSettings) -> Described:
    """values: (users, UE antennas, antennas, subcarriers), and perhaps times."""
    described = Described(name, values, (*_ENDS, "frequency", "step")[: values.ndim])
    if values.shape[3] == 1:
        raise ValueError(
            f"{name} has one subcarrier, as DeepMIMO makes by default; give the scenario's folder instead, "
            "or generate it with freq_domain=0, or with subcarriers across the band"
        )
    if not {"bandwidth", "count"} <= parameters.keys():
        if options.frequency_step:
            return described
        raise ValueError(
            f"{name} is DeepMIMO's, but its subcarriers are unknown: save the generator's parameters beside "
            "it, or give --frequency-step, with --frequency-order fft if its receive filter was on"
        )
    count, bandwidth = float(parameters["count"][0]), float(parameters["bandwidth"][0])
    if "numbers from 1" in parameters:
        numbers = parameters["numbers from 1"].astype(float) - 1
    elif "numbers from 0" in parameters:
        numbers = parameters["numbers from 0"].astype(float)
    else:
        numbers = np.arange(values.shape[3]) * float(parameters.get("stride", [1])[0])
    if len(numbers) != values.shape[3] or len(numbers) < 2 or not numbers.max() < count:
        raise ValueError(
            f"{name} has {values.shape[3]} subcarriers, and its parameters select {len(numbers)} of "
            f"{count:g}; generate it with subcarriers across the band, or as paths"
        )
    # Behind the receive filter the response is a DFT, whose upper half is the negative frequencies.
    if np.any(parameters.get("filtered", 0)):
        whole_band = numbers.max() + np.diff(np.sort(numbers)).max() >= count
        # Its middle bin mixes the band's two edges. Part of the upper half would leave a wide gap.
        kept = numbers != count / 2 if whole_band else numbers < count / 2
        values, numbers = values[:, :, :, kept], np.where(numbers < count / 2, numbers, numbers - count)[kept]
        if len(numbers) < 2:
            raise ValueError(
                f"{name} has too few subcarriers in the lower half; generate them across the band"
            )
    step = (bandwidth if bandwidth > _LEAST_HZ else bandwidth * 1e9) / count
    # The generator shares each path's power among the subcarriers.
    return replace(described, values=values * count**0.5, frequencies=numbers * step)
