# SPDX-License-Identifier: GPL-3.0-or-later
"""The sounder: finds the UE, follows its pilots and estimates the channel."""

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..link.pictures import delay_profile
from .diagnosis import UplinkHealth
from .radio_link import RadioLink
from .slips import SlipDetector
from .station import Station
from .sync.listener import PilotListener
from .sync.training import Burst, Training

# A window that searches for the UE has this many samples, which one core gets through in about 10 ms.
_SCAN_SAMPLES = 2**16
# So many bursts in a row with one arrival mean a channel that is a single tap.
_FLAT_BURSTS = 8
# One arrival has these shares of the power in its strongest tap and in the three around it, in an estimate
# that stands this many times over its error.
_ONE_TAP, _THREE_TAPS, _CLEAR = 0.85, 0.995, 30


def link_training(link: RadioLink) -> Training:
    method = "bomp" if link.estimator == "tracked" else link.estimator
    return Training(
        link.pilot_symbols,
        link.taps,
        link.sps,
        link.rolloff,
        method,
        link.max_offset,
        64,
        link.steps,
        link.skew,
        link.panel,
    )


def link_slack(link: RadioLink) -> int:
    return link.drift + 1 if link.burst_interval else 0


class Sounder(Station):
    """Pilots in, CSI out. Event "csi": the `Burst`, its number and its UTC."""

    name = "sounder"
    transmits = False

    def __init__(self, link: RadioLink) -> None:
        super().__init__(link)
        self._listener = PilotListener(link_training(link), link.heard_symbols, link.period, link_slack(link))
        self._health, self._slips = UplinkHealth(), SlipDetector(link)
        self._silent_since = self._scan_from = self._flat = 0
        self._overlap = (link.training_symbols + 2 * link.quiet) * link.sps
        self._scan = min(max(_SCAN_SAMPLES, 4 * self._overlap), link.period * link.sps + self._overlap)

    @property
    def search_frames(self) -> int:
        """How many frames it can take to find a UE."""
        link = self.link
        return -(-link.period * link.sps // (self._scan - self._overlap)) if link.burst_interval else 1

    def next_window(self, earliest: int) -> range:
        """Around the UE's next pilot. With no UE, each window is further on in the frame than the last."""
        link, expected = self.link, self._listener.expected
        if expected is None:
            first, count = self._scan_from, self._scan
            self._scan_from += self._scan - self._overlap
        else:
            first, count = (
                expected - link.margin * link.sps,
                (link.heard_symbols + 2 * link.margin) * link.sps,
            )
            self._scan_from = expected - self._scan // 2
        first = earliest + (first - earliest) % (link.period * link.sps)
        return range(first, first + count)

    def feed(self, samples: Array, index: int) -> None:
        link, self.now = self.link, index + len(samples)
        for burst in self._listener.feed(samples, index):
            self._note(burst)
        # The first warning allows for the time that a UE takes to start, and for searches that miss it.
        if (silence := self.now - self._silent_since) > max(
            link.sample_rate / 2, (7 + 3 * self.search_frames) * link.period * link.sps
        ):
            self._silent_since = self.now
            self.count(
                "silences",
                "no pilot for %.1f s: the UE is silent, so nothing is sent",
                silence / link.sample_rate,
            )

    def pause(self) -> None:
        for burst in self._listener.flush():
            self._note(burst)

    def close(self, failed: bool) -> None:
        self.finished = True
        if not failed:
            self.pause()

    def advice(self) -> str:
        return self._health.advice()

    def _note(self, burst: Burst) -> None:
        self._silent_since = self.now
        slip = self._slips.check(burst) if burst.complete else None
        if slip:
            self.count(
                "slips",
                "receive channel %d slipped by %.0f samples against the others, so this pilot is not "
                "answered; the radio's channels must start together, so check its driver and its PPS",
                *slip,
            )
        if burst.clipped:
            self.count("clipped", "a pilot reached full scale; lower the receive gain")
        if self._flat < _FLAT_BURSTS and self.counts["pilots"] < 4 * _FLAT_BURSTS:
            self._check_spread(burst.aligned)
        self.on_event("csi", burst, self.counts["pilots"], self.utc(burst.first + round(burst.start)))
        self.count("pilots")
        if not slip:
            self._use(burst)

    def _use(self, burst: Burst) -> None:
        self._health.note(burst, passed=True)

    def _check_spread(self, csi: Csi) -> None:
        profile = delay_profile(csi.taps)
        top, total = int(profile.argmax()), profile.sum()
        flat = (
            profile[top] > _ONE_TAP * total and profile[max(top - 1, 0) : top + 2].sum() > _THREE_TAPS * total
        )
        self._flat = self._flat + 1 if flat and total > _CLEAR * csi.error_power else 0
        if self._flat == _FLAT_BURSTS:
            rate = self.link.symbol_rate
            self.count(
                "single_tap",
                "the channel is a single tap at %g symbols a second, so there is nothing to align; a "
                "room's echoes come within about 100 ns, and need a symbol rate of %g or more, with "
                "burst_interval",
                rate,
                max(20e6, 4 * rate if rate >= 20e6 else 0),
            )
