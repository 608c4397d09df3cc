# SPDX-License-Identifier: GPL-3.0-or-later
"""low-rank and ddam, from the scenario to the UE's symbols."""

import numpy as np
import pytest
from gnuradio import dam

SMALL = dam.Scenario(antennas=24, taps=20, paths=3, pilots=50, frame_symbols=3000, estimator="refined")
FAST = SMALL.replace(speed=100, known_every=32, estimator="perfect", beamformer="ddam")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"estimator": "bomp"},
        {"users": 2},
        {"panel": "3x4x2"},
        {"waveform": "dam-ofdm"},
        {"phase_noise_deg": 0.01},
    ],
    ids=str,
)
def test_low_rank_keeps_to_the_budget_and_near_fractional(changes):
    full = next(iter(dam.frames(SMALL.replace(beamformer="fractional", **changes), 1)))
    trace = next(iter(dam.frames(SMALL.replace(beamformer="low-rank", budget=380, **changes), 1)))
    assert 4 * (trace.precoder.beams.size + np.count_nonzero(trace.precoder.filters)) <= 380
    assert trace.result["sinr_db"] == pytest.approx(trace.result["predicted_sinr_db"], abs=0.4)
    assert trace.result["sinr_db"] > full.result["sinr_db"] - 2.5


def test_a_scenario_refuses_a_budget_too_small_for_its_chains():
    assert SMALL.replace(beamformer="low-rank", budget=60, chains=4).oversampling == 2
    with pytest.raises(ValueError, match="one beam of 24 weights"):
        SMALL.replace(beamformer="low-rank", budget=60)


@pytest.mark.parametrize("changes", [{}, {"waveform": "dam-ofdm"}, {"phase_noise_deg": 0.01}], ids=str)
def test_one_ddam_design_serves_a_frame_nearly_as_well_as_many(changes):
    renewed = next(iter(dam.frames(FAST.replace(beamformer="fractional", **changes), 1)))
    trace = next(iter(dam.frames(FAST.replace(**changes), 1)))
    assert len(renewed.precoder.updates) > 4 and not trace.precoder.updates
    assert trace.result["sinr_db"] > renewed.result["sinr_db"] - 3
    designed = dam.design(
        trace.csi.later(FAST.csi_age), "ddam", FAST.downlink_power, span=trace.precoder.span
    )
    assert changes or trace.precoder.weights == pytest.approx(designed.weights)
