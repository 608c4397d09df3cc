# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs stations on emulated radios by turns in one thread, so that nothing depends on the host's speed."""

from collections.abc import Callable, Mapping

from threadpoolctl import threadpool_limits

from ..air import Air
from ..station import Station
from ..windows import Control
from .radio import EmulatedRadio


def run_in_lockstep(air: Air, stations: Mapping[str, Station], until: Callable[[], bool]) -> None:
    """stations: for "bs" and "ue". Runs until one has finished, or `until` is true."""
    ends = []
    for role, station in stations.items():
        radio = EmulatedRadio(air, role)
        control = Control(station, radio)
        ends.append((role, station, radio, control))
        air.settle(role, control.window.start)
    with threadpool_limits(1):
        while True:
            for role, station, radio, control in ends:
                if radio.available():
                    _step(station, radio, control)
                    air.settle(role, max(radio.end.position, control.window.start))
                    if until() or station.finished:
                        return


def _step(station: Station, radio: EmulatedRadio, control: Control) -> None:
    link = station.link
    if (read := radio.read(link.period * link.sps)) is None:
        control.check()
        return
    index, samples = read
    if link.burst_interval:
        control.place(index, len(samples))
        station.hear(control.take(samples, index))
    else:
        if index != station.now:
            station.note_gap(index - station.now)
        station.hear([(index, samples)])
    while station.bursts:
        for event, time in radio.send(*station.bursts.pop(0)):
            station.note_event(event, time)
