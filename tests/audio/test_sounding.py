"""What a sounding says of rooms whose truth is known."""

import numpy as np
import pytest
from rooms import prepared, responses

SPS = 6


def impulses(*paths):
    """Each path is (speaker, sample, amplitude)."""
    room = np.zeros((800, 2))
    for speaker, sample, amplitude in paths:
        room[sample, speaker] = amplitude
    return room


@pytest.mark.parametrize("sample", [20, 22, 23])
def test_one_beam_is_predicted_at_the_receivers_own_sampling_phase(sample):
    run = prepared(impulses((0, sample, 1), (1, sample + 60, 0.7)), compare=True).go(2)
    (row,) = (row for row in run.rows if row["scheme"] == "one beam")
    assert row["predicted_sinr_db"] == pytest.approx(row["sinr_db"], abs=1.5)


@pytest.mark.parametrize(("first", "second", "apart"), [(0.7, 1, 40), (0.4, 1, 90), (1, 0.5, 100)])
def test_the_first_path_leads_the_window_wherever_the_strongest_lies(first, second, apart):
    room = impulses((0, 18, first), (0, 18 + apart * SPS, second), (1, 78, 0.5))
    profile = abs(prepared(room).go(1).link.survey.csi.taps[0])
    earlier = profile[:20].argmax()
    assert 7 <= earlier <= 11
    assert profile[earlier + apart] / profile[earlier] == pytest.approx(second / first, rel=0.1)


@pytest.mark.parametrize(("taps", "widest_ppm"), [(32, 400), (256, 5)])
def test_the_clock_lies_within_its_stated_error(taps, widest_ppm):
    run = prepared(responses(reverberation=0.05), {"clock_ppm": 20}, taps=taps).go(1)
    survey = run.link.survey
    assert abs(survey.clock - 20e-6) < survey.clock_error < widest_ppm * 1e-6
