# SPDX-License-Identifier: GPL-3.0-or-later
"""Jobs that any release can run, since they use only public names.

For each job's name on its input, it prints the seconds for one unit of that job, and a figure of its result.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, dam, gr
from threadpoolctl import threadpool_limits

_CODED = {"channel": "munich", "code": "ldpc", "modulation": "16qam", "estimator": "refined"}
_OURS = {"estimator": "refined", "beamformer": "fractional"}


def _timed(work: Callable[[], Any], units: int) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return (time.perf_counter() - start) / units, result


def _flowgraph(graph: Any, last: Any, frames: int) -> tuple[float, float]:
    graph.msg_connect(last, "result", results := blocks.message_debug(), "store")
    seconds, _ = _timed(graph.run, frames)
    return seconds, float(np.mean([pmt.to_python(results.get_message(n))["sinr_db"] for n in range(frames)]))


def separate_loop(scenario: Any, frames: int) -> tuple[Any, Any]:
    """The flowgraph of separate blocks, and its monitor."""
    graph = gr.top_block()
    pilots, symbols = dam.pilot_source(scenario, frames), dam.symbol_source(scenario, frames)
    uplink, transmitter = dam.channel(scenario, "uplink"), dam.transmitter(scenario)
    estimator, receiver, monitor = dam.bomp_estimator(scenario), dam.receiver(scenario), dam.monitor(scenario)
    graph.connect(pilots, uplink, estimator)
    graph.connect(symbols, transmitter, dam.channel(scenario, "downlink"), receiver, monitor)
    graph.connect(symbols, (receiver, 1))
    graph.msg_connect(estimator, "csi", transmitter, "csi")
    graph.msg_connect(receiver, "frame", pilots, "frame")
    for block, port in ((uplink, "truth"), (estimator, "csi"), (transmitter, "applied"), (receiver, "frame")):
        graph.msg_connect(block, port, monitor, port)
    return graph, monitor


def separate_blocks(frames: int, **settings: Any) -> tuple[float, float]:
    return _flowgraph(*separate_loop(dam.Scenario(**settings), frames), frames)


def one_block(frames: int) -> tuple[float, float]:
    graph, link = gr.top_block(), dam.simulated_link()
    graph.connect(dam.symbol_source(frames=frames), link, blocks.null_sink(gr.sizeof_gr_complex))
    return _flowgraph(graph, link, frames)


def simulated(frames: int, **settings: Any) -> tuple[float, float]:
    seconds, run = _timed(partial(dam.simulate, dam.Scenario(**settings), frames), frames)
    return seconds, run["summary"]["sinr_db"]


def settled(frames: int, **settings: Any) -> tuple[float, float]:
    """Without a run's first 8 frames, in which it also measures the signal's spectrum and peaks."""
    (start, _), (whole, sinr_db) = simulated(8, **settings), simulated(8 + frames, **settings)
    return (whole * (8 + frames) - start * 8) / frames, sinr_db


def swept(trials: int) -> tuple[float, float]:
    scenario = dam.Scenario(frame_symbols=4000, **_OURS)
    seconds, rows = _timed(partial(dam.sweep, scenario, {"downlink_dbm": [10, 20, 30, 40]}, trials), trials)
    return seconds, float(np.mean([row["sinr_db"] for row in rows]))


def designed(estimator: str, beamformer: str) -> tuple[float, float]:
    """On five random paths, at a noise power of 1."""
    rng, pilot, cases = np.random.default_rng(0), 3 * dam.make_pilot(30, 50), []
    for _ in range(100):
        beams = np.exp(1j * np.outer(rng.uniform(-3, 3, 5), np.arange(64)))
        taps = dam.Paths(beams * rng.normal(size=(5, 1)) / 2, rng.uniform(3, 45, 5)).taps(50, 0.5)
        noise = rng.normal(size=(64, 30, 2)) @ [1, 1j] / 2**0.5
        cases.append(np.array([np.convolve(pilot, row, "valid") for row in taps]) + noise)

    def work() -> list[Any]:
        return [dam.design(dam.Estimator(pilot, 50, estimator, 1.0)(one), beamformer, 25.0) for one in cases]

    seconds, precoders = _timed(work, len(cases))
    return seconds, float(np.mean([len(one.delays) for one in precoders]))


JOBS: dict[str, Callable[[], tuple[float, float]]] = {
    "separate blocks, the paper's frames": partial(separate_blocks, 80),
    "separate blocks, frames of 2,000 symbols": partial(separate_blocks, 200, frame_symbols=2000),
    "a sweep's trial: four powers, `refined`, `fractional`, 4,000 symbols": partial(swept, 30),
    "8 UEs, `refined`, `fractional`, 120 pilots, 20 frames": partial(
        simulated, 20, users=8, pilots=120, **_OURS
    ),
    "the same after the first 8 frames": partial(settled, 16, users=8, pilots=120, **_OURS),
    "the same methods for one UE": partial(simulated, 60, pilots=120, **_OURS),
    "the paper's scenario": partial(simulated, 150),
    "the same in `simulated_link`": partial(one_block, 150),
    "coded OFDM on Munich": partial(simulated, 24, waveform="ofdm", **_CODED),
    "coded `fractional` on Munich, through the amplifier": partial(
        simulated, 8, beamformer="fractional", rolloff=0.05, amplifier="rapp", **_CODED
    ),
    "`tracked` and `fractional` at 1.4 m/s": partial(
        simulated, 20, estimator="tracked", beamformer="fractional", speed=1.4, known_every=16
    ),
    "BOMP and `mmse` alone": partial(designed, "bomp", "mmse"),
    "`refined` and `robust` alone": partial(designed, "refined", "robust"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for line in sys.stdin:
            print(*JOBS[line.strip()](), flush=True)
