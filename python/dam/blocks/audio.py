# SPDX-License-Identifier: GPL-3.0-or-later
"""The sound link between GNU Radio's Audio Source and Audio Sink."""

from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..audio.link import AudioLink
from ..audio.settings import AudioSettings
from ..audio.transfer import transfer_of
from ..basics.checks import Array
from ..io.messages import VERSION, to_pmt
from ..settings.unused import warn_of_settings
from ..waveform.receiver import Reception
from .base import DONE, Block

# Samples that wait for the speakers: enough to outlast a busy host, yet only 0.7 s of delay at 48 kHz.
_PLAYED_AHEAD = 2**15
# Samples that the microphone can give while a precoder is being designed: 22 s at 48 kHz.
_HEARD_BEHIND = 2**20
# JACK's sink fills one port's ring of 16 periods before the next, and deadlocks if it is offered more than
# that. GNU Radio raises a buffer of this size to two of the sink's periods.
_OFFERED = 1024
_MESSAGES = ("frame", "symbols")


class _Input(Block):
    def __init__(self, link: AudioLink) -> None:
        super().__init__("audio_link", [np.float32])
        self._link, self.is_over = link, False
        self.store = blocks.copy(gr.sizeof_float)
        self.store.set_min_output_buffer(0, _HEARD_BEHIND)
        self._origin = 0
        link.frame_watchers.append(self._on_frame)
        self.announce(*_MESSAGES)

    def recorded(self) -> int:
        """The samples that the link has heard, and those that wait in the store."""
        return int(self.store.nitems_written(0)) - self._origin

    def start(self) -> bool:
        self._origin = self.nitems_read(0) - self._link.heard
        return super().start()

    def _on_frame(self, row: dict[str, Any], reception: Reception) -> None:
        symbols = reception.symbols
        self.publish("frame", lambda: to_pmt({"version": VERSION} | row))
        self.publish("symbols", lambda: pmt.cons(pmt.make_dict(), pmt.init_c32vector(len(symbols), symbols)))

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        count = min(len(inputs[0]), _PLAYED_AHEAD)  # so that the flowgraph can stop soon
        self._link.hear(inputs[0][:count])
        self.consume(0, count)
        self.is_over = self._link.transfer is not None and self._link.transfer.file.complete
        return DONE if self.is_over else 0

    def fail(self, error: Exception) -> None:
        self.is_over = True
        super().fail(error)


class _Outputs(Block):
    def __init__(self, link: AudioLink, microphone: _Input) -> None:
        super().__init__("audio_link", out_sig=[np.float32] * link.settings.antennas)
        self._link, self._microphone = link, microphone
        for port in range(link.settings.antennas):
            self.set_min_output_buffer(port, _PLAYED_AHEAD)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self._microphone.is_over:
            return DONE
        samples = self._link.play(len(outputs[0]), self._microphone.recorded())
        for out, column in zip(outputs, samples.T, strict=True):
            out[:] = column
        return len(samples)


class SoundEnds(gr.hier_block2):  # type: ignore[misc]
    """Two blocks, each on its own thread, so that work on what is heard never holds up what is played."""

    def __init__(self, link: AudioLink) -> None:
        speakers, size = link.settings.antennas, gr.sizeof_float
        super().__init__(
            "dam_audio_link", gr.io_signature(1, 1, size), gr.io_signature(speakers, speakers, size)
        )
        self._microphone = _Input(link)
        self._speakers = _Outputs(link, self._microphone)
        self.connect(self, self._microphone.store, self._microphone)
        outlet = blocks.copy(size)
        for port in range(speakers):
            outlet.set_max_output_buffer(port, _OFFERED)
            self.connect((self._speakers, port), (outlet, port), (self, port))
        for name in _MESSAGES:
            self.message_port_register_hier_out(name)
            self.msg_connect(self._microphone, name, self, name)

    @property
    def error(self) -> Exception | None:
        """What ended the link, if anything did."""
        return self._microphone.error or self._speakers.error


class audio_link(SoundEnds):
    """DAM from loudspeakers to a microphone. It sounds the room whenever it needs to.

    Input: the microphone. Outputs: one for each speaker. Full scale is 1.
    Message out `frame`: each frame's measurements. Message out `symbols`: its received symbols, as a PDU.
    send, receive: a file to carry, and where to write it; the block then ends. Without them it sends
    random data for ever. Further keywords are the settings in docs/guides/sound.md.
    """

    def __init__(self, send: str = "", receive: str = "", align: bool = True, **settings: Any) -> None:
        chosen = AudioSettings(**settings)
        warn_of_settings(chosen)
        self._link = AudioLink(chosen, transfer_of(send, receive, chosen.payload.capacity))
        super().__init__(self._link)
        self.set_align(align)

    def set_scenario(self, scenario: Any) -> None:
        """Every block takes a flowgraph's changed settings, but sound has its own."""

    def set_align(self, align: bool) -> None:
        """False sends the same beams with no delays, from the next frame."""
        self._link.align = align
