"""The refined estimator on flat and dual-polarised panels."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.estimation import plain


def waves(shape, azimuths, elevations, gains):
    """(rays, antennas), from each antenna's path difference. gains: (rays, polarisations)."""
    rows, columns, polarisations = shape
    polarisation, row, column = np.indices((polarisations, rows, columns)).reshape(3, -1)
    phases = np.outer(np.sin(azimuths) * np.cos(elevations), column) + np.outer(np.sin(elevations), row)
    return gains[:, polarisation] * np.exp(-1j * np.pi * phases)


def channel(rng, shape, paths=5, rays=2, spread=0.4):
    """Each path has `rays` plane waves, `spread` radians around its own direction."""
    angles = rng.uniform(-0.7, 0.7, (2, paths, 1)) + spread * rng.standard_normal((2, paths, rays))
    vectors = waves(shape, *angles.reshape(2, -1), literal.gaussian(rng, paths * rays, shape[2]))
    h = vectors.T @ literal.raised_cosine(np.arange(50) - np.repeat(rng.uniform(3, 46, paths), rays)[:, None])
    return h * np.sqrt(len(h)) / np.linalg.norm(h)


def mean_errors(draw, panels, count=12, pilots=30, snr_db=10):
    """For each declared panel, the NMSE and the estimator's own figure for it, in dB."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(count):
        received, pilot = literal.train(rng, h := draw(rng), pilots, snr_db)
        csis = [dam.Estimator(pilot, 50, "refined", 1.0, panel=panel)(received) for panel in panels]
        rows.append([(literal.error(csi.taps, h), csi.error_power / len(h)) for csi in csis])
    return literal.db(np.mean(rows, axis=0))


@pytest.mark.parametrize("shape", [(8, 8, 1), (4, 8, 2), (1, 32, 2), (32, 1, 2), (2, 24, 1), (7, 5, 2)])
def test_it_nears_the_parameter_counting_bound_and_knows_its_error(shape):
    """Each of ten rays' real unknowns takes half a sample's noise."""
    unknowns = 2 * shape[2] + sum(length > 1 for length in shape[:2]) + 1
    ((error, own),) = mean_errors(lambda rng: channel(rng, shape), [dam.Panel(*shape)])
    assert error < literal.db(10 * unknowns / 2 / (np.prod(shape) * 30 * 10)) + 2.5
    assert abs(own - error) < 2.5


@pytest.mark.parametrize(
    ("shape", "azimuths", "elevations"),
    [((4, 6, 2), [-20, 41], [10, -33]), ((1, 9, 2), [-20, 41], [0, 0]), ((9, 1, 1), [0, 0], [10, -33])],
)
def test_it_reports_both_angles(shape, azimuths, elevations):
    gains = np.array([[0.6, 0.8j], [0.3j, -0.4]])[:, : shape[2]]
    vectors = waves(shape, np.radians(azimuths), np.radians(elevations), gains)
    h = vectors.T @ literal.raised_cosine(np.arange(50) - np.array([[7.3], [31.65]]))
    received, pilot = literal.train(np.random.default_rng(1), h, 30, 35)
    csi = dam.Estimator(pilot, 50, "refined", 1.0, panel=dam.Panel(*shape))(received)
    assert csi.paths.angles_deg[:2] == pytest.approx(azimuths, abs=0.1)
    assert csi.paths.elevations_deg[:2] == pytest.approx(elevations, abs=0.1)
    assert csi.paths.powers[:2] == pytest.approx(np.linalg.norm(vectors, axis=1) ** 2, rel=0.03)


@pytest.mark.parametrize(
    "spoil",
    [lambda rng, h: rng.permutation(h), lambda rng, h: h * np.exp(2j * np.pi * rng.random((len(h), 1)))],
    ids=["shuffled", "uncalibrated"],
)
def test_an_array_that_is_not_as_declared_is_no_worse_off_than_with_no_panel(spoil):
    errors = mean_errors(lambda rng: spoil(rng, channel(rng, (4, 8, 2))), [None, "4x8x2", "8x8"])[:, 0]
    assert errors.max() < errors[0] + 0.1


@pytest.mark.parametrize(
    ("shape", "options", "pilots", "noise"),
    [
        ((8, 8, 1), {}, 15, 1.0),
        ((3, 5, 2), {}, 20, None),
        ((12, 1, 2), {}, 60, 1.0),
        ((4, 8, 2), {"paths": 3, "rays": 20, "spread": 0.15}, 30, 1.0),
    ],
)
def test_the_kernel_is_the_plain_version(shape, options, pilots, noise):
    rng, panel = np.random.default_rng(2), dam.Panel(*shape)
    pilot = dam.make_pilot(pilots, 50, "qpsk") * 2
    received = channel(rng, shape, **options) @ literal.toeplitz(pilot, 50)
    received += literal.gaussian(rng, *received.shape)
    kernel = dam.Estimator(pilot, 50, "refined", noise, panel=panel)(received)
    found = plain.refined(received, pilot, 50, noise, panel=panel)
    assert literal.error(found.taps, kernel.taps) < 1e-6
    assert found.error_power == pytest.approx(kernel.error_power, rel=0.01)


def test_several_ues_gain_from_the_panel_too():
    rng, pilots = np.random.default_rng(0), dam.make_pilots(4, 60, 50) * 3
    channels = np.array([channel(rng, (4, 8, 2)) for _ in pilots])
    received = sum(h @ literal.toeplitz(pilot, 50) for h, pilot in zip(channels, pilots, strict=True))
    received += literal.gaussian(rng, *received.shape)
    as_a_line, as_a_panel = (
        [csi.taps for csi in dam.JointEstimator(pilots, 50, "refined", panel=panel)(received)]
        for panel in (None, dam.Panel(4, 8, 2))
    )
    assert literal.db(literal.error(as_a_panel, channels) / literal.error(as_a_line, channels)) < -5


@pytest.mark.parametrize("seed", range(30))
def test_small_and_odd_panels_give_finite_results_that_explain_the_samples(seed):
    rng = np.random.default_rng(seed)
    shape = (*map(int, rng.choice([1, 2, 3, 5], 2)), seed % 2 + 1)
    pilot = dam.make_pilot(int(rng.choice([1, 4, 20, 70])), 50, ["bpsk", "qpsk"][seed % 3 == 0], seed)
    x = literal.toeplitz(pilot, 50)
    received = channel(rng, shape, rays=int(rng.choice([1, 8]))) @ x
    csi = dam.Estimator(pilot, 50, "refined", 0.0, panel=dam.Panel(*shape))(received)
    assert 0 <= csi.error_power < np.inf and literal.error(csi.taps @ x, received) < 0.02


@pytest.mark.parametrize("method", ["bomp", "ls", "refined"])
def test_samples_from_another_number_of_antennas_are_refused(method):
    pilots = dam.make_pilots(2, 10, 5)
    for estimator in (
        dam.Estimator(pilots[0], 5, method, panel="2x4x2"),
        dam.JointEstimator(pilots, 5, method, panel="2x4x2"),
    ):
        with pytest.raises(ValueError, match="panel 2x4x2 has 16 antennas, but the samples have 8"):
            estimator(np.ones((8, 10), complex))
