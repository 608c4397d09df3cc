# SPDX-License-Identifier: GPL-3.0-or-later
"""The scenario's waveform: its transmitters for given CSI, and its receiver."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..precoding.design import design
from ..precoding.precoder import Precoder, unaligned
from ..precoding.renewal import Schedule, renewals
from ..settings.scenario import Scenario
from ..waveform.ofdm_transmitter import carrier_transmitters
from ..waveform.transmitter import Transmitter
from ..waveform.waveform import Demodulator


def frame_precoder(scenario: Scenario, csi: Csi) -> Precoder:
    """The UE's noise is taken to be that of the base station, which the CSI carries."""
    return design(
        csi.frozen(),
        scenario.delay_beamformer or scenario.beamformer,
        scenario.downlink_power,
        None,
        scenario.threshold,
        max_taps=scenario.max_taps,
        rolloff=scenario.pulse_rolloff,
    )


def frame_transmitters(
    scenario: Scenario,
    csis: Sequence[Csi],
    align: bool = True,
    sps: int | None = None,
    analog: Array | None = None,
) -> list[Transmitter]:
    """One for each UE, from CSI that is of the pilot's time. `analog`: the phase shifters, if any."""
    frame, start, sps = scenario.frame, scenario.csi_age, sps or scenario.oversampling
    if scenario.scheme.per_carrier:
        later = [csi.later(start) for csi in csis]
        return carrier_transmitters(frame, later, scenario.downlink_power, sps, analog=analog)
    schedules = [renewals(csi, start, frame.length, partial(frame_precoder, scenario)) for csi in csis]
    if not align:
        schedules = [Schedule(one.times, [*map(unaligned, one.precoders)]) for one in schedules]
    return [scenario.scheme.transmitter(frame, one, sps, scenario.pulse_rolloff) for one in schedules]


def frame_transmitter(
    scenario: Scenario, csi: Csi, align: bool = True, sps: int | None = None
) -> Transmitter:
    """For one UE."""
    return frame_transmitters(scenario, [csi], align, sps)[0]


def frame_receiver(scenario: Scenario) -> Demodulator:
    return scenario.scheme.receiver(scenario.frame, scenario.equaliser, scenario.payload.points)


def given_transmitter(scenario: Scenario, precoder: Precoder) -> Transmitter:
    """For a precoder that came in a message."""
    if scenario.scheme.per_carrier:
        raise ValueError(f"{scenario.scheme.label} has a beam for each carrier, and takes no precoder")
    schedule = Schedule.fixed(replace(precoder, rolloff=scenario.pulse_rolloff))
    return scenario.scheme.transmitter(
        scenario.frame, schedule, scenario.oversampling, scenario.pulse_rolloff
    )
