"""load_channels, on files as other tools and people save them."""

import h5py
import literal
import numpy as np
import pytest
import scipy.io
from gnuradio import dam
from support import shared

RNG = np.random.default_rng(0)
TAPS = literal.gaussian(RNG, 2, 3, 50)
ROWS = [(100.0, -3.5, 10.0, 20.0), (1173.25, -9.0, -120.5, -35.5), (142.5, -12.25, 0.0, 0.0)]
HEADER = "delay_ns,gain_db,phase_deg,angle_deg"
PLAIN = "\n".join([HEADER, *(",".join(map(str, row)) for row in ROWS)]) + "\n"


def table(tmp_path, content, **options):
    (tmp_path / "paths.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return dam.load_channels(tmp_path / "paths.csv", 120, antennas=4, **options)


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = (
                np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")
                if np.iscomplexobj(array)
                else array.T
            )
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def test_paths_follow_eq_1_from_the_first_used_path(tmp_path):
    gains, delays = literal.gaussian(RNG, 1, 3, 4), np.array([[0, 563e-9, 500e-9]])
    gains[0, 0] = 0
    np.savez(tmp_path / "p.npz", gains=gains, delays=delays)
    wanted = gains[0, 1:].T @ literal.raised_cosine(np.arange(20) - np.array([[10.3], [4]]), 0.3)
    assert dam.load_channels(tmp_path / "p.npz", 20, rolloff=0.3, lead=4)[0] == pytest.approx(
        wanted, abs=1e-6
    )


@pytest.mark.filterwarnings("ignore:.*outside")
def test_sionnas_paths_give_sionnas_taps():
    ours = dam.load_channels(shared("channels/sionna_raw_cir.npz"), rolloff=0, lead=6, num_taps=56)
    theirs = dam.load_channels(shared("channels/sionna_raw_taps.npz"), num_taps=56)
    assert np.array_equal(theirs, np.load(shared("channels/sionna_raw_taps.npz"))["taps"].reshape(4, 64, 56))
    for link, wanted in zip(ours, theirs, strict=True):
        assert np.abs(link - wanted).max() < 1e-5 * np.abs(wanted).max()


def test_sionnas_unused_slots_and_per_antenna_delays(tmp_path):
    a, tau = np.ones((1, 1, 1, 2, 2, 1), complex), np.array([[2e-7, -1], [2.1e-7, -1]]).reshape(1, 1, 1, 2, 2)
    np.savez(tmp_path / "s.npz", a=a, tau=tau)
    assert dam.load_channels(tmp_path / "s.npz", 8, lead=2)[0] == pytest.approx(np.eye(8)[2:4], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "save", "options"),
    [
        ("h.npy", lambda path: np.save(path, TAPS), {}),
        ("h.npz", lambda path: np.savez_compressed(path, taps=TAPS, seed=1, notes="text"), {}),
        (
            "h.npz",
            lambda path: np.savez(path, h=TAPS.T, other=TAPS),
            {"variable": "h", "axes": "tap,antenna,link"},
        ),
        ("h.mat", lambda path: scipy.io.savemat(path, {"H": TAPS}), {}),
        ("h.mat", lambda path: scipy.io.savemat(path, {"run": {"H": TAPS, "name": "x"}}), {}),
        ("h.mat", lambda path: save_v73(path, H=TAPS), {}),
        (
            "h.mat",
            lambda path: save_v73(path, H=TAPS.transpose(1, 2, 0)),
            {"axes": ("antenna", "tap", "link")},
        ),
    ],
)
def test_tap_arrays_come_back_unchanged(tmp_path, name, save, options):
    save(tmp_path / name)
    assert np.array_equal(dam.load_channels(tmp_path / name, **options), TAPS)


@pytest.mark.parametrize("with_frequencies", [False, True])
def test_a_frequency_response_gives_the_taps_of_its_paths(tmp_path, with_frequencies):
    gains, delays, offsets = (
        literal.gaussian(RNG, 3, 2),
        np.array([1.9e-6, 2.037e-6]),
        np.arange(-400, 401) * 0.5e6,
    )
    spectrum = gains @ np.exp(-2j * np.pi * np.outer(delays, offsets))
    scipy.io.savemat(
        tmp_path / "f.mat", {"H": spectrum} | ({"freq": 28e9 + offsets} if with_frequencies else {})
    )
    options = {} if with_frequencies else {"axes": "antenna,frequency", "frequency_step": 0.5e6}
    wanted = gains @ literal.raised_cosine(np.arange(50) - np.array([[3], [16.7]]))
    assert literal.error(dam.load_channels(tmp_path / "f.mat", **options)[0], wanted) < 1e-5


def test_energy_outside_the_window_is_warned_of_with_the_taps_that_would_do(tmp_path, recwarn):
    np.savez(tmp_path / "p.npz", gains=np.array([[3**0.5], [1]]), delays=[0, 800e-9])
    with pytest.warns(UserWarning, match=r"25\.0% of the energy.*--taps 84 "):
        dam.load_channels(tmp_path / "p.npz")
    assert np.linalg.norm(dam.load_channels(tmp_path / "p.npz", 84)) == pytest.approx(2)
    assert not recwarn


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r"),
        ("Messung Büro 2;;;\n;;;\n" + PLAIN.replace(",", ";").replace(".", ",") + ";;;\n\n").encode("cp1252"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ",").replace("1173", "1.173"),
        PLAIN.replace("1173.25", '"1,173.25"').replace("-", "\N{MINUS SIGN}"),
        PLAIN.replace(HEADER, '"Delay (ns)", GAIN_DB ,Phase_Deg,angle [deg]').replace("\n142", "\n\n142"),
        "\n".join(",".join([*line.split(",")[::-1], "note"]) for line in PLAIN.splitlines()),
        "title\0\n" + PLAIN,
        "# " + PLAIN + "# the end\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    delay, gain, phase, angle = np.array(ROWS).T
    vectors = 10 ** (gain / 20) * np.exp(
        1j * np.radians(phase) - 1j * np.pi * np.outer(np.arange(4), np.sin(np.radians(angle)))
    )
    wanted = vectors @ literal.raised_cosine(np.arange(120) - 3 - (delay[:, None] - 100) / 10)
    assert table(tmp_path, content) == pytest.approx(wanted[None], abs=1e-6)


def test_a_tables_links_keep_their_order(tmp_path):
    links = table(tmp_path, f"link,{HEADER}\nb,0,0,0,0\n#1,5,-20,0,0\nb,10,0,0,0\n")
    assert np.abs(links[:, 0, 3:5]) == pytest.approx(np.array([[1, 1], [0.1, 0]]), abs=1e-9)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no paths"),
        (PLAIN.replace("angle_deg", "azimuth"), "column angle_deg"),
        (PLAIN.replace("-9.0", "n/a"), "line 3: gain_db is 'n/a'"),
        (PLAIN.replace("-9.0", "nan"), "finite"),
        (PLAIN.replace("-9.0", ""), "gain_db is empty"),
        (PLAIN.replace(".", ","), "semicolons"),
        (PLAIN.replace("1173.25", '"1,173"'), "decimals or thousands"),
        (PLAIN.replace(HEADER, HEADER + ",gain_db"), "twice"),
        (PLAIN.replace("-9.0", "9000"), "within"),
        (f"link,{HEADER}\n1,0,0,0,0\nTotal,0,0,0,0", "line 3 is a summary row"),
        (f"link,{HEADER}\n1,0,0,0,0\n,1,0,0,0", "line 3 has no link"),
    ],
)
def test_a_broken_table_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        table(tmp_path, content)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"one": TAPS, "two": TAPS}, "--variable"),
        ({"h": TAPS.T}, "--axes"),
        ({"taps": TAPS.T}, "--axes"),
        ({"ctf": TAPS}, "--frequency-step"),
        ({"taps": TAPS * np.nan}, "NaN"),
        ({"taps": TAPS[:0]}, "empty"),
        ({"gains": TAPS}, "both gains and delays"),
        ({"gains": TAPS, "delays": np.zeros((2, 4))}, r"\(links, paths\)"),
        ({"gains": TAPS, "delays": np.full((2, 3), 120.0)}, "seconds"),
        ({"taps": np.ones((1025, 50))}, "limit is 1024"),
        ({"H": TAPS, "f": np.arange(50) * 0.01 + 28}, "in Hz"),
    ],
)
def test_an_ambiguous_or_broken_file_is_refused_with_the_cause(tmp_path, arrays, cause):
    np.savez(tmp_path / "h.npz", **arrays)
    with pytest.raises(ValueError, match=cause):
        dam.load_channels(tmp_path / "h.npz")


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.mat", "v73.mat"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    savers = {
        "h.npy": np.save,
        "h.npz": np.savez,
        "h.mat": lambda path, h: scipy.io.savemat(path, {"H": h}),
        "v73.mat": lambda path, h: save_v73(path, H=h),
    }
    savers[name](tmp_path / name, TAPS)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:2000])
    with pytest.raises(ValueError, match="cut short"):
        dam.load_channels(tmp_path / name)


def test_pickles_are_never_loaded_and_absurd_sizes_never_read(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    np.save(tmp_path / "h.npy", np.array([Trap()]))
    with pytest.raises(ValueError, match="pickled"):
        dam.load_channels(tmp_path / "h.npy")
    assert not (tmp_path / "sprung").exists()
    with open(tmp_path / "h.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<c8", "fortran_order": False, "shape": (10**9, 64, 50)}
        )
    with pytest.raises(ValueError, match="limit"):
        dam.load_channels(tmp_path / "h.npy")


@pytest.mark.parametrize("twin", [b"cour-\xc3\xa9.", b"cour-\xe9"])
def test_labels_that_differ_by_a_stray_mark_are_named(tmp_path, twin):
    rows = b"link,delay_ns,gain_db,phase_deg,angle_deg\ncour-\xc3\xa9,1,-90,0,0\n" + twin + b",20,-95,0,9\n"
    (tmp_path / "paths.csv").write_bytes(rows)
    with pytest.warns(UserWarning, match="read as two links"):
        assert len(dam.load_channels(tmp_path / "paths.csv")) == 2


@pytest.mark.parametrize("antennas", [6, 70])
def test_a_scenario_takes_its_antennas_from_its_file_unless_they_are_given(tmp_path, antennas):
    for name, count in {"a.npz": antennas, "b.npz": 3}.items():
        np.savez(tmp_path / name, taps=np.ones((count, 1)) * (np.arange(50) == 4))
    scenario = dam.Scenario(channel=tmp_path / "a.npz", frame_symbols=200)
    assert next(iter(dam.frames(scenario, 1))).truth.taps.shape == (antennas, 50)
    assert scenario.replace(seed=1).replace(channel=tmp_path / "b.npz").antennas == 3
    assert scenario.replace(channel="").antennas == 64
    assert scenario.replace(antennas=2).replace(channel=tmp_path / "b.npz").antennas == 2
    with pytest.raises(ValueError, match="it has 3 antennas, but 64 are needed"):
        dam.simulate(dam.Scenario(channel=tmp_path / "b.npz", antennas=64), 1)
    rows = dam.sweep(scenario, {"channel": [str(tmp_path / name) for name in ("a.npz", "b.npz")]}, trials=1)
    # One path's SINR is its array gain times the SNR.
    assert rows[0]["predicted_sinr_db"] - rows[1]["predicted_sinr_db"] == pytest.approx(
        10 * np.log10(antennas / 3), abs=0.5
    )
