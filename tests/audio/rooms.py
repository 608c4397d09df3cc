# SPDX-License-Identifier: GPL-3.0-or-later
"""A room of the tests' own, and the sound link run through it with no regard to real time."""

from types import SimpleNamespace

import numpy as np
from gnuradio.dam.audio.link import AudioLink
from gnuradio.dam.audio.room import SimulatedRoom, run_in_room
from gnuradio.dam.audio.settings import AudioSettings, RoomSettings

# A quarter of the default's samples, and a smaller room, keep the tests quick.
QUICK = {"audio_rate": 12_000, "frequency": 3000, "taps": 128, "frame_symbols": 600}


def responses(speakers=2, reverberation=0.08, rate=12_000, seed=0):
    """(samples, speakers): a direct sound, then Gaussian echoes of four times its energy, which fall by
    60 dB in `reverberation` seconds."""
    rng, times = np.random.default_rng(seed), np.arange(round(1.2 * reverberation * rate)) / rate
    echoes = rng.normal(size=(len(times), speakers)) * 10 ** (-3 * times / reverberation)[:, None]
    echoes *= 2 / np.linalg.norm(echoes, axis=0)
    echoes[0] = 1
    delays = rng.integers(0, rate // 250, speakers)
    return np.array(
        [np.pad(row, (delay, rate // 250 - delay)) for row, delay in zip(echoes.T, delays, strict=True)]
    ).T


def prepared(room=None, card=None, latency=0.2, transfer=None, compare=False, **settings):
    """`run.go(frames, change)` plays on; `change(run, heard)` stands between the room and the link."""
    settings = AudioSettings(**QUICK | settings)
    room = responses(settings.antennas, rate=settings.audio_rate) if room is None else room
    run = SimpleNamespace(
        link=AudioLink(settings, transfer and transfer(settings.payload.capacity), compare),
        room=SimulatedRoom(room, settings, RoomSettings(**card or {}), latency),
        rows=[],
        played=[],
    )
    run.link.frame_watchers.append(lambda row, _: run.rows.append(row))

    def go(frames=None, change=lambda run, heard: heard):
        def through(samples):
            assert run.link.played < 120 * settings.audio_rate, "the link neither ends nor gives up"
            run.played.append(samples)
            return change(run, run.room(samples))

        run_in_room(
            run.link, through, lambda: len(run.rows) >= frames if frames else run.link.transfer.file.complete
        )
        return run

    run.go = go
    return run


def sinrs(run, mode="DAM"):
    return np.array([row["sinr_db"] for row in run.rows if row["scheme"] == mode])
