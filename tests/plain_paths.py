"""The kernels of lib/track/ and lib/beamform/fractional.h, in plain NumPy on whole signals.

A burst is (time, pilot matrix, samples). A guess has delays, Dopplers, spatial frequencies and variances.
"""

import literal
import numpy as np
import scipy.stats


def signals(bursts, delays, dopplers, rolloff):
    """(paths, every burst's samples)."""
    pulses = literal.raised_cosine(np.arange(len(bursts[0][1])) - delays[:, None], rolloff)
    return np.hstack([np.exp(1j * dopplers * time)[:, None] * (pulses @ x) for time, x, _ in bursts])


def samples(bursts):
    return np.hstack([y for _, _, y in bursts])


def waves(spatial_frequencies, panel):
    """(polarisations, rays, antennas): each ray on one polarisation, with no phase at the panel's centre."""
    row, column = np.divmod(np.arange(panel.elements), panel.columns)
    elements = np.exp(1j * spatial_frequencies @ [column - column.mean(), row - row.mean()])
    return np.array([np.kron(one, elements) for one in np.eye(panel.polarisations)])


def gains(bursts, guess, noise, rolloff, panel):
    """Ridge regression on a gain for each ray and polarisation, and one for each cluster and antenna.

    Redopplers the (paths, antennas) vectors, the cost, and the rays' worths.
    """
    y, s, rays = samples(bursts), signals(bursts, guess.delays, guess.dopplers, rolloff), guess.rays
    beams = waves(guess.spatial_frequencies, panel)
    columns = [np.outer(beam, signal).ravel() for one in beams for beam, signal in zip(one, s, strict=False)]
    count = len(columns)
    columns += [np.outer(one, signal).ravel() for signal in s[rays:] for one in np.eye(len(y))]
    a = np.transpose(columns)
    variances = np.r_[np.tile(guess.variances[:rays], len(beams)), guess.variances[rays:].repeat(len(y))]
    covariance = np.linalg.inv(a.conj().T @ a / noise + np.diag(1 / variances))
    found = covariance @ a.conj().T @ y.ravel() / noise
    cost = np.linalg.norm(y.ravel() - a @ found) ** 2 + noise * np.sum(np.abs(found) ** 2 / variances)
    ray_vectors = np.einsum("pr,prm->rm", found[:count].reshape(beams.shape[:2]), beams)
    powers = (np.abs(found) ** 2 / covariance.diagonal().real)[:count].reshape(beams.shape[:2]).sum(axis=0)
    worths = -scipy.stats.gamma.logsf(np.minimum(powers, 500), len(beams))
    return np.vstack([ray_vectors, found[count:].reshape(-1, len(y))]), cost, worths


def step(bursts, guess, vectors, noise, rolloff, panel, usual_doppler, damping):
    """The moves in delay, Doppler and spatial frequency, before they are clipped, from numerical
    derivatives."""
    y, count, rays = samples(bursts), len(vectors), guess.rays
    sizes = np.einsum("prm,rm->pr", waves(guess.spatial_frequencies, panel).conj(), vectors[:rays])
    sizes /= panel.elements
    cuts = np.cumsum([sizes.size, sizes.size, 2 * rays, count])

    def model(moves):
        re, im, angles, delays, dopplers = np.split(moves, cuts)
        beams = waves(guess.spatial_frequencies + angles.reshape(rays, 2), panel)
        beams = np.einsum("pr,prm->rm", sizes + (re + 1j * im).reshape(sizes.shape), beams)
        moved = signals(bursts, guess.delays + delays, guess.dopplers + dopplers, rolloff)
        return np.vstack([beams, vectors[rays:]]).T @ moved

    units = 1e-5 * np.r_[np.ones(cuts[-1]), np.full(count, -1 / bursts[0][0])]
    slopes = np.array([(model(move) - model(-move)) / (2 * move.sum()) for move in np.diag(units)])
    clusters = signals(bursts, guess.delays, guess.dopplers, rolloff)[rays:]
    colour = np.eye(y.shape[1]) + clusters.conj().T * guess.variances[rays:] @ clusters / noise
    normal = np.einsum("imn,jmn->ij", slopes.conj(), slopes @ np.linalg.inv(colour)).real
    priors = noise * np.concatenate(
        [1 / guess.variances[:rays]] * (2 * panel.polarisations)
        + [[panel.columns**2 / 4, panel.rows**2 / 4]] * rays
        + [np.full(count, 4), np.full(count, 0.5 / usual_doppler**2)]
    )
    gradient = np.einsum("imn,mn->i", slopes.conj(), y - model(0 * units)).real
    gradient[: cuts[1]] = 0
    gradient[-count:] -= priors[-count:] * guess.dopplers
    moves = np.linalg.solve(normal + np.diag(damping * normal.diagonal() + priors), gradient)
    *_, angles, delays, dopplers = np.split(moves, cuts)
    return delays, dopplers, angles.reshape(rays, 2)


def heights(bursts, guess, vectors, rolloff, dopplers, panel, grid):
    """(dopplers, half taps, beams): the power of the residual's match with each of the `grid`'s."""
    left = samples(bursts) - vectors.T @ signals(bursts, guess.delays, guess.dopplers, rolloff)
    delays = np.arange(-1, 2 * len(bursts[0][1])) / 2
    matches = [
        signals(bursts, delays, np.full(len(delays), doppler), rolloff).conj() @ left.T
        for doppler in dopplers
    ]
    matches = np.reshape(matches, (len(dopplers), len(delays), -1, panel.rows, panel.columns))
    return np.sum(np.abs(np.fft.fft2(matches, grid)) ** 2, axis=2).reshape(*matches.shape[:2], -1)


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
