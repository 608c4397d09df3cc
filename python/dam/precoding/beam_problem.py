# SPDX-License-Identifier: GPL-3.0-or-later
"""One UE's error, for beams behind filters at the symbol rate. docs/theory/paths.md has the equations."""

from functools import cached_property

import numpy as np
import scipy.fft

from ..basics.checks import Array
from ..basics.units import power
from .joint_mmse import conjugate_gradients
from .spectra import Spectra

# Fitting the beams stops when its last steps have removed under this share of the error.
_SETTLED = 2e-3


class BeamProblem:
    """Weights whose spectrum is w, at positions that are whole symbols after `phase`, leave the error

        mean over the frequencies of  |own . w - 1|^2 + ||others w||^2 + sum(penalty |w|^2)

    own, penalty: (frequencies, coordinates). others: (frequencies, other UEs, coordinates).
    """

    def __init__(
        self, spectra: Spectra, user: int, phase: float, loading: float, alias_errors: Array | None
    ) -> None:
        passed = spectra.pulse * np.exp(2j * np.pi * phase * spectra.frequencies)
        self.phase, self._heard = phase, (passed * spectra.values).sum(axis=0)
        self.own, self.others = self._heard[:, user], np.delete(self._heard, user, axis=1)
        self.penalty = np.full((len(self.own), 1), loading)
        if alias_errors is not None:
            self.penalty = loading + np.maximum(1 - power(passed.sum(axis=0)[:, 0]), 0) * alias_errors

    @cached_property
    def matched(self) -> Array:
        """(frequencies, coordinates): the best weights, over the error that they leave at each frequency."""
        matched = self.own.conj() / self.penalty
        if not self.others.size:
            return np.asarray(matched)
        spared = (self.others.conj() / self.penalty[:, None]).swapaxes(1, 2)
        leaked = self.others @ spared + np.eye(self.others.shape[1])
        return np.asarray(
            matched - (spared @ np.linalg.solve(leaked, self.others @ matched[..., None]))[..., 0]
        )

    @cached_property
    def least_errors(self) -> Array:
        """At each frequency, with every beam."""
        return np.asarray(1 / (1 + np.maximum((self.own * self.matched).real.sum(axis=1), 0)))

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """To the coordinates in which every beam costs alike on average, and back."""
        penalties = np.broadcast_to(self.penalty.mean(axis=0), self.own.shape[1])
        if not self.others.size:
            return np.diag(penalties**0.5), np.diag(penalties**-0.5)
        rows = self.others.reshape(-1, self.own.shape[1])
        sizes, directions = np.linalg.eigh(rows.conj().T @ rows / len(self.own) + np.diag(penalties))
        sizes = np.sqrt(np.maximum(sizes, penalties.min()))
        return (directions * sizes).conj().T, directions / sizes

    def main_beams(self) -> Array:
        """(coordinates, coordinates): the beams that hold the most of the best weights, the first first."""
        there, back = self._whitening
        wanted = (self.matched * self.least_errors[:, None]) @ there.T
        return np.asarray(back @ np.linalg.eigh(wanted.T @ wanted.conj())[1][:, ::-1])

    def normal_equations(self, beams: Array) -> tuple[Array, Array]:
        """At each frequency, the filters' (beams, beams) matrix and (beams,) right side."""
        size, users, width = self._heard.shape
        heard = (self._heard.reshape(-1, width) @ beams).reshape(size, users, -1)
        pairs = (beams.conj()[:, :, None] * beams[:, None]).reshape(width, -1)
        charged = self.penalty @ (pairs if self.penalty.shape[1] > 1 else pairs.sum(axis=0, keepdims=True))
        matrix = heard.conj().swapaxes(1, 2) @ heard + charged.reshape(size, beams.shape[1], -1)
        return matrix, (self.own @ beams).conj()

    def errors(self, beams: Array) -> Array:
        """(beams,): what the first so many beams leave, behind filters of any length."""
        matrix, right = self.normal_equations(beams)
        steps = np.linalg.solve(np.linalg.cholesky(matrix), right[..., None])[..., 0]
        return np.asarray(
            np.maximum(1 - np.cumsum(power(steps), axis=1), self.least_errors[:, None]).mean(axis=0)
        )

    def free_filters(self, beams: Array) -> Array:
        """(beams, positions): the best filters of any length. The positions go round."""
        matrix, right = self.normal_equations(beams)
        return np.asarray(scipy.fft.fft(np.linalg.solve(matrix, right[..., None])[..., 0].T, norm="forward"))

    @cached_property
    def _inverse_covariance(self) -> Array:
        rows = self._heard.reshape(-1, self.own.shape[1])
        penalties = np.broadcast_to(self.penalty.mean(axis=0), self.own.shape[1])
        return np.linalg.inv(rows.T @ rows.conj() / len(self.own) + np.diag(penalties))

    def fitted_beams(self, beams: Array, filters: Array) -> Array:
        """The best beams for these (beams, positions) filters, from `beams` that are nearly right."""
        spectra = scipy.fft.ifft(filters, norm="forward").T
        adjoint, matched = spectra.conj().T / len(spectra), self._heard.conj()
        unmixing = np.linalg.pinv(adjoint @ spectra, hermitian=True)

        def normal(rows: Array) -> Array:
            sent = spectra @ rows[0]
            heard = (self._heard @ sent[..., None]).swapaxes(1, 2)
            return np.asarray(adjoint @ ((heard @ matched)[:, 0] + self.penalty * sent))[None]

        wanted, start = (adjoint @ self.own.conj())[None], beams.T[None].copy()
        found = conjugate_gradients(
            normal, wanted, start, lambda rows: unmixing @ rows @ self._inverse_covariance, _SETTLED
        )
        return np.asarray(found[0].T)
