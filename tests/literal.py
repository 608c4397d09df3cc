"""The paper's equations, letter for letter and slow. Nothing here imports the product."""

import numpy as np


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def raised_cosine(t, beta=0.5):
    t = np.asarray(t, float) + 1e-9
    return np.sinc(t) * np.cos(np.pi * beta * t) / (1 - (2 * beta * t) ** 2)


def root_raised_cosine(t, beta=0.5):
    t = np.asarray(t, float) + 1e-7
    return (np.sin(np.pi * t * (1 - beta)) + 4 * beta * t * np.cos(np.pi * t * (1 + beta))) / (
        np.pi * t * (1 - (4 * beta * t) ** 2)
    )


def channel(rng, antennas=64, taps=50, paths=5, on_grid=False, beta=0.5, array="line"):
    """Eq. 1, scaled to unit power an antenna. Each path is two plane waves."""
    delays = rng.choice(taps, paths, replace=False) if on_grid else rng.uniform(0, taps - 1, paths)
    side = round(antennas**0.5) if array == "plane" else antennas
    x, y = np.arange(antennas) % side, np.arange(antennas) // side
    u, v = rng.uniform(-0.85, 0.85, (2, paths, 2, 1))
    vectors = gaussian(rng, paths, 1) * np.exp(
        1j * np.pi * (u * x + v * y + 2 * rng.random((paths, 2, 1)))
    ).sum(axis=1)
    if array == "uncalibrated":
        vectors = vectors * np.exp(2j * np.pi * rng.random(antennas))
    h = vectors.T @ raised_cosine(np.arange(taps) - delays[:, None], beta)
    return h * np.sqrt(antennas) / np.linalg.norm(h)


def toeplitz(pilot, taps):
    """Eq. 17."""
    return np.array([[pilot[taps - 1 + n - k] for n in range(len(pilot) - taps + 1)] for k in range(taps)])


def train(rng, h, pilots, snr_db):
    """Received samples with unit noise, and their BPSK pilot."""
    pilot = rng.choice([-1.0, 1.0], pilots + h.shape[1] - 1) * 10 ** (snr_db / 20)
    return h @ toeplitz(pilot, h.shape[1]) + gaussian(rng, len(h), pilots), pilot


def algorithm_1(received, pilot, taps, steps=None, epsilon=None):
    antennas = len(received)
    a = np.kron(toeplitz(pilot, taps).T, np.eye(antennas))
    normalised = a / np.linalg.norm(a, axis=0)
    c = received.astype(complex).ravel(order="F")
    residual, support = c, []
    while len(support) < (steps or min(taps, received.shape[1])):
        scores = [
            -1
            if k in support
            else np.linalg.norm(normalised[:, k * antennas : (k + 1) * antennas].conj().T @ residual)
            for k in range(taps)
        ]
        support.append(int(np.argmax(scores)))
        columns = [k * antennas + m for k in support for m in range(antennas)]
        coefficients = np.linalg.pinv(a[:, columns]) @ c
        before, residual = residual, c - a[:, columns] @ coefficients
        if epsilon is not None and np.linalg.norm(before) - np.linalg.norm(residual) <= epsilon:
            break
    d = np.zeros(antennas * taps, complex)
    d[columns] = coefficients
    return d.reshape(taps, antennas).T, support


def beamformers(taps, scheme, power, noise, threshold):
    """Eqs. 6, 7 and 11."""
    h = taps.conj()
    antennas, count = h.shape
    strength = np.linalg.norm(h, axis=0) ** 2
    omega = [k for k in range(count) if strength[k] >= threshold * strength.max()]
    f = h[:, omega].copy()
    if scheme == "zf":
        for place, k in enumerate(omega):
            others = h[:, [other for other in omega if other != k]]
            f[:, place] -= others @ np.linalg.inv(others.conj().T @ others) @ others.conj().T @ h[:, k]
    elif scheme == "mmse":
        c = noise / power * np.eye(antennas * len(omega), dtype=complex)
        for i in set(range(1 - count, count)) - {0}:
            g = np.concatenate([h[:, k - i] if 0 <= k - i < count else np.zeros(antennas) for k in omega])
            c += np.outer(g, g.conj())
        f = np.linalg.solve(c, f.ravel(order="F")).reshape(-1, antennas).T
    return max(omega) - np.array(omega), f * np.sqrt(power) / np.linalg.norm(f)


def sinr(taps, delays, weights, noise):
    """Eqs. 27 to 30."""
    arrivals = {}
    for delay, f in zip(delays, weights.T, strict=True):
        for k, value in enumerate(f @ taps):
            arrivals[delay + k] = arrivals.get(delay + k, 0) + value
    powers = sorted(abs(value) ** 2 for value in arrivals.values())
    return powers[-1] / (sum(powers[:-1]) + noise)


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) ** 2 / np.linalg.norm(truth) ** 2


def db(ratio):
    return 10 * np.log10(ratio)
