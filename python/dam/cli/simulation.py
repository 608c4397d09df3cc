# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop on the simulated channel."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..basics.checks import whole
from ..basics.methods import is_own
from ..basics.units import db
from ..io.channels import scenario_links
from ..io.csi_file import CsiWriter
from ..io.recorder import Recorder
from ..link import ofdm_formula
from ..link.chain import Exchange
from ..link.channel import true_taps
from ..link.memory import check_memory
from ..link.metrics import nmse
from ..link.scoring import YARDSTICK
from ..radio.replay import frame_notes, simulation_metadata
from ..settings.scenario import Scenario
from ..settings.unused import warn_of_flags
from ..sim.frame_plot import plot_frame
from ..sim.records import bandwidth_note, describe, following_note, padding_note, result_head
from ..sim.simulation import DEFAULT_FRAMES, MAX_FRAMES, Run
from ..sim.transfer import FileLost, transfer
from .flags import drop_unused, flag, given, given_settings, scenario_from
from .interrupts import last_words
from .results import write_result
from .running import INTERRUPTED, log, print_table, progress_bar

# Each recorded frame keeps its pilot in the metadata.
_MOST_RECORDED_SYMBOLS = 8_000_000

_ROWS = (
    ("NMSE (dB)", "nmse_db", ".1f"),
    ("taps used", "taps_used", ".1f"),
    ("SINR, measured (dB)", "sinr_db", ".1f"),
    ("SINR, predicted (dB)", "predicted_sinr_db", ".1f"),
    ("BER", "ber", ".2g"),
    ("rate (bit/s/Hz)", "rate", ".2f"),
    ("rate with perfect CSI", "perfect_rate", ".2f"),
)
_USER_ROWS = (("sum rate", "sum_rate", ".2f"), ("worst UE's rate", "worst_rate", ".2f"))
_SIGNAL_ROWS = (
    ("block error rate", "block_error_rate", ".2g"),
    ("goodput (bit/s/Hz occupied)", "goodput", ".2f"),
    ("PAPR (dB)", "papr_db", ".1f"),
)
_COMPARED_ESTIMATORS = ("bomp", "refined")

Keeper = Callable[[Exchange], None]


def _run(run: Run, frames: int, quiet: bool, keep: Keeper = lambda _: None) -> int:
    """Returns the exit status. A run that stops early keeps the frames that it has."""
    with progress_bar(frames, "frame", quiet) as bar:
        for frame in range(frames):
            try:
                exchange = run.link.frame(frame)
                run.note(exchange)
                keep(exchange)
                bar.update(1)
            except (KeyboardInterrupt, ValueError, OSError) as error:
                interrupted = isinstance(error, KeyboardInterrupt)
                if not interrupted:
                    log.error("error: %s", error)
                log.warning("stopped after %d of %d frames", run.summary["frames"], frames)
                return INTERRUPTED if interrupted else 1
    return 0


def _send(run: Run, options: argparse.Namespace, keep: Keeper) -> int:
    size = Path(options.send).stat().st_size if Path(options.send).is_file() else None
    with progress_bar(size, "byte", options.quiet) as bar:

        def note(exchange: Exchange, delivered: int) -> None:
            run.note(exchange)
            keep(exchange)
            bar.update(delivered - bar.n)

        try:
            transfer(run.link, options.send, options.receive, note)
            print(f"wrote {bar.n if size is None else size} bytes to {options.receive}")
        except KeyboardInterrupt:
            return INTERRUPTED
        except FileLost as error:
            log.error(
                "error: %s: %s", error, run.diagnosis(_as_flag) or "try --code ldpc or a lower --modulation"
            )
            return 1
        except OSError as error:
            log.error("error: %s", error)
            return 1
    return 0


def _first_run(run: Run, options: argparse.Namespace, frames: int) -> int:
    """The run that --send, --csi and --record are about."""
    scenario, writer, recorder = run.scenario, None, None
    if options.csi:
        writer = CsiWriter(options.csi, scenario.antennas, scenario.taps)
    if options.record:
        if scenario.all_ue_antennas > 1:
            raise ValueError(
                "--record keeps one pilot, so it does not work with --users or --ue-antennas above 1"
            )
        whole("frames, for a recording,", frames, 1, _MOST_RECORDED_SYMBOLS // scenario.training_symbols)
        metadata = simulation_metadata(scenario)
        recorder = Recorder(options.record, scenario.antennas, scenario.symbol_rate, None, metadata)

    def keep(exchange: Exchange) -> None:
        frame, burst = exchange.number, exchange.burst
        if writer is not None:
            for csi in exchange.csis:
                writer.add(csi, frame * len(burst), 0.0)
        if recorder:
            recorder.write(burst, frame * len(burst), **frame_notes(scenario, frame))

    def close() -> None:
        if recorder:
            recorder.close()
        if writer is not None:
            writer.close()

    with last_words(close):
        sending = hasattr(options, "send")
        status = _send(run, options, keep) if sending else _run(run, frames, options.quiet, keep)
    close()
    return status


def _rivals(scenario: Scenario) -> dict[str, Scenario]:
    """What --compare runs beside the paper's methods. OFDM is left to its formula where that holds."""
    ours = scenario.replace(estimator="refined", beamformer="robust")
    rivals = {"refined + robust": ours}
    if not ofdm_formula.holds_for(scenario):
        for method in _COMPARED_ESTIMATORS:
            rivals[f"OFDM, {method}"] = scenario.replace(estimator=method, waveform="ofdm")
    return rivals


def run_simulation(options: argparse.Namespace) -> int:
    # The matrices are small, so BLAS threads would cost more than they save.
    with threadpool_limits(1):
        return _simulate(options)


def _simulate(options: argparse.Namespace) -> int:
    if with_file := given(options, "send", "receive"):
        if len(with_file) == 1:
            raise ValueError("the simulated link has both ends, so give --send and --receive together")
        drop_unused(
            options, "without a file, with which the run ends when it is through", "frames", "compare"
        )
    frames = whole("frames", DEFAULT_FRAMES if options.frames is None else options.frames, 1, MAX_FRAMES)
    if options.compare:
        drop_unused(options, "without --compare, which chooses it", "estimator", "beamformer", "waveform")
    settings = given_settings(options)
    scenario = scenario_from(settings, Scenario)
    rivals = _rivals(scenario) if options.compare else {}
    warn_of_flags(settings, scenario, *rivals.values())

    for one in (scenario, *rivals.values()):
        check_memory(one, frames)
    shown = first = Run(scenario)
    planned = None if with_file else frames

    def save() -> None:
        log.warning("stopped after %d frames", first.summary["frames"])
        write_result(options, result_head(scenario, planned, False) | first.document())

    with last_words(save):
        status, runs = _first_run(first, options, frames), {first.name: first}
        for name, rival in rivals.items():
            if not status:
                runs[name] = Run(rival)
                status = _run(runs[name], frames, options.quiet)
                shown = runs[name] if shown is first else shown
    columns = {name: run.document() for name, run in runs.items()}
    if options.compare and ofdm_formula.holds_for(scenario) and not status:
        try:
            columns |= _formula_columns(scenario, frames)
        except KeyboardInterrupt:
            status = INTERRUPTED
    document = result_head(scenario, planned, not status) | first.document()
    write_result(options, document | {"compare": columns} if options.compare else document)
    if first.results:
        _print_columns(first, columns, len(rivals) > 1)
        _print_notes(first)
        if note := padding_note([scenario, *rivals.values()]):
            print(f"\n{note}")
        for unequal in filter(
            None, (note([scenario, *rivals.values()]) for note in (following_note, bandwidth_note))
        ):
            log.warning("warning: %s", unequal)
        # Columns usually share their trouble, so only the first is told.
        troubles = ((name, one.diagnosis(_as_flag)) for name, one in runs.items() if not status)
        if told := next((pair for pair in troubles if pair[1]), None):
            log.warning("warning: %s%s", f"with {told[0]}, " if rivals else "", told[1])
    if options.plot and (trace := shown.first):
        title = (
            f"{shown.name}, frame 0: NMSE {trace.result['nmse_db']:.1f} dB, "
            f"measured SINR {trace.result['sinr_db']:.1f} dB"
        )
        symbols = trace.symbols[:4000]
        truth, csi = (one[0] if isinstance(one, list) else one for one in (trace.truth, trace.csi))
        plot_frame(options.plot, title, truth, csi.taps, trace.precoder, symbols)
    return status


def _as_flag(name: str, value: object) -> str:
    return flag(name) if value is None else f"{flag(name)} {value}"


def _formula_columns(scenario: Scenario, frames: int) -> dict[str, dict[str, Any]]:
    """OFDM by the paper's formula, on the same channels, with the strongest of its trainings."""
    links, columns = scenario_links(scenario), {}
    for method in _COMPARED_ESTIMATORS:
        errors, rates, perfect = list[float](), [], []
        for frame in range(frames):
            if not (taps := true_taps(scenario, frame, links)).any() and (errors or frame < frames - 1):
                continue
            believed = ofdm_formula.estimate(scenario, frame, taps, "irregular", method).taps
            errors.append(nmse(believed, taps))
            rates.append(ofdm_formula.rate(scenario, taps, believed))
            perfect.append(ofdm_formula.rate(scenario, taps))
        summary = {
            "nmse_db": db(float(np.mean(errors))),
            "rate": float(np.mean(rates)),
            "perfect_rate": float(np.mean(perfect)),
        }
        columns[f"OFDM, {method}"] = {"formula": True, "summary": summary}
    return columns


def _print_columns(run: Run, columns: dict[str, dict[str, Any]], ofdm_measured: bool) -> None:
    scenario, rows = run.scenario, list(_ROWS)
    if scenario.all_streams > 1:
        rows += _USER_ROWS if scenario.users > 1 else _USER_ROWS[:1]
    plain = scenario.code == "none" and scenario.waveform == Scenario.waveform and scenario.ue_hardware.ideal
    if ofdm_measured or not plain:
        rows += _SIGNAL_ROWS
    names = [f"{name}*" if "formula" in column else name for name, column in columns.items()]
    summaries = [column["summary"] for column in columns.values()]
    print(
        f"{describe(scenario)}; {run.summary['frames']} frames of "
        f"{scenario.frame.data} {scenario.modulation.upper()} symbols\n"
    )
    lines = [
        [label, *(format(summary[key], style) if key in summary else "-" for summary in summaries)]
        for label, key, style in rows
    ]
    print_table([["", *names], *lines])
    if any("formula" in column for column in columns.values()):
        print("\n* By the paper's formula, not measured. `dam_sweep versus` measures both on equal terms.")


def _print_notes(run: Run) -> None:
    scenario = run.scenario
    whose = "the streams' " if scenario.streams > 1 else "the UEs' " if scenario.users > 1 else ""
    count = f"{whose}{len(run.results)} frames"
    if scenario.streams > 1:
        each = len(run.results) / run.summary["frames"] / scenario.users
        print(
            f"\nA UE got {each:.1f} streams on average. The rows but the sum rate are means over the streams."
        )
    if is_own(run.scenario.delay_beamformer or "") and run.scenario.estimator != "perfect":
        print(
            f"\nYour beamformer never sees the true channel, so the rate with perfect CSI is {YARDSTICK}'s."
        )
    if dead := run.summary["dead_frames"]:
        print(f"\n{dead} of {count} met a dead link, with no path at all; the means leave them out.")
    if unheard := sum(not (result["detected"] or result["dead"]) for result in run.results):
        print(f"\nIn {unheard} of {count} no path stood out from the noise.")
    if dependent := sum(result["taps_dropped"] > 0 for result in run.results):
        print(f"\nIn {dependent} of {count} zf kept only the strongest independent taps.")
