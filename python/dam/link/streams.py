# SPDX-License-Identifier: GPL-3.0-or-later
"""What the link's stages do for UEs that have several antennas. See docs/theory/streams.md.

Up to the design, each list has an entry for each UE antenna, UE by UE. From there on it has one for each of
the scenario's streams. A stream that is dropped keeps its place, with a precoder that sends nothing.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import scipy.linalg

from ..basics.checks import Array
from ..estimation.common_pilot import as_one_array
from ..estimation.csi import Csi
from ..precoding.carriers import delay_responses
from ..precoding.precoder import Precoder
from ..precoding.streams import StreamPlanner, behind
from ..propagation.channel import Channel, overlaid
from ..settings.scenario import Scenario
from ..waveform.ofdm_frame import OfdmFrame
from ..waveform.ofdm_transmitter import CarrierTransmitter
from ..waveform.transmitter import Transmitter

# A UE with known symbols follows a moving channel, and is predicted by the best combiner over so many times.
_TIMES = 5
# Keeps a covariance regular with no noise, as a share of its trace.
_RIDGE = 1e-12


def labels(scenario: Scenario, index: int, of: str) -> dict[str, int]:
    """The fields that say which "antenna" or "stream" has this place in a list, where there are several."""
    user, own = divmod(index, scenario.ue_antennas if of == "antenna" else scenario.streams)
    return ({"user": user} if scenario.users > 1 else {}) | ({of: own} if scenario.ue_antennas > 1 else {})


def antennas_of(scenario: Scenario, stream: int) -> slice:
    """The places of the antennas of this stream's UE."""
    first = stream // scenario.streams * scenario.ue_antennas
    return slice(first, first + scenario.ue_antennas)


def served(scenario: Scenario, precoders: Sequence[Precoder]) -> list[int]:
    """The places of the streams that are sent. A UE's first is never dropped."""
    return [stream for stream, one in enumerate(precoders) if not stream % scenario.streams or one.power > 0]


def stream_precoders(scenario: Scenario, csis: Sequence[Csi], joint: bool) -> list[Precoder]:
    """Plans the streams, and has the waveform design for each as if it were a UE."""
    count, streams, scheme = scenario.ue_antennas, scenario.streams, scenario.delay_beamformer
    noise = sum(csi.noise_power for csi in csis) / len(csis)
    planner, analog = StreamPlanner(csis, count, scheme, scenario.downlink_power, noise), None
    if scenario.chains is not None:
        analog = planner.phase_shifters(streams, scenario.chains, scenario.phase_bits)
    power, planners = scenario.downlink_power, [planner]
    if not joint:
        power /= scenario.users
        planners = [
            StreamPlanner(csis[u : u + count], count, scheme, power, noise)
            for u in range(0, len(csis), count)
        ]

    def design(channels: list[Csi], beamformer: object) -> list[Precoder]:
        changes = {} if beamformer is scheme else {"beamformer": beamformer}
        even = scenario.replace(**changes, **({} if scenario.powers == "equal" else {"powers": "equal"}))
        return scenario.scheme.design(even, channels, power, analog)

    options = scenario.powers, analog, scenario.threshold, scenario.max_taps
    ues = [ue for one in planners for ue in one.precoders(streams, design, *options)]
    return [one for ue in ues for one in ue + [ue[0].scaled(0)] * (streams - len(ue))]


def combined_truths(
    scenario: Scenario, truths: Sequence[Csi], senders: Mapping[int, Transmitter]
) -> dict[int, Csi]:
    """Each sent stream's true channel when the frame starts, behind the combiner that is best for it."""
    later = [truth.later(scenario.csi_age) for truth in truths]
    if scenario.ue_antennas == 1:
        return dict(enumerate(later))
    frame, found = scenario.frame, {}
    by_carrier = isinstance(frame, OfdmFrame)
    follows = frame.known_every and not by_carrier and any(one.channel.paths.top_doppler for one in later)
    times = np.linspace(0, frame.length, _TIMES if follows else 1)
    noise = later[0].noise_power * (len(frame.used) / frame.carriers if isinstance(frame, OfdmFrame) else 1)
    for first in range(0, scenario.all_streams, scenario.streams):
        own = later[antennas_of(scenario, first)]
        hears = partial(_heard, [one.channel for one in own], times)
        heard = {stream: hears(sender) for stream, sender in senders.items()}
        covariance = sum(_covariance(one) for one in heard.values()) + noise * np.eye(len(own))
        covariance += (_RIDGE * np.trace(covariance).real or 1) * np.eye(len(own))
        ue, inverse = as_one_array(own), np.linalg.inv(covariance)
        for stream in heard.keys() & range(first, first + scenario.streams):
            wanted = heard[stream]
            if not by_carrier:  # only the main arrival is signal
                shares = np.einsum("utn,uv,vtn->n", wanted.conj(), inverse, wanted).real
                wanted = wanted[..., [shares.argmax()]]
            row = scipy.linalg.eigh(_covariance(wanted), covariance)[1][:, -1].conj()
            found[stream] = behind(ue, row / np.linalg.norm(row))
    return dict(sorted(found.items()))


def _heard(channels: Sequence[Channel], times: Array, sender: Transmitter) -> Array:
    """(UE antennas, times, lags or carriers): parts of the stream whose powers add up to what arrives."""
    if isinstance(sender, CarrierTransmitter):
        frame, filters = sender.frame, sender.filters(0)
        parts = [
            paths.gains
            @ sender.precoder.beams
            @ filters
            * delay_responses(paths.delays, frame.used, frame.carriers)
            for paths in (channel.still_paths() for channel in channels)
        ]
        return np.array([part.sum(axis=0, keepdims=True) / len(frame.used) ** 0.5 for part in parts])
    responses = [sender.responses(channel, times) for channel in channels]
    alone = np.eye(len(channels))[:, :, None, None]
    return overlaid([(place * part, first) for place, (part, first) in zip(alone, responses, strict=True)])[0]


def _covariance(parts: Array) -> Array:
    rows = parts.reshape(len(parts), -1)
    return np.asarray(rows @ rows.conj().T / parts.shape[1])
