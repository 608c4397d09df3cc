# SPDX-License-Identifier: GPL-3.0-or-later
"""Running the sound link through GNU Radio's stock audio blocks."""

import contextlib
import math
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import audio, gr

from ..audio.link import AudioLink
from .audio import SoundEnds
from .graph import run_graphs

# Seconds that a device is given to open, whatever the timeout; and to close.
_LEAST_PATIENCE, _CLOSING_SECONDS = 2.0, 3.0

Printed = Callable[[], str]


@contextlib.contextmanager
def _drivers_silenced() -> Iterator[Printed]:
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
        logs = gr.logging()
        stack.callback(logs.set_default_level, logs.default_level())
        logs.set_default_level(gr.log_levels.info)
        yield lambda: os.pread(file.fileno(), 2**16, 0).decode(errors="replace")


def _opened(make: Any, rate: int, device: str, flag: str, printed: Printed) -> Any:
    try:
        block = make(rate, device, True)
    except (RuntimeError, ValueError) as error:
        logged = re.findall(r":error: (.*)", printed())
        raise OSError(
            f"no such device, or it is busy or lacks {rate} Hz: {flag} {device or '(the default)'} "
            f"({logged[-1] if logged else error}); `aplay -L` and `arecord -L` list them"
        ) from None
    # A device that lacks the rate is opened at another all the same, which only the log tells.
    if taken := re.search(r"unable to support sampling rate.*\s+Card requested (\d+)", printed()):
        # JACK's blocks log the rate that was asked for, not the server's.
        offered = taken[1] if int(taken[1]) != rate else "with the rate that `jack_samplerate` prints"
        raise OSError(f"{flag} {device or '(the default)'} lacks {rate} Hz; add --audio-rate {offered}")
    return block


def _play(link: AudioLink, output: str, microphone: str, stop: threading.Event, printed: Printed) -> None:
    settings = link.settings
    sink = _opened(audio.sink, settings.audio_rate, output, "--device", printed)
    source = _opened(audio.source, settings.audio_rate, microphone, "--microphone", printed)
    too_few = (
        f"--device {output or '(the default)'} has too few channels for {settings.antennas} speakers, or "
        "cannot play just that many; change --antennas or --device"
    )
    graph, ends = gr.top_block("dam_sound"), SoundEnds(link)
    try:
        graph.connect(source, ends)
        try:
            for port in range(settings.antennas):
                graph.connect((ends, port), (sink, port))
        except ValueError:
            raise OSError(too_few) from None
        run_graphs(graph, until=stop.is_set)
    except RuntimeError as error:
        if "topology" in str(error) and "sink" in str(error):
            raise OSError(too_few) from None
        raise OSError(f"cannot start the sound card: {error}") from None
    finally:
        graph.disconnect_all()
        del graph, sink, source  # a driver prints as it closes, too


def _watch(link: AudioLink, player: threading.Thread, until: Callable[[], bool]) -> None:
    """The link's own timeout goes by the samples that it hears, so a device that stands still escapes it."""
    patience = max(link.settings.timeout, _LEAST_PATIENCE) if link.settings.timeout else math.inf
    latest: dict[str, tuple[int, float]] = {}
    while player.is_alive() and not until():
        time.sleep(0.02)
        for name, count in (("output", link.played), ("microphone", link.heard)):
            if name not in latest or count != latest[name][0]:
                latest[name] = count, time.monotonic()
            elif time.monotonic() > latest[name][1] + patience:
                raise OSError(f"nothing is heard: the {name} device has stood still for {patience:g} s")


def run_on_card(link: AudioLink, output: str, microphone: str, until: Callable[[], bool]) -> None:
    """Raises OSError for a fault of the devices, and GraphFailed for one of the link.

    A stock audio block waits for ever on a sound server that has gone, and its flowgraph then cannot stop.
    So that runs on a thread which this can leave behind.
    """
    stop, failures = threading.Event(), []

    def play(printed: Printed) -> None:
        try:
            _play(link, output, microphone, stop, printed)
        except Exception as error:
            failures.append(error)

    with _drivers_silenced() as printed:
        player = threading.Thread(target=play, args=(printed,), daemon=True)
        player.start()
        try:
            _watch(link, player, until)
        finally:
            stop.set()
            player.join(_CLOSING_SECONDS)
    if failures:
        raise failures[0]
