# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop on the simulated channel."""

import argparse
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..basics.checks import Array, whole
from ..basics.units import db
from ..blocks.graph import GraphFailed, run_graphs
from ..blocks.loop import Loop
from ..blocks.monitor import Snapshot
from ..blocks.recorder import BurstRecorder
from ..io.channels import scenario_links
from ..io.csi_file import CsiWriter
from ..io.files import write_json
from ..io.recorder import Recorder
from ..link import ofdm_formula as ofdm
from ..link.frames import true_taps
from ..link.metrics import nmse
from ..link.scoring import summarise
from ..radio.replay import frame_notes, simulation_metadata
from ..settings.scenario import Scenario
from ..sim.frame_plot import plot_frame
from .flags import describe, given_settings, scenario_from
from .results import DEFAULT_FRAMES, MAX_FRAMES, result_head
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


@dataclass
class Run:
    scenario: Scenario
    writer: CsiWriter | None = None
    frames: list[dict[str, Any]] = field(default_factory=list)
    first: Snapshot | None = None
    symbols: Array | None = None
    status: int = 0

    @property
    def name(self) -> str:
        return f"{self.scenario.estimator} + {self.scenario.beamformer}"

    def note(self, snapshot: Snapshot) -> None:
        self.frames.append(snapshot.result)
        self.first = self.first or snapshot
        if self.writer is not None:
            self.writer.add(snapshot.csi, snapshot.result["frame"] * self.scenario.training_symbols, 0.0)

    def document(self) -> dict[str, Any]:
        return {"frames": self.frames, "summary": summarise(self.frames)}


def _run(run: Run, frames: int, quiet: bool, recorder: Recorder | None = None) -> Run:
    graph = Loop(run.scenario, frames, run.note)
    if recorder:
        graph.connect(graph.uplink, BurstRecorder(run.scenario, recorder, partial(frame_notes, run.scenario)))
    with progress_bar(frames, "frame", quiet) as bar:

        def show() -> bool:
            bar.update(len(run.frames) - bar.n)
            return False

        try:
            run_graphs(graph, until=show)
        except KeyboardInterrupt:
            run.status = INTERRUPTED
        except GraphFailed:
            run.status = 1
    if len(run.frames) < frames:
        log.warning("stopped after %d of %d frames", len(run.frames), frames)
        run.status = run.status or 1
    run.symbols = graph.first_symbols
    return run


def simulate(options: argparse.Namespace) -> int:
    frames = whole("frames", DEFAULT_FRAMES if options.frames is None else options.frames, 1, MAX_FRAMES)
    settings = given_settings(options)
    if options.compare and {"estimator", "beamformer"} & set(settings):
        raise ValueError("--compare chooses the estimators and beamformers itself; leave those flags out")
    scenario = scenario_from(settings, Scenario)
    writer = CsiWriter(options.csi, scenario.antennas, scenario.taps) if options.csi else None
    recorder = None
    if options.record:
        whole("frames, for a recording,", frames, 1, _MOST_RECORDED_SYMBOLS // scenario.training_symbols)
        recorder = Recorder(
            options.record, scenario.antennas, scenario.symbol_rate, None, simulation_metadata(scenario)
        )

    runs = [_run(Run(scenario, writer), frames, options.quiet, recorder)]
    if writer is not None:
        writer.close()
    if options.compare and not runs[0].status:
        runs.append(
            _run(Run(scenario.replace(estimator="refined", beamformer="robust")), frames, options.quiet)
        )
    status = runs[-1].status
    document = result_head(scenario, frames, not status) | runs[0].document()
    columns = {run.name: summarise(run.frames) for run in runs if run.frames}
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
    if options.json:
        write_json(options.json, document)
    if columns:
        print(
            f"{describe(scenario)}; {len(runs[0].frames)} frames of "
            f"{scenario.frame.data} {scenario.modulation.upper()} symbols\n"
        )
        rows = [
            [label, *(format(column[key], style) if key in column else "-" for column in columns.values())]
            for label, key, style in _ROWS
        ]
        print_table([["", *columns], *rows])
        _print_notes(runs[0])
    shown = runs[-1]
    if options.plot and shown.first and shown.symbols is not None:
        first = shown.first
        title = (
            f"{shown.name}, frame 0: NMSE {first.result['nmse_db']:.1f} dB, "
            f"measured SINR {first.result['sinr_db']:.1f} dB"
        )
        plot_frame(options.plot, title, first.truth.taps, first.csi.taps, first.precoder, shown.symbols)
    return status


def _ofdm_columns(scenario: Scenario, frames: int) -> dict[str, dict[str, Any]]:
    """From the formula, on the same channels, with the strongest training of `ofdm.TRAININGS`."""
    links = scenario_links(scenario)
    columns = {}
    for method in ("bomp", "refined"):
        errors, rates, perfect = [], [], []
        for frame in range(frames):
            taps = true_taps(scenario, frame, links)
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
    if unheard := sum(not frame["detected"] for frame in run.frames):
        print(f"\nIn {unheard} of {len(run.frames)} frames no path stood out from the noise.")
    if dependent := sum(frame["taps_dropped"] > 0 for frame in run.frames):
        print(f"\nIn {dependent} of {len(run.frames)} frames zf kept only the strongest independent taps.")
