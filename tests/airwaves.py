"""Signals for the radio tests, made without the product's emulator."""

import json

import literal
import numpy as np
from gnuradio.dam.radio.user_equipment import UserEquipment
from support import command

PULSE = literal.root_raised_cosine(np.arange(-24, 25) / 2)


def sparse_channel(rng, antennas, delays=(0, 9, 30), length=50):
    """On whole symbols, with the strongest path second."""
    h = np.zeros((antennas, length), complex)
    h[:, delays] = np.exp(2j * np.pi * rng.random((antennas, len(delays)))) * [0.6, 1, 0.4][: len(delays)]
    return h


def through(h, signal, sps):
    """(samples, antennas)."""
    spread = np.kron(h, np.eye(sps)[0])
    return np.transpose([np.convolve(signal, row) for row in spread])


def pilot_stream(rng, channels, pilot, starts, length, sps=1, offset=0.0, snr_db=30, dc=0.0):
    """Bare pilot bursts at these symbols, each through its own channel."""
    stream = literal.gaussian(rng, length * sps, len(channels[0])) * np.sqrt(sps / 10 ** (snr_db / 10)) + dc
    burst = np.convolve(np.kron(pilot, [1, 0]), PULSE) if sps == 2 else pilot
    for start, h in zip(starts, channels, strict=True):
        first = start * sps - 24 * (sps == 2)
        heard = through(h, burst, sps)[: len(stream) - first]
        stream[first : first + len(heard)] += (
            heard * np.exp(2j * np.pi * offset / sps * np.arange(len(heard)))[:, None]
        )
    return stream.astype(np.complex64)


def ue_stream(rng, link, h, frames, noise=1e-3):
    """What a base station hears of a UE, and the sample at which each pilot starts."""
    ue, length = UserEquipment(link), frames * link.period * 2
    ue.feed(np.zeros((length, 1), np.complex64), 0)
    signal = np.zeros(length + 4000, complex)
    starts = [index - ue.bursts[0][0] + 3001 for index, _ in ue.bursts]
    for start, (_, burst) in zip(starts, ue.bursts, strict=True):
        signal[start : start + len(burst)] = burst[:, 0]
    stream = through(h, signal, 2)
    return (stream + noise * literal.gaussian(rng, *stream.shape)).astype(np.complex64), np.array(starts) + 20


def mismatch(estimate, h):
    """NMSE, allowing for the shift of the tap window and a common phase, which no receiver can know."""
    wide = np.pad(h, ((0, 0), (h.shape[1],) * 2))
    overlap = max(
        abs(np.vdot(wide[:, shift : shift + h.shape[1]], estimate)) for shift in range(2 * h.shape[1])
    )
    return (
        np.linalg.norm(h) ** 2 + np.linalg.norm(estimate.astype(complex)) ** 2 - 2 * overlap
    ) / np.linalg.norm(h) ** 2


def outcome(folder, *arguments, status=0):
    """The JSON of a dam_loop run that ends with this status."""
    assert command("dam_loop", "--quiet", "--json", folder / "result.json", *arguments) == status
    return json.loads((folder / "result.json").read_text())
