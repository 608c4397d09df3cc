"""The equations of several UEs, letter for letter and slow. Nothing here imports the product."""

import literal
import numpy as np


def path_sinrs(channels, precoders, noise, rolloff=0.5):
    """Each UE's, from pulses summed one by one. It locks to its own strongest arrival."""
    sinrs = []
    for user, paths in enumerate(channels):
        heard = []
        for precoder in precoders:
            arrivals = paths.delays[:, None] + precoder.delays
            # Arrivals at one time share their pulse.
            times, groups = np.unique(arrivals.round(9), return_inverse=True)
            gains = np.zeros(len(times), complex)
            np.add.at(gains, groups.ravel(), (paths.gains @ precoder.weights).ravel())
            lags = np.arange(int(times[0]) - 30, int(times[-1]) + 30)
            heard.append(np.abs(literal.raised_cosine(lags[:, None] - times, rolloff) @ gains) ** 2)
        wanted = heard[user].max()
        sinrs.append(wanted / (sum(one.sum() for one in heard) - wanted + noise))
    return np.array(sinrs)


def beamformers(taps, scheme, power, noise, threshold):
    """(delays, weights) for each UE of (UEs, antennas, taps), with equal powers."""
    users, antennas, count = taps.shape
    h = taps.conj()
    strengths = np.linalg.norm(h, axis=1) ** 2
    omegas = [np.flatnonzero(own >= threshold * own.max()) for own in strengths]
    found = []
    for u, omega in enumerate(omegas):
        f = h[u][:, omega].copy()
        if scheme == "zf":
            for place, k in enumerate(omega):
                others = np.array([h[v, :, j] for v in range(users) for j in omegas[v] if (v, j) != (u, k)]).T
                f[:, place] -= others @ np.linalg.inv(others.conj().T @ others) @ others.conj().T @ h[u, :, k]
        elif scheme == "mmse":
            c = users * noise / power * np.eye(antennas * len(omega), dtype=complex)
            for v in range(users):
                for i in range(1 - count, count):
                    if (v, i) != (u, 0):
                        g = [h[v, :, k - i] if 0 <= k - i < count else np.zeros(antennas) for k in omega]
                        c += np.outer(np.concatenate(g), np.concatenate(g).conj())
            f = np.linalg.solve(c, f.ravel(order="F")).reshape(-1, antennas).T
        found.append((omega.max() - omega, f * np.sqrt(power / users) / np.linalg.norm(f)))
    return found
