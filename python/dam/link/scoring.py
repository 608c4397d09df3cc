# SPDX-License-Identifier: GPL-3.0-or-later
"""The figures reported for a simulated frame, and for a run. Only here does the true channel meet results."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from scipy.special import entr

from ..basics.checks import Array
from ..basics.methods import is_own
from ..basics.units import DB_LIMIT, db, effective_sinr, energy, from_db
from ..estimation.csi import Csi
from ..precoding.precoder import Precoder
from ..propagation.converter import rounding_power
from ..settings.scenario import Scenario
from ..waveform.modulation import Constellation
from ..waveform.payload import PLAIN_BLOCK_BITS
from ..waveform.quality import are_decided, measure, measured_effective_sinr
from ..waveform.receiver import Reception
from ..waveform.spectrum import SignalFigures
from ..waveform.transmitter import Transmitter
from .metrics import rate
from .streams import antennas_of, combined_truths, labels, served
from .transmit import frame_precoders, frame_transmitters
from .uplink import front_end_gains

# Symbols whose power is within this factor of 1 are taken to have unit power, and to differ by chance, if
# they hold fewer than so many bits.
_UNIT_POWER, _FEW_BITS = 1.25, 1000
# The power sent counts as the scenario's if it is within this share of it.
_SAME_POWER = 0.03
# The perfect rate of a moving channel takes an instant for each so many radians that its fastest path turns.
_TURN_AN_INSTANT, _MOST_INSTANTS = 1.0, 8
# The beamformer whose rate with perfect CSI is given beside a user's own.
YARDSTICK = "fractional"
_DECIDED = (
    "your receiver returns decisions, or symbols pulled towards the constellation, so its SINR and LLRs mean "
    "little, and its rate is reckoned from its BER; return soft, unbiased symbols to get them"
)


def count_errors(
    scenario: Scenario, reception: Reception, sent: Array | None, points: Constellation | None
) -> dict[str, Any]:
    """The receiver's report. Bits are those after the code, if there is one and the symbols are its own."""
    payload, symbols = scenario.payload, reception.symbols
    quality = measure(symbols, sent, points or payload.points)
    if sent is None and reception.quality is not None:
        quality = replace(reception.quality, bits=0, bit_errors=0)
    report = vars(quality) | {"lag": reception.lag, "gain": abs(reception.gain)}
    report |= {"blocks": 0, "block_errors": 0, "delivered_bits": 0, "effective_sinr_db": quality.sinr_db}
    if sent is not None and isinstance(reception.variance, np.ndarray):
        uneven = measured_effective_sinr(symbols, sent, reception.variance)
        report["effective_sinr_db"] = max(db(uneven), quality.sinr_db)
    is_users = not {"receiver", "waveform"}.isdisjoint(scenario.own_methods)
    if is_users and quality.bits and scenario.noise_power and are_decided(symbols, points or payload.points):
        warnings.warn(_DECIDED, stacklevel=1)
        # What a binary symmetric channel carries, since Shannon's formula needs Gaussian errors.
        wrong_share = quality.bit_errors / quality.bits
        kept = 1 - float(entr(wrong_share) + entr(1 - wrong_share)) / math.log(2)
        report["effective_sinr_db"] = db(2 ** (kept * (points or payload.points).bits) - 1)
    if payload.code is not None and points is None and len(symbols) == scenario.frame.data:
        data, passed = payload.decode(symbols, reception.variance)
        assert passed is not None
        if sent is not None:
            wanted, valid = payload.decode(sent, 1e-3)
            if valid is None or not valid.all():
                return report
            wrong: Array = (data ^ wanted).reshape(payload.blocks, -1)
            passed &= ~wrong.any(axis=1)
            report |= {"bits": 8 * len(data), "bit_errors": int(np.unpackbits(wrong[~passed]).sum())}
        good = int(passed.sum())
        return report | {
            "blocks": len(passed),
            "block_errors": len(passed) - good,
            "delivered_bits": 8 * len(data) // len(passed) * good,
        }
    if quality.bits and sent is not None:
        points = points or payload.points
        starts, spoilt, lost = range(0, len(sent), PLAIN_BLOCK_BITS // points.bits), 0, 0
        if quality.bit_errors:
            scale = points.scale_of(sent) or 1
            bad = np.logical_or.reduceat(
                points.labels(symbols / scale) != points.labels(sent / scale), starts
            )
            spoilt, lost = int(bad.sum()), int(np.diff(starts, append=len(sent))[bad].sum()) * points.bits
        report |= {"blocks": len(starts), "block_errors": spoilt, "delivered_bits": quality.bits - lost}
    return report


def converter_limit(scenario: Scenario) -> float:
    """The most SINR that the UE's converter leaves a Gaussian signal, which Shannon's rate assumes. A few
    points can seem to pass it, when each falls within one step and the noise is rounded away."""
    if scenario.ue_converter_bits is None:
        return math.inf
    filled = min(scenario.scheme.bandwidth(scenario.pulse_rolloff), 1)
    return 1 / (rounding_power(scenario.ue_converter_bits) * filled)


def score_frame(
    scenario: Scenario,
    truths: Sequence[Csi],
    csis: Sequence[Csi],
    precoders: Sequence[Precoder],
    senders: Sequence[Transmitter],
    reports: Mapping[int, Mapping[str, Any]],
    symbol_powers: Sequence[float],
    ahead: Future[list[float]] | None = None,
) -> list[dict[str, Any]]:
    """The figures of each stream that was sent. The perfect rate is for the scenario's methods on the true
    channels, at the power really sent. `ahead` is from `perfect_sinrs_ahead`."""
    streams, levels = served(scenario, precoders), [1.0] * len(precoders)
    for stream in streams:
        level, few = symbol_powers[stream], reports[stream]["bits"] < _FEW_BITS
        levels[stream] = 1.0 if not level or (1 / _UNIT_POWER < level < _UNIT_POWER and few) else level
    sent = sum(precoder.power * level for precoder, level in zip(precoders, levels, strict=True))
    if is_own(scenario.delay_beamformer or ""):  # which may leave power unused
        sent = scenario.downlink_power * sum(levels) / len(levels)
    perfect, parts = scenario.estimator == "perfect", _predicted(scenario, truths, senders, streams, levels)
    if perfect and _built_in(scenario) is not scenario:  # a user's method has been given the truth already
        perfect_sinrs = [*map(effective_sinr, parts)]
    elif sent and abs(sent / scenario.downlink_power - 1) > _SAME_POWER:
        as_sent = scenario.replace(downlink_dbm=min(max(db(sent) + 30, -200), 100))
        perfect_sinrs = _perfect_sinrs(as_sent, truths)
    else:
        perfect_sinrs = ahead.result() if ahead else _perfect_sinrs(scenario, truths)
    results = []
    gains = np.ones(len(truths)) if perfect else front_end_gains(scenario, reports[0]["frame"])
    for stream in streams:
        precoder, report, own = precoders[stream], reports[stream], antennas_of(scenario, stream)
        truth = [one.taps * gain for one, gain in zip(truths[own], gains[own], strict=True)]
        # A UE's last stream also answers for any that only the true channel would have made pay.
        end = (stream // scenario.streams + 1) * scenario.streams
        perfect_own = perfect_sinrs[stream : min(end, *(one for one in (*streams, end) if one > stream))]
        effective = from_db(report.get("effective_sinr_db", report["sinr_db"]))
        results.append(
            {
                "frame": report["frame"],
                **labels(scenario, stream, "stream"),
                "detected": any(csi.detected for csi in csis[own]),
                "nmse_db": db(_pooled_nmse([csi.taps for csi in csis[own]], truth)),
                "taps_used": precoder.delays_used,
                "taps_dropped": len(precoder.dropped),
                "sinr_db": report["sinr_db"],
                "predicted_sinr_db": db(_pooled(parts[stream])),
                "evm": report["evm"],
                "bits": report["bits"],
                "bit_errors": report["bit_errors"],
                "ber": report["bit_errors"] / max(report["bits"], 1),
                "rate": rate(min(effective, converter_limit(scenario)), scenario.symbols_per_hz),
                "perfect_rate": sum(rate(one, scenario.symbols_per_hz) for one in perfect_own),
                **{name: report.get(name, 0) for name in ("blocks", "block_errors", "delivered_bits")},
                "dead": not any(one.taps.any() for one in truths[own]),
            }
        )
    return results


@contextmanager
def perfect_sinrs_ahead(scenario: Scenario, truths: Sequence[Csi]) -> Iterator[Future[list[float]] | None]:
    """Starts the design for the true channels on a second thread, while the frame is sent. One UE's is too
    short to gain by it."""
    if len(truths) == 1:
        yield None
        return
    helper = ThreadPoolExecutor(1)
    try:
        yield helper.submit(_perfect_sinrs, scenario, truths)
    finally:
        helper.shutdown(wait=False)  # or an interrupt would wait for the design


def _perfect_sinrs(scenario: Scenario, truths: Sequence[Csi]) -> list[float]:
    """Each stream's effective SINR, by the formula, if the beams knew the channels at every instant.

    A moving channel is looked at in a few instants spread over the frame, each with the briefest frame.
    """
    length, times, scenario = scenario.frame.length, [0.0], _built_in(scenario)
    if turn := 2 * math.pi * length * max(truth.channel.paths.top_doppler for truth in truths):
        count = min(math.ceil(turn / _TURN_AN_INSTANT), _MOST_INSTANTS)
        scenario, times = (
            scenario.replace(frame_symbols=1, code="none"),
            [(n + 0.5) * length / count for n in range(count)],
        )
    found: list[list[Array]] = [[] for _ in range(scenario.all_streams)]
    for time in times:
        later = [truth.later(time) for truth in truths]
        precoders = frame_precoders(scenario, later)
        senders, streams = frame_transmitters(scenario, precoders), served(scenario, precoders)
        for own, part in zip(found, _predicted(scenario, later, senders, streams), strict=True):
            own.append(part)
    return [effective_sinr(np.concatenate(sinrs)) for sinrs in found]


def _built_in(scenario: Scenario) -> Scenario:
    """A user's method could remember the truth, so one of ours stands in for it."""
    changes: dict[str, Any] = {}
    if is_own(scenario.waveform):
        changes = {"waveform": "dam", "beamformer": scenario.delay_beamformer, "code": "none"}
    if is_own(scenario.delay_beamformer or ""):
        changes["beamformer"] = YARDSTICK
    return scenario.replace(**changes)


def _predicted(
    scenario: Scenario,
    truths: Sequence[Csi],
    senders: Sequence[Transmitter],
    streams: Sequence[int],
    levels: Sequence[float] | None = None,
) -> list[Array]:
    """Each stream's SINRs, which are 0 unless it is among the `streams` sent. levels: its symbols' power."""
    sending, parts = {stream: senders[stream] for stream in streams}, {}
    for stream, truth in combined_truths(scenario, truths, sending).items():
        own_first = [senders[stream], *(one for other, one in sending.items() if other != stream)]
        noise = truth.noise_power / (levels[stream] if levels else 1)
        parts[stream] = scenario.scheme.predict(scenario.frame, own_first, truth.channel, noise)
    return [parts.get(stream, np.zeros(len(parts[0]))) for stream in range(len(senders))]


def _pooled_nmse(estimates: Sequence[Array], truths: Sequence[Array]) -> float:
    """Over a UE's antennas. With no channel at all it is 1, as for an estimate of zeros."""
    error = sum(energy(guess - truth) for guess, truth in zip(estimates, truths, strict=True))
    return error / size if (size := sum(map(energy, truths))) else 1.0


def _pooled(sinrs: Array) -> float:
    """Of all those parts' symbols together."""
    return float(1 / np.mean(1 / sinrs)) if sinrs.all() and np.isfinite(sinrs).all() else float(sinrs.min())


def summarise(results: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Means over the frames and streams: NMSE as a ratio, as in the paper, and SINR in dB.

    Results on a link that has no path at all are counted apart, unless there are no others.
    """
    summary: dict[str, Any] = {
        "frames": len({result["frame"] for result in results}),
        "dead_frames": sum(result["dead"] for result in results),
    }
    if alive := [result for result in results if not result["dead"]] or results:
        summary["nmse_db"] = db(float(np.mean([from_db(result["nmse_db"]) for result in alive])))
        for name in ("taps_used", "sinr_db", "predicted_sinr_db", "evm", "rate", "perfect_rate"):
            summary[name] = float(np.mean([result[name] for result in alive]))
        for name in ("bits", "bit_errors", "blocks", "block_errors", "delivered_bits"):
            summary[name] = sum(result[name] for result in alive)
        summary["ber"] = summary["bit_errors"] / max(summary["bits"], 1)
        summary["block_error_rate"] = summary["block_errors"] / max(summary["blocks"], 1)
        rates = [
            [sum(one["rate"] for one in ue) for _, ue in groupby(frame, lambda one: one.get("user"))]
            for _, frame in groupby(alive, lambda one: one["frame"])
        ]
        summary["sum_rate"] = float(np.mean([sum(frame) for frame in rates]))
        summary["worst_rate"] = float(np.mean([min(frame) for frame in rates]))
    return summary


def signal_summary(
    scenario: Scenario, results: Sequence[Mapping[str, Any]], signals: Sequence[SignalFigures]
) -> dict[str, float]:
    """Goodput is the bits delivered to all UEs in a second, over the occupied bandwidth, with every pilot and
    guard charged."""
    papr, width, leakage = np.mean(
        [one for one in signals if one.bandwidth] or [SignalFigures(0, 0, -DB_LIMIT)], axis=0
    ).tolist()
    alive = [result for result in results if not result["dead"]]
    time = len({result["frame"] for result in alive}) * scenario.block_symbols
    return {
        "goodput": sum(result["delivered_bits"] for result in alive) / (time * width)
        if time * width
        else 0.0,
        "occupied_bandwidth_hz": width * scenario.symbol_rate,
        "papr_db": papr,
        "adjacent_leakage_db": leakage,
    }
