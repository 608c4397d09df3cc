"""Several streams to UEs with several antennas, pulse by pulse. Nothing here imports the product."""

import literal
import numpy as np


def rays(rng, ue_antennas, antennas=32, taps=20, paths=4, on_grid=False):
    """(paths, UE antennas, antennas) gains of unit mean power, and their delays: a plane wave at each end."""
    delays = 2.0 + (
        rng.choice(taps - 5, paths, replace=False) if on_grid else rng.uniform(0, taps - 5, paths)
    )
    at_ue, at_base = (
        np.exp(1j * np.outer(rng.uniform(-3, 3, paths), np.arange(n))) for n in (ue_antennas, antennas)
    )
    gains = np.exp(2j * np.pi * rng.random((paths, 1, 1))) * at_ue[:, :, None] * at_base[:, None]
    return gains / paths**0.5, delays


def taps_of(gains, delays, taps=20):
    return gains.transpose(1, 2, 0) @ literal.raised_cosine(np.arange(taps) - delays[:, None])


def heard(rng, taps, pilots):
    signal = sum(h @ literal.toeplitz(pilot, h.shape[1]) for h, pilot in zip(taps, pilots, strict=True))
    return signal + literal.gaussian(rng, *signal.shape)


def sinrs(gains, delays, own, others=(), noise=1.0, rolloff=0.5):
    """Of each of the UE's `own` precoders, behind the best combination of its antennas at one instant."""
    responses = []
    for precoder in (*own, *others):
        arrivals = delays[:, None] + precoder.delays
        lags = np.arange(-20, int(arrivals.max()) + 20)[:, None, None]
        pulses = literal.raised_cosine(lags - arrivals, rolloff)
        responses.append(np.einsum("npl,pul->nu", pulses, gains @ precoder.weights))
    every = np.concatenate(responses)
    inverse = np.linalg.inv(every.T @ every.conj() + noise * np.eye(gains.shape[1]))
    shares = np.array([np.einsum("nu,uv,nv->n", one.conj(), inverse, one).real.max() for one in responses])
    return (shares / (1 - shares))[: len(own)]


def water_filled(strengths, power):
    """The rate of parallel channels of these gains over the noise."""
    floors = np.sort(1 / np.maximum(strengths, 1e-30))
    levels = (power + np.cumsum(floors)) / np.arange(1, len(floors) + 1)
    return np.log2(np.maximum(levels[levels > floors][-1] / floors, 1)).sum()


def mimo_ofdm_rate(gains, delays, streams, power, carriers=64):
    response = np.tensordot(np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(carriers), delays)), gains, 1)
    strengths = np.linalg.svd(response, compute_uv=False)[:, :streams].ravel() ** 2
    return water_filled(strengths, power * carriers) / carriers
