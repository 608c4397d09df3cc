# SPDX-License-Identifier: GPL-3.0-or-later
"""Running the sound link through GNU Radio's stock audio blocks."""

import contextlib
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import audio, gr

from ..audio.link import AudioLink
from ..blocks.audio import SoundEnds
from ..blocks.graph import run_graphs


@contextlib.contextmanager
def _drivers_silenced() -> Iterator[Callable[[], str]]:
    """ALSA, JACK and GNU Radio print pages for one fault, and two letters for each dropped block. This sends
    that to a file, and yields a function that reads it. Python's own output goes where it went."""
    with tempfile.TemporaryFile() as file, contextlib.ExitStack() as stack:
        streams = (1, sys.stdout, sys.__stdout__, contextlib.redirect_stdout)
        errors = (2, sys.stderr, sys.__stderr__, contextlib.redirect_stderr)
        for number, stream, original, redirect in (streams, errors):
            stream.flush()
            kept = stack.enter_context(os.fdopen(os.dup(number), "w", buffering=1))
            stack.callback(os.dup2, kept.fileno(), number)
            os.dup2(file.fileno(), number)
            if stream is original:
                stack.enter_context(redirect(kept))
        yield lambda: os.pread(file.fileno(), 2**16, 0).decode(errors="replace")


def _opened(make: Any, rate: int, device: str, flag: str, printed: Callable[[], str]) -> Any:
    try:
        return make(rate, device, True)
    except (RuntimeError, ValueError) as error:
        logged = re.findall(r":error: (.*)", printed())
        raise OSError(
            f"no such device, or it is busy or lacks {rate} Hz: {flag} {device or '(the default)'} "
            f"({logged[-1] if logged else error}); `aplay -L` and `arecord -L` list them"
        ) from None


def run_on_card(link: AudioLink, output: str, microphone: str, until: Callable[[], bool]) -> None:
    """Raises OSError for a fault of the devices, and GraphFailed for one of the link."""
    settings = link.settings
    last_counts, last_change = [0, 0], [time.monotonic()] * 2

    def is_over() -> bool:
        for end, (count, name) in enumerate(((link.played, "output"), (link.heard, "microphone"))):
            if count != last_counts[end]:
                last_counts[end], last_change[end] = count, time.monotonic()
            elif 0 < settings.timeout < time.monotonic() - last_change[end]:
                raise OSError(
                    f"nothing is heard: the {name} device has stood still for {settings.timeout:g} s"
                )
        return until()

    with _drivers_silenced() as printed:
        sink = _opened(audio.sink, settings.audio_rate, output, "--device", printed)
        source = _opened(audio.source, settings.audio_rate, microphone, "--microphone", printed)
        too_few = OSError(
            f"--device {output or '(the default)'} has too few channels for {settings.antennas} speakers, or "
            "cannot play just that many; change --antennas or --device"
        )
        graph, ends = gr.top_block("dam_sound"), SoundEnds(link)
        graph.connect(source, ends)
        try:
            for port in range(settings.antennas):
                graph.connect((ends, port), (sink, port))
        except ValueError:
            raise too_few from None
        try:
            run_graphs(graph, until=is_over)
        except RuntimeError as error:
            if "topology" in str(error) and "sink" in str(error):
                raise too_few from None
            raise OSError(f"cannot start the sound card: {error}") from None
        finally:
            graph.disconnect_all()
            del graph, sink, source  # a driver prints as it closes, too
