"""The kernels of lib/track/ and lib/beamform/fractional.h, in plain NumPy on whole signals.

A burst is (time, pilot matrix, samples). A guess has delays, turns, frequencies and variances.
"""

import literal
import numpy as np


def signals(bursts, delays, turns, rolloff):
    """(paths, every burst's samples)."""
    pulses = literal.raised_cosine(np.arange(len(bursts[0][1])) - delays[:, None], rolloff)
    return np.hstack([np.exp(1j * turns * time)[:, None] * (pulses @ x) for time, x, _ in bursts])


def samples(bursts):
    return np.hstack([y for _, _, y in bursts])


def waves(frequencies, antennas):
    return np.exp(1j * np.outer(frequencies, np.arange(antennas) - (antennas - 1) / 2))


def gains(bursts, guess, noise, rolloff):
    """Ridge regression on a gain for each ray, and one for each cluster and antenna.

    Returns the (paths, antennas) vectors, the cost, and the rays' worths.
    """
    y, s, rays = (
        samples(bursts),
        signals(bursts, guess.delays, guess.dopplers, rolloff),
        len(guess.spatial_frequencies),
    )
    beams = waves(guess.spatial_frequencies, len(y))
    columns = [np.outer(beam, signal).ravel() for beam, signal in zip(beams, s, strict=False)]
    columns += [np.outer(one, signal).ravel() for signal in s[rays:] for one in np.eye(len(y))]
    a, variances = np.transpose(columns), np.r_[guess.variances[:rays], guess.variances[rays:].repeat(len(y))]
    covariance = np.linalg.inv(a.conj().T @ a / noise + np.diag(1 / variances))
    found = covariance @ a.conj().T @ y.ravel() / noise
    cost = np.linalg.norm(y.ravel() - a @ found) ** 2 + noise * np.sum(np.abs(found) ** 2 / variances)
    vectors = np.vstack([found[:rays, None] * beams, found[rays:].reshape(-1, len(y))])
    return vectors, cost, (np.abs(found) ** 2 / covariance.diagonal().real)[:rays]


def step(bursts, guess, vectors, noise, rolloff, usual_turn, damping):
    """The moves in frequency, delay and turn, before they are clipped, from numerical derivatives."""
    y, (count, antennas), rays = samples(bursts), vectors.shape, len(guess.spatial_frequencies)
    sizes = vectors[:rays, 0] / waves(guess.spatial_frequencies, antennas)[:, 0]

    def model(moves):
        re, im, frequencies, delays, turns = np.split(moves, np.cumsum([rays, rays, rays, count]))
        beams = (sizes + re + 1j * im)[:, None] * waves(guess.spatial_frequencies + frequencies, antennas)
        moved = signals(bursts, guess.delays + delays, guess.dopplers + turns, rolloff)
        return np.vstack([beams, vectors[rays:]]).T @ moved

    units = 1e-5 * np.r_[np.ones(3 * rays + count), np.full(count, -1 / bursts[0][0])]
    slopes = np.array([(model(move) - model(-move)) / (2 * move.sum()) for move in np.diag(units)])
    clusters = signals(bursts, guess.delays, guess.dopplers, rolloff)[rays:]
    colour = np.eye(y.shape[1]) + clusters.conj().T * guess.variances[rays:] @ clusters / noise
    normal = np.einsum("imn,jmn->ij", slopes.conj(), slopes @ np.linalg.inv(colour)).real
    priors = noise * np.concatenate(
        [1 / guess.variances[:rays]] * 2
        + [np.full(rays, antennas**2 / 4), np.full(count, 4), np.full(count, 0.5 / usual_turn**2)]
    )
    gradient = np.einsum("imn,mn->i", slopes.conj(), y - model(0 * units)).real
    gradient[: 2 * rays] = 0
    gradient[-count:] -= priors[-count:] * guess.dopplers
    moves = np.linalg.solve(normal + np.diag(damping * normal.diagonal() + priors), gradient)
    return np.split(moves[2 * rays :], [rays, rays + count])


def heights(bursts, guess, vectors, rolloff, turns, beams):
    """(turns, half taps, beams): the power of the residual's match with each."""
    left = samples(bursts) - vectors.T @ signals(bursts, guess.delays, guess.dopplers, rolloff)
    delays = np.arange(-1, 2 * len(bursts[0][1])) / 2
    matches = [signals(bursts, delays, np.full(len(delays), turn), rolloff).conj() @ left.T for turn in turns]
    return np.abs(np.fft.fft(matches, beams)) ** 2


def positions(paths, rolloff, budget):
    """One by one, the place whose pulse, with those chosen, spans the most of the paths' energy."""
    places = {*paths.delays, *((np.round(4 * paths.delays)[:, None] + np.arange(-4, 5)) / 4).ravel()}

    def gathered(chosen):
        overlaps = literal.raised_cosine(np.subtract.outer(chosen, chosen), rolloff)
        if np.linalg.det(overlaps) <= 1e-3 * np.linalg.det(overlaps[:-1, :-1]):
            return 0
        heard = literal.raised_cosine(np.subtract.outer(chosen, paths.delays), rolloff) @ paths.gains
        return np.vdot(heard, np.linalg.solve(overlaps, heard)).real

    chosen = []
    for _ in range(budget):
        chosen.append(max(places, key=lambda place: gathered([*chosen, place])))
    return np.sort(chosen)
