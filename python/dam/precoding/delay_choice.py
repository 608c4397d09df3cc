# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing a few delays, each by the mean squared error that it removes. See docs/theory/paths.md."""

from functools import cache

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy
from .joint_mmse import JointMmse
from .spectra import tones

# While delays are chosen, the weights keep to so many of the channel's main beams. With many delays fewer
# beams do, and they keep the unknowns to the last number.
_LEAST_BEAMS, _MOST_BEAMS, _UNKNOWNS = 2, 6, 48
# Past so many delays it hardly matters how they are chosen.
MOST_CHOSEN = 48
# A delay must gain this share of the SINR, which is 0.001 dB.
_LEAST_GAIN = 2.5e-4
# Pulses this close, in symbols, would need huge, cancelling weights.
_CLOSEST = 0.1
# This much of each unknown's own size is charged for it, which keeps the equations solvable.
_RIDGE = 1e-9


class _Equations:
    """The normal equations of `JointMmse` for one UE, with an unknown for each place and main beam."""

    def __init__(self, solver: JointMmse, user: int, places: Array, rank: int) -> None:
        spectra, loading, alias_errors = solver.spectra, solver.loading, solver.alias_errors
        aliases, size, users, width = spectra.values.shape
        heard, pulse = spectra.pulse * spectra.values, np.broadcast_to(spectra.pulse, (aliases, size, 1, 1))
        own = heard[:, :, user].reshape(-1, width)
        beams = np.linalg.eigh(own.conj().T @ own)[1][:, -rank:]
        if users > 1:
            rows = heard.reshape(-1, width)
            covariance = rows.conj().T @ rows / size + loading * np.eye(width)
            beams = np.linalg.qr(np.linalg.solve(covariance, beams))[0]
        self.rank = rank = beams.shape[1]
        heard = (heard.reshape(-1, width) @ beams).reshape(aliases, size, users, rank)
        doubt = 0 if alias_errors is None else beams.conj().T * alias_errors @ beams
        pairs = heard.conj().swapaxes(2, 3)[:, None] @ heard - pulse[:, None] * pulse * doubt
        for alias in range(aliases):
            pairs[alias, alias] += pulse[alias] * (loading * np.eye(rank) + doubt)
        # An alias's tones are the first one's, each turned by a phase that depends on the place alone.
        every = tones(places, aliases, size)
        self._tones, self._turns = every[:, :size], every[:, ::size]
        self._pairs = pairs.swapaxes(0, 1).reshape(aliases, -1) / size
        self._adjoint = every.conj()
        self.right = self._adjoint @ heard[:, :, user].conj().reshape(-1, rank) / size
        both = (self._turns.conj()[:, :, None] * self._turns[:, None]).reshape(len(places), -1)
        self.diagonal = (both @ pairs.mean(axis=2).reshape(-1, rank**2)).reshape(-1, rank, rank)
        self.diagonal[:, range(rank), range(rank)] *= 1 + _RIDGE

    def rows(self, place: int) -> Array:
        """(beams, places * beams + 1): those of one place's unknowns, and then their right side."""
        pulled = (self._turns[place] @ self._pairs).reshape(-1, self.rank**2)
        turned = self._adjoint * np.tile(self._tones[place], len(self._pairs))
        blocks = (turned @ pulled).reshape(-1, self.rank, self.rank)
        blocks[place] = self.diagonal[place]
        return np.column_stack([blocks.reshape(-1, self.rank).conj().T, self.right[place]])


def least_error_positions(solver: JointMmse, user: int, places: Array, count: int, longest: float) -> Array:
    """Up to `count` of the `places`, rising, and at most `longest` apart.

    This is orthogonal least squares, with all the beams at one place as a block. Once all are chosen, each
    is given up in turn and chosen again.
    """
    rank = min(max(_UNKNOWNS // count, _LEAST_BEAMS), _MOST_BEAMS)
    equations = _Equations(solver, user, places, rank)
    rank, fresh, left = equations.rank, equations.diagonal.copy(), equations.right.copy()
    # What the chosen places account for, of the matrix and the right side, is factor^H factor.
    factor = np.zeros((count * rank, len(places) * rank + 1), complex)
    apart, chosen, rows_of = np.abs(places[:, None] - places), list[int](), cache(equations.rows)
    clashing = (apart < _CLOSEST) | (apart > longest)

    def account(rows: Array, sign: int) -> None:
        blocks = rows[:, :-1].reshape(rank, -1, rank).swapaxes(0, 1)
        adjoints = sign * blocks.conj().swapaxes(1, 2)
        fresh[:] -= adjoints @ blocks
        left[:] -= adjoints @ rows[:, -1]

    def take_best(least: float = -np.inf) -> Array | None:
        allowed = np.flatnonzero(~clashing[chosen].any(axis=0))
        if not len(allowed):
            return None
        steps = np.linalg.solve(fresh[allowed], left[allowed, :, None])[..., 0]
        gains = (left[allowed].conj() * steps).real.sum(axis=1)
        if gains.max() < least:
            return None
        best = int(allowed[gains.argmax()])
        rows = rows_of(best) - factor[:, best * rank : (best + 1) * rank].conj().T @ factor
        rows = np.linalg.inv(np.linalg.cholesky(fresh[best])) @ rows
        account(rows, 1)
        chosen.append(best)
        return np.asarray(rows)

    for step in range(count):
        reached = energy(factor[:, -1])
        if (rows := take_best(_LEAST_GAIN * reached * (1 - reached))) is None:
            factor = factor[: step * rank]
            break
        factor[step * rank : (step + 1) * rank] = rows
    # The last was chosen with all the others in place.
    for _ in range(len(chosen) - 1):
        square = factor[:, (rank * np.array(chosen)[:, None] + np.arange(rank)).ravel()]
        alone = np.linalg.qr(np.linalg.solve(square.conj().T, np.eye(len(square), rank)))[0]
        freed = alone.conj().T @ factor
        factor -= alone @ freed
        account(freed, -1)
        del chosen[0]
        rows = take_best()
        assert rows is not None  # the freed place is allowed
        factor += alone @ rows
    return np.sort(places[chosen])
