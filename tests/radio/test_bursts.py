# SPDX-License-Identifier: GPL-3.0-or-later
"""The radio's one-pass burst against the link's transmitter, followed by each step in turn."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.waveform.frame import Frame
from gnuradio.dam.waveform.transmitter import Transmitter


@pytest.mark.parametrize(
    ("sps", "delays", "precoders", "filtered"),
    [
        (2, [0, 3, 4], 1, False),
        (2, [0, 3, 4], 2, True),
        (3, [0, 1.3, 4.3], 1, True),
        (4, [0, 2.5, 7], 3, False),
    ],
)
def test_a_burst_is_the_links_transmitter_then_the_calibration(sps, delays, precoders, filtered):
    rng, frame, offset = np.random.default_rng(sps), Frame(300, 0, 16), 0.013
    symbols = frame.build(literal.gaussian(rng, frame.data))
    beams = [dam.Precoder(np.array(delays), literal.gaussian(rng, 3, 3)) for _ in range(precoders)]
    precoder = beams[0].replace(updates=beams[1:], span=frame.length / max(precoders - 1, 1))
    sender, advance = Transmitter(precoder, sps, 0.5), rng.uniform(-2, 2, 3)
    filters = literal.gaussian(rng, 3, 8 * sps + 1) if filtered else None

    burst, lead = sender.burst(symbols, advance, filters, offset)

    first = -10 - lead
    plain = sender.span(symbols, first, first + len(burst) // sps)
    spectrum = np.fft.fft(plain, axis=0)
    spectrum *= np.exp(2j * np.pi * np.outer(np.fft.fftfreq(len(plain), 1 / sps), advance))
    expected = np.fft.ifft(spectrum, axis=0)
    if filtered:
        expected = np.transpose([np.convolve(x, h, "same") for x, h in zip(expected.T, filters, strict=True)])
    expected *= np.exp(2j * np.pi * offset / sps * np.arange(len(burst)))[:, None]
    # The radio's pulse is cut at 10 symbols, which leaves about -55 dB.
    assert literal.error(burst, expected) < 2e-5
