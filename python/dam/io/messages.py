# SPDX-License-Identifier: GPL-3.0-or-later
"""The `training`, `csi` and `precoder` messages: PMT dictionaries of plain PMT types.

See docs/reference/blocks.md.
"""

import contextlib
from collections import OrderedDict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .. import _kernel
from ..basics.checks import MAX_ANTENNAS, MAX_PILOTS, MAX_TAPS, Array, finite, number, whole
from ..basics.units import energy
from ..estimation.csi import Csi, FoundPaths, strongest_first
from ..estimation.pilots import MAX_USERS
from ..precoding.precoder import MAX_DELAYS, Precoder, checked_precoder
from ..propagation.paths import Paths
from .files import check_version

VERSION = 1
# A precoder with Doppler shifts, carriers or updates, which a reader of version 1 would misread.
_FULL_PRECODER = 2
MAX_FRAME = 2**53
# A model's paths may lie this many windows out, as CDL-E's last cluster does, and so many taps more, to
# cancel the tails of its pulses.
_MOST_WINDOWS, _MOST_TAIL = 8, 256
# The share of their energy by which two forms of the same weights may differ in single precision.
_ROUNDING = 1e-9

Pmt = Any

# Parsing a message takes a hundred calls of PMT. So the last few small ones that were made in this process
# are kept by their ids, each with the fields that parsing it would give.
_KEPT_MESSAGES, _MOST_KEPT_VALUES = 64, 2**15
_made: OrderedDict[int, tuple[Pmt, dict[str, Any]]] = OrderedDict()


def _elements(vector: Pmt, kind: type) -> Array:
    """A view of a PMT vector's memory. PMT's own accessors make a Python object of every element."""
    import pmt

    count = pmt.length(vector)
    if not count:
        return np.empty(0, kind)
    return _kernel.view(pmt.uniform_vector_writable_elements(vector, 0), np.dtype(kind), count)


def _vector_to_pmt(values: Array) -> tuple[Pmt, Array]:
    """The vector, and what it holds."""
    import pmt

    if values.dtype.kind == "c":
        held = _elements(vector := pmt.make_c32vector(values.size, 0), np.complex64)
        with np.errstate(over="ignore"):  # the reader refuses the infinity
            held.reshape(values.shape)[...] = values
        return vector, held
    make, kind = (pmt.init_f64vector, float) if values.dtype.kind == "f" else (pmt.init_s32vector, np.int64)
    return make(values.size, values.ravel().tolist()), values.astype(kind).ravel()


def to_pmt(fields: Mapping[str, Any]) -> Pmt:
    """A dictionary of scalars, text, flat vectors and lists of such dictionaries. `pmt.to_pmt` is slow and
    rejects NumPy scalars."""
    import pmt

    message, held, size = pmt.make_dict(), {}, 0
    scalars = {bool: pmt.from_bool, int: pmt.from_long, float: pmt.from_double, str: pmt.intern}
    for key, value in fields.items():
        if isinstance(value, np.ndarray):
            item, held[key] = _vector_to_pmt(value)
            size += value.size
        elif isinstance(value, list):
            item, size = pmt.make_vector(len(value), pmt.PMT_NIL), _MOST_KEPT_VALUES
            for index, inner in enumerate(value):
                pmt.vector_set(item, index, to_pmt(inner))
        else:
            held[key] = value.item() if isinstance(value, np.generic) else value
            item = scalars[type(held[key])](held[key])
        message = pmt.acons(_symbol(key), item, message)
    if size < _MOST_KEPT_VALUES:
        _made[id(message)] = message, held
        while len(_made) > _KEPT_MESSAGES:
            _made.popitem(last=False)
    return message


@lru_cache(maxsize=256)
def _symbol(name: str) -> Pmt:
    import pmt

    return pmt.intern(name)


def from_pmt(message: Pmt, *required: str) -> dict[str, Any]:
    if made := _made.get(id(message)):
        fields = {name: _copied(value) for name, value in made[1].items()}
    else:
        fields = _parsed(message)
    if missing := [name for name in required if name not in fields]:
        raise ValueError(f"it has no {' and no '.join(missing)}")
    return fields


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value


def _parsed(message: Pmt) -> dict[str, Any]:
    import pmt

    fields, rest = {}, message
    while pmt.is_pair(rest) and pmt.is_pair(entry := pmt.car(rest)) and pmt.is_symbol(pmt.car(entry)):
        fields[pmt.symbol_to_string(pmt.car(entry))] = _value(pmt.cdr(entry))
        rest = pmt.cdr(rest)
    if not pmt.is_null(rest):
        raise ValueError("it is not a PMT dictionary")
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
    if pmt.is_vector(item) and pmt.length(item) and pmt.is_pair(pmt.vector_ref(item, 0)):
        with contextlib.suppress(ValueError):
            return [from_pmt(pmt.vector_ref(item, index)) for index in range(pmt.length(item))]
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

    if made := _made.get(id(message)):
        return _copied(made[1].get(name, default))
    if not pmt.is_dict(message):
        return from_pmt(message).get(name, default)
    item = pmt.dict_ref(message, _symbol(name), pmt.PMT_NIL)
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


def csi_to_pmt(
    csi: Csi | Array,
    frame: int,
    noise_power: float = 0.0,
    *,
    user: int | None = None,
    antenna: int | None = None,
) -> Pmt:
    """The `csi` message for a `Csi`, or for bare (antennas, taps) and their `noise_power`.

    user: whose channel it is, where there are several UEs. antenna: which of that UE's, if it has several.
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
        **({} if antenna is None else {"antenna": whole("antenna", antenna, 0, MAX_USERS - 1)}),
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

    user: whose symbols it sends, where there are several UEs. With several streams, give `stream` too.
    """
    checked = checked_precoder(precoder)
    is_plain = checked.dopplers is None and checked.carriers is None and not checked.updates
    fields = {
        "version": VERSION if is_plain else _FULL_PRECODER,
        "frame": int(frame),
        "shape": np.array([checked.antennas, len(checked.delays)]),
        "weights": checked.weights,
        "dropped": np.array(checked.dropped, np.int64),
        **({} if is_plain and not checked.fractional else {"rolloff": checked.rolloff, "span": checked.span}),
        **({} if checked.analog is None else {"analog": checked.analog}),
        **({} if checked.carriers is None else {"carriers": checked.carriers}),
    }
    updates = {"updates": [*map(_design_fields, checked.updates)]} if checked.updates else {}
    return to_pmt(fields | _design_fields(checked) | updates | user_field(user) | extra)


def _design_fields(design: Precoder) -> dict[str, Array]:
    form = (
        {"beams": design.beams, "filters": design.filters} if design.factored else {"weights": design.weights}
    )
    return (
        {"delays": design.delays} | form | ({} if design.dopplers is None else {"dopplers": design.dopplers})
    )


def precoder_from_pmt(message: Pmt) -> tuple[Precoder, int]:
    """The `Precoder` and the frame index in a `precoder` message. A malformed one raises ValueError."""
    fields = from_pmt(message, "version", "frame", "shape", "delays")
    if fields["version"] == _FULL_PRECODER:
        fields["version"] = VERSION
    frame, antennas, count = _header(fields, MAX_DELAYS)
    shared: dict[str, Any] = {"rolloff": fields.get("rolloff", 0.5)}
    if "analog" in fields:
        chains = max(len(_vector(fields, "analog", "iufc")) // antennas, 1)
        shared["analog"] = _matrix(fields, "analog", antennas, chains)
    if "carriers" in fields:
        shared["carriers"] = _vector(fields, "carriers", "f")
    if not isinstance(later := fields.get("updates", []), list) or not all(
        isinstance(one, dict) for one in later
    ):
        raise ValueError("its updates are not a vector of dictionaries")
    precoder = _design(fields, antennas, count).replace(
        dropped=tuple(_vector(fields, "dropped", "iu").tolist()) if "dropped" in fields else (),
        span=fields.get("span", 0.0),
        updates=[_design(one, antennas, None).replace(**shared) for one in later],
        **shared,
    )
    return checked_precoder(precoder), frame


def _design(fields: dict[str, Any], antennas: int, count: int | None) -> Precoder:
    """Weights overrule beams and filters whose product they are not, as a program may have changed them."""
    has_beams = {"beams", "filters"} <= set(fields)
    if missing := {"delays", "beams" if has_beams else "weights"} - set(fields):
        raise ValueError(f"it has no {min(missing)}")
    delays = _vector(fields, "delays", "iuf")
    count, dopplers = count or len(delays), _vector(fields, "dopplers", "f") if "dopplers" in fields else None
    weights = _matrix(fields, "weights", antennas, count) if "weights" in fields else None
    if has_beams:
        rank = max(len(_vector(fields, "beams", "iufc")) // antennas, 1)
        beams = _matrix(fields, "beams", antennas, rank)
        # Where the weights were cut to fewer delays, the filters no longer fit.
        if weights is None or len(_vector(fields, "filters", "iufc")) == rank * count:
            filters = _matrix(fields, "filters", rank, count)
            if weights is None or energy(beams @ filters - weights) <= _ROUNDING * energy(weights):
                return Precoder(delays, beams=beams, filters=filters, dopplers=dopplers)
    return Precoder(delays, weights, dopplers=dopplers)
