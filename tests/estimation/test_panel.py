# SPDX-License-Identifier: GPL-3.0-or-later
"""The array's geometry."""

import numpy as np
import pytest
from gnuradio import dam


def test_steering_is_the_phase_of_each_elements_path_difference():
    panel, azimuth, elevation = dam.Panel(3, 4, 2), 0.7, -0.3
    towards = np.array([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    places = [(column / 2, row / 2) for row in range(3) for column in range(4)]
    assert panel.antennas == 24
    assert np.array_equal(panel.places, places)
    assert np.allclose(panel.steering([azimuth], [elevation]), [np.exp(-2j * np.pi * (places @ towards))])


def test_a_line_turns_a_quarter_cycle_from_antenna_to_antenna_at_30_degrees():
    assert np.allclose(dam.Panel.line(4).steering(np.radians([30, 0])), [[1, -1j, -1, 1j], [1, 1, 1, 1]])


def test_angles_undo_spatial_frequencies():
    panel = dam.Panel(2, 2)
    angles = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 50))
    assert np.allclose(panel.angles(panel.spatial_frequencies(*angles)), angles)


def test_text_names_a_panel():
    assert {dam.Panel.parse("4X8x2"), dam.Panel(4.0, 8, 2)} == {dam.Panel(4, 8, 2)}
    assert [str(dam.Panel.parse(text)) for text in ("8x8x1", "4x8x2")] == ["8x8", "4x8x2"]


@pytest.mark.parametrize("text", ["", "64", "8x", "0x8", "8x8x3", "64x64", "8x8x2x1", "-1x4", "1.5x2", None])
def test_what_is_no_panel_is_refused(text):
    with pytest.raises(ValueError, match="panel"):
        dam.Panel.parse(text)
