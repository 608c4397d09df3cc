# SPDX-License-Identifier: GPL-3.0-or-later
"""Each count, against the multiplications that a small case really performs."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.link.chain import Link
from gnuradio.dam.sim import tally
from gnuradio.dam.sim.versus_costs import RECEIVING, base_cost, pulse_taps, ue_cost
from gnuradio.dam.waveform import transmitter
from gnuradio.dam.waveform.equaliser import Stretch, equalised
from gnuradio.dam.waveform.transmitter import Transmitter

SMALL = dam.Scenario(antennas=12, taps=14, paths=3, estimator="perfect", rolloff=0.35, frame_symbols=600)


class Hardware:
    """Signals are rows, and go round at their ends. Every product is made here, and counted."""

    count = 0

    def times(self, factor, signal):
        self.count += signal.size * (4 if np.iscomplexobj(factor) else 2)
        return factor * signal

    def filtered(self, taps, delays, signal):
        pairs = zip(taps, delays, strict=True)
        return sum(self.times(tap, np.roll(signal, round(delay))) for tap, delay in pairs if tap)

    def shaped(self, signal, pulse, reach, fraction=0):
        """At two samples a symbol: each is a phase of the filter."""
        times = np.arange(-2 * reach, 2 * reach + 1)
        taps = pulse(times / 2 - fraction)
        phases = [self.filtered(taps[times % 2 == p], times[times % 2 == p] // 2, signal) for p in (0, 1)]
        return np.ravel(phases, "F")

    def mixed(self, beams, streams):
        return np.array([sum(map(self.times, row, streams)) for row in beams])

    def fft(self, values):
        if len(values) == 1:
            return values
        turns = np.exp(-2j * np.pi * np.arange(len(values) // 2) / len(values))
        even, odd = self.fft(values[::2]), self.times(turns, self.fft(values[1::2]))
        return np.concatenate([even + odd, even - odd])


def root(times):
    return literal.root_raised_cosine(times, SMALL.rolloff)


def error_db(samples, expected):
    return literal.db(np.sum(np.abs(samples - expected) ** 2) / np.sum(np.abs(expected) ** 2))


def sent_by(sender, symbols):
    """(antennas, samples) of symbols that repeat."""
    return sender.span(np.tile(symbols, 3), len(symbols), 2 * len(symbols)).T


def test_low_rank_is_counted_as_sparse_filters_a_pulse_for_each_beam_and_the_beams():
    scenario = SMALL.replace(beamformer="low-rank", budget=220)
    exchange, chip = Link(scenario).frame(0), Hardware()
    (sender,), symbols = exchange.senders, exchange.sent[0]
    precoder, reach = sender.precoder, len(pulse_taps(0.35, False)) // 4
    fraction = precoder.delays[0] % 1
    streams = [chip.filtered(taps, precoder.delays - fraction, symbols) for taps in precoder.filters]
    in_filters = chip.count
    shaped = [chip.shaped(stream, root, reach, fraction) for stream in streams]
    assert error_db(chip.mixed(precoder.beams, shaped), sent_by(sender, symbols)) < -35
    cost = base_cost(scenario, sender)
    assert len(streams) > 1 and cost.base_total_multiplications == chip.count / len(symbols)
    assert 200 < cost.base_multiplications == in_filters / len(symbols) + 4 * 12 * len(streams) <= 220


def test_the_transmitter_multiplies_only_by_the_taps_and_beams_that_low_rank_has(monkeypatch):
    rng, products = np.random.default_rng(0), []
    filters = literal.gaussian(rng, 3, 9) * (rng.random((3, 9)) < 0.5)
    precoder = dam.Precoder(2 * np.arange(9), beams=literal.gaussian(rng, 7, 3), filters=filters)
    symbols, plain = literal.gaussian(rng, 1, 200)[0], transmitter._delayed

    def delayed(symbols, filters, delays):
        products.append(filters.size)
        return plain(symbols, filters, delays)

    monkeypatch.setattr(transmitter, "_delayed", delayed)
    sender = Transmitter(precoder, 1, 0.5)
    samples, in_beams = tally.counted(lambda: sent_by(sender, symbols), ("waveform.transmitter",))
    assert (
        sender.multiplications == 4 * sum(products) + in_beams / 200 == 4 * (np.count_nonzero(filters) + 21)
    )
    expected = precoder.weights @ [np.roll(symbols, delay) for delay in precoder.delays]
    assert error_db(samples, expected) < -100


@pytest.mark.parametrize("turning", [False, True])
def test_a_few_columns_are_counted_as_their_pulses_any_turning_and_the_weights(turning):
    rng, chip = np.random.default_rng(0), Hardware()
    delays, dopplers = np.array([1.25, 4.75, 6.1]), np.array([1, -2, 3]) / 300
    precoder = dam.Precoder(delays, literal.gaussian(rng, 5, 3), dopplers=dopplers if turning else None)
    sender, symbols = Transmitter(precoder, 2, 0.35), literal.gaussian(rng, 1, 300)[0]
    first, second = (
        chip.shaped(symbols, root, len(pulse_taps(0.35, False)) // 4, one) for one in (0.25, 0.1)
    )
    streams = [np.roll(first, 2), np.roll(first, 9), np.roll(second, 12)]
    if turning:
        streams = list(map(chip.times, np.exp(1j * np.pi * np.outer(dopplers, np.arange(600))), streams))
    assert error_db(chip.mixed(precoder.weights, streams), sent_by(sender, symbols)) < -35
    assert base_cost(SMALL, sender).base_total_multiplications == chip.count / 300


@pytest.mark.parametrize("waveform", ["ofdm", "dft-s-ofdm"])
def test_ofdm_is_counted_as_a_transform_and_a_half_band_filter_for_each_beam(waveform):
    scenario = SMALL.replace(waveform=waveform, carriers=128, prefix=16, budget=260, frame_symbols=1)
    scenario = scenario.replace(frame_symbols=scenario.frame.whole_symbols(600))
    exchange, chip, frame = Link(scenario).frame(0), Hardware(), scenario.frame
    (sender,), (built,) = exchange.senders, exchange.built
    values, streams = frame.carriers_of(built, range(1, 2))[0], []
    for filters in sender.filters(1):
        spectrum = np.zeros(128, complex)
        spectrum[-frame.used] = chip.times(filters, values) / len(values) ** 0.5
        pulse = lambda times: literal.raised_cosine(times, 0.2).round(6)  # noqa: E731
        stream = chip.fft(spectrum)[np.arange(-16, 128)]
        streams.append(chip.shaped(stream, pulse, len(pulse_taps(0.2, True)) // 4))
    samples = chip.mixed(sender.precoder.beams, streams)
    start = frame.block_start(1)
    expected = scenario.scheme.transmitter(frame, sender.precoder, 2, 0.2).span(built, start, start + 144).T
    assert len(streams) == 2 and error_db(samples[:, 40:-40], expected[:, 40:-40]) < -35
    spreading = 2 * len(values) * np.log2(len(values)) if frame.is_spread else 0
    each_data_symbol = (chip.count + spreading) * frame.symbols / frame.data
    assert base_cost(scenario, sender).base_total_multiplications == pytest.approx(each_data_symbol)


def test_the_counter_sees_products_transforms_and_quotients_and_changes_nothing():
    rng = np.random.default_rng(0)
    samples, taps = literal.gaussian(rng, 1, 104)[0].astype(np.complex64), np.array([0, 0.2j, 1, 0, 0.1])
    stretches, before = [Stretch(0, 100, taps)], equalised.__code__
    symbols, count = tally.counted(lambda: equalised(samples, stretches), RECEIVING)
    assert count == 3 * 100 * 4 and np.array_equal(symbols, equalised(samples, stretches))
    assert equalised.__code__ is before

    # The paper's receiver: three transforms of the preamble's period, a quotient, its sizes and its energy;
    # and then one product for each symbol.
    exchange, frame, chip = Link(SMALL).frame(0), SMALL.frame, Hardware()
    period, cost = frame.data_start - frame.guard, ue_cost(SMALL, 0, exchange.filtered[0])
    chip.fft(np.ones(64, complex))
    transform = chip.count / (64 * 6) * period * np.log2(period)
    learning = 3 * transform + 8 * period + 2 * (frame.guard + 1) + 4 * period
    assert cost.ue_multiplications == 4 and cost.ue_learning_multiplications == pytest.approx(learning / 600)
    assert cost.ue_wait_us == cost.ue_delay_us < 4


def test_the_matched_filter_is_the_shortest_that_leaves_little_between_the_symbols():
    def interference_db(reach):
        taps = root(np.arange(-2 * reach, 2 * reach + 1) / 2)
        arrivals = np.convolve(taps, taps)[::2]
        return literal.db(arrivals @ arrivals / arrivals.max() ** 2 - 1)

    reach = next(reach for reach in range(1, 20) if interference_db(reach) < -40)
    exchange, chip = Link(SMALL).frame(0), Hardware()
    chip.filtered(np.ones(4 * reach + 1), range(4 * reach + 1), exchange.filtered[0])
    cost = ue_cost(SMALL, 0, exchange.filtered[0])
    assert cost.ue_pulse_multiplications == pytest.approx(chip.count / 600)
    assert cost.ue_total_multiplications == pytest.approx(sum(cost[1:4]))


def test_an_equalisers_taps_and_a_demodulators_transforms_are_on_the_way_to_the_symbols():
    def cost(**changes):
        scenario = SMALL.replace(beamformer="strongest", frame_symbols=3000, **changes)
        exchange = Link(scenario).frame(0)
        return ue_cost(scenario, 0, exchange.filtered[0]), exchange.reception(0), scenario.frame

    adaptive, reception, _ = cost(equaliser=8)
    assert adaptive.ue_multiplications == 4 * (1 + len(reception.equaliser)) > 8
    assert adaptive.ue_learning_multiplications > 100
    for waveform in ("ofdm", "dft-s-ofdm"):
        plain, _, frame = cost(waveform=waveform, carriers=256, receiver="plain")
        sizes = [256, len(frame.used)][: 1 + frame.is_spread]
        transforms = sum(2 * size * np.log2(size) for size in sizes) * frame.symbols / 3000
        assert plain.ue_multiplications == pytest.approx(transforms + 4)
        assert 8 < plain.ue_learning_multiplications < cost(waveform=waveform, carriers=256)[0][3]
