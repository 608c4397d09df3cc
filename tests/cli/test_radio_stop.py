"""What dam_loop keeps when a run on radios is stopped."""

import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.radio.sounder import Sounder
from support import command, loop


def test_a_run_that_stops_just_after_a_pilot_keeps_its_csi(tmp_path, monkeypatch):
    loop(tmp_path, "--radio", "emulated", "--frames", 1, "--csi", tmp_path / "whole.npz")
    starts, link, feed = np.load(tmp_path / "whole.npz")["start"][:3], dam.RadioLink(), Sounder.feed
    end = int(starts[-1]) + (link.training_symbols + link.quiet) * link.sps

    def feed_until_the_end(station, samples, index):
        if index >= end:
            raise KeyboardInterrupt
        feed(station, samples[: end - index], index)

    monkeypatch.setattr(Sounder, "feed", feed_until_the_end)
    assert command("dam_loop", "--radio", "emulated", "--csi", tmp_path / "cut.npz") == 130
    assert np.load(tmp_path / "cut.npz")["start"] == pytest.approx(starts, abs=1)
