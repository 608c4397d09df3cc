# SPDX-License-Identifier: GPL-3.0-or-later
"""What a flowgraph tells its user: of settings that its symbols pass by, and of why its link fails."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..link.diagnosis import diagnose, matched_filter_bound_db
from ..link.scoring import summarise
from ..link.transmit import frame_symbols
from ..settings.scenario import Scenario
from ..settings.unused import warn_once
from ..waveform.modulation import MODULATIONS
from .base import Block
from .internals import EndDetector

# A link is judged on this many frames at a time, so that one poor channel raises no alarm.
_JUDGED_FRAMES = 16
# The noise variance at which symbols that were never sent are decoded, to see whether they are code words.
_CLEAN = 1e-3
# The transmitter's own choices are blamed for a rate this many bits a symbol under that with perfect CSI.
_FAR_UNDER = 1.0
# A few frames this many dB under their prediction have lost samples, which is no fault of the settings.
_DAMAGED_DB = 10.0
# Symbols under this power are blamed for a link that fails.
_WEAK_SYMBOLS = 0.25


def warn_of_own_symbols(scenario: Scenario, symbols: Array, user: int, has_constellation: bool) -> None:
    """For a UE's first frame. Only a symbol source applies the scenario's code and modulation."""
    coded = scenario.code != "none"
    modulated = has_constellation and scenario.modulation != Scenario.modulation
    if not (coded or modulated) or np.array_equal(symbols, frame_symbols(scenario, 0, user)[: len(symbols)]):
        return
    if modulated:
        warn_once(scenario, "modulation", "to a DAM Symbol Source, or where no constellation is given")
    if coded and (has_constellation or not _are_code_words(scenario, symbols)):
        warn_once(
            scenario, "code", "to a DAM Symbol Source; code your own bits with DAM LDPC Encoder and Decoder"
        )


def warn_of_dropping(block: Block, scenario: Scenario, served: Sequence[int]) -> None:
    if len(served) < scenario.all_streams:
        block.say_once(
            "dropped",
            "a stream does not pay on some channels, so its symbols go unsent there, and come out as zeros; "
            "lower streams if every symbol must be sent",
        )


def _are_code_words(scenario: Scenario, symbols: Array) -> bool:
    if len(symbols) < scenario.frame.data or not np.isfinite(symbols).all():
        return False
    valid = scenario.payload.decode(symbols, _CLEAN)[1]
    return valid is not None and bool(valid.all())


class Adviser:
    """Follows a link's results, and has `block` say once why it fails, if it does.

    decoded_later: the bits go to a decoder that is not seen here, so wrong ones are no failure.
    """

    def __init__(self, block: Block, decoded_later: bool = False) -> None:
        self._block, self._decoded_later = block, decoded_later
        self._case: tuple[Scenario, Mapping[str, Any]] | None = None
        self._results: list[Mapping[str, Any]] = []
        self._bounds_db: list[float] = []
        self._symbol_power = 1.0
        self._has_judged = False
        block.announce("ended")
        self._ended = EndDetector(block, "ended")

    def note(
        self,
        scenario: Scenario,
        results: Sequence[Mapping[str, Any]],
        truths: Sequence[Csi],
        design: Mapping[str, Any],
        symbol_power: float,
    ) -> None:
        """One frame. design: the transmitter's `align` and `joint`, or that its precoders were `given`."""
        self._symbol_power = symbol_power
        if self._case != (scenario, design):
            self._case, self._results, self._bounds_db = (scenario, design), [], []
        self._results += results
        self._bounds_db += [matched_filter_bound_db(scenario, truth) for truth in truths if truth.taps.any()]
        if len(self._results) >= _JUDGED_FRAMES * max(len(results), scenario.streams):
            self._judge()
            self._has_judged = True

    def conclude(self) -> None:
        """A run that ends by itself before it was judged is judged on what it had."""
        if self._ended and self._results and not self._has_judged:
            self._judge()

    def _judge(self) -> None:
        assert self._case is not None
        whole = [one for one in self._results if one["sinr_db"] > one["predicted_sinr_db"] - _DAMAGED_DB]
        (scenario, design), results = self._case, self._results
        summary = summarise(whole if 2 * len(whole) > len(results) else results)
        if self._decoded_later:
            summary |= {"ber": 0.0, "block_error_rate": 0.0}
        trouble = diagnose(_as_sent(scenario, self._results), summary, self._bounds_db)
        self._results, self._bounds_db = [], []
        if trouble is None:
            return
        cause = None
        if 0 < self._symbol_power < _WEAK_SYMBOLS:
            cause = f"that the symbols' power is {self._symbol_power:.2g}: scale them to a power of 1"
        elif summary["rate"] < summary["perfect_rate"] - _FAR_UNDER:
            cause = _by_design(scenario, design)
        if cause:
            trouble = f"{trouble.partition(';')[0]}; the likely cause is {cause}"
        self._block.say_once("diagnosis", "%s", trouble)


def _as_sent(scenario: Scenario, results: Sequence[Mapping[str, Any]]) -> Scenario:
    """With the modulation, and the lack of a code, that the bits of the user's own symbols show."""
    bits_a_symbol = max(result["bits"] for result in results) / scenario.frame.data
    names = [name for name, bits in MODULATIONS.items() if bits == bits_a_symbol]
    is_coded = scenario.code != "none" and any(
        one["bits"] == 8 * scenario.payload.capacity for one in results
    )
    if is_coded:
        return scenario
    return scenario.replace(code="none", modulation=names[0] if names else scenario.modulation)


def _by_design(scenario: Scenario, design: Mapping[str, Any]) -> str | None:
    if design.get("given"):
        return "the precoder messages, as the scenario's own beamformer would do better on the true channel"
    if not design.get("align", True) and scenario.delay_beamformer:
        return "that the paths' symbols arrive apart: turn align on"
    if not design.get("joint", True) and scenario.users > 1:
        return "that each UE's weights ignore the others: turn joint on"
    return None
