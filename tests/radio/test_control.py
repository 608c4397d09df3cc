# SPDX-License-Identifier: GPL-3.0-or-later
"""Asking a radio for timed windows, with a clock that the test turns."""

from fractions import Fraction

import numpy as np
from gnuradio import dam
from gnuradio.dam.radio.user_equipment import UserEquipment
from gnuradio.dam.radio.windows import Control

LINK = dam.RadioLink(symbol_rate=25e6, burst_interval=0.025)
PERIOD = 1_250_000


class Radio:
    first_notice = delay = 0.0

    def __init__(self):
        self.now, self.asked = 0, []

    def time_now(self):
        return Fraction(self.now, 50_000_000)

    time_estimate = time_now

    def notice(self):
        return self.delay

    def utc_of(self, time):
        return time

    def halt(self):
        pass

    def listen_at(self, time, count):
        self.asked.append(range(int(time * 50_000_000), int(time * 50_000_000) + count))


def begun():
    radio, ue = Radio(), UserEquipment(LINK)
    control = Control(ue, radio)
    return radio, control, ue.counts


def deliver(control, index, count):
    """The (index, length) of what reaches the station."""
    given = []
    while count:
        index, part = control.place(index, count)
        given += [(first, len(rows)) for first, rows in control.take(np.zeros((part, 1)), index)]
        index, count = index + part, count - part
    return given


def test_a_window_that_starts_late_is_whole():
    radio, control, counts = begun()
    first = radio.asked[0]
    assert deliver(control, first.start + 8, len(first)) == [(first.start + 8, len(first))]
    assert not counts and len(radio.asked) == 2


def test_an_overflow_that_ends_a_window_costs_only_that_window():
    radio, control, counts = begun()
    first = radio.asked[0]
    radio.now = first.stop + 100_000
    assert not deliver(control, first.start, 1000) and not control.check()
    radio.now = first.stop + 300_000
    assert control.check() and radio.asked[1].start == first.start + PERIOD
    assert deliver(control, first.start + PERIOD, len(first)) == [(first.start + PERIOD, len(first))]
    assert counts == {"overflows": 1}


def test_slow_samples_are_no_overflow_though_the_next_window_then_has_no_tag():
    radio, control, counts = begun()
    first = radio.asked[0]
    radio.now = first.stop + 300_000
    assert control.check()
    assert deliver(control, first.start + 8, 2 * len(first)) == [
        (first.start + 8, len(first)),
        (first.start + 8 + PERIOD, len(first)),
    ]
    assert not counts
    radio.now = radio.asked[-1].stop + 300_000
    assert not control.check()


def test_a_window_that_lacks_its_start_is_blamed_on_the_host():
    radio, control, counts = begun()
    first = radio.asked[0]
    assert deliver(control, first.start + 9000, len(first) - 9000) and counts == {"lost_windows": 1}
