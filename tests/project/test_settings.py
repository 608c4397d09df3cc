# SPDX-License-Identifier: GPL-3.0-or-later
"""Each setting is declared once."""

import sys

import pytest
from gnuradio import dam
from gnuradio.dam.environment import require_sound_kernel
from support import ROOT, run


def test_no_generated_file_is_stale():
    done = run(sys.executable, ROOT / "scripts/generate.py", "--check", check=False)
    assert not done.returncode, f"run scripts/generate.py for:\n{done.stdout}{done.stderr}"


def test_a_radio_link_tells_the_truth_about_its_frame():
    link = dam.RadioLink(symbol_rate=25e6, burst_interval=0.025)
    assert (link.frame.data, link.period, link.data_share) == (18_750, 625_000, 0.03)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"estimator": "perfect"}, "no perfect CSI"),
        ({"known_every": 0}, "from 2 to 256"),
        ({"burst_interval": 0.01}, "but a frame takes 0.0269"),
        ({"lo_offset": 1e5}, "inside the signal's band"),
        ({"delay_spread_ns": 1e5}, "raise taps"),
    ],
)
def test_settings_that_cannot_work_on_radios_are_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        dam.RadioLink(**changes)


def test_an_old_pybind11_beside_numpy_2_is_refused():
    with pytest.raises(ImportError, match="wrong numbers"):
        require_sound_kernel((2, 10), "2.1.0")
    assert require_sound_kernel((2, 10), "1.24.2") is require_sound_kernel((2, 12), "2.1.0") is None
