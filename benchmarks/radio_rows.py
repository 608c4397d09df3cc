# SPDX-License-Identifier: GPL-3.0-or-later
"""The sample rate that the base station's flowgraph sustains, fed from memory in place of a radio."""

import logging
import time

import numpy as np
from gnuradio import blocks, dam, gr
from gnuradio.dam.blocks.graph import run_graphs
from gnuradio.dam.blocks.radio.graphs import end_graph
from gnuradio.dam.radio.user_equipment import UserEquipment
from plain_numpy import Array
from timing import row


def _one_frame(link: object, silent: bool) -> Array:
    """(samples, antennas): a frame of the emulated uplink, which can be played in a loop."""
    air, ue = dam.Air(link, dam.Impairments.ideal(dc_offset=0.03, chain_skew_ns=200)), UserEquipment(link)
    ue.feed(np.zeros((1, 1), np.complex64), 0)
    if not silent:
        air.transmit("ue", 2000, ue.bursts[0][1])
    return np.asarray(air.ends["bs"].receive(ue.link.period * ue.link.sps)[1])


def _rate(antennas: int, frames: int, silent: bool) -> float:
    # The source is never late, so the lead must outlast a full buffer for every pilot to be answered.
    link = dam.RadioLink(antennas=antennas, lead_time=0.5, max_csi_age=1)
    samples, station = _one_frame(link, silent), dam.base_station(link, calibration="none")
    source = gr.hier_block2("radio", gr.io_signature(0, 0, 0), gr.io_signature(antennas, antennas, 8))
    for port in range(antennas):
        source.connect(
            blocks.vector_source_c(samples[:, port], True),
            blocks.head(8, frames * len(samples)),
            (source, port),
        )
    graph = end_graph(station, source, None, antennas)
    split, sink = blocks.vector_to_streams(8, antennas), blocks.null_sink(8)
    graph.connect(station, split)
    for port in range(antennas):
        graph.connect((split, port), (sink, port))
    start = time.perf_counter()
    run_graphs(graph)
    elapsed = time.perf_counter() - start
    if not silent and station.counts["bursts_sent"] < frames - 2:
        raise RuntimeError(f"only {station.counts['bursts_sent']} of {frames} pilots were answered")
    return frames * len(samples) / elapsed


def run() -> None:
    logging.getLogger("gnuradio.dam").setLevel(logging.ERROR)
    for antennas in (4, 8):
        linked, searching = _rate(antennas, 200, False), _rate(antennas, 60, True)
        row(
            f"base station, M={antennas}, samples a second on each channel",
            f"{linked / 1e6:.2g} million with a UE, {searching / 1e6:.2g} million while searching for one",
        )
