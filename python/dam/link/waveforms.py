# SPDX-License-Identifier: GPL-3.0-or-later
"""The scenario's waveform: its transmitters for given CSI, and its receiver."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..precoding.design import design_joint
from ..precoding.hybrid import phase_shifters
from ..precoding.precoder import Precoder, unaligned
from ..precoding.renewal import Schedule, joint_renewals
from ..settings.scenario import Scenario
from ..waveform.modulation import Constellation
from ..waveform.ofdm_transmitter import carrier_transmitters
from ..waveform.transmitter import Transmitter
from ..waveform.waveform import Demodulator


def frame_precoders(
    scenario: Scenario, csis: Sequence[Csi], analog: Array | None = None, joint: bool = True
) -> list[Precoder]:
    """The UEs' noise is taken to be that of the base station, which the CSI carries.

    Unless `joint`, each UE's is designed as if it were alone, with an equal share of the power.
    """
    groups = [csis] if joint else [[csi] for csi in csis]
    return [
        precoder
        for group in groups
        for precoder in design_joint(
            group,
            scenario.delay_beamformer or scenario.beamformer,
            scenario.downlink_power / len(groups),
            None,
            scenario.max_taps,
            powers=scenario.powers,
            threshold=scenario.threshold,
            rolloff=scenario.pulse_rolloff,
            analog=analog,
        )
    ]


def frame_precoder(scenario: Scenario, csi: Csi) -> Precoder:
    """For one UE."""
    return frame_precoders(scenario, [csi])[0]


def frame_transmitters(
    scenario: Scenario, csis: Sequence[Csi], align: bool = True, sps: int | None = None, joint: bool = True
) -> list[Transmitter]:
    """One for each UE, from CSI that is of the pilot's time. Any phase shifters hold for the whole frame."""
    frame, start, sps = scenario.frame, scenario.csi_age, sps or scenario.oversampling
    analog = None if scenario.chains is None else phase_shifters(csis, scenario.chains, scenario.phase_bits)
    if scenario.scheme.per_carrier:
        later = [csi.later(start) for csi in csis]
        groups = [later] if joint else [[csi] for csi in later]
        power = scenario.downlink_power / len(groups)
        return [
            sender
            for group in groups
            for sender in carrier_transmitters(frame, group, power, sps, scenario.powers, analog)
        ]
    design = partial(frame_precoders, scenario, analog=analog, joint=joint)
    schedules = joint_renewals(csis, start, frame.length, design)
    if not align:
        schedules = [Schedule(one.times, [*map(unaligned, one.precoders)]) for one in schedules]
    # All UEs' samples are added up, so one UE's fractional delays set the rate for all.
    if any(precoder.fractional for schedule in schedules for precoder in schedule.precoders):
        sps = max(sps, 2)
    return [scenario.scheme.transmitter(frame, one, sps, scenario.pulse_rolloff) for one in schedules]


def frame_transmitter(
    scenario: Scenario, csi: Csi, align: bool = True, sps: int | None = None
) -> Transmitter:
    """For one UE."""
    return frame_transmitters(scenario, [csi], align, sps)[0]


def frame_receiver(scenario: Scenario, user: int = 0, points: Constellation | None = None) -> Demodulator:
    """points: the data's constellation, if not the scenario's modulation."""
    return scenario.scheme.receiver(
        scenario.frames[user], scenario.equaliser, points or scenario.payload.points
    )


def given_transmitters(scenario: Scenario, precoders: Sequence[Precoder]) -> list[Transmitter]:
    """For each UE's precoder, as it came in a message."""
    if scenario.scheme.per_carrier:
        raise ValueError(f"{scenario.scheme.label} has a beam for each carrier, and takes no precoder")
    sps, rolloff = scenario.oversampling, scenario.pulse_rolloff
    if any(precoder.fractional for precoder in precoders):
        sps = max(sps, 2)
    schedules = [Schedule.fixed(replace(precoder, rolloff=rolloff)) for precoder in precoders]
    return [scenario.scheme.transmitter(scenario.frame, one, sps, rolloff) for one in schedules]
