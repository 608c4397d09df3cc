"""Several UEs' channels from one burst."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.estimation.joint_refined import Interferer, Whitener

METHODS = ("bomp", "omp", "ls", "refined")


def heard(rng, channels, pilots, noise=1.0):
    signal = sum(h @ literal.toeplitz(pilot, h.shape[1]) for h, pilot in zip(channels, pilots, strict=True))
    return signal + noise * literal.gaussian(rng, *signal.shape)


def scene(users, count, spread_db=10, snr_db=10, kind="bpsk", seed=0, **channel):
    rng = np.random.default_rng(seed)
    losses = 10 ** (-np.linspace(0, spread_db, users) / 20)
    channels = [loss * literal.channel(rng, **channel) for loss in rng.permutation(losses)]
    pilots = dam.make_pilots(users, count, channels[0].shape[1], kind, seed) * 10 ** (snr_db / 20)
    return channels, pilots, heard(rng, channels, pilots)


def errors_db(csis, channels):
    return literal.db([literal.error(csi.taps, h) for csi, h in zip(csis, channels, strict=True)])


@pytest.mark.parametrize("kind", ["bpsk", "qpsk", "zadoff-chu"])
@pytest.mark.parametrize("count", [1, 7, 60, 400])
def test_pilots_have_unit_size_and_one_ue_gets_make_pilots(kind, count):
    pilots = dam.make_pilots(5, count, 20, kind, seed=3)
    assert pilots.shape == (5, count + 19) and np.allclose(np.abs(pilots), 1)
    assert len(np.unique(pilots.round(6), axis=0)) == 5
    assert np.array_equal(dam.make_pilots(1, count, 20, kind, 3), [dam.make_pilot(count, 20, kind, 3)])


def test_enough_zadoff_chu_pilots_make_every_tap_of_every_ue_orthogonal():
    joined = np.vstack([literal.toeplitz(pilot, 10) for pilot in dam.make_pilots(4, 43, 10, "zadoff-chu")])
    assert np.allclose(joined @ joined.conj().T, 43 * np.eye(40))


@pytest.mark.parametrize("noise", [1.0, None])
@pytest.mark.parametrize("method", METHODS)
def test_one_ue_gets_the_estimators_own_result(method, noise):
    _, pilots, received = scene(1, 30)
    (joint,) = dam.JointEstimator(pilots, 50, method, noise)(received)
    alone = dam.Estimator(pilots[0], 50, method, noise)(received)
    assert np.array_equal(joint.taps, alone.taps) and joint.error_power == alone.error_power


@pytest.mark.parametrize(("count", "taps"), [(20, 8), (150, 60)])
def test_bomp_is_the_greedy_fit_on_the_joined_dictionary(count, taps):
    _, pilots, received = scene(3, count, kind="qpsk", antennas=4, taps=taps, paths=2)
    joined, chosen, left = np.vstack([literal.toeplitz(pilot, taps) for pilot in pilots]), [], received
    for _ in range(7):
        chosen.append(np.linalg.norm(left @ joined.conj().T, axis=0).argmax())
        gains = received @ np.linalg.pinv(joined[chosen])
        left = received - gains @ joined[chosen]
    csis = dam.JointEstimator(pilots, taps, "bomp", sparsity=7)(received)
    assert np.allclose(np.hstack([csi.taps for csi in csis])[:, chosen], gains)
    assert [list(csi.support) for csi in csis] == [
        [k % taps for k in chosen if k // taps == user] for user in range(3)
    ]


@pytest.mark.parametrize("method", ["bomp", "omp", "ls"])
def test_each_ue_states_its_own_error(method):
    """The second UE's pilot is 10 dB weaker, so the same taps cost it ten times the error."""
    channels, pilots, _ = scene(2, 200, 0, 40, taps=20, paths=3, on_grid=True)
    pilots[1] /= 10**0.5
    received = heard(np.random.default_rng(1), channels, pilots)
    csis = dam.JointEstimator(pilots, 20, method, 1.0, 6 if method != "ls" else None)(received)
    for csi, h in zip(csis, channels, strict=True):
        assert csi.error_power == pytest.approx(np.linalg.norm(csi.taps - h) ** 2, rel=0.25)


@pytest.mark.parametrize(
    ("users", "count", "noise", "options"),
    [
        (8, 60, 1.0, {}),
        (8, 60, None, {}),
        (4, 60, 1.0, {"spread_db": 40, "snr_db": 40}),
        (4, 60, None, {"spread_db": 40, "snr_db": 40}),
        (3, 47, 1.0, {"kind": "zadoff-chu"}),
        (3, 400, None, {"kind": "qpsk"}),
        (4, 120, None, {"array": "uncalibrated"}),
        (3, 120, None, {"antennas": 4, "snr_db": 30}),
        (32, 100, 1.0, {"antennas": 16, "paths": 1}),
    ],
)
def test_refined_learns_each_ue_nearly_as_well_as_if_it_sent_alone(users, count, noise, options):
    channels, pilots, received = scene(users, count, **options)
    csis = dam.JointEstimator(pilots, 50, "refined", noise)(received)
    rng = np.random.default_rng(1)
    alone = [
        dam.Estimator(pilot, 50, "refined", 1.0)(heard(rng, [h], [pilot]))
        for h, pilot in zip(channels, pilots, strict=True)
    ]
    assert np.mean(errors_db(csis, channels) - errors_db(alone, channels)) < 1.5
    stated = [
        csi.error_power / np.linalg.norm(csi.taps - h) ** 2 for csi, h in zip(csis, channels, strict=True)
    ]
    assert abs(np.mean(literal.db(stated))) < 3
    assert all(csi.detected and csi.noise_power == pytest.approx(1, rel=0.2) for csi in csis)
    assert all(np.allclose(csi.model.taps(50, 0.5), csi.taps, atol=1e-3) for csi in csis if csi.model)


def test_the_whitener_inverts_the_covariance_of_the_others_clusters():
    rows = literal.gaussian(np.random.default_rng(0), 5, 12)
    root = Whitener([Interferer(None, rows[:2]), Interferer(None, rows[2:])], 0.3)(np.eye(12, dtype=complex))
    assert np.allclose(root @ root.conj().T, np.linalg.inv(np.eye(12) + rows.conj().T @ rows / 0.3))


def test_a_ues_stated_error_counts_what_the_others_clusters_hide():
    """Twenty clusters take half of 40 samples, which would otherwise make the figure 2 dB too low."""
    channels, pilots, received = scene(4, 40, array="uncalibrated")
    csis = dam.JointEstimator(pilots, 50, "refined", 1.0)(received)
    actual = np.linalg.norm(np.array([csi.taps for csi in csis]) - channels) ** 2
    assert abs(literal.db(sum(csi.error_power for csi in csis) / actual)) < 1


def test_ues_may_take_turns():
    channels, pilots, _ = scene(2, 300)
    pilots[0, 150:] = pilots[1, :200] = 0
    csis = dam.JointEstimator(pilots, 50, "refined")(heard(np.random.default_rng(1), channels, pilots))
    assert max(errors_db(csis, channels)) < -20


@pytest.mark.parametrize("method", ["bomp", "refined"])
@pytest.mark.parametrize("delay", [-0.5, 19.5])
def test_a_path_at_the_edge_of_a_window_stays_out_of_the_next_ue(method, delay):
    rng, pilots = np.random.default_rng(0), dam.make_pilots(3, 40, 20) * 30
    h = np.outer(literal.gaussian(rng, 16), literal.raised_cosine(np.arange(20) - delay))
    first, middle, last = dam.JointEstimator(pilots, 20, method, 1.0)(heard(rng, [0 * h, h, 0 * h], pilots))
    assert middle.detected and literal.db(literal.error(middle.taps, h)) < -30
    for silent in (first, last):
        assert not silent.detected and np.linalg.norm(silent.taps) < 0.01 * np.linalg.norm(h)


def test_two_ues_with_one_channel_both_get_it():
    (h, _), pilots, _ = scene(2, 40)
    csis = dam.JointEstimator(pilots, 50, "refined", 1.0)(heard(np.random.default_rng(1), [h, h], pilots))
    assert max(errors_db(csis, [h, h])) < -15


@pytest.mark.filterwarnings("ignore:UEs . and . send the same pilot")
@pytest.mark.parametrize("seed", range(48))
def test_odd_sizes_silence_and_no_noise_give_finite_results(seed):
    rng = np.random.default_rng(seed)
    users, antennas, count, taps = (int(rng.choice([1, 2, 3, 9])) for _ in range(4))
    pilots = dam.make_pilots(users + 1, count, taps, ["bpsk", "qpsk", "zadoff-chu"][seed % 3], seed)
    channels = literal.gaussian(rng, users + 1, antennas, taps) * rng.choice([0, 1e-12, 1, 1e12])
    received = heard(rng, channels, pilots, 0).astype(rng.choice(["complex64", "complex128"]))
    for csi in dam.JointEstimator(pilots, taps, METHODS[seed % 4], rng.choice([None, 0.0, 1.0]))(received):
        assert csi.taps.shape == (antennas, taps) and csi.taps.dtype == received.dtype
        assert np.isfinite(csi.taps).all() and 0 <= csi.error_power < np.inf and 0 <= csi.noise_power < np.inf


def joint_least_squares(received, pilots, num_taps, noise_power):
    joined = np.vstack([literal.toeplitz(pilot, num_taps) for pilot in pilots])
    return np.split(received @ np.linalg.pinv(joined), len(pilots), axis=1)


def least_squares(received, pilot, num_taps, noise_power):
    return received @ np.linalg.pinv(literal.toeplitz(pilot, num_taps))


@pytest.mark.parametrize(
    ("users", "function"), [(3, joint_least_squares), (1, joint_least_squares), (1, least_squares)]
)
def test_a_users_own_function_serves(users, function):
    _, pilots, received = scene(users, 60, taps=10)
    theirs, ours = (dam.JointEstimator(pilots, 10, method)(received) for method in (function, "ls"))
    for one, other in zip(theirs, ours, strict=True):
        assert np.allclose(one.taps, other.taps) and one.noise_power == pytest.approx(other.noise_power)


@pytest.mark.parametrize("function", [least_squares, lambda received, *_: np.ones((len(received), 10))])
def test_a_function_for_one_ue_is_refused_for_several(function):
    _, pilots, received = scene(2, 60, antennas=2, taps=10)
    with pytest.raises(ValueError, match="with several UEs an estimator gets"):
        dam.JointEstimator(pilots, 10, function)(received)


@pytest.mark.parametrize(
    ("pilots", "complaint"),
    [
        (np.ones(60), r"must be \(UEs, symbols\)"),
        (np.ones((33, 60)), "33 UEs, but the limit is 32"),
        (np.ones((2, 30)), "UE 0's pilot has 30 symbols"),
        (np.outer([1, 0], np.ones(60)), "UE 1's pilot is all zeros"),
        (dam.make_pilots(32, 3000, 50), "UEs times taps times pilots"),
    ],
)
def test_bad_pilots_are_refused(pilots, complaint):
    with pytest.raises(ValueError, match=complaint):
        dam.JointEstimator(pilots, 50)


def test_two_ues_with_one_pilot_get_a_warning():
    pilots = dam.make_pilots(3, 20, 10)
    pilots[2] = 2j * pilots[0]
    with pytest.warns(UserWarning, match="UEs 0 and 2 send the same pilot"):
        dam.JointEstimator(pilots, 10)
