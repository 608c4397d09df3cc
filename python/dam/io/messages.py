# SPDX-License-Identifier: GPL-3.0-or-later
"""The `training`, `csi` and `precoder` messages: PMT dictionaries of plain PMT types. See docs/blocks.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _kernel
from ..basics.checks import MAX_ANTENNAS, MAX_PILOTS, MAX_TAPS, Array, finite, number, whole
from ..estimation.csi import Csi, FoundPaths, strongest_first
from ..estimation.pilots import MAX_USERS
from ..precoding.precoder import Precoder, checked_precoder
from ..propagation.paths import Paths
from .files import check_version

VERSION = 1
MAX_FRAME = 2**53
# A model's paths may lie this many windows out, as CDL-E's last cluster does, and so many taps more, to
# cancel the tails of its pulses.
_MOST_WINDOWS, _MOST_TAIL = 8, 256

Pmt = Any


def _elements(vector: Pmt, kind: type) -> Array:
    """A view of a PMT vector's memory. PMT's own accessors make a Python object of every element."""
    import pmt

    count = pmt.length(vector)
    if not count:
        return np.empty(0, kind)
    return _kernel.view(pmt.uniform_vector_writable_elements(vector, 0), np.dtype(kind), count)


def _vector_to_pmt(values: Array) -> Pmt:
    import pmt

    if values.dtype.kind == "c":
        vector = pmt.make_c32vector(values.size, 0)
        with np.errstate(over="ignore"):  # the reader refuses the infinity
            _elements(vector, np.complex64).reshape(values.shape)[...] = values
        return vector
    make = pmt.init_f64vector if values.dtype.kind == "f" else pmt.init_s32vector
    return make(values.size, values.ravel().tolist())


def to_pmt(fields: Mapping[str, Any]) -> Pmt:
    """A dictionary of scalars, text and flat vectors. `pmt.to_pmt` is slow and rejects NumPy scalars."""
    import pmt

    message = pmt.make_dict()
    for key, value in fields.items():
        if isinstance(value, np.ndarray):
            item = _vector_to_pmt(value)
        else:
            plain = value.item() if isinstance(value, np.generic) else value
            item = {bool: pmt.from_bool, int: pmt.from_long, float: pmt.from_double, str: pmt.intern}[
                type(plain)
            ](plain)
        message = pmt.dict_add(message, pmt.intern(key), item)
    return message


def from_pmt(message: Pmt, *required: str) -> dict[str, Any]:
    import pmt

    fields = {}
    rest = message
    while pmt.is_pair(rest) and pmt.is_pair(entry := pmt.car(rest)) and pmt.is_symbol(pmt.car(entry)):
        fields[pmt.symbol_to_string(pmt.car(entry))] = _value(pmt.cdr(entry))
        rest = pmt.cdr(rest)
    if not pmt.is_null(rest):
        raise ValueError("it is not a PMT dictionary")
    if missing := [name for name in required if name not in fields]:
        raise ValueError(f"it has no {' and no '.join(missing)}")
    return fields


def _value(item: Pmt) -> Any:
    import pmt

    if pmt.is_integer(item):
        return pmt.to_long(item)
    if pmt.is_real(item):
        return pmt.to_double(item)
    if pmt.is_c32vector(item):
        return _elements(item, np.complex64).copy()
    if pmt.is_s32vector(item):
        return np.array(pmt.s32vector_elements(item), np.int64)
    return pmt.to_python(item)


def _vector(fields: dict[str, Any], name: str, kinds: str) -> Array:
    vector = np.asarray(fields[name])
    if vector.ndim != 1 or (vector.size and vector.dtype.kind not in kinds):
        raise ValueError(f"its {name} is not a vector of {'numbers' if 'f' in kinds else 'integers'}")
    return vector if "f" in kinds else vector.astype(np.int64)


def _header(fields: dict[str, Any], most_columns: int) -> tuple[int, int, int]:
    """Frame, antennas and columns."""
    check_version("it", fields["version"], VERSION)
    shape = _vector(fields, "shape", "iu").tolist()
    if len(shape) != 2:
        raise ValueError(f"its shape is {shape}, but must have two entries")
    frame = whole("frame", fields["frame"], 0, MAX_FRAME)
    return frame, whole("antennas", shape[0], 1, MAX_ANTENNAS), whole("shape[1]", shape[1], 1, most_columns)


def _matrix(fields: dict[str, Any], name: str, rows: int, columns: int) -> Array:
    values = finite(name, _vector(fields, name, "iufc"))
    if len(values) != rows * columns:
        raise ValueError(f"its {name} has {len(values)} values, but {rows} x {columns} are needed")
    return values.reshape(rows, columns)


def user_field(user: int | None) -> dict[str, int]:
    return {} if user is None else {"user": whole("user", user, 0, MAX_USERS - 1)}


def field_in(message: Pmt, name: str, default: Any = None) -> Any:
    """One field of a message, without the work of reading the rest."""
    import pmt

    if not pmt.is_dict(message):
        return from_pmt(message).get(name, default)
    item = pmt.dict_ref(message, pmt.intern(name), pmt.PMT_NIL)
    return default if pmt.is_null(item) else _value(item)


def user_from_pmt(message: Pmt) -> int | None:
    """Whose message it is, counted from 0. None if it does not say, as on a link with one UE."""
    user = field_in(message, "user")
    return None if user is None else whole("user", user, 0, MAX_USERS - 1)


def training_to_pmt(received: Array, pilots: Array, frame: int) -> Pmt:
    """received: (antennas, N). pilots: (UEs, N + K - 1), or one UE's."""
    fields: dict[str, Any] = {"shape": np.array(received.shape), "received": received, "pilot": pilots}
    if (users := len(np.atleast_2d(pilots))) > 1:
        fields["users"] = users
    return to_pmt({"version": VERSION, "frame": frame} | fields)


def training_from_pmt(message: Pmt) -> tuple[Array, Array, int]:
    """The (antennas, N) received samples, the pilot and the frame index in a `training` message.

    With several UEs the pilot is (UEs, N + K - 1).
    """
    fields = from_pmt(message, "version", "frame", "shape", "received", "pilot")
    frame, antennas, samples = _header(fields, MAX_PILOTS)
    pilot = _vector(fields, "pilot", "iufc")
    if (users := whole("users", fields.get("users", 1), 1, MAX_USERS)) > 1:
        pilot = _matrix(fields, "pilot", users, len(pilot) // users)
    return _matrix(fields, "received", antennas, samples), pilot, frame


def csi_to_pmt(csi: Csi | Array, frame: int, noise_power: float = 0.0, *, user: int | None = None) -> Pmt:
    """The `csi` message for a `Csi`, or for bare (antennas, taps) and their `noise_power`.

    user: whose channel it is, where there are several UEs.
    """
    if not isinstance(csi, Csi):
        taps = np.asarray(csi)
        csi = Csi(taps, strongest_first(taps), noise_power)
    support = np.asarray(csi.support, np.int64)
    # Taps that the user set outside the support must not be lost.
    if len(support) < csi.taps.shape[1]:
        outside = csi.taps.any(axis=0)
        outside[support] = False
        support = np.concatenate([support, np.flatnonzero(outside)])
    fields = {
        "version": VERSION,
        "frame": int(frame),
        "shape": np.array(csi.taps.shape),
        "support": support,
        "taps": csi.taps[:, support].astype(np.complex64, copy=False),
        "noise_power": float(csi.noise_power),
        "error_power": float(csi.error_power),
        "detected": bool(csi.detected),
        "rolloff": float(csi.rolloff),
        "confined": bool(csi.confined),
        **user_field(user),
    }
    if csi.paths is not None:
        fields |= {f"path_{name}": values for name, values in vars(csi.paths).items()}
    if (model := csi.model) is not None:
        fields |= {
            "model_gains": model.gains.astype(np.complex64),
            "model_delays": model.delays.astype(float),
        }
        fields |= {} if model.dopplers is None else {"model_dopplers": model.dopplers.astype(float)}
    return to_pmt(fields)


def csi_from_pmt(message: Pmt) -> tuple[Csi, int]:
    """The `Csi` and the frame index in a `csi` message. A malformed one raises ValueError."""
    fields = from_pmt(message, "version", "frame", "shape", "support", "taps", "noise_power")
    frame, antennas, num_taps = _header(fields, MAX_TAPS)
    support = _vector(fields, "support", "iu")
    if len(set(support.tolist())) != len(support) or not np.all((support >= 0) & (support < num_taps)):
        raise ValueError(f"its support must be distinct taps from 0 to {num_taps - 1}")
    taps = np.zeros((antennas, num_taps), np.complex64)
    taps[:, support] = _matrix(fields, "taps", antennas, len(support))
    noise, error = (number(name, fields.get(name, 0.0)) for name in ("noise_power", "error_power"))
    paths = _found_paths(fields)
    model, rolloff = _model(fields, antennas, num_taps), number("rolloff", fields.get("rolloff", 0.5), 0, 1)
    detected, confined = bool(fields.get("detected", True)), bool(fields.get("confined", False))
    return Csi(taps, support, noise, error, detected, paths, model, rolloff, confined), frame


def _found_paths(fields: dict[str, Any]) -> FoundPaths | None:
    names = ["path_delays", "path_angles_deg", "path_powers"]
    if not set(names) <= set(fields):
        return None
    if "path_elevations_deg" in fields:
        names.append("path_elevations_deg")
    return FoundPaths(*(_vector(fields, name, "f") for name in names))


def _model(fields: dict[str, Any], antennas: int, num_taps: int) -> Paths | None:
    if not {"model_gains", "model_delays"} <= set(fields):
        return None
    delays = finite("model_delays", _vector(fields, "model_delays", "f"))
    dopplers = (
        finite("model_dopplers", _vector(fields, "model_dopplers", "f"))
        if "model_dopplers" in fields
        else None
    )
    if np.abs(delays).max(initial=0) > _MOST_WINDOWS * num_taps + _MOST_TAIL or (
        dopplers is not None and len(dopplers) != len(delays)
    ):
        raise ValueError("its model's delays must lie near the taps, and have one Doppler shift each")
    return Paths(_matrix(fields, "model_gains", len(delays), antennas).astype(complex), delays, dopplers)


def precoder_to_pmt(precoder: Precoder, frame: int, *, user: int | None = None, **extra: float) -> Pmt:
    """The `precoder` message, which a transmitter takes in place of `csi`.

    user: whose symbols it sends, where there are several UEs.
    """
    checked = checked_precoder(precoder)
    return to_pmt(
        {
            "version": VERSION,
            "frame": int(frame),
            "shape": np.array(checked.weights.shape),
            "delays": checked.delays,
            "weights": checked.weights,
            "dropped": np.array(checked.dropped, np.int64),
            **({"rolloff": checked.rolloff} if checked.fractional else {}),
            **({} if checked.analog is None else {"analog": checked.analog}),
            **user_field(user),
            **extra,
        }
    )


def precoder_from_pmt(message: Pmt) -> tuple[Precoder, int]:
    """The `Precoder` and the frame index in a `precoder` message. A malformed one raises ValueError."""
    fields = from_pmt(message, "version", "frame", "shape", "delays", "weights")
    frame, antennas, count = _header(fields, 4 * MAX_TAPS)
    dropped = tuple(_vector(fields, "dropped", "iu").tolist()) if "dropped" in fields else ()
    weights = _matrix(fields, "weights", antennas, count)
    analog = None
    if "analog" in fields:
        chains = max(len(_vector(fields, "analog", "iufc")) // antennas, 1)
        analog = _matrix(fields, "analog", antennas, chains)
    return checked_precoder(
        Precoder(_vector(fields, "delays", "iuf"), weights, dropped, fields.get("rolloff", 0.5), analog)
    ), frame
