# SPDX-License-Identifier: GPL-3.0-or-later
"""The UE's combiner: from all its antennas to one stream. It knows only that stream's known symbols.

docs/theory/streams.md has the equations.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import energy, power, total_power
from .correlator import Correlator
from .following import followed_gains
from .frame import Frame
from .ofdm_frame import USED_SHARE, OfdmFrame
from .receiver import MAX_OFFSET

# OFDM's receiver follows a gain that differs by carrier, so a stream's echoes count as signal. They are
# sought in so many rounds, each adding at most so many, and may take this share of the preamble's samples.
_ECHO_ROUNDS, _ECHOES_A_ROUND, _ECHO_SHARE = 8, 8, 0.25
# Keeps the systems regular with no noise, as a share of the antennas' power.
_RIDGE = 1e-10
# A combiner that changes through the frame needs so many known symbols for each of its unknowns, and has at
# most so many pieces.
_KNOWN_AN_UNKNOWN, _MOST_PIECES = 8, 64
# It is used if it leaves under this share of what the preamble's does, and under that share of the signal.
_CLEARLY_LESS, _USABLE = 0.9, 0.5
# A stream is taken to be there if its preamble explains this share of the combined samples: -6 dB.
_PRESENT = 0.2


class Combined(NamedTuple):
    """samples: (n,), with as much noise as one antenna has. present: whether the stream was heard at all."""

    samples: Array
    present: bool


@lru_cache(maxsize=64)
def _correlator(frame: Frame) -> Correlator:
    return Correlator(frame.preamble, MAX_OFFSET if frame.known_every else 0.0)


def combined(frame: Frame, samples: Array) -> Combined:
    """samples: (UE antennas, n), which start with the frame."""
    head = samples[:, : frame.data_start + frame.guard].astype(complex)
    if not (level := energy(head)):
        return Combined(samples[0], False)
    # Whitening keeps a strong stream from hiding a weak one's preamble.
    head /= level**0.5
    root = np.linalg.cholesky(head @ head.conj().T + _RIDGE * np.eye(len(head)))
    lag, offset = _correlator(frame)(np.linalg.solve(root, head)).strongest()
    head = head[:, lag:][:, : frame.data_start]
    row, share = _from_preamble(frame, head, offset)
    if frame.known_every:
        seen, half = (
            (row @ head) * tone(-offset, 0, head.shape[1]) * frame.preamble.conj(),
            head.shape[1] // 2,
        )
        offset += np.angle(seen[half:].sum() * seen[:half].sum().conj()) / (2 * np.pi * half)
        row, share = max((row, share), _from_preamble(frame, head, offset), key=lambda fit: fit[1])
        if not isinstance(frame, OfdmFrame) and (rows := _followed(frame, samples, lag, row)) is not None:
            return Combined(np.einsum("un,un->n", rows, samples), True)
    return Combined(row.astype(np.complex64) @ samples, share > _PRESENT)


def _from_preamble(frame: Frame, head: Array, offset: float) -> tuple[Array, float]:
    """The unit combiner of whose output the preamble explains the greatest share, and that share.

    With no echoes that is least squares, and so the MMSE combiner.
    """
    # OFDM's beams keep the streams apart only away from a symbol's edges.
    first = (frame.data_start - frame.head_size) // 2 if isinstance(frame, OfdmFrame) else 0
    places = np.arange(first, frame.data_start - first)
    heard = head[:, places] * np.exp(-2j * np.pi * offset * places)
    known = frame.preamble[places, None].astype(complex)
    if isinstance(frame, OfdmFrame):
        known = _with_echoes(frame, places, heard)
    explained = heard @ np.linalg.qr(known)[0].conj()
    covariance = heard @ heard.conj().T + _RIDGE * np.eye(len(head))
    shares, vectors = scipy.linalg.eigh(explained @ explained.conj().T, covariance)
    row = vectors[:, -1].conj()
    return row / np.linalg.norm(row), float(shares[-1])


def _with_echoes(frame: OfdmFrame, places: Array, heard: Array) -> Array:
    """(places, echoes): the preamble at lag 0, and at each lag that stands out of what the others leave."""
    reach, antennas = (frame.head_size - 1) // 2, len(heard)
    padded = np.pad(frame.preamble.astype(complex), reach)
    shifted, chosen = padded[places[:, None] + np.arange(2 * reach + 1)], [reach]
    # Noise or another stream gives a whitened match of one for each antenna, and seldom this much.
    least = (antennas + 3 * antennas**0.5 + 3) / USED_SHARE / len(places)
    for _ in range(_ECHO_ROUNDS):
        basis = np.linalg.qr(shifted[:, chosen])[0]
        left, fresh = (
            heard.T - basis @ (basis.conj().T @ heard.T),
            shifted - basis @ (basis.conj().T @ shifted),
        )
        whitened = np.linalg.solve(
            np.linalg.cholesky(left.T @ left.conj() + _RIDGE * np.eye(antennas)), left.T
        )
        shares = total_power(whitened @ fresh.conj()) / (total_power(fresh) + _RIDGE * len(places))
        best = np.argsort(-shares)[: min(_ECHOES_A_ROUND, int(_ECHO_SHARE * len(places)) - len(chosen))]
        if not len(best := best[shares[best] > least]):
            break
        chosen += best.tolist()
    return np.asarray(shifted[:, chosen])


def _followed(frame: Frame, samples: Array, lag: int, row: Array) -> Array | None:
    """(UE antennas, n): a combiner that is straight between a few times, fitted to the known symbols.

    None if the preamble's `row` does about as well. Pieces are added while cross-validation favours them.
    """
    places = lag + frame.data_start + frame.known_every * np.arange(frame.known_count)
    heard = np.array(
        [excerpt(one, places[0], places[-1] + 1)[:: frame.known_every] for one in samples], complex
    )
    most = min(len(places) // (_KNOWN_AN_UNKNOWN * len(samples)) - 1, _MOST_PIECES)
    if most < 1 or not (seen := (row @ heard) * frame.known.conj()).any():
        return None
    # The receiver behind follows the gain by itself, and the oscillator turns all antennas alike.
    heard, seen = (one / power(seen).mean() ** 0.5 for one in (heard, seen))
    gains = followed_gains(seen.astype(np.complex64))[0]
    heard *= frame.known.conj() * np.exp(-1j * np.angle(gains))
    noise = power(seen - gains)
    enough = min(_CLEARLY_LESS * float(np.mean(noise / (power(gains) + noise.mean()))), _USABLE)
    best, pieces = (np.inf, row), 1
    while pieces <= most and (fit := _in_pieces(heard, pieces))[0] < best[0]:
        best, pieces = fit, 2 * pieces
    if not best[0] < enough:
        return None
    knots, times = np.linspace(places[0], places[-1], len(best[1])), np.arange(samples.shape[1])
    rows = best[1] / np.linalg.norm(best[1])
    rows = np.array([np.interp(times, knots, one) for one in rows.T], np.complex64)
    return np.asarray(rows / np.sqrt(power(rows).sum(axis=0) + np.float32(1e-30)))


def _in_pieces(heard: Array, pieces: int) -> tuple[float, Array]:
    """The error to expect on other symbols, and the (pieces + 1, UE antennas) combiners that bring `heard`,
    (UE antennas, known symbols), nearest to 1."""
    antennas, count = heard.shape
    size, position = (pieces + 1) * antennas, np.arange(count) * (pieces / (count - 1))
    normal, wanted = _RIDGE * count * np.eye(size, dtype=complex), np.zeros(size, complex)
    for piece, part in enumerate(np.split(np.arange(count), np.searchsorted(position, np.arange(1, pieces)))):
        later = position[part] - piece
        columns = np.concatenate([heard[:, part] * (1 - later), heard[:, part] * later])
        both = slice(piece * antennas, (piece + 2) * antennas)
        normal[both, both] += columns.conj() @ columns.T
        wanted[both] += columns.conj().sum(axis=1)
    rows = np.linalg.solve(normal, wanted)
    error = 1 - np.vdot(wanted, rows).real / count
    return float(error / (1 - size / count) ** 2), rows.reshape(-1, antennas)
