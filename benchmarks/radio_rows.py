# SPDX-License-Identifier: GPL-3.0-or-later
"""The sample rate that the base station's flowgraph sustains, fed from memory in place of a radio."""

import hashlib
import logging
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import psutil
from gnuradio import blocks, dam, gr
from gnuradio.dam.blocks.graph import run_graphs
from gnuradio.dam.blocks.radio.graphs import end_graph
from gnuradio.dam.blocks.radio.modem import station_of
from gnuradio.dam.radio.user_equipment import UserEquipment
from plain_numpy import Array
from timing import duration, heading, row


def _one_frame(link: object, silent: bool) -> Array:
    """(samples, antennas): a frame of the emulated uplink, which can be played in a loop."""
    air, ue = dam.Air(link, dam.Impairments.ideal(dc_offset=0.03, chain_skew_ns=200)), UserEquipment(link)
    ue.feed(np.zeros((1, 1), np.complex64), 0)
    if not silent:
        air.transmit("ue", 2000, ue.bursts[0][1])
    return np.asarray(air.ends["bs"].receive(ue.link.period * ue.link.sps)[1])


def _looping(samples: Array, repeat: bool, make: Any = blocks.vector_source_c) -> Any:
    """With the usual small buffer, this stand-in for a radio would take as long as the station."""
    source = make(samples, repeat)
    source.set_min_output_buffer(0, 2**17)
    return source


def _rate(antennas: int, frames: int, silent: bool) -> float:
    # The source is never late, so the lead must outlast a full buffer for every pilot to be answered.
    link = dam.RadioLink(antennas=antennas, lead_time=0.5, max_csi_age=1)
    samples, station = _one_frame(link, silent), dam.base_station(link, calibration="none", ports=True)
    source = gr.hier_block2("radio", gr.io_signature(0, 0, 0), gr.io_signature(antennas, antennas, 8))
    for port in range(antennas):
        source.connect(
            _looping(samples[:, port], True), blocks.head(8, frames * len(samples)), (source, port)
        )
    graph = end_graph(station, source, None, antennas)
    sink = blocks.null_sink(8)
    for port in range(antennas):
        graph.connect((station, port), (sink, port))
    start = time.perf_counter()
    run_graphs(graph)
    elapsed = time.perf_counter() - start
    if not silent and station.counts["bursts_sent"] < frames - 2:
        raise RuntimeError(f"only {station.counts['bursts_sent']} of {frames} pilots were answered")
    return frames * len(samples) / elapsed


def _windowed(
    frames: int, on_frame: Callable[[Any, Any], None], waveform: str = "dam", **faults: float
) -> tuple[Any, Any]:
    """Both ends at 25 million symbols a second, until the UE has so many frames."""
    link = dam.RadioLink(symbol_rate=25e6, burst_interval=0.025, delay_spread_ns=100, waveform=waveform)
    link = link.replace(beamformer="robust") if waveform == "dam" else link
    air, graphs, modems = dam.Air(link, dam.Impairments(**faults)), [], []
    for role, make, channels in (
        ("bs", partial(dam.base_station, ports=True), 4),
        ("ue", dam.user_equipment, 1),
    ):
        source = dam.emulated_source(air, role)
        modems.append(make(link, radio=source))
        graphs.append(end_graph(modems[-1], source, dam.emulated_sink(air, role), channels))
    station, ue = modems
    on_frame(station, ue)
    run_graphs(*graphs, until=lambda: ue.counts.get("frames", 0) >= frames)
    return station, ue


def _window_times(waveform: str, frames: int = 300) -> None:
    """The processor time of each station's own thread, which leaves out the emulator."""
    stamps: dict[str, list[float]] = {"sent": [], "frame": []}

    def watch(*modems: Any) -> None:
        for modem in modems:
            station_of(modem).watchers.append(
                lambda event, *_: stamps.get(event, []).append(time.thread_time())
            )

    _windowed(frames, watch, waveform)
    for end, times in zip(("base station", "UE"), stamps.values(), strict=True):
        median, tail = np.percentile(np.diff(times), [50, 99])
        row(
            f"{end} in timed windows, M=4, 25 Msym/s, {waveform}: time in each 25 ms",
            f"median {duration(median)}, 99% within {duration(tail)}",
        )


def soak(frames: int = 20_000) -> None:
    """Numbered messages, through faults and outages. Each that is passed on must be the next one, whole."""
    tally, memory = Counter[str](), []

    def message(number: int) -> bytes:
        return hashlib.shake_128(str(number).encode()).digest(2000)

    def watch(station: Any, ue: Any) -> None:
        def on_event(event: str, *details: Any) -> None:
            if event == "sent" and tally["sent"] < tally["right"] + tally["wrong"] + 100:
                station._peer.enqueue(message(tally["sent"]))
                tally["sent"] += 1
            elif event == "message":
                tally["right" if details[0] == message(tally["right"] + tally["wrong"]) else "wrong"] += 1
            elif event == "frame" and details[0]["frame"] % (frames // 10) == frames // 10 - 1:
                memory.append(psutil.Process().memory_info().rss / 2**20)

        for modem in (station, ue):
            station_of(modem).watchers.append(on_event)

    station, ue = _windowed(
        frames,
        watch,
        overflow_rate=1,
        late_chance=0.02,
        underflow_chance=0.02,
        outage_every=20,
        drift_deg_s=0.01,
    )
    faults = ", ".join(
        f"{station.counts[name] + ue.counts[name]} {name.replace('_', ' ')}"
        for name in ("overflows", "late_bursts", "underflows")
    )
    heading(f"{frames} frames in timed windows", "measured")
    row("faults", f"{faults}, and a UE that is away for 2 s in every 20")
    row("messages", f"{tally['right']} right and in order, {tally['wrong']} not")
    row("memory after each tenth, MB", ", ".join(f"{size:.0f}" for size in memory))


def run() -> None:
    logging.getLogger("gnuradio.dam").setLevel(logging.ERROR)
    for antennas in (4, 8):
        linked, searching = _rate(antennas, 400, False), _rate(antennas, 60, True)
        row(
            f"streaming base station, M={antennas}, samples a second on each channel",
            f"{linked / 1e6:.3g} million with a UE, {searching / 1e6:.2g} million while searching for one",
        )
    for waveform in ("dam", "ofdm"):
        _window_times(waveform)
