# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame from end to end, stage by stage:

    train -> estimate -> design -> transmit -> propagate -> receive -> score
     burst     csis     precoders   senders     filtered   reception  results

`dam_loop`, `dam.frames`, sweeps, `versus` and `simulated_link` all come through here. The separate blocks
call the same stages, so all see the same channels, pilots and noise.
"""

import weakref
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.methods import is_own
from ..estimation.csi import Csi
from ..precoding.precoder import Precoder
from ..propagation.channel import Channel
from ..settings.scenario import Scenario
from ..waveform.combiner import combined
from ..waveform.modulation import Constellation
from ..waveform.receiver import Reception
from ..waveform.spectrum import SignalFigures
from ..waveform.transmitter import Transmitter
from .channel import Links, true_channels
from .downlink import UeReceivers, propagate, sending_channels
from .estimation import ChannelEstimator
from .scoring import count_errors, perfect_sinrs_ahead, score_frame
from .streams import antennas_of, served
from .transmit import frame_precoders, frame_symbols, frame_transmitters, powered, watch_signal
from .uplink import heard_burst

# On a channel that lasts, a trial's estimator hears this many bursts before the one that is scored.
WARM_UP = 15


class Link:
    """A base station, its UEs and their channels. `scenario` may be replaced between two frames.

    draw: the number of a channel that lasts; None takes the seed's. first: the first frame that is heard.
    """

    def __init__(
        self, scenario: Scenario, links: Links | None = None, draw: int | None = None, first: int = 0
    ) -> None:
        self.scenario, self.links, self.draw = scenario, links, draw
        self._estimator, self._unheard = ChannelEstimator(), first
        self._frames: weakref.WeakValueDictionary[int, Exchange] = weakref.WeakValueDictionary()

    def frame(
        self,
        number: int,
        symbols: Sequence[Array] | None = None,
        points: Constellation | None = None,
        align: bool = True,
        joint: bool = True,
    ) -> "Exchange":
        """Sends each stream at most a frame's data symbols, or else seeded random ones. `points` labels
        them, if not the scenario's modulation."""
        self._frames[number] = exchange = Exchange(self, number, symbols, points, align, joint)
        return exchange

    def estimate(self, exchange: "Exchange") -> list[Csi]:
        """An estimator that may remember a lasting channel hears every frame, in order, whichever is read."""
        scenario = exchange.scenario
        if scenario.lasting and (scenario.estimator == "tracked" or is_own(scenario.estimator)):
            for number in range(self._unheard, exchange.number):
                (self._frames.get(number) or self.frame(number)).csis  # noqa: B018
        self._unheard = max(self._unheard, exchange.number + 1)
        if scenario.estimator == "perfect":
            return exchange.truths
        return self._estimator(scenario, exchange.number, exchange.burst[scenario.taps - 1 :].T)


class Exchange:
    """One pilot burst and the frame that answers it. Each stage runs when it is first read, and gives a value
    for each UE, or for each of its antennas or streams: see `streams`.

    formats: each stream's scenario, which may have a modulation and a code of its own.
    """

    def __init__(
        self,
        link: Link,
        number: int,
        symbols: Sequence[Array] | None,
        points: Constellation | None,
        align: bool,
        joint: bool,
    ) -> None:
        self._link, self.scenario, self.number = link, link.scenario, number
        self._symbols, self.points, self._align, self._joint = symbols, points, align, joint
        self.formats = [self.scenario] * self.scenario.all_streams
        self._receptions: dict[int, Reception] = {}

    def resent(self, formats: Sequence[Scenario]) -> "Exchange":
        """The same frame, through the same precoders and noise, with other modulations and codes."""
        other = Exchange(self._link, self.number, None, None, self._align, self._joint)
        vars(other).update({name: getattr(self, name) for name in ("truths", "csis", "precoders", "senders")})
        other.formats = list(formats)
        return other

    @cached_property
    def truths(self) -> list[Csi]:
        """The true channels. They reach only the propagation, the scoring and the perfect-CSI option."""
        return true_channels(self.scenario, self.number, self._link.links, self._link.draw)

    @cached_property
    def burst(self) -> Array:
        """(N + K - 1, M): all that the base station hears of the pilots."""
        return heard_burst(self.scenario, self.number, self.truths)

    @cached_property
    def csis(self) -> list[Csi]:
        return self._link.estimate(self)

    @cached_property
    def precoders(self) -> list[Precoder]:
        return frame_precoders(self.scenario, self.csis, self._align, self._joint)

    @cached_property
    def served(self) -> list[int]:
        """The streams that are sent."""
        return served(self.scenario, self.precoders)

    @cached_property
    def sent(self) -> Sequence[Array]:
        """The data symbols."""
        return self._symbols or [
            frame_symbols(own, self.number, user) for user, own in enumerate(self.formats)
        ]

    @cached_property
    def _powered(self) -> list[tuple[Array, float, float]]:
        return [*map(powered, self.scenario.frames, self.sent)]

    @property
    def built(self) -> list[Array]:
        """The whole frames, before the precoders."""
        return [built for built, _, _ in self._powered]

    @property
    def applied(self) -> list[Precoder]:
        """The precoders, made weaker where the symbols were too strong."""
        return [one.scaled(factor) for one, (_, _, factor) in zip(self.precoders, self._powered, strict=True)]

    @cached_property
    def senders(self) -> list[Transmitter]:
        return frame_transmitters(self.scenario, self.precoders)

    @cached_property
    def channels(self) -> list[Channel]:
        return sending_channels(self.scenario, self.truths)

    @cached_property
    def filtered(self) -> Array:
        """(UE antennas, the frame's length): behind each one's matched filter and converter."""
        senders, built = [self.senders[stream] for stream in self.served], self.built
        clean = propagate(
            self.scenario, self.number, self.channels, senders, [built[one] for one in self.served]
        )
        return UeReceivers(self.scenario, self.number)(clean).T

    def reception(self, stream: int) -> Reception:
        if stream not in self._receptions:
            own, samples = self.formats[stream], self.filtered[antennas_of(self.scenario, stream)]
            if stream in self.served:
                one = samples[0] if len(samples) == 1 else combined(own.frames[stream], samples).samples
                heard = own.demodulator(stream, self.points).receive(one)
            else:
                heard = Reception.erased(own.frame.data)
            self._receptions[stream] = heard.first(len(self.sent[stream]))
        return self._receptions[stream]

    @cached_property
    def reports(self) -> dict[int, dict[str, Any]]:
        """What each served stream's receiver can tell, if it is shown what was sent."""
        return {
            stream: count_errors(self.formats[stream], self.reception(stream), self.sent[stream], self.points)
            | {"frame": self.number}
            for stream in self.served
        }

    @cached_property
    def results(self) -> list[dict[str, Any]]:
        """The entries of dam_loop's JSON, one for each served stream."""
        with perfect_sinrs_ahead(self.scenario, self.truths) as ahead:
            powers = np.array([level * factor**2 for _, level, factor in self._powered]).tolist()
            return score_frame(
                self.scenario,
                self.truths,
                self.csis,
                self.precoders,
                self.senders,
                self.reports,
                powers,
                ahead,
            )

    @cached_property
    def signal(self) -> SignalFigures:
        return watch_signal(self.scenario, self.precoders, self.built)


def trial_frame(scenario: Scenario, trial: int, links: Links | None) -> Exchange:
    """The frame that a sweep's trial scores: `dam_loop`'s of that number, or one on a lasting channel of the
    trial's own."""
    if not scenario.lasting:
        return Link(scenario, links).frame(trial)
    first = trial * (WARM_UP + 1)
    return Link(scenario, links, trial, first).frame(first + WARM_UP)
