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
from .unused_carriers import carriers_text, find_unused, named_carriers

# An antenna's own gaps are filled if they are at most this share of the carriers that its link has.
_MOST_OWN_GAPS = 0.25
# An antenna 20 dB under its link's strongest may have been rounded to zero on any number of carriers.
_FAINT_AMPLITUDE = 0.1
# A band's middle lacks up to 5 carriers, or 2.5% of them (23 of 1,024 in Wi-Fi 6). Its guards are wider.
_DC_CARRIERS, _DC_SHARE = 5, 0.025


class Response(NamedTuple):
    """spectrum: (antennas, frequencies), rising by `step` cycles a tap, with the carrier at index n // 2.

    arrivals: its paths' delays, as shares of 1 / step.
    """

    spectrum: Array
    step: float
    arrivals: Array


def _are_blank(values: Array) -> Array:
    return np.asarray(np.isnan(values) | (values == 0))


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
        used = {grid: self._used(links, np.frombuffer(grid, int)) for grid, links in links_on.items()}
        for part, (places, step) in zip(self._parts, grids, strict=True):
            kept = used[places.tobytes()]
            if part.frequencies is None and not self._how.measured_carriers:
                self._check_order(part.values, places, kept)
            yield from (self._response(link[:, kept], places[kept], step) for link in part.values)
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
        count = int(np.ptp(places)) + 1
        if count * step < 0.99 * self._symbol_rate:
            raise ValueError(
                f"its {count} frequencies span {count * step:g} Hz, "
                f"less than the symbol rate of {self._symbol_rate:g}; "
                "lower --symbol-rate, or check that frequencies are in Hz"
            )
        if self._symbol_rate / step < self._lead + 2:
            raise ValueError(
                f"frequencies {step:g} Hz apart resolve only {self._symbol_rate / step:.1f} "
                "taps at this symbol rate; raise --symbol-rate"
            )
        return places, step

    def _used(self, links: list[Array], places: Array) -> Array:
        if self._how.measured_carriers:
            return named_carriers(self._how.measured_carriers, places)
        unused = find_unused(links, places)
        if unused.any():
            self.notes.append(
                f"carriers {carriers_text(places[unused])} hold a constant or noise, not the channel, and "
                "are left out; --measured-carriers names the ones to use"
            )
        return ~unused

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
        if self._band_edge <= 0:
            return text + "the measured band lies to one side of its middle; the rest is extrapolated"
        fits = 2 * self._band_edge / (1 + self._rolloff)
        digit = 10 ** (math.floor(math.log10(fits)) - 2)
        return text + (
            f"the measured band only {2e-6 * self._band_edge:.4g} MHz, so its edges are extrapolated; "
            f"--symbol-rate {number_text(math.floor(fits / digit + 1e-9) * digit)} fits"
        )
