# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop on the simulated channel."""

import argparse
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..basics.checks import whole
from ..basics.methods import method_label
from ..basics.units import db
from ..blocks.graph import GraphFailed, run_graphs
from ..blocks.link import link_graph
from ..estimation.csi import Csi
from ..io.channels import scenario_links
from ..io.csi_file import CsiWriter
from ..io.recorder import Recorder
from ..link import ofdm_formula as ofdm
from ..link.channel import true_taps
from ..link.frames import Link, Outcome, watch_signal
from ..link.metrics import nmse
from ..link.scoring import signal_summary, summarise
from ..radio.replay import frame_notes, simulation_metadata
from ..settings.scenario import Scenario
from ..settings.unused import warn_of_flags
from ..sim.frame_plot import plot_frame
from ..sim.transfer import transfer
from .flags import describe, given, given_settings, refuse_unused, scenario_from
from .results import DEFAULT_FRAMES, MAX_FRAMES, result_head, write_result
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


_SIGNAL_ROWS = (
    ("block error rate", "block_error_rate", ".2g"),
    ("goodput (bit/s/Hz occupied)", "goodput", ".2f"),
    ("PAPR (dB)", "papr_db", ".1f"),
)
# The signal's bandwidth and peaks are measured on the first so many frames.
_WATCHED_FRAMES = 8


@dataclass
class Run:
    scenario: Scenario
    writer: CsiWriter | None = None
    recorder: Recorder | None = None
    frames: list[dict[str, Any]] = field(default_factory=list)
    watched: list[Csi] = field(default_factory=list)
    first: Outcome | None = None
    status: int = 0

    @property
    def name(self) -> str:
        scenario = self.scenario
        sender = (
            method_label(scenario.beamformer) if scenario.waveform == Scenario.waveform else scenario.waveform
        )
        return f"{method_label(scenario.estimator)} + {sender}"

    def note(self, outcome: Outcome) -> None:
        frame = outcome.result["frame"]
        self.frames.append(outcome.result)
        self.first = self.first or outcome
        if len(self.watched) < _WATCHED_FRAMES and not outcome.result["dead"]:
            self.watched.append(outcome.csi)
        if self.writer is not None:
            self.writer.add(outcome.csi, frame * len(outcome.burst), 0.0)
        if self.recorder:
            self.recorder.write(
                outcome.burst, frame * len(outcome.burst), **frame_notes(self.scenario, frame)
            )

    @cached_property
    def summary(self) -> dict[str, Any]:
        scenario, summary = self.scenario, summarise(self.frames)
        signals = [watch_signal(scenario, [csi], n) for n, csi in enumerate(self.watched)]
        return summary | (signal_summary(scenario, summary, signals) if self.frames else {})

    def document(self) -> dict[str, Any]:
        return {"frames": self.frames, "summary": self.summary}


def _run(run: Run, frames: int, quiet: bool) -> Run:
    with progress_bar(frames, "frame", quiet) as bar:

        def show() -> bool:
            bar.update(len(run.frames) - bar.n)
            return False

        try:
            run_graphs(link_graph(run.scenario, frames, run.note), until=show)
        except KeyboardInterrupt:
            run.status = INTERRUPTED
        except GraphFailed:
            run.status = 1
    if len(run.frames) < frames:
        log.warning("stopped after %d of %d frames", len(run.frames), frames)
        run.status = run.status or 1
    return run


def _send(run: Run, options: argparse.Namespace) -> Run:
    size = Path(options.send).stat().st_size if Path(options.send).is_file() else None
    with threadpool_limits(1), progress_bar(size, "byte", options.quiet) as bar:

        def note(outcome: Outcome, delivered: int) -> None:
            run.note(outcome)
            bar.update(delivered - bar.n)

        try:
            transfer(Link(run.scenario, scenario_links(run.scenario)), options.send, options.receive, note)
            print(f"wrote {bar.n if size is None else size} bytes to {options.receive}")
        except KeyboardInterrupt:
            run.status = INTERRUPTED
        except OSError as error:
            log.error("error: %s", error)
            run.status = 1
    return run


def simulate(options: argparse.Namespace) -> int:
    if with_file := given(options, "send", "receive"):
        if len(with_file) == 1:
            raise ValueError("the simulated link has both ends, so give --send and --receive together")
        refuse_unused(
            options, "does not apply with a file: the run ends when the file is through", "frames", "compare"
        )
    frames = whole("frames", DEFAULT_FRAMES if options.frames is None else options.frames, 1, MAX_FRAMES)
    settings = given_settings(options)
    if options.compare and {"estimator", "beamformer", "waveform"} & set(settings):
        raise ValueError("--compare chooses the estimators and beamformers itself; leave those flags out")
    scenario = scenario_from(settings, Scenario)
    warn_of_flags(settings, scenario)
    writer = CsiWriter(options.csi, scenario.antennas, scenario.taps) if options.csi else None
    recorder = None
    if options.record:
        whole("frames, for a recording,", frames, 1, _MOST_RECORDED_SYMBOLS // scenario.training_symbols)
        recorder = Recorder(
            options.record, scenario.antennas, scenario.symbol_rate, None, simulation_metadata(scenario)
        )

    run = Run(scenario, writer, recorder)
    runs = [_send(run, options) if with_file else _run(run, frames, options.quiet)]
    if recorder:
        recorder.close()
    if writer is not None:
        writer.close()
    if options.compare and not runs[0].status:
        runs.append(
            _run(Run(scenario.replace(estimator="refined", beamformer="robust")), frames, options.quiet)
        )
    status = runs[-1].status
    document = result_head(scenario, None if with_file else frames, not status) | runs[0].document()
    columns = {run.name: run.summary for run in runs if run.frames}
    if options.compare:
        baselines = {}
        try:
            baselines = {} if status else _ofdm_columns(scenario, frames)
        except KeyboardInterrupt:
            status, document["complete"] = INTERRUPTED, False
        columns |= baselines
        document["compare"] = {run.name: run.document() for run in runs} | {
            name: {"summary": summary} for name, summary in baselines.items()
        }
    write_result(options, document)
    if columns:
        print(
            f"{describe(scenario)}; {len(runs[0].frames)} frames of "
            f"{scenario.frame.data} {scenario.modulation.upper()} symbols\n"
        )
        rows = [
            [label, *(format(column[key], style) if key in column else "-" for column in columns.values())]
            for label, key, style in _ROWS
            + _SIGNAL_ROWS
            * (
                scenario.code != "none"
                or scenario.waveform != Scenario.waveform
                or not scenario.hardware.ideal
            )
        ]
        print_table([["", *columns], *rows])
        _print_notes(runs[0])
    shown = runs[-1]
    if options.plot and shown.first:
        first = shown.first
        title = (
            f"{shown.name}, frame 0: NMSE {first.result['nmse_db']:.1f} dB, "
            f"measured SINR {first.result['sinr_db']:.1f} dB"
        )
        plot_frame(
            options.plot, title, first.truth, first.csi.taps, first.precoder, first.reception.symbols[:4000]
        )
    return status


def _ofdm_columns(scenario: Scenario, frames: int) -> dict[str, dict[str, Any]]:
    """From the formula, on the same channels, with the strongest training of `ofdm.TRAININGS`."""
    links = scenario_links(scenario)
    columns = {}
    for method in ("bomp", "refined"):
        errors, rates, perfect = list[float](), [], []
        for frame in range(frames):
            if not (taps := true_taps(scenario, frame, links)).any() and (errors or frame < frames - 1):
                continue
            believed = ofdm.estimate(scenario, frame, taps, "irregular", method).taps
            errors.append(nmse(believed, taps))
            rates.append(ofdm.rate(scenario, taps, believed))
            perfect.append(ofdm.rate(scenario, taps))
        columns[f"OFDM, {method}"] = {
            "nmse_db": db(float(np.mean(errors))),
            "rate": float(np.mean(rates)),
            "perfect_rate": float(np.mean(perfect)),
        }
    return columns


def _print_notes(run: Run) -> None:
    if dead := run.summary["dead_frames"]:
        print(
            f"\n{dead} of {len(run.frames)} frames met a dead link, with no path at all; the means leave "
            "them out."
        )
    if unheard := sum(not (frame["detected"] or frame["dead"]) for frame in run.frames):
        print(f"\nIn {unheard} of {len(run.frames)} frames no path stood out from the noise.")
    if dependent := sum(frame["taps_dropped"] > 0 for frame in run.frames):
        print(f"\nIn {dependent} of {len(run.frames)} frames zf kept only the strongest independent taps.")
