# SPDX-License-Identifier: GPL-3.0-or-later
"""A stored band shape is undone on the side of the band where it was measured."""

from datetime import datetime, timezone

import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.io.calibration import Calibration, save_calibration
from gnuradio.dam.radio.calibration.calibrator import Calibrator


def test_a_loaded_tilt_is_undone_at_each_frequency(tmp_path):
    link = dam.RadioLink(antennas=2, symbol_rate=15.36e6)
    offsets, tilts_db = np.linspace(-0.75, 0.75, 21), np.array([[3.0], [-1.0]])
    shapes, now = 10 ** (tilts_db * offsets / 20), datetime.now(timezone.utc)
    stored = Calibration(np.ones(2), np.zeros(2), link.frequency, now, offsets * link.symbol_rate, shapes)
    save_calibration(tmp_path / "c.json", stored)
    filters = Calibrator(link, str(tmp_path / "c.json"), "", 0).filters
    tried = np.array([-0.4, 0.2, 0.5])
    responses = filters @ np.exp(-2j * np.pi * np.outer(np.arange(filters.shape[1]), tried / link.sps))
    assert 20 * np.log10(np.abs(responses)) == pytest.approx(-tilts_db * tried, abs=0.05)
