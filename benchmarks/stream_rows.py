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
from gnuradio.dam.link.channel import true_channel, true_taps
from gnuradio.dam.link.estimation import frame_estimator
from gnuradio.dam.link.frames import frame_symbols
from gnuradio.dam.link.uplink import train
from gnuradio.dam.link.waveforms import frame_precoder
from threadpoolctl import threadpool_limits
from timing import at_most, duration, faster

Built = tuple[Any, int]


def _csi(scenario: Any, frame: int = 0) -> Any:
    return frame_estimator(scenario, frame)(train(scenario, frame, true_channel(scenario, frame)))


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
        lambda: (_separate(dam.Scenario(), 250), count),
        lambda: _stock(64, True, 3_000_000),
    )
    beside = "the downlink from 128 `fft_filter_ccc`"
    for label, column, target in (
        ("the whole loop, M=64: `simulated_link`", 0, 5),
        ("the same from separate blocks", 1, 4),
    ):
        worst = min(runs, key=lambda times: times[2] / times[column])
        faster(f"{label}, the worst of five runs", beside, worst[column], worst[2], target, _speed)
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


def _direct(scenario: Any, frames: int, pause: float) -> float:
    """The calls that a program would make for the same bursts. The pilot is fixed, so it keeps its
    estimator."""
    estimator, times = frame_estimator(scenario, 0), []
    for received in [train(scenario, frame, true_channel(scenario, frame)) for frame in range(frames)]:
        time.sleep(pause)
        start = time.perf_counter()
        dam.design(estimator(received), scenario.beamformer, scenario.downlink_power)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def latency() -> None:
    """From the uplink channel's last pilot sample until the transmitter holds the new weights."""
    for estimator, beamformer in (("bomp", "mmse"), ("refined", "robust")):
        scenario = dam.Scenario(
            estimator=estimator, beamformer=beamformer, pilot="zadoff-chu", frame_symbols=2000
        )
        sent: list[float] = []
        ready: list[float] = []
        graph = _separate(scenario, 300)
        _stamp(graph.uplink, "step", sent, 0.015)
        _stamp(graph.transmitter, "_enqueue", ready)
        run_graphs(graph)
        # The first frames are sent together, before any report paces them.
        median, tail = np.percentile((np.array(ready) - sent)[10:], [50, 99])
        with threadpool_limits(1):
            direct = _direct(scenario, 300, 0.015)
        work = f"last pilot sample to weights, {estimator} + {beamformer} (99% within {duration(tail)})"
        at_most(work, "the direct calls, after the same 15 ms idle", median, direct, 1.5)


def _separate(scenario: Any, frames: int) -> Any:
    """The loop from its separate blocks, which it keeps by name."""
    graph = gr.top_block()
    pilots, symbols = dam.pilot_source(scenario, frames), dam.symbol_source(scenario, frames)
    graph.uplink, graph.transmitter = dam.channel(scenario, "uplink"), dam.transmitter(scenario)
    estimator, receiver, monitor = dam.bomp_estimator(scenario), dam.receiver(scenario), dam.monitor(scenario)
    graph.connect(pilots, graph.uplink, estimator)
    graph.connect(symbols, graph.transmitter, dam.channel(scenario, "downlink"), receiver, monitor)
    graph.connect(symbols, (receiver, 1))
    graph.msg_connect(estimator, "csi", graph.transmitter, "csi")
    graph.msg_connect(receiver, "frame", pilots, "frame")
    for block, port in (
        (graph.uplink, "truth"),
        (estimator, "csi"),
        (graph.transmitter, "applied"),
        (receiver, "frame"),
    ):
        graph.msg_connect(block, port, monitor, port)
    return graph
