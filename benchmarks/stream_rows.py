# SPDX-License-Identifier: GPL-3.0-or-later
"""Running flowgraphs, beside the same job built from stock blocks."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, dam, gr
from gnuradio import filter as filters
from gnuradio.dam.blocks.graph import run_graphs
from gnuradio.dam.link.channel import true_channel, true_taps
from gnuradio.dam.link.estimation import frame_estimator
from gnuradio.dam.link.transmit import frame_precoders, frame_symbols
from gnuradio.dam.link.uplink import train
from release_jobs import separate_loop
from timing import faster

Built = tuple[Any, int]


def _csi(scenario: Any, frame: int = 0) -> Any:
    return frame_estimator(scenario, frame)(train(scenario, frame, true_channel(scenario, frame)))[0]


def _symbols(graph: Any, scenario: Any, count: int) -> Any:
    head = blocks.head(8, count)
    graph.connect(blocks.vector_source_c(frame_symbols(scenario, 0)[:8192], True), head)
    return head


def _stock(antennas: int, with_channel: bool, count: int) -> Built:
    scenario, graph = dam.Scenario(antennas=antennas), gr.top_block()
    precoder, taps = frame_precoders(scenario, [_csi(scenario)])[0], true_taps(scenario, 0)
    dense = np.zeros((antennas, precoder.delays.max() + 1), complex)
    dense[:, precoder.delays] = precoder.weights
    source, end = _symbols(graph, scenario, count), blocks.add_cc() if with_channel else blocks.null_sink(8)
    for antenna in range(antennas):
        stages = [
            filters.fft_filter_ccc(1, weights[antenna]) for weights in (dense, taps)[: 1 + with_channel]
        ]
        graph.connect(source, *stages, (end, antenna))
    if with_channel:
        graph.connect(end, blocks.null_sink(8))
    return graph, count


def _transmitter(antennas: int, frames: int) -> Built:
    scenario, graph = dam.Scenario(antennas=antennas), gr.top_block()
    block, count = dam.transmitter(scenario), frames * scenario.frame.data
    graph.connect(_symbols(graph, scenario, count), block, blocks.null_sink(8 * antennas))
    for frame in range(frames):
        block.to_basic_block()._post(pmt.intern("csi"), dam.csi_to_pmt(_csi(scenario, frame), frame))
    return graph, count


def _loop(frames: int) -> Built:
    graph = gr.top_block()
    graph.connect(dam.symbol_source(frames=frames), dam.simulated_link(), blocks.null_sink(8))
    return graph, frames * dam.Scenario().frame.data


def _runs(*builders: Callable[[], Built]) -> list[list[float]]:
    """Five times over, each one's seconds a symbol."""

    def once(build: Callable[[], Built]) -> float:
        graph, count = build()
        start = time.perf_counter()
        run_graphs(graph)
        return (time.perf_counter() - start) / count

    return [[once(build) for build in builders] for _ in range(5)]


def _seconds_a_symbol(*builders: Callable[[], Built]) -> list[float]:
    return [statistics.median(column) for column in zip(*_runs(*builders), strict=True)]


def _speed(seconds: float) -> str:
    return f"{1e-6 / seconds:.3g} Msym/s"


def run() -> None:
    count = 250 * dam.Scenario().frame.data
    runs = _runs(
        lambda: _loop(250),
        lambda: (separate_loop(dam.Scenario(), 250)[0], count),
        lambda: _stock(64, True, 3_000_000),
    )
    beside = "the downlink from 128 `fft_filter_ccc`"
    for label, column in (
        ("the whole loop, M=64: `simulated_link`", 0),
        ("the same from separate blocks", 1),
    ):
        worst = min(runs, key=lambda times: times[2] / times[column])
        faster(f"{label}, the worst of five runs", beside, worst[column], worst[2], _speed)
    ours, theirs = _seconds_a_symbol(lambda: _transmitter(64, 200), lambda: _stock(64, False, 4_000_000))
    faster("the transmitter, M=64", "64 `fft_filter_ccc`", ours, theirs, _speed)
    ours, theirs = _seconds_a_symbol(lambda: _transmitter(8, 600), lambda: _stock(8, False, 20_000_000))
    faster("the transmitter, M=8", "8 `fft_filter_ccc`", ours, theirs, _speed)
