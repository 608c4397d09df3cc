# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a recording shows no frame: it is read again in each way that it may have been meant."""

import contextlib
import warnings
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...basics.units import energy
from ...estimation.csi import Csi
from .raw import possible_types
from .recording import Recording

# Values that each reading is tried on, unless the samples themselves point to it: a second or so of search.
_TRIED_VALUES = 2**21
# Noise that is no more than rounding, -140 dB, keeps a noiseless frame's SNR finite.
_LEAST_NOISE = 1e-14
# Readings within 1 dB of the best tie, and the likelier is named. A real pilot is its own mirror image.
_TIE = 0.8
# The channel counts that are tried on a raw file.
_USUAL_CHANNELS = (1, 2, 3, 4, 8, 16)


class _Reading(NamedTuple):
    """The arguments of `Recording.read_as`."""

    datatype: str
    swap_iq: bool
    most_samples: int | None
    channels: int | None = None


def belies_its_type(recording: Recording) -> bool:
    """Whether the samples cannot be the floats that they are said to be."""
    floats = recording.datatype.startswith("cf")
    return floats and bool(recording.head) and recording.datatype not in possible_types(recording.head)


def floats_read_as_integers(recording: Recording) -> str:
    """A warning for samples that are said to be integers but look like floats; otherwise empty."""
    if not recording.head or recording.datatype.startswith("cf"):
        return ""
    types = possible_types(recording.head)
    if not all(datatype.startswith("cf") for datatype in types):
        return ""
    return (
        f"the samples look like floats, not {recording.datatype}, and if so these estimates are wrong: "
        + _type_cure(recording, types[0])
    )


def _type_cure(recording: Recording, datatype: str) -> str:
    return f"try --datatype {datatype}" if recording.is_raw else "correct its core:datatype"


def _readings(recording: Recording) -> list[_Reading]:
    """The likelier first."""
    types = possible_types(recording.head) if recording.head else []
    start, swap_iq = _TRIED_VALUES // recording.channels, recording.swap_iq
    readings = [_Reading(recording.datatype, not swap_iq, None)]
    if recording.is_raw and types:
        datatype = recording.datatype if recording.datatype in types else types[0]
        files = max(recording.channels // recording.file_channels, 1)
        readings += [
            _Reading(datatype, swap_iq, _TRIED_VALUES // (files * count), count)
            for count in _USUAL_CHANNELS
            if count != recording.file_channels
        ]
    for datatype in types:
        if datatype != recording.datatype:
            length = None if datatype == types[0] else start
            readings += [_Reading(datatype, swap_iq, length), _Reading(datatype, not swap_iq, length)]
    return readings


def find_slip(recording: Recording, search: Callable[[Recording], Iterable[Csi]]) -> str:
    """The cure, in words, if `search` finds a frame with I and Q swapped, or another type or channel count.

    A wrong type can show a frame too, since it keeps each value's sign. So the cleanest reading is named.
    """
    readings = _readings(recording)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        snrs = [_first_snr(search(recording.read_as(*reading))) for reading in readings]
    if not max(snrs):
        return ""
    datatype, swap_iq, _, channels = next(
        one for one, snr in zip(readings, snrs, strict=True) if snr >= _TIE * max(snrs)
    )
    causes, cures = [], []
    if datatype != recording.datatype:
        causes.append(f"as {datatype}, not {recording.datatype}")
        cures.append(_type_cure(recording, datatype))
    if channels:
        causes.append(f"with a channel count of {channels}, not {recording.file_channels}")
        cures.append(f"give --channels {channels}")
    if swap_iq != recording.swap_iq:
        causes.append("with I and Q swapped, which mirrors the spectrum")
        cures.append("add --swap-iq" if swap_iq else "leave --swap-iq out")
    return f"there is one if it is read {', and '.join(causes)}: {' and '.join(cures)}"


def _first_snr(estimates: Iterable[Csi]) -> float:
    """Of the first frame, for each antenna; 0 if there is none."""
    with contextlib.suppress(ValueError):  # a wrong type can give NaN
        for csi in estimates:
            signal = energy(csi.taps.astype(complex)) / len(csi.taps)
            if 0 < signal < np.inf:
                return float(signal / max(csi.noise_power, _LEAST_NOISE * signal))
    return 0.0
