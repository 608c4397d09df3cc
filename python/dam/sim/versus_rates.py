# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing a modulation and a code rate from a frame that has been received."""

import math
from dataclasses import replace

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, energy, from_db, power
from ..waveform.modulation import MODULATIONS
from ..waveform.payload import Payload
from ..waveform.quality import measured_effective_sinr
from ..waveform.receiver import Reception
from ..waveform.sequences import whitening

# Settings are ranked by Shannon's rate at this much under their SINR, which is what the code costs.
_GAP_DB = 1.8
# The bits a symbol up to which each modulation needs the least SINR with this code.
_MOST_BITS = {"qpsk": 1.4, "16qam": 3.0, "64qam": 4.87, "256qam": math.inf}
_LEAST_RATE, _MOST_RATE = 0.1, 0.93
# The rate is sought within this many bits a symbol of Shannon's promise, by halving so many times.
_DOUBT_BITS, _HALVINGS = 0.8, 6
# Each rate is tried on this many bits, which are two of the code's longest blocks.
_TRIED_BITS = 2 * 8400


def effective_sinr_db(reception: Reception, sent: Array) -> float:
    return db(measured_effective_sinr(reception.symbols, sent, reception.variance))


def sinr_at_best_gain_db(reception: Reception, sent: Array) -> float:
    """The same, less the receiver's error in its one gain. On a weak link that swings the SINR by half a
    decibel from frame to frame, and yet hardly troubles the decoder."""
    weighted = sent / np.broadcast_to(reception.variance, sent.shape)
    gain = complex(np.vdot(weighted, reception.symbols) / np.vdot(weighted, sent)) or 1
    return effective_sinr_db(replace(reception, symbols=reception.symbols / gain), sent)


def promised_bits(sinr_db: float, modulation: str = "256qam") -> float:
    return min(math.log2(1 + from_db(sinr_db - _GAP_DB)), _MOST_RATE * MODULATIONS[modulation])


def modulation_for(sinr_db: float) -> str:
    return next(name for name, most in _MOST_BITS.items() if promised_bits(sinr_db) <= most)


def best_rate(reception: Reception, sent: Array, modulation: str, margin_db: float) -> float:
    """The highest code rate that would have lost no block in this frame, with `margin_db` more noise."""
    bits = MODULATIONS[modulation]
    promise = promised_bits(effective_sinr_db(reception, sent) - margin_db, modulation)
    low, high = np.clip((promise + np.array([-1, 1]) * _DOUBT_BITS) / bits, _LEAST_RATE, _MOST_RATE).tolist()
    if high == _MOST_RATE and _survives(reception, sent, modulation, high, margin_db):
        return _MOST_RATE
    for _ in range(_HALVINGS):
        rate = (low + high) / 2
        low, high = (rate, high) if _survives(reception, sent, modulation, rate, margin_db) else (low, rate)
    return float(low)


def _survives(reception: Reception, sent: Array, modulation: str, rate: float, margin_db: float) -> bool:
    """Replays errors from all over the frame on a few coded blocks.

    Phase noise and distortion hurt large symbols most, so each error goes to a symbol as large as its own,
    and is turned with it.
    """
    count = min(int(_TRIED_BITS / rate / MODULATIONS[modulation]), len(sent))
    payload = Payload(count, modulation, rate)
    symbols = payload.encode(whitening(_TRIED_BITS // 8, 10)[: payload.capacity])
    errors, variances = reception.symbols - sent, np.broadcast_to(reception.variance, sent.shape)
    picks = np.linspace(0, len(sent) - 1, count).astype(int)
    picks[np.argsort(power(symbols), kind="stable")] = picks[np.argsort(power(sent[picks]), kind="stable")]
    # So few errors have a power of their own, which is put back to the frame's.
    scaled = errors / np.sqrt(variances)
    level = from_db(margin_db) * energy(scaled) / len(sent) / (energy(scaled[picks]) / count or 1)
    turns = np.exp(1j * (np.angle(symbols) - np.angle(sent[picks])))
    heard = (symbols + errors[picks] * turns * level**0.5).astype(np.complex64)
    passed = payload.decode(heard, variances[picks] * from_db(margin_db))[1]
    return passed is not None and bool(passed.all())
