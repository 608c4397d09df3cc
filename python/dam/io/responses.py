# SPDX-License-Identifier: GPL-3.0-or-later
"""A file's frequency responses, on an even grid that holds nothing but channel."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array, finite
from ..propagation.carriers import even_grid, filled, filled_by_antenna
from ..settings.declare import number_text
from ..settings.files import FileSettings
from .first_path import arrivals
from .layouts.arranged import Arranged
from .phase_jumps import find_jumps
from .unused_carriers import carriers_text, find_unused, named_carriers

# An antenna's own gaps are filled if they are at most this share of the carriers that its link has.
_MOST_OWN_GAPS = 0.25
# An antenna 20 dB under its link's strongest may have been rounded to zero on any number of carriers.
_FAINT_AMPLITUDE = 0.1
# A band's middle lacks up to 5 carriers, or 2.5% of them (23 of 1,024 in Wi-Fi 6). Its guards are wider.
_DC_CARRIERS, _DC_SHARE = 5, 0.025
# Wi-Fi's subbands, in Hz; and how far from their edges, and from a quarter turn, its jumps are found.
_SUBBAND, _NEAR_HZ, _NEAR_TURNS = 20e6, 2.3e6, 0.07


class Response(NamedTuple):
    """spectrum: (antennas, frequencies), rising by `step` cycles a tap, with the carrier at index n // 2.

    arrivals: its paths' delays, as shares of 1 / step.
    """

    spectrum: Array
    step: float
    arrivals: Array


def _are_blank(values: Array) -> Array:
    return np.asarray(np.isnan(values) | (values == 0))


def _check_phase(links: Sequence[Array]) -> None:
    """Only a flat response is real, unless half of its paths come before they were sent."""
    if not any(np.nan_to_num(link.imag).any() for link in links) and any(
        len(np.unique(row[~_are_blank(row)])) > 1 for link in links for row in link
    ):
        raise ValueError(
            "its response is real, so it has no phase, and magnitudes alone do not tell the paths' delays; "
            "save complex values, or name their two parts with --variable re,im or the axis part"
        )


class Responses:
    """Iterates over the links of `parts`. After that, `notes` has what the user should be told."""

    def __init__(
        self, parts: Sequence[Arranged], how: FileSettings, symbol_rate: float, rolloff: float, lead: float
    ) -> None:
        self._parts, self._how = parts, how
        self._symbol_rate, self._rolloff, self._lead = symbol_rate, rolloff, lead
        self._pulse_edge = (1 + rolloff) / 2 * symbol_rate
        self._band_edge = math.inf
        self.notes: list[str] = []

    def __iter__(self) -> Iterator[Response]:
        grids = [self._grid(part) for part in self._parts]
        links_on: dict[bytes, list[Array]] = {}
        for part, (places, _) in zip(self._parts, grids, strict=True):
            links_on.setdefault(places.tobytes(), []).extend(part.values)
        steps = {places.tobytes(): step for places, step in grids}
        used = {
            grid: self._used(links, np.frombuffer(grid, int), steps[grid]) for grid, links in links_on.items()
        }
        for part, (places, step) in zip(self._parts, grids, strict=True):
            kept, turns = used[places.tobytes()]
            if part.frequencies is None and not self._how.measured_carriers:
                self._check_order(part.values, places, kept)
            yield from (self._response(link[:, kept] * turns, places[kept], step) for link in part.values)
        if self._band_edge < math.inf:
            self.notes.append(self._narrow_band())

    def _grid(self, part: Arranged) -> tuple[Array, float]:
        """The carriers' numbers, and their spacing in Hz."""
        count, step = part.values.shape[2], self._how.frequency_step
        if part.frequencies is not None:
            places, own = even_grid(finite("frequencies", part.frequencies))
            step = step or own
        elif step is None:
            raise ValueError(
                "it is a frequency response with no frequencies; give their spacing in Hz with "
                "--frequency-step"
            )
        else:
            places = np.arange(count) - count // 2
            places = np.fft.ifftshift(places) if self._how.frequency_order == "fft" else places
        self._check_span(places, step, "frequencies")
        if self._symbol_rate / step < self._lead + 2:
            raise ValueError(
                f"frequencies {step:g} Hz apart resolve only {self._symbol_rate / step:.1f} "
                "taps at this symbol rate; raise --symbol-rate"
            )
        return places, step

    def _check_span(self, places: Array, step: float, what: str) -> None:
        count = int(np.ptp(places)) + 1
        if count * step < 0.99 * self._symbol_rate:
            raise ValueError(
                f"its {count} {what} span {count * step:g} Hz, "
                f"less than the symbol rate of {self._symbol_rate:g}; "
                "lower --symbol-rate, or check that frequencies are in Hz"
            )

    def _used(self, links: list[Array], places: Array, step: float) -> tuple[Array, Array]:
        """Which carriers hold the channel, and the factor that each of those needs."""
        if (named := self._how.measured_carriers).strip().lower() == "all":
            return np.ones(len(places), bool), np.ones(len(places))
        _check_phase(links)
        if named:
            kept = named_carriers(named, places)
        else:
            kept = ~find_unused(links, places)
            if kept.sum() < 2:
                raise ValueError(
                    "none of its carriers follows from its neighbours, as a channel's do; check --axes, and "
                    "that antennas or packets do not lie end to end, or give --measured-carriers all"
                )
            if np.ptp(places[kept]) * step < self._symbol_rate / 2:
                self._check_span(places[kept], step, "carriers in use")
            if not kept.all():
                self.notes.append(
                    f"carriers {carriers_text(places[~kept])} hold a constant or noise, not the channel, and "
                    "are left out; --measured-carriers names the ones to use"
                )
        return kept, self._turns(
            [link[:, kept] for link in links[:: -(-len(links) // 64)]], places[kept], step
        )

    def _turns(self, links: list[Array], places: Array, step: float) -> Array:
        """(carriers,): what undoes Wi-Fi's rotation. Any other jump in phase is only noted."""
        turns, undone, others = np.ones(len(places), complex), [], []
        for place, angle in find_jumps(links, places):
            quarters = np.round(angle / (np.pi / 2))
            off_edge = abs((place * step + _SUBBAND / 2) % _SUBBAND - _SUBBAND / 2)
            is_wifi = step <= 4 * _SUBBAND / 64 and off_edge < _NEAR_HZ
            if is_wifi and quarters and abs(angle / (2 * np.pi) - quarters / 4) < _NEAR_TURNS:
                turns[places >= place] *= (-1j) ** int(quarters)
                undone.append(f"by {int(quarters) % 4 * 90} degrees from carrier {place}")
            else:
                others.append(place)
        if undone:
            self.notes.append(
                f"its phase is turned {' and '.join(undone)}, as by Wi-Fi's tone rotation; that is undone, "
                "unless you give --measured-carriers all"
            )
        if others:
            self.notes.append(
                f"its phase jumps at carriers {carriers_text(np.array(others[:8]))}, which adds false "
                "echoes; check --axes and --frequency-order, and that bands or antennas do not lie end to end"
            )
        return turns

    def _check_order(self, links: Array, places: Array, kept: Array) -> None:
        """Notes guard carriers in the middle of the band, where the wrong order of carriers puts them."""
        live = np.sort(places[kept & ~_are_blank(links).all(axis=(0, 1))])
        below, above = live[live < 0], live[live >= 0]
        if not len(below) or not len(above):
            return
        gap = int(above[0] - below[-1]) - 1
        at_edges = len(places) - int(np.ptp(live)) - 1
        usual = max(_DC_CARRIERS, _DC_SHARE * len(places), np.median(np.diff(live)) * 2)
        # The carriers about DC, which are then at the edges, are fewer than the guards.
        if gap <= at_edges or (gap <= usual and not (at_edges and gap > 2 * at_edges)):
            return
        is_fft = self._how.frequency_order == "fft"
        note = (
            f"the {gap} carriers in the middle of the band are unused, as guard carriers are at its edges; "
            + ("if they are guards, leave out" if is_fft else "if the first carrier is 0 Hz, give")
            + " --frequency-order fft"
        )
        if note not in self.notes:
            self.notes.append(note)

    def _own_gaps_filled(self, values: Array, places: Array) -> Array:
        """values: (antennas, carriers), where every carrier was measured on some antenna."""
        blank = _are_blank(values)
        peaks = np.abs(np.where(blank, 0, values)).max(axis=1)
        # These zeros are values: of a dead or faint antenna, or on the user's word.
        blank[peaks <= _FAINT_AMPLITUDE * peaks.max()] = False
        if self._how.measured_carriers.strip().lower() == "all":
            blank[:] = False
        blank |= np.isnan(values)
        values = finite("the response", np.where(blank, 0, values)).astype(complex)
        for antenna, gaps in enumerate(blank):
            if gaps.mean() > _MOST_OWN_GAPS:
                raise ValueError(
                    f"antenna {antenna} is zero or NaN on {gaps.sum()} of the {len(gaps)} carriers that "
                    "others have, too many to interpolate; fill them in, or give --measured-carriers all if "
                    "the zeros were measured"
                )
        return filled_by_antenna(values, places, blank) if blank.any() else values

    def _response(self, link: Array, places: Array, step: float) -> Response:
        # A carrier that is NaN or zero on every antenna was not measured, unless the whole link is silent.
        measured = ~_are_blank(link).all(axis=0)
        if measured.sum() < 2:
            if np.isnan(link).any():
                raise ValueError("a link holds nothing but NaN")
            measured[:] = True
        places = places[measured]
        if min(-places.min(), places.max()) < np.ptp(places) / 10:  # a narrow frame in a wide capture
            places = places - (places.min() + places.max() + 1) // 2
            self._check_span(places, step, "carriers in use, on one side of the band,")
        # A comb, such as every second carrier, is a whole response with a wider step.
        comb = int(np.gcd.reduce(places - places[0]))
        places, step = places // comb, step * comb
        values = self._own_gaps_filled(link[:, measured], places)
        edge = min(-places.min(), places.max()) * step
        if values.any() and edge + step < self._pulse_edge:
            self._band_edge = min(self._band_edge, edge)
        reach = min(math.floor(self._pulse_edge / step), link.shape[1])
        spectrum = filled(values, places, reach)
        indices = np.sort(places) + spectrum.shape[1] // 2
        return Response(spectrum, step / self._symbol_rate, arrivals(spectrum, indices))

    def _narrow_band(self) -> str:
        text = f"the pulse is {2e-6 * self._pulse_edge:.4g} MHz wide, but "
        fits = 2 * self._band_edge / (1 + self._rolloff)
        digit = 10 ** (math.floor(math.log10(fits)) - 2)
        return text + (
            f"the measured band only {2e-6 * self._band_edge:.4g} MHz, so its edges are extrapolated; "
            f"--symbol-rate {number_text(math.floor(fits / digit + 1e-9) * digit)} fits"
        )
