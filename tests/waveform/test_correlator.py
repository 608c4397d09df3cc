# SPDX-License-Identifier: GPL-3.0-or-later
"""The one correlator, against its sum written out."""

import literal
import numpy as np
import pytest
from gnuradio.dam.waveform.correlator import SIGNIFICANT, Correlator


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_share_is_the_squared_cosine_of_a_window_and_the_best_preamble(scale):
    rng = np.random.default_rng(0)
    preambles, streams = literal.gaussian(rng, 3, 17), literal.gaussian(rng, 2, 50)
    windows = [streams[:, start : start + 17] for start in range(34)]
    expected = [
        max(np.linalg.norm(window @ one.conj()) / np.linalg.norm(one) for one in preambles) ** 2
        / np.linalg.norm(window) ** 2
        for window in windows
    ]
    assert Correlator(preambles)(streams * scale).shares == pytest.approx(expected, rel=1e-4)


def test_each_burst_is_found_once_with_its_offset_and_neither_an_echo_nor_silence_is():
    rng = np.random.default_rng(1)
    preamble, stream = literal.gaussian(rng, 200), 0.1 * literal.gaussian(rng, 3000)
    stream[2000:] = 0
    for start, gain, offset in [(300, 1, 0.01), (280, 0.7, 0.01), (1200, 0.2, -0.02)]:
        stream[start : start + 200] += gain * preamble * np.exp(2j * np.pi * offset * np.arange(200))
    peaks = Correlator(preamble, 0.02)(stream).peaks(SIGNIFICANT / 200, 50)
    assert np.array(peaks) == pytest.approx(np.array([(300, 0.01), (1200, -0.02)]), abs=1e-3)
