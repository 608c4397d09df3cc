# SPDX-License-Identifier: GPL-3.0-or-later
"""The precoder: a few beams, each behind a filter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import MAX_ANTENNAS, MAX_TAPS, Array, complex_array, finite, number, shaped
from ..basics.pulses import overlaps
from ..basics.units import energy
from ..propagation.filters import low_rank

MAX_DELAYS = 4 * MAX_TAPS
# In cycles a symbol. A column that turned faster would leave the band.
_MOST_DOPPLER = 0.01
_KEPT_UPDATES = 8
# Delays are whole symbols apart if they are so to this many digits.
_FRACTION_DIGITS = 9
# The weights of a precoder that was given as beams and filters. They stay a field, for `dataclasses.replace`.
_PRODUCT: Any = cached_property(lambda self: self.beams @ self.filters)


@dataclass(frozen=True, eq=False, init=False)
class Precoder:
    """x(t) = sum_l weights[:, l] exp(2 pi j dopplers[l] t) s(t - delays[l]), with weights = beams @ filters.

    Give either `weights`, (antennas, L'), or `beams`, (antennas, R), and `filters`, (R, L'). The other form
    is worked out when it is first read.

    delays: (L',) in symbols, from 0.
    dopplers: (L',) in cycles a symbol, from the time of the CSI; None if no column turns.
    dropped: the significant taps that zero forcing left out because they were not independent.
    rolloff: of the pulse that carries delays between whole symbols.
    analog: (antennas, chains), the phase shifters of a hybrid array. The weights are still those at the
        antennas: analog @ the chains' own.
    carriers: (L',), for OFDM: column l then sends only the carrier at this frequency, in cycles a symbol.
    span: the symbols that this design serves; 0 if it is for one instant, or for any length.
    updates: the designs that follow it within a frame, one after each `span`. A single carrier fades from
        each into the next. OFDM changes between two symbols, and counts its preamble as one.
    """

    delays: Array
    weights: Array = _PRODUCT
    dropped: tuple[int, ...] = ()
    rolloff: float = 0.5
    analog: Array | None = None
    dopplers: Array | None = None
    carriers: Array | None = None
    span: float = 0.0
    updates: Sequence["Precoder"] = ()

    def __init__(
        self,
        delays: Array,
        weights: Array | None = None,
        dropped: tuple[int, ...] = (),
        rolloff: float = 0.5,
        analog: Array | None = None,
        *,
        beams: Array | None = None,
        filters: Array | None = None,
        dopplers: Array | None = None,
        carriers: Array | None = None,
        span: float = 0.0,
        updates: Sequence["Precoder"] = (),
    ) -> None:
        if (beams is None) != (filters is None) or (beams is None) == (weights is None):
            raise ValueError("a Precoder needs either weights, or both beams and filters")
        form = {"weights": weights} if beams is None else {"_factors": (beams, filters)}
        vars(self).update(
            form,
            _factored=beams is not None,
            delays=delays,
            dropped=dropped,
            rolloff=rolloff,
            analog=analog,
            dopplers=dopplers,
            carriers=carriers,
            span=span,
            updates=updates,
        )

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return low_rank(np.asarray(self.weights))

    @property
    def beams(self) -> Array:
        return self._factors[0]

    @property
    def filters(self) -> Array:
        return self._factors[1]

    @property
    def factored(self) -> bool:
        """Whether it was given as beams and filters, whose own form is then kept."""
        return bool(vars(self)["_factored"])

    @property
    def antennas(self) -> int:
        return len(self.beams if self.factored else self.weights)

    @property
    def fractional(self) -> bool:
        delays = np.asarray(self.delays)
        return delays.dtype.kind == "f" and bool((delays % 1).any())

    @property
    def delays_used(self) -> int:
        """None if it sends nothing, or has a filter for each carrier in their place."""
        return len(self.delays) if self.carriers is None and self.weights.any() else 0

    @property
    def chains(self) -> int:
        """The signals that the beams are mixed into: the antennas', or those before any phase shifters."""
        return self.antennas if self.analog is None else int(self.analog.shape[1])

    @property
    def fractions(self) -> Array:
        """The distinct parts of a symbol by which the delays are not whole. Each needs a pulse of its own."""
        return np.asarray(np.unique(np.round(np.asarray(self.delays) % 1.0, _FRACTION_DIGITS) % 1))

    @property
    def top_doppler(self) -> float:
        return 0.0 if self.dopplers is None else float(np.abs(self.dopplers).max(initial=0))

    @property
    def _columns(self) -> Array:
        """Any that have the weights' inner products."""
        return np.asarray(np.linalg.qr(self.beams, "r") @ self.filters if self.factored else self.weights)

    @property
    def power(self) -> float:
        """What is sent for symbols of unit power. Pulses less than a symbol apart overlap."""
        delays = np.asarray(self.delays)
        if self.carriers is not None:
            return energy(self._columns) / len(delays)
        listed = delays.tolist()
        if not any(delay % 1 for delay in listed) and len(set(listed)) == len(listed):
            return energy(self._columns)
        return self.power_through(overlaps(delays, delays, self.rolloff))

    def power_through(self, overlap: Array) -> float:
        """For a signal with this (L', L') correlation between its delayed copies. Columns that turn beat
        against each other, so theirs is the mean over the `span`."""
        columns = self._columns
        if self.dopplers is None:
            parts = np.concatenate([columns.real, columns.imag])
            return float(np.vdot(parts, parts @ overlap))
        beats = self.span * np.subtract.outer(self.dopplers, self.dopplers)
        return float(np.vdot(columns, columns @ (overlap * np.sinc(beats) * np.exp(1j * np.pi * beats))).real)

    def replace(self, **changes: Any) -> "Precoder":
        """A copy with these changes. Unlike `dataclasses.replace`, it keeps given beams and filters."""
        kept = {one.name: getattr(self, one.name) for one in _DESCRIBING}
        if "weights" not in changes and (self.factored or "beams" in changes or "filters" in changes):
            kept |= {"beams": self.beams, "filters": self.filters}
        elif "weights" not in changes:
            kept["weights"] = self.weights
        return Precoder(**kept | changes)

    def scaled(self, factor: complex | Array) -> "Precoder":
        """By one factor, or by one for each column."""
        form = {"filters": self.filters * factor} if self.factored else {"weights": self.weights * factor}
        return self.replace(**form, updates=self._each_update(lambda one: one.scaled(factor)))

    def through(self, matrix: Array) -> "Precoder":
        """With `matrix`, (new antennas, antennas), between it and the antennas."""
        form = {"beams": matrix @ self.beams} if self.factored else {"weights": matrix @ self.weights}
        return self.replace(**form, updates=self._each_update(lambda one: one.through(matrix)))

    def _each_update(self, change: Callable[["Precoder"], "Precoder"]) -> Sequence["Precoder"]:
        if isinstance(self.updates, Updates):
            return Updates(len(self.updates), lambda index: change(self.updates[index]))
        return tuple(map(change, self.updates))

    def later(self, time: float) -> "Precoder":
        """With its columns turned as they are `time` symbols on."""
        if self.dopplers is None or not time:
            return self
        return self.scaled(np.exp(2j * np.pi * time * np.asarray(self.dopplers)))


_DESCRIBING = [one for one in fields(Precoder) if one.name != "weights"]


class Updates(Sequence[Precoder]):
    """Designs that are made as they are read, since a long frame's would fill the memory."""

    def __init__(self, count: int, design: Callable[[int], Precoder]) -> None:
        self._count, self._design = count, lru_cache(_KEPT_UPDATES)(design)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._count)[index]
        return [*map(self._design, chosen)] if isinstance(chosen, range) else self._design(chosen)


def checked_precoder(precoder: Precoder) -> Precoder:
    """For a precoder that may be the user's own. Delays that are all whole become integers."""
    if getattr(precoder, "factored", False):
        beams = complex_array("beams", precoder.beams, antennas=MAX_ANTENNAS, beams=MAX_ANTENNAS)
        filters = complex_array("filters", precoder.filters, beams=MAX_ANTENNAS, delays=MAX_DELAYS)
        if beams.shape[1] != len(filters):
            raise ValueError(f"there are {beams.shape[1]} beams, but {len(filters)} filters")
        form: dict[str, Any] = {"beams": beams, "filters": filters}
        antennas, columns = len(beams), filters.shape[1]
    else:
        form = {
            "weights": complex_array("weights", precoder.weights, antennas=MAX_ANTENNAS, delays=MAX_DELAYS)
        }
        antennas, columns = form["weights"].shape
    delays = shaped("delays", precoder.delays, delays=MAX_DELAYS)
    if len(delays) != columns:
        raise ValueError(f"there are {len(delays)} delays, but weights has {columns} columns")
    if delays.dtype.kind == "c" or not np.all((delays >= 0) & (delays <= MAX_DELAYS)):
        raise ValueError(f"delays must be whole numbers or fractions from 0 to {MAX_DELAYS}")
    analog, span = getattr(precoder, "analog", None), number("span", getattr(precoder, "span", 0.0))
    updates = tuple(map(checked_precoder, getattr(precoder, "updates", ())))
    if updates and (not span or any(one.antennas != antennas or one.updates for one in updates)):
        raise ValueError("updates need a span and the precoder's antennas, and have no updates of their own")
    return Precoder(
        delays.astype(float if np.any(delays % 1) else np.int64),
        dropped=getattr(precoder, "dropped", ()),
        rolloff=number("rolloff", getattr(precoder, "rolloff", 0.5), 0, 1),
        analog=None if analog is None else checked_analog(analog, antennas),
        dopplers=_frequencies(precoder, "dopplers", columns, _MOST_DOPPLER),
        carriers=_frequencies(precoder, "carriers", columns, 0.5),
        span=span,
        updates=updates,
        **form,
    )


def _frequencies(precoder: Precoder, name: str, columns: int, most: float) -> Array | None:
    if (given := getattr(precoder, name, None)) is None:
        return None
    values = finite(name, shaped(name, given, delays=MAX_DELAYS))
    if len(values) != columns or values.dtype.kind == "c" or np.abs(values).max() > most:
        raise ValueError(
            f"{name} must be {columns} real numbers within {most:g} cycles a symbol, one a delay"
        )
    return values.astype(float)


def checked_analog(analog: ArrayLike, antennas: int) -> Array:
    matrix = complex_array("analog", analog, antennas=MAX_ANTENNAS, chains=MAX_ANTENNAS)
    if len(matrix) != antennas or matrix.shape[1] > antennas:
        raise ValueError(
            f"analog has shape {matrix.shape}, but must be (antennas, chains), with {antennas} antennas "
            "and no more chains"
        )
    return matrix


def unaligned(precoder: Precoder) -> Precoder:
    """The same beams and power with no delays: plain beamforming, to show what alignment does."""
    beam = precoder.weights.sum(axis=1, keepdims=True)
    return Precoder(
        np.zeros(1, np.int64),
        beam * (precoder.power / (energy(beam) or 1)) ** 0.5,
        rolloff=precoder.rolloff,
        analog=precoder.analog,
        span=precoder.span,
        updates=tuple(map(unaligned, precoder.updates)),
    )


def with_power(precoder: Precoder, power: float) -> Precoder:
    """Scaled to send `power`, unless it sends nothing."""
    sent = precoder.power
    return precoder.scaled((power / sent) ** 0.5) if sent > 0 else precoder


def aligning(positions: Array, weights: Array, dropped: tuple[int, ...] = ()) -> Precoder:
    """The precoder that makes what lies at the rising `positions` arrive together."""
    return Precoder(positions[-1] - positions, weights, dropped)
