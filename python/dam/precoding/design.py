# SPDX-License-Identifier: GPL-3.0-or-later
"""The beamformers by name, and the one door to them."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import Array, number, one_of, positive, tap_matrix, whole
from ..basics.methods import Method, checked_method, is_own, load_method, method_label
from ..basics.units import PRODUCT, energy
from ..estimation.csi import Csi, strongest_first
from ..estimation.pilots import MAX_USERS
from .ddam import ddam
from .estimate import Estimate, estimate_of
from .fractional import fractional
from .hybrid import chain_basis, check_chains, phase_shifters, seen_through
from .low_rank import check_budget, few_beams
from .mmse import mmse
from .mrt import mrt
from .own import own_precoders
from .powers import GOALS, POWERS, with_best_powers
from .precoder import MAX_DELAYS, Precoder, checked_analog, with_power
from .request import Request
from .robust import robust
from .strongest import strongest_beam
from .zf import zf

log = logging.getLogger("gnuradio.dam")

BEAMFORMERS: dict[str, Callable[[Request], list[Precoder]]] = {
    "zf": zf,
    "mrt": mrt,
    "mmse": mmse,
    "robust": robust,
    "fractional": fractional,
    "strongest": strongest_beam,
    "low-rank": few_beams,
    "ddam": ddam,
}
# These work from paths, so their delays need not be whole symbols.
FRACTIONAL = ("fractional", "low-rank", "ddam")
# UEs times antennas times taps, for several UEs. A design needs up to 1 kB for each.
MAX_JOINT_VALUES = 2**21
MAX_BUDGET, MAX_SPAN = 10**7, 10**9
# Noise this far above the signal changes no beam, and more would overflow.
_MOST_LOADING = 1e30
# Whether UEs can be parted is tried at these frequencies, in cycles a symbol: any with no pattern would do.
_PROBES = (-0.31, 0.07, 0.43)
# Channels of unit size are independent there if their singular values are above this.
_INDEPENDENT = 1e-6
# A UE that keeps under this share of its energy behind the phase shifters is out of their reach.
_UNREACHABLE = 1e-20


def design(
    csi: Csi | ArrayLike,
    scheme: Method = "mmse",
    tx_power: float = 1.0,
    noise_power: float | None = None,
    threshold: float = 0.01,
    *,
    max_taps: int | None = None,
    max_delay: int | None = None,
    rolloff: float | None = None,
    chains: int | None = None,
    phase_bits: int | None = None,
    analog: ArrayLike | None = None,
    budget: int | None = None,
    span: float = 0.0,
) -> Precoder:
    """The DAM precoder for a `Csi` or an (antennas, taps) array; it sends `tx_power`.

    scheme: the paper's "zf", "mrt" or "mmse" on the taps within `threshold` of the strongest one's
        power; "robust", which chooses its own delays and allows for the CSI's error; "fractional", which
        does so with continuous delays; "low-rank", a few beams behind sparse filters; "ddam", whose columns
        turn against their paths' Doppler shifts; "strongest", one beam; or your own function
        (csi, tx_power, noise_power), as itself or as "module:name".
    noise_power: at the UE. None takes the CSI's.
    max_taps: use at most this many delays.
    max_delay: the longest delay for "robust" (K if None), and for those with continuous delays (1.5 K).
    rolloff: of the pulse, for continuous delays on CSI that has no model. None takes the CSI's.
    chains: so many radio chains drive the antennas through phase shifters of `phase_bits` (None: any phase).
    analog: (antennas, chains) phase shifters that are already set, in place of those two.
    budget: for "low-rank", the most real multiplications a symbol: 4 for each beam on each antenna, or on
        each chain of a hybrid array, and 4 for each tap.
    span: for "ddam", the symbols from the CSI's time that the design must serve.

    All-zero taps give all-zero weights: there is nowhere to send.
    """
    return design_joint(
        [csi],
        scheme,
        tx_power,
        noise_power,
        max_taps,
        threshold=threshold,
        max_delay=max_delay,
        rolloff=rolloff,
        chains=chains,
        phase_bits=phase_bits,
        analog=analog,
        budget=budget,
        span=span,
    )[0]


def design_joint(
    csis: Sequence[Csi | ArrayLike] | Array,
    scheme: Method = "mmse",
    tx_power: float = 1.0,
    noise_power: float | None = None,
    max_taps: int | None = None,
    *,
    powers: str = "equal",
    threshold: float = 0.01,
    max_delay: int | None = None,
    rolloff: float | None = None,
    chains: int | None = None,
    phase_bits: int | None = None,
    analog: ArrayLike | None = None,
    budget: int | None = None,
    span: float = 0.0,
) -> list[Precoder]:
    """A precoder for each UE, all served at once; together they send `tx_power`. See `design`.

    scheme: your own function is (csis, tx_power, noise_power) and returns a list. One whose first parameter
        is not named `csis` serves one UE: it is called for each, with an equal share of the power.
    noise_power: at every UE. None takes the mean of the CSIs'.
    max_taps, budget: for each UE.
    powers: "equal"; "sum", for the greatest sum rate; or "worst", for the best worst UE.

    A UE whose taps are all zero gets all-zero weights, and the others share its power.
    """
    scheme = checked_method("scheme", scheme, BEAMFORMERS)
    tx_power, threshold = positive("tx_power", tx_power), number("threshold", threshold, 0, 1)
    goal = GOALS.get(one_of("powers", powers, POWERS))
    known = _checked_csis(csis, is_own(scheme), rolloff)
    antennas, num_taps = known[0].taps.shape
    if len(known) == 1:
        goal = None
    if noise_power is None:
        noiseless = scheme in ("zf", "mrt", "strongest") and goal is None
        if not noiseless and not all(isinstance(csi, Csi) for csi in csis):
            raise ValueError(f"{method_label(scheme)} needs noise_power when it is given bare taps")
        noise_power = sum(number("noise_power", csi.noise_power) for csi in known) / len(known)
    noise_power = number("noise_power", noise_power)
    most = MAX_DELAYS if max_taps is None else whole("max_taps", max_taps, 1, MAX_DELAYS)
    usual = num_taps * 3 // 2 if scheme in FRACTIONAL else num_taps
    reach = usual if max_delay is None else whole("max_delay", max_delay, 0, 2 * num_taps)
    shifters = _shifters(known, chains, phase_bits, analog)
    basis = None if shifters is None else chain_basis(shifters)
    products = (MAX_BUDGET if budget is None else whole("budget", budget, 1, MAX_BUDGET)) // PRODUCT
    chains = antennas if shifters is None else shifters.shape[1]
    if scheme == "low-rank":
        check_budget(budget, chains)
    span = number("span", span, 0, MAX_SPAN)
    if basis is not None and basis.shape[1] == antennas:
        basis = None  # every weight can be sent

    served = {user: one for user, one in enumerate(map(estimate_of, csis, known)) if _reachable(one, basis)}
    estimates = list(served.values())
    if len(served) > 1 and (parted := _separable(estimates, basis)) < len(served):
        _warn_of_crowding(len(served), parted)

    def beams(shares: Sequence[float]) -> list[Precoder]:
        """Of any power, when leakage to each UE counts as its entry in `shares`."""
        taps, scales, size = _weighted_taps(estimates, shares, basis)
        loading = min(noise_power / tx_power / size, _MOST_LOADING)
        request = Request(
            estimates, taps, scales, loading, basis, threshold, most, reach, products, chains, span
        )
        return [_at_antennas(one, basis) for one in BEAMFORMERS[str(scheme)](request)]

    if not served:
        precoders = []
    elif is_own(scheme):
        seen = [one.csi if basis is None else seen_through(one.csi, basis) for one in estimates]
        found = own_precoders(load_method(scheme), seen, tx_power, noise_power)
        precoders = own = [_at_antennas(one, basis) for one in found]
        if goal is not None:
            precoders = with_best_powers(lambda _: own, estimates, tx_power, noise_power, goal)
    elif goal is not None:
        precoders = with_best_powers(beams, estimates, tx_power, noise_power, goal)
    else:
        share = 1 / len(served)
        precoders = [with_power(one, share * tx_power) for one in beams([share] * len(served))]
    by_user = dict(zip(served, precoders, strict=True))
    everyone = [by_user.get(user) or _silent(antennas) for user in range(len(known))]
    return everyone if shifters is None else [one.replace(analog=shifters) for one in everyone]


def _checked_csis(csis: Sequence[Csi | ArrayLike] | Array, for_own: bool, rolloff: float | None) -> list[Csi]:
    if not isinstance(csis, (Sequence, np.ndarray)) or np.isscalar(csis):
        raise ValueError(
            f"csis is a {type(csis).__name__}, but must be a list with a Csi or taps for each UE"
        )
    if not 1 <= len(csis) <= MAX_USERS:
        raise ValueError(f"there are {len(csis)} UEs, but there must be from 1 to {MAX_USERS}")
    known = []
    for given in csis:
        taps = tap_matrix(given.taps if isinstance(given, Csi) else given)
        if isinstance(given, Csi):
            csi = given if taps is given.taps else replace(given, taps=taps)
        else:
            csi = Csi(taps, strongest_first(taps) if for_own else np.arange(taps.shape[1]))
        if rolloff is not None and csi.model is None and rolloff != csi.rolloff:
            csi = replace(csi, rolloff=number("rolloff", rolloff, 0, 1))
        known.append(csi)
    if len(shapes := {csi.taps.shape for csi in known}) > 1:
        raise ValueError(f"the UEs' taps have shapes {sorted(shapes)}, but must share one (antennas, taps)")
    if len(rolloffs := {csi.rolloff for csi in known}) > 1:
        raise ValueError(f"the UEs' CSIs have roll-offs {sorted(rolloffs)}, but one pulse carries them all")
    if len(known) > 1 and (values := len(known) * known[0].taps.size) > MAX_JOINT_VALUES:
        raise ValueError(f"UEs times antennas times taps is {values}, but the limit is {MAX_JOINT_VALUES}")
    return known


def _shifters(
    csis: Sequence[Csi], chains: int | None, phase_bits: int | None, analog: ArrayLike | None
) -> Array | None:
    if analog is not None:
        if chains is not None or phase_bits is not None:
            raise ValueError("analog already sets the phase shifters; leave out chains and phase_bits")
        shifters = checked_analog(analog, len(csis[0].taps))
        check_chains(len(csis), shifters.shape[1])
        return shifters
    if chains is None and phase_bits is not None:
        raise ValueError("phase_bits applies only to a hybrid array; give chains too")
    return None if chains is None else phase_shifters(csis, chains, phase_bits)


def _reachable(estimate: Estimate, basis: Array | None) -> bool:
    if basis is None:
        return estimate.energy > 0
    return energy(basis.T @ estimate.csi.taps) > _UNREACHABLE * estimate.energy


def _separable(estimates: Sequence[Estimate], basis: Array | None) -> int:
    """How many of the UEs zero forcing could serve at once."""
    tones = np.exp(-2j * np.pi * np.outer(np.arange(estimates[0].csi.taps.shape[1]), _PROBES))
    channels = np.array([one.csi.taps @ tones * one.energy**-0.5 for one in estimates]).transpose(2, 0, 1)
    return int(np.linalg.matrix_rank(channels if basis is None else channels @ basis, _INDEPENDENT).max())


@cache
def _warn_of_crowding(users: int, parted: int) -> None:
    """Once, however many frames are designed."""
    log.warning(
        "the antennas can part only %d of the %d UEs, so they interfere; serve fewer UEs, or add antennas",
        parted,
        users,
    )


def _weighted_taps(
    estimates: Sequence[Estimate], shares: Sequence[float], basis: Array | None
) -> tuple[Array, list[float], float]:
    """A request's taps and scales, and the energy that they had before it was made 1."""
    size = sum(one.energy * share for one, share in zip(estimates, shares, strict=True))
    scales = [math.sqrt(share) * size**-0.5 for share in shares]
    taps = np.empty((len(estimates), *estimates[0].csi.taps.shape), complex)
    for own, one, scale in zip(taps, estimates, scales, strict=True):
        np.multiply(one.csi.taps, scale, out=own)
    return taps if basis is None else basis.T @ taps, scales, size


def _at_antennas(precoder: Precoder, basis: Array | None) -> Precoder:
    return precoder if basis is None else precoder.through(basis)


def _silent(antennas: int) -> Precoder:
    return Precoder(np.zeros(1, np.int64), np.zeros((antennas, 1), complex))
