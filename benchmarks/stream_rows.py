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
from gnuradio.dam.blocks.link import link_graph
from gnuradio.dam.link.channel import true_taps
from gnuradio.dam.link.downlink import frame_precoder
from gnuradio.dam.link.frames import frame_symbols
from gnuradio.dam.link.uplink import frame_estimator, train
from timing import duration, faster, row

Built = tuple[Any, int]


def _csi(scenario: Any, frame: int = 0) -> Any:
    return frame_estimator(scenario, frame)(train(scenario, frame, true_taps(scenario, frame)))


def _symbols(graph: Any, scenario: Any, count: int) -> Any:
    head = blocks.head(8, count)
    graph.connect(blocks.vector_source_c(frame_symbols(scenario, 0)[:8192], True), head)
    return head


def _stock(antennas: int, with_channel: bool, count: int) -> Built:
    scenario, graph = dam.Scenario(antennas=antennas), gr.top_block()
    precoder, taps = frame_precoder(scenario, _csi(scenario)), true_taps(scenario, 0)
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
    return link_graph(dam.Scenario(), frames, lambda _: None), frames * dam.Scenario().frame.data


def _seconds_a_symbol(*builders: Callable[[], Built]) -> list[float]:
    def once(build: Callable[[], Built]) -> float:
        graph, count = build()
        start = time.perf_counter()
        run_graphs(graph)
        return (time.perf_counter() - start) / count

    return [
        statistics.median(column)
        for column in zip(*([once(build) for build in builders] for _ in range(5)), strict=True)
    ]


def _speed(seconds: float) -> str:
    return f"{1e-6 / seconds:.3g} Msym/s"


def run() -> None:
    ours, theirs = _seconds_a_symbol(lambda: _loop(250), lambda: _stock(64, True, 3_000_000))
    faster("the whole loop, M=64", "the downlink from 128 `fft_filter_ccc`", ours, theirs, 4, _speed)
    ours, theirs = _seconds_a_symbol(lambda: _transmitter(64, 200), lambda: _stock(64, False, 4_000_000))
    faster("the transmitter, M=64", "64 `fft_filter_ccc`", ours, theirs, 6, _speed)
    ours, theirs = _seconds_a_symbol(lambda: _transmitter(8, 600), lambda: _stock(8, False, 20_000_000))
    faster("the transmitter, M=8", "8 `fft_filter_ccc`", ours, theirs, 2, _speed)


def _stamp(block: Any, method: str, times: list[float], pause: float = 0) -> None:
    original = getattr(block, method)

    def stamped(*arguments: Any) -> Any:
        if pause:
            time.sleep(pause)
        result = original(*arguments)
        times.append(time.perf_counter())
        return result

    setattr(block, method, stamped)


def latency() -> None:
    """From the uplink channel's last pilot sample until the transmitter holds the new weights."""
    for estimator, beamformer, pause in (
        ("bomp", "mmse", 0.015),
        ("refined", "robust", 0.015),
        ("bomp", "mmse", 0),
    ):
        length = 2000 if pause else None
        scenario = dam.Scenario(
            estimator=estimator, beamformer=beamformer, pilot="zadoff-chu", frame_symbols=length
        )
        sent: list[float] = []
        ready: list[float] = []
        graph = link_graph(scenario, 500, lambda _: None)
        _stamp(graph.uplink, "step", sent, pause)
        _stamp(graph.transmitter, "_enqueue", ready)
        run_graphs(graph)
        # The first frames are sent together, before any report paces them.
        median, tail = np.percentile((np.array(ready) - sent)[10:], [50, 99])
        load = "idle between frames" if pause else "streaming flat out"
        row(
            f"last pilot sample to weights, {estimator} + {beamformer}, {load}",
            f"median {duration(median)}, 99th percentile {duration(tail)}",
        )
