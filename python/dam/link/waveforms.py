# SPDX-License-Identifier: GPL-3.0-or-later
"""The scenario's waveform: its transmitter for given CSI, and its receiver."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ..estimation.csi import Csi
from ..precoding.design import design
from ..precoding.precoder import Precoder, unaligned
from ..precoding.renewal import Schedule, renewals
from ..settings.scenario import Scenario
from ..waveform.ofdm_frame import OfdmFrame
from ..waveform.ofdm_receiver import OfdmReceiver
from ..waveform.ofdm_transmitter import OfdmTransmitter
from ..waveform.receiver import Receiver
from ..waveform.transmitter import SingleCarrier, Transmitter


def frame_precoder(scenario: Scenario, csi: Csi) -> Precoder:
    """The UE's noise is taken to be that of the base station, which the CSI carries."""
    scheme = "strongest" if scenario.waveform == "strongest-path" else scenario.beamformer
    return design(
        csi.frozen(),
        scheme,
        scenario.downlink_power,
        None,
        scenario.threshold,
        max_taps=scenario.max_taps,
        rolloff=scenario.rolloff,
    )


def frame_transmitter(
    scenario: Scenario, csi: Csi, align: bool = True, sps: int | None = None
) -> Transmitter:
    """For CSI that is of the pilot's time."""
    frame, start, sps = scenario.frame, scenario.csi_age, sps or scenario.oversampling
    if isinstance(frame, OfdmFrame):
        return OfdmTransmitter(frame, csi.later(start), scenario.downlink_power, sps)
    schedule = renewals(csi, start, frame.length, partial(frame_precoder, scenario))
    if not align:
        schedule = Schedule(schedule.times, [unaligned(precoder) for precoder in schedule.precoders])
    return SingleCarrier(frame, schedule, sps, scenario.rolloff)


def frame_transmitters(
    scenario: Scenario, csis: Sequence[Csi], align: bool = True, sps: int | None = None
) -> list[Transmitter]:
    """One for each UE."""
    return [frame_transmitter(scenario, csi, align, sps) for csi in csis]


def frame_receiver(scenario: Scenario) -> Receiver | OfdmReceiver:
    frame = scenario.frame
    return OfdmReceiver(frame) if isinstance(frame, OfdmFrame) else Receiver(frame)


def given_transmitter(scenario: Scenario, precoder: Precoder) -> Transmitter:
    """For a precoder that came in a message."""
    if scenario.waveform == "ofdm":
        raise ValueError("OFDM has a beam for each carrier, and takes no precoder")
    schedule = Schedule.fixed(replace(precoder, rolloff=scenario.rolloff))
    return SingleCarrier(scenario.frame, schedule, scenario.oversampling, scenario.rolloff)
