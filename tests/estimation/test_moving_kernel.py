"""The tracker's kernel against its plain version, with rays, clusters, and pilots that change."""

import literal
import numpy as np
import plain_paths
import pytest
from gnuradio.dam import Panel, _kernel
from gnuradio.dam.estimation.moving_fit import Guess, MovingFit
from gnuradio.dam.estimation.path_search import beam_grid, new_paths
from gnuradio.dam.estimation.window import ReceivedBurst, Window

NOISE = 0.3
scenes = pytest.mark.parametrize(
    ("panel", "taps", "rays", "clusters", "rolloff"),
    [
        (Panel(1, 16), 12, 3, 0, 0.5),
        (Panel(1, 13), 9, 2, 2, 0.25),
        (Panel(1, 1), 8, 0, 1, 0.5),
        (Panel(1, 6), 16, 0, 3, 1.0),
        (Panel(1, 20), 21, 9, 1, 0.0),
        (Panel(3, 5), 10, 3, 1, 0.5),
        (Panel(2, 3, 2), 9, 3, 1, 0.5),
        (Panel(1, 7, 2), 8, 2, 0, 0.5),
        (Panel(6, 1), 8, 2, 0, 0.5),
    ],
)


def fitted(panel, taps, rays, clusters, rolloff):
    rng, count = np.random.default_rng(panel.antennas), rays + clusters
    guess = Guess(
        rng.uniform(1, taps - 2, count),
        rng.normal(0, 1e-5, count),
        rng.uniform(-3, 3, (rays, 2)),
        rng.uniform(0.5, 2, count),
    )
    beams = plain_paths.waves(guess.spatial_frequencies, panel)
    beams *= np.exp(2j * np.pi * rng.random((*beams.shape[:2], 1)))
    vectors = np.vstack([beams.sum(axis=0), literal.gaussian(rng, clusters, panel.antennas)])
    pilots = [literal.gaussian(rng, taps, length) for length in (7, 10)]
    grams = [x.conj() @ x.T for x in pilots]
    bursts, heard = [], []
    for time, which in ((-4e5, 0), (-2.5e5, 0), (-1e5, 1), (0.0, 0)):
        x = pilots[which]
        y = vectors.T @ plain_paths.signals([(time, x, None)], guess.delays + 0.03, guess.dopplers, rolloff)
        y += NOISE**0.5 * literal.gaussian(rng, *y.shape)
        bursts.append((time, x, y))
        heard.append(ReceivedBurst(time + 9e5, x.conj() @ y.T, grams[which], np.linalg.norm(y) ** 2, y.size))
    return bursts, MovingFit(Window(heard, panel), guess, NOISE, rolloff)


@scenes
def test_the_gains_are_a_ridge_regressions(panel, taps, rays, clusters, rolloff):
    bursts, fit = fitted(panel, taps, rays, clusters, rolloff)
    vectors, cost, worths = plain_paths.gains(bursts, fit.guess, NOISE, rolloff, panel)
    assert literal.error(fit.vectors, vectors) < 1e-15
    assert fit.cost == pytest.approx(cost) and np.minimum(fit.worths[:rays], 490) == pytest.approx(
        np.minimum(worths, 490)
    )
    newest = vectors.T @ plain_paths.signals(bursts[-1:], fit.guess.delays, fit.guess.dopplers, rolloff)
    assert fit.newest_misfit() == pytest.approx(np.linalg.norm(bursts[-1][2] - newest) ** 2)


@scenes
def test_the_step_is_gauss_and_newtons(panel, taps, rays, clusters, rolloff):
    bursts, fit = fitted(panel, taps, rays, clusters, rolloff)
    guess = fit.guess
    *moved, promised = _kernel.step_moving(
        fit.window.for_kernel, guess, NOISE, rolloff, fit.vectors, 2e-5, 0.01
    )
    wanted = plain_paths.step(bursts, guess, fit.vectors, NOISE, rolloff, panel, 2e-5, 0.01)
    for new, old, move in zip(moved, guess, wanted, strict=False):
        assert new - old == pytest.approx(move, rel=1e-4, abs=1e-15)
    assert promised > 0


@scenes
def test_the_search_matches_every_doppler_delay_and_beam(panel, taps, rays, clusters, rolloff):
    bursts, fit = fitted(panel, taps, rays, clusters, rolloff)
    dopplers, weights = [-1e-5, 0, 4e-6], np.linspace(1, 2, 2 * taps + 1)
    ratios, top_beams, heights, cells = _kernel.search_residual(
        fit.window.for_kernel, fit.guess, NOISE, rolloff, fit.vectors, dopplers, weights.tolist(), taps
    )
    wanted = plain_paths.heights(bursts, fit.guess, fit.vectors, rolloff, dopplers, panel, beam_grid(panel))
    wanted = (wanted * weights[:, None]).reshape(-1, len(heights))
    assert len(heights) >= 2 * panel.elements and ratios.ravel() == pytest.approx(wanted.mean(axis=1))
    assert heights == pytest.approx(wanted.max(axis=0)) and cells.tolist() == wanted.argmax(axis=0).tolist()
    assert top_beams == pytest.approx(wanted[ratios.argmax()])


def test_a_fit_with_no_paths_leaves_everything_and_can_grow():
    bursts, fit = fitted(Panel(1, 16), 12, 3, 0, 0.5)
    empty = MovingFit(fit.window, fit.guess.only(np.zeros(3, bool)), NOISE, 0.5)
    assert empty.cost == pytest.approx(np.linalg.norm(plain_paths.samples(bursts)) ** 2)
    assert empty.refitted(new_paths(empty)).cost < 0.8 * empty.cost
