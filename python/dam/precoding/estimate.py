# SPDX-License-Identifier: GPL-3.0-or-later
"""One UE's CSI as the beamformers read it: its paths, and the beams along which it may be wrong.

Each error is a matrix of (any, antennas) rows e, whose e^T conj(e) sum to its covariance over the antennas.
docs/theory/paths.md has the reasons.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..basics.checks import Array, number
from ..basics.units import energy, power, total_power
from ..estimation.continuous import trusted_paths
from ..estimation.csi import Csi
from ..propagation.paths import Paths
from .taps import significant_taps

# A model whose taps miss the CSI's by this share of their energy was left behind when a program changed them.
_STALE_MODEL = 0.05

# A greater error than this share is mostly motion or missed paths, which leave the weak parts true.
_MOST_NOISE = 0.007

# A path split between two delays shows as an error of at least this share of the energy.
_SPLIT_ERROR = 0.02
# Fewer antennas see alike beams by chance.
_SPLIT_ANTENNAS = 8
# Its two halves are among so many taps, each with this share of the strongest one's power.
_SPLIT_TAPS, _SPLIT_THRESHOLD = 32, 0.003
# Their beams correlate so well, and they lie further apart than one pulse reaches.
_SPLIT_CORRELATION, _SPLIT_APART = 0.9, 4

# Only so many of the strongest paths are tried as the source of an echo.
_ECHO_SOURCES = 32
# The rest were measured on filtered, ray-traced and measured channels. Too much error gives up what half
# delays gain, about 1 dB, where too little can cost 20 dB.
# Within a symbol of its source, an echo goes with an error of this many times its energy.
_NEAR_ERROR = 2
# That falls off inside this many symbols, where it mostly just moves the source.
_MERGED = 0.5
# Inside this many symbols, a path in just the same beam is a true reflection, as from the ground, and counts
# only this share. One whose beam differs by the last share is a piece of something diffuse, and counts fully.
_REFLECTION, _REFLECTION_SHARE, _DIFFUSE = 0.7, 0.002, 1 / 3
# Further off, up to this many symbols, a faint echo is a filter's ringing. Moving the source hides the rest
# of the filter from the taps, so the error is this many times greater.
_FAR, _FAR_ERROR = 4, 70
# But one with over this share of the source's energy is a path of its own, which the taps resolve.
_RINGING = 0.002
# Paths this close in delay are fitted together, so each takes this share of the others' relative error.
_NEARBY, _NEARBY_ERROR = 1.2, 0.3
# A filter acts on every path, even where no echo shows, so each takes this share of the mean error too.
_SHARED_ERROR = 0.1


class Estimate:
    """Each part is worked out when it is first asked for, and once however many designs use it."""

    def __init__(self, csi: Csi) -> None:
        self.csi = csi
        self.energy = energy(csi.taps)
        self.error = number("error_power", csi.error_power)

    @property
    def noise_share(self) -> float:
        """The share of the CSI's energy that may be only noise."""
        return min(self.error / self.energy, _MOST_NOISE)

    @cached_property
    def has_model(self) -> bool:
        csi = self.csi
        if csi.model is None:
            return False
        if not (np.isfinite(csi.model.gains).all() and np.isfinite(csi.model.delays).all()):
            raise ValueError("the CSI's paths hold NaN or infinite values")
        return energy(csi.model.taps(csi.taps.shape[1], csi.rolloff) - csi.taps) <= _STALE_MODEL * self.energy

    @property
    def moving(self) -> bool:
        return self.csi.model is not None and self.has_model and bool(self.csi.model.top_doppler)

    @cached_property
    def paths(self) -> Paths:
        """Still paths that need no cutting at the window's ends."""
        csi = self.csi
        if csi.model is not None and not self.has_model:
            csi = replace(csi, model=None, paths=None)
        paths = trusted_paths(csi)
        return replace(csi, model=paths).channel.still_paths() if csi.confined else paths

    @cached_property
    def split_errors(self) -> Array:
        """The part of the stated error that lies along known beams.

        An estimator that cannot tell which of two delays a path has splits it between them, as a and b
        times one beam. Either way, its error along that beam is 2 a b on average.
        """
        taps = self.csi.taps
        if self.error < _SPLIT_ERROR * self.energy or len(taps) < _SPLIT_ANTENNAS:
            return taps.T[:0]
        places = significant_taps(taps, _SPLIT_THRESHOLD, _SPLIT_TAPS)
        sizes = np.linalg.norm(taps[:, places], axis=0)
        beams = (taps[:, places] / sizes).T
        alike = power(beams @ beams.conj().T) > _SPLIT_CORRELATION
        apart = np.abs(places[:, None] - places) >= _SPLIT_APART
        errors = sizes * np.where(alike & apart, sizes, 0).sum(axis=1)
        errors *= self.error / max(errors.sum(), self.error)
        return np.asarray((beams * np.sqrt(errors)[:, None])[errors > 0])

    @cached_property
    def alias_errors(self) -> Array:
        """The error in what lies between the taps.

        Taps fix a lone path's delay. But a path with a close echo in its own beam, as any filter makes,
        can be traded for others that give the same taps and differ between them.
        """
        paths, last_tap = self.paths, self.csi.taps.shape[1] - 1
        if self.has_model and not self.error:
            return paths.gains[:0]
        if not (paths.delays % 1).any():  # only taps are known
            return paths.gains
        sizes = total_power(paths.gains.T)
        # Paths on whole delays outside the window only cancel the others' tails.
        cancelling = (paths.delays % 1 == 0) & ((paths.delays < 0) | (paths.delays > last_tap))
        present = (sizes > np.finfo(float).eps * self.energy) & ~cancelling
        if not present.any():
            return paths.gains[:0]
        gains, delays, sizes = paths.gains[present], paths.delays[present], sizes[present]
        sources = np.argsort(-sizes)[:_ECHO_SOURCES]
        beams = gains / np.sqrt(sizes)[:, None]
        correlation = power(beams @ beams[sources].conj().T)
        apart = np.abs(delays[:, None] - delays[sources])
        shares = _echo_errors(correlation, apart, sizes[:, None] / sizes[sources])
        errors = sizes * shares.max(axis=1)
        errors[sources] += sizes @ shares
        nearby = (apart < _NEARBY).astype(float)
        errors += _NEARBY_ERROR * sizes * (nearby @ errors[sources]) / (nearby @ sizes[sources]).clip(sizes)
        errors += _SHARED_ERROR * sizes * errors.sum() / sizes.sum()
        return np.asarray(beams * np.sqrt(np.minimum(errors, sizes))[:, None])


class Settled:
    """CSIs that will not change, so that designs from them within `shared` share their `Estimate`s."""

    def __init__(self, csis: Sequence[Csi]) -> None:
        self._csis = list(csis)  # which keeps their ids their own
        self._estimates: dict[int, dict[float, Estimate]] = {id(csi): {} for csi in csis}

    @contextmanager
    def shared(self) -> Iterator[None]:
        token = _shared.set(self._estimates)
        try:
            yield
        finally:
            _shared.reset(token)


_shared: ContextVar[dict[int, dict[float, Estimate]]] = ContextVar("shared estimates")


def estimate_of(given: object, checked: Csi) -> Estimate:
    """checked: what was `given`, as a design takes it."""
    kept = _shared.get({}).get(id(given), {})
    return kept.get(checked.rolloff) or kept.setdefault(checked.rolloff, Estimate(checked))


def _echo_errors(correlation: Array, apart: Array, relative: Array) -> Array:
    """The error between the taps, over a path's energy, if it is an echo of another.

    All are (paths, sources): the squared correlation of their beams, their distance in symbols, and the
    path's energy over the source's.
    """
    near = _NEAR_ERROR * np.minimum(apart / _MERGED, 1) ** 2
    diffuse = np.minimum(_REFLECTION_SHARE + ((1 - correlation) / _DIFFUSE) ** 2, 1)
    far = _FAR_ERROR / (1 + (np.minimum(relative, 1) / _RINGING) ** 2)
    errors = np.where(apart < _REFLECTION, near * diffuse, np.where(apart < 1, near, far))
    # Squaring the correlation again keeps other paths' sidelobes from counting as echoes.
    return np.where((apart < _FAR) & (relative <= 1), errors * correlation**2, 0)
