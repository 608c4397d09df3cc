"""Frequency responses as Wi-Fi cards and sounders deliver them."""

import warnings

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.io.phase_jumps import find_jumps
from gnuradio.dam.io.unused_carriers import find_unused

STEP, TAPS = 312500.0, 20
INTEL = np.r_[-28:-1:2, -1, 1:28:2, 28]


def scene(rng, links, antennas, numbers, rate):
    """The responses at carriers `numbers`, each with its own time of flight, and their taps by eq. 1."""
    delays = np.c_[np.zeros(links), rng.uniform(2.5, 5, (links, 2))]
    gains = np.exp(2j * np.pi * rng.random((links, antennas, 3))) * [1, 0.6, 0.3]
    cycles = (delays + rng.uniform(0, 9, (links, 1)))[..., None] * numbers * STEP / rate
    pulses = literal.raised_cosine(np.arange(TAPS) - 3 - delays[..., None], 0.5)
    return gains @ np.exp(-2j * np.pi * cycles), gains @ pulses


def load(tmp_path, responses, numbers, rate, **options):
    """The taps, and the warnings but for that of the window."""
    np.savez(tmp_path / "h.npz", H=responses, f=numbers * STEP)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        taps = dam.load_channels(tmp_path / "h.npz", TAPS, rate, **options)
    return taps, [str(one.message) for one in caught if "outside" not in str(one.message)]


def errors(taps, wanted):
    return np.linalg.norm(taps - wanted, axis=(1, 2)) / np.linalg.norm(wanted, axis=(1, 2))


@pytest.mark.parametrize(("count", "inner", "outer"), [(64, 1, 26), (128, 2, 58), (512, 1, 150)])
@pytest.mark.parametrize("filling", ["noise", "large", "as strong", "arbitrary"])
@pytest.mark.parametrize(("links", "antennas"), [(1, 4), (12, 1)])
def test_unused_carriers_are_found_named_once_and_left_out(
    tmp_path, count, inner, outer, filling, links, antennas
):
    rng, numbers, rate = np.random.default_rng(count), np.arange(count) - count // 2, 1.3 * outer * STEP
    responses, wanted = scene(rng, links, antennas, numbers, rate)
    unused = (abs(numbers) < inner) | (abs(numbers) > outer)
    arbitrary = 30 * np.exp(2j * np.pi * rng.random(unused.sum()))
    responses[..., unused] = {"noise": 0, "large": 12, "as strong": 1, "arbitrary": arbitrary}[filling]
    responses += 0.02 * literal.gaussian(rng, *responses.shape)
    taps, (said,) = load(tmp_path, responses, numbers, rate)
    middle = "0" if inner == 1 else "-1:1"
    assert f"carriers {numbers[0]}:{-outer - 1},{middle},{outer + 1}:{numbers[-1]} hold" in said
    assert errors(taps, wanted).max() < 0.06


@pytest.mark.parametrize("kind", ["notch", "droop", "flat", "dense"])
def test_a_channels_own_features_are_kept(tmp_path, kind):
    rng, numbers = np.random.default_rng(5), np.arange(128) - 64
    response = {
        "notch": 1 - np.exp(-2j * np.pi * numbers[None] / 60),
        "droop": np.ones((4, 1)) / np.sqrt(1 + (numbers / 51) ** 32),
        "flat": np.ones((1, 128)),
        "dense": literal.gaussian(rng, 1, 128),
    }[kind]
    assert not load(tmp_path, response + 0.04 * literal.gaussian(rng, *response.shape), numbers, 25e6)[1]


def test_lone_spurs_inside_the_band_are_left_out(tmp_path):
    rng, numbers = np.random.default_rng(11), np.arange(64) - 32
    responses, wanted = scene(rng, 2, 2, numbers, 11e6)
    responses[..., np.isin(abs(numbers), (7, 21))] = 40
    taps, (said,) = load(tmp_path, responses, numbers, 11e6)
    assert "carriers -21,-7,7,21 hold" in said and errors(taps, wanted).max() < 0.03


def test_the_measured_carriers_can_be_named(tmp_path):
    rng, numbers = np.random.default_rng(6), np.fft.ifftshift(np.arange(64) - 32)
    responses, wanted = scene(rng, 2, 2, numbers, 11e6)
    responses[..., (abs(numbers) > 28) | (numbers == 7)] = 5
    taps, said = load(tmp_path, responses, numbers, 11e6, measured_carriers="-28:6, 8:28")
    assert errors(taps, wanted).max() < 0.03 and not said
    taps, said = load(tmp_path, responses, numbers, 11e6, measured_carriers="all")
    assert errors(taps, wanted).min() > 0.1 and not said
    for text, cause in (("1:63", "numbered from -32 to 31"), ("1-28", "like -28:-1"), ("3", "at least two")):
        with pytest.raises(ValueError, match=cause):
            load(tmp_path, responses, numbers, 11e6, measured_carriers=text)


@pytest.mark.parametrize(("antennas", "noise"), [(1, 0.25), (3, 0.5), (1, 0.01)])
def test_neither_noise_nor_an_image_is_taken_for_the_first_path(tmp_path, antennas, noise):
    rng = np.random.default_rng(7)
    responses, wanted = scene(rng, 30, antennas, INTEL, 11e6)
    taps, _ = load(tmp_path, responses + noise * literal.gaussian(rng, *responses.shape), INTEL, 11e6)
    assert errors(taps, wanted).max() < 0.06 + 1.5 * noise


def test_a_comb_of_carriers_is_a_whole_response(tmp_path):
    numbers = np.arange(128) - 64
    responses, wanted = scene(np.random.default_rng(8), 2, 2, numbers, 25e6)
    responses[..., 1::2] = 0
    assert errors(load(tmp_path, responses, numbers, 25e6)[0], wanted).max() < 0.02


def test_a_pulse_wider_than_the_band_is_told_the_rate_that_fits(tmp_path):
    numbers = np.arange(64) - 32
    responses = scene(np.random.default_rng(9), 1, 2, numbers, 11e6)[0] * (abs(numbers) <= 28)
    (said,) = load(tmp_path, responses, numbers, 20e6)[1]
    # 56 steps of 312.5 kHz, over 1 + the roll-off.
    assert "30 MHz wide" in said and "--symbol-rate 11.6e6 fits" in said
    assert not load(tmp_path, responses, numbers, 11.6e6)[1]


@pytest.mark.parametrize(
    "option",
    [
        {"tap_rate": 1e6},
        {"delay_unit": "ns"},
        {"frequency_order": "fft"},
        {"array": "receiver"},
        {"time_step": 1.0},
        {"antenna_order": "sionna"},
    ],
)
def test_an_option_that_the_file_does_not_need_gets_one_warning(tmp_path, option):
    numbers = np.arange(64) - 32
    responses = scene(np.random.default_rng(10), 1, 2, numbers, 11e6)[0]
    taps, (said,) = load(tmp_path, responses, numbers, 11e6, **option)
    assert f"--{next(iter(option)).replace('_', '-')} has no effect" in said
    assert np.array_equal(taps, load(tmp_path, responses, numbers, 11e6)[0])


@pytest.mark.parametrize("blank", [0, np.nan])
def test_gaps_on_one_antenna_are_filled_and_staggered_combs_are_refused(tmp_path, blank):
    numbers, rate = np.arange(-32, 32), 10e6
    responses, wanted = scene(np.random.default_rng(0), 3, 4, numbers, rate)
    responses[:, 1, 28:36] = responses[0, 2, [0, 20]] = blank
    responses[:, 3] = wanted[:, 3] = 0
    taps, said = load(tmp_path, responses, numbers, rate)
    assert errors(taps, wanted).max() < 0.02 and not said
    responses[:, 0::2, 1::2] = responses[:, 1::2, 0::2] = blank
    with pytest.raises(ValueError, match="antenna 0 is zero or NaN on"):
        load(tmp_path, responses, numbers, rate)


@pytest.mark.parametrize(
    ("count", "inner", "outer"), [(64, 1, 28), (64, 0, 26), (256, 2, 122), (1024, 3, 500)]
)
@pytest.mark.parametrize("stored", ["centred", "fft"])
@pytest.mark.parametrize("given", ["centred", "fft"])
def test_guards_in_the_middle_name_the_frequency_order(tmp_path, count, inner, outer, stored, given):
    numbers, rate = np.arange(count) - count // 2, 1.3 * outer * STEP
    responses, _ = scene(np.random.default_rng(0), 1, 2, numbers, rate)
    responses[..., (abs(numbers) < inner) | (abs(numbers) > outer)] = 0
    np.save(tmp_path / "h.npy", np.fft.ifftshift(responses, -1) if stored == "fft" else responses)
    how = {"axes": "link,antenna,frequency", "frequency_step": STEP, "frequency_order": given}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dam.load_channels(tmp_path / "h.npy", TAPS, rate, **how)
    assert any("--frequency-order fft" in str(one.message) for one in caught) == (stored != given)


def test_a_wav_file_is_refused_by_name(tmp_path):
    (tmp_path / "room.wav").write_bytes(b"RIFF\n\0\0\0WAVEfmt ")
    with pytest.raises(ValueError, match=r"is a WAV file.*--radio audio"):
        dam.load_channels(tmp_path / "room.wav")


# By bandwidth: the carriers, the first and last in use, the pilots, and each factor from a carrier on.
WIFI = {
    20: (64, 1, 28, [7, 21], {}),
    40: (128, 2, 58, [11, 25, 53], {0: 1j}),
    80: (256, 2, 122, [11, 39, 75, 103], {-64: -1}),
    160: (512, 6, 250, [25, 53, 89, 117, 139, 167, 203, 231], {-192: -1, 0: -1, 64: -1}),
}


@pytest.mark.parametrize("megahertz", WIFI)
def test_wifis_rotation_is_undone_and_its_pilots_are_left_out(tmp_path, megahertz):
    count, inner, outer, pilots, factors = WIFI[megahertz]
    rng, numbers, rate = np.random.default_rng(count), np.arange(count) - count // 2, 1.3 * outer * STEP
    responses, wanted = scene(rng, 3, 2, numbers, rate)
    responses[..., np.isin(abs(numbers), pilots)] *= [[2], [0]]
    responses[..., (abs(numbers) < inner) | (abs(numbers) > outer)] = 0
    for first, factor in factors.items():
        responses[..., numbers >= first] *= factor
    taps, said = load(tmp_path, responses + 0.02 * literal.gaussian(rng, *responses.shape), numbers, rate)
    assert errors(taps, wanted).max() < 0.1
    assert f",{','.join(map(str, pilots))},{outer + 1}:" in said[0] and len(said) == 1 + bool(factors)


@pytest.mark.parametrize("angles", ["common", "own"])
def test_any_other_jump_in_phase_is_only_told(tmp_path, angles):
    rng, numbers = np.random.default_rng(1), np.arange(128) - 64
    responses = scene(rng, 2, 4, numbers, 25e6)[0]
    responses[..., numbers >= -30] *= 1j if angles == "common" else np.exp(7j * rng.random((2, 4, 1)))
    taps, (said,) = load(tmp_path, responses, numbers, 25e6)
    assert "jumps at carriers -30," in said
    assert np.array_equal(taps, load(tmp_path, responses, numbers, 25e6, measured_carriers="all")[0])


@pytest.mark.parametrize(("middle", "outer"), [(-96, 26), (32, 26), (64, 58)])
def test_a_narrow_frame_in_a_wide_capture_is_read_about_its_own_middle(tmp_path, middle, outer):
    rng, numbers, rate = np.random.default_rng(2), np.arange(256) - 128, 1.3 * outer * STEP
    responses, wanted = scene(rng, 3, 2, numbers - middle, rate)
    responses[..., (numbers == middle) | (abs(numbers - middle) > outer)] = 0
    responses += 0.03 * literal.gaussian(rng, *responses.shape)
    assert errors(load(tmp_path, responses, numbers, rate)[0], wanted).max() < 0.1
    with pytest.raises(ValueError, match=r"in use.*less than the symbol rate"):
        load(tmp_path, responses, numbers, 50e6)


@pytest.mark.parametrize("part", [np.abs, np.angle, lambda h: 20 * np.log10(np.abs(h)) + 0j])
def test_a_response_with_no_phase_is_refused(tmp_path, part):
    numbers = np.arange(64) - 32
    with pytest.raises(ValueError, match="no phase"):
        load(tmp_path, part(scene(np.random.default_rng(3), 2, 2, numbers, 1e7)[0]), numbers, 1e7)


def test_antennas_laid_end_to_end_are_refused(tmp_path):
    rng = np.random.default_rng(4)
    responses = np.exp(7j * rng.random((4, 2, 16))).repeat(26, 2) + 0.01 * literal.gaussian(rng, 4, 2, 416)
    with pytest.raises(ValueError, match="none of its carriers"):
        load(tmp_path, responses, np.arange(416), 1e7)


def test_sparse_channels_of_any_spread_show_no_jump_and_no_unused_carrier():
    rng, numbers = np.random.default_rng(6), np.arange(128) - 64
    for spread in np.geomspace(0.01, 1, 30):
        paths, antennas = rng.integers(2, 7), rng.choice([1, 2, 8])
        cycles = rng.uniform(0, spread, (paths, 1)) * numbers
        response = literal.gaussian(rng, antennas, paths) @ np.exp(-2j * np.pi * cycles)
        response += rng.choice([0, 0.1]) * literal.gaussian(rng, *response.shape)
        assert not find_jumps([response], numbers) and not find_unused([response], numbers).any()
