# SPDX-License-Identifier: GPL-3.0-or-later
"""Files in other tools' layouts, made here from one known channel."""

import json
import re
import wave

import h5py
import literal
import numpy as np
import pytest
import scipy.io
from airwaves import mismatch, pilot_stream, sparse_channel
from gnuradio import dam
from gnuradio.dam.io.channels import scenario_links
from gnuradio.dam.link.channel import true_channel
from support import command, refusal

RNG = np.random.default_rng(0)
GAINS, DELAYS = literal.gaussian(RNG, 3, 8), np.array([50e-9, 133e-9, 261e-9])
TAPS = GAINS.T @ literal.raised_cosine(np.arange(50) - 3 - (DELAYS - DELAYS[0])[:, None] * 1e8)
FREQUENCIES = (np.arange(256) - 128) * 1e6
RESPONSE = GAINS.T @ np.exp(-2j * np.pi * np.outer(DELAYS, FREQUENCIES))
KEPT = (FREQUENCIES != 0) & (np.abs(FREQUENCIES) < 100e6)


def cell(*items):
    made = np.empty((1, len(items)), object)
    for place, item in enumerate(items):
        made[0, place] = item
    return made


PADDED = np.vstack([GAINS, np.full((1, 8), np.nan)])
LAYOUTS = {
    "sionna batch.npz": ({"a": GAINS.T.reshape(1, 1, 1, 1, 8, 3, 1), "tau": DELAYS.reshape(1, 1, 1, 3)}, {}),
    "sionna uplink.npz": ({"a": GAINS.T.reshape(1, 8, 1, 1, 3, 1), "tau": DELAYS.reshape(1, 1, 3)}, {}),
    "sionna response.npz": ({"h": RESPONSE.reshape(1, 1, 1, 8, 1, 256), "frequencies": FREQUENCIES}, {}),
    "quadriga.mat": (
        {
            "chan": {
                "coeff": np.stack([GAINS.T[None]] * 2, -1),
                "delay": np.stack([DELAYS] * 2, -1),
                "name": "hall",
            }
        },
        {},
    ),
    "nrcdl.mat": ({"pathGains": GAINS[None, ::-1], "info": {"PathDelays": DELAYS[::-1]}}, {}),
    "nyusim.mat": ({"CIR_MIMO": {"H": cell(*GAINS[:, None]), "pathDelays": DELAYS[:, None] * 1e9}}, {}),
    "padded.npz": ({"gains": PADDED, "delays": np.append(DELAYS, np.nan)}, {}),
    "named.mat": (
        {"g": GAINS, "t": DELAYS * 1e9, "note": "text"},
        {"variable": "g", "axes": "path,antenna", "delay_variable": "t", "delay_unit": "ns"},
    ),
    "gaps.npz": ({"H": RESPONSE[:, KEPT], "f": FREQUENCIES[KEPT]}, {}),
    "struct.mat": ({"m": {"H": RESPONSE, "f": FREQUENCIES + 28e9}}, {"variable": "m"}),
    "fft order.npz": (
        {"H": np.fft.ifftshift(RESPONSE, 1)},
        {"axes": "antenna,frequency", "frequency_step": 1e6, "frequency_order": "fft"},
    ),
    "parts.mat": ({"re": TAPS.real, "im": TAPS.imag}, {"variable": "re,im", "axes": "antenna,tap"}),
    "part axis.npz": ({"h": np.stack([TAPS.real, TAPS.imag], -1)}, {"axes": "antenna,tap,part"}),
    "cell.mat": ({"H": cell(TAPS * 0, TAPS)}, {"variable": "H{2}", "axes": "antenna,tap"}),
}


def saved(path, arrays):
    scipy.io.savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_channel(tmp_path, name):
    arrays, options = LAYOUTS[name]
    (taps,) = dam.load_channels(saved(tmp_path / name, arrays), **options)
    assert literal.error(taps * np.exp(1j * np.angle(np.vdot(taps, TAPS))), TAPS) < 1e-3


def test_a_v7_3_struct_is_read_with_its_axes_reversed(tmp_path):
    with h5py.File(tmp_path / "h.mat", "w", userblock_size=512) as file:
        values = np.ascontiguousarray(GAINS.T[None].T).view([("real", float), ("imag", float)])
        for name, array in (("coeff", values), ("delay", DELAYS[None])):
            file.create_dataset(f"chan/{name}", data=array).attrs["MATLAB_class"] = np.bytes_("double")
    with open(tmp_path / "h.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert literal.error(dam.load_channels(tmp_path / "h.mat")[0], TAPS) < 1e-6


def test_taps_at_another_rate_pass_through_the_pulse(tmp_path):
    taps = np.zeros((8, 90), complex)
    taps[:, [9, 30, 61]] = GAINS.T
    np.save(tmp_path / "h.npy", taps)
    expected = GAINS.T @ literal.raised_cosine(np.arange(50) - np.array([[4.5], [15], [30.5]]))
    assert (
        literal.error(dam.load_channels(tmp_path / "h.npy", axes="antenna,tap", tap_rate=200e6)[0], expected)
        < 1e-9
    )


@pytest.mark.parametrize("form", ["arrays", "table", "time steps"])
def test_doppler_shifts_are_read_and_scale_with_the_speed(tmp_path, form):
    hertz, path, more = np.array([80.0, -31, 5]), tmp_path / "h.npz", {}
    if form == "table":
        path = tmp_path / "h.csv"
        path.write_text(
            "delay_ns,gain_db,phase_deg,angle_deg,doppler_hz\n"
            + "".join(f"{d * 1e9},0,0,0,{f}\n" for d, f in zip(DELAYS, hertz, strict=True))
        )
    elif form == "arrays":
        np.savez(path, gains=GAINS, delays=DELAYS, dopplers=hertz)
    else:
        steps = GAINS.T[..., None] * np.exp(2j * np.pi * np.outer(hertz, np.arange(5) * 1e-3))
        np.savez(path, a=steps.reshape(1, 1, 1, 8, 3, 5), tau=DELAYS.reshape(1, 1, 3))
        more = {"time_step": 1e-3}
    scenario = dam.Scenario(channel=path, antennas=8, speed=2, **more)
    assert true_channel(scenario, 0, scenario_links(scenario)).model.dopplers * 1e8 == pytest.approx(
        2 * hertz
    )


def test_a_last_axis_of_k_is_not_enough_to_be_taps(tmp_path):
    with pytest.raises(ValueError, match="axes"):
        dam.load_channels(saved(tmp_path / "h.npz", {"H": RESPONSE[:, 3:253:5]}))


def test_labels_and_units_in_a_table(tmp_path):
    (tmp_path / "t.csv").write_text(
        "link,delay_ns,gain_db,phase_deg,angle_deg\n,ns,dB,deg,deg\nHall,0,-90,0,0\n hall ,100,-93,0,20\n"
    )
    assert len(dam.load_channels(tmp_path / "t.csv")) == 1


def test_a_dead_link_is_counted_apart(tmp_path, capsys):
    pytest.importorskip("gnuradio.gr")
    summaries = []
    for links in ([TAPS], [TAPS, 0 * TAPS]):
        path = saved(tmp_path / "h.npz", {"taps": links})
        assert command("dam_loop", "--channel", path, "--frames", len(links), "--json", "-") == 0
        printed = capsys.readouterr()
        summaries.append(json.loads(printed.out)["summary"])
    assert (
        summaries[1] == summaries[0] | {"frames": 2, "dead_frames": 1}
        and "1 of 2 frames met a dead link" in printed.err
    )


@pytest.mark.parametrize(
    ("name", "text", "tool"),
    [
        ("a.s2p", "! VNA\n# Hz S RI R 50\n1e9 0 0 1 0 1 0 0 0\n", "Touchstone"),
        ("a.mat", "# Created by Octave 8.4.0\n# name: H\n", "Octave"),
        ("a.p2m", "# Receiver Set: grid\n1\n1 2\n", "InSite"),
        ("a.json", '{"TX":0,"RX":1,"PAA_TX":0,"PAA_RX":0,"Delay":[[1e-8]],"Gain":[[-70]]}\n', "Q-D"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, capsys, name, text, tool):
    (tmp_path / name).write_text(text)
    assert tool in refusal(capsys, "dam_loop", "--inspect", tmp_path / name)


def test_inspect_says_how_a_file_is_read(tmp_path, capsys):
    assert (
        command(
            "dam_loop",
            "--inspect",
            saved(tmp_path / "q.mat", LAYOUTS["quadriga.mat"][0]),
            "--plot",
            tmp_path / "p.png",
        )
        == 0
    )
    printed, powers = capsys.readouterr().out, np.sum(np.abs(GAINS) ** 2, axis=1)
    spread = np.sqrt(np.cov(DELAYS * 1e9, aweights=powers, ddof=0))
    assert "QuaDRiGa" in printed and "antennas  8" in printed and (tmp_path / "p.png").exists()
    assert float(re.search(r"median (\S+) ns", printed)[1]) == pytest.approx(spread, rel=0.05)


PILOT, ECHOES = dam.make_pilot(128, 50, seed=2), sparse_channel(RNG, 2) / 8
STREAM = pilot_stream(RNG, [ECHOES, ECHOES], PILOT, [300, 900], 1500, snr_db=50)


def estimated(folder, *arguments, pilot=PILOT):
    np.save(folder / "pilot.npy", pilot)
    assert (
        command(
            "dam_estimate",
            *arguments,
            "--pilot",
            folder / "pilot.npy",
            "--taps",
            50,
            "--out",
            folder / "csi.npz",
        )
        == 0
    )
    return np.load(folder / "csi.npz")["taps"]


def is_right(found, truth=ECHOES):
    return (
        len(found) == 2
        and max(mismatch(taps / np.linalg.norm(taps), truth / np.linalg.norm(truth)) for taps in found) < 1e-3
    )


def test_arrays_of_samples_either_way_round_and_a_pilot_of_bits(tmp_path):
    np.save(tmp_path / "r.npy", STREAM.T)
    assert is_right(estimated(tmp_path, tmp_path / "r.npy", pilot=(PILOT.real < 0).astype(int)))
    assert is_right(
        estimated(tmp_path, saved(tmp_path / "r.mat", {"rx": STREAM, "rate": 1e6, "note": "text"}))
    )


@pytest.mark.parametrize("width", [2, 3, 4])
def test_pcm_wav(tmp_path, width):
    parts = np.round(np.ascontiguousarray(STREAM[:, 0]).view(np.float32) * 2.0**31).astype("<i4")
    with wave.open(str(tmp_path / "r.wav"), "wb") as file:
        file.setparams((2, width, 48000, 0, "NONE", ""))
        file.writeframes(parts.view(np.uint8).reshape(-1, 4)[:, 4 - width :].tobytes())
    assert is_right(estimated(tmp_path, tmp_path / "r.wav"), ECHOES[:1])


@pytest.mark.parametrize("detached", [False, True])
def test_gnuradios_file_meta_sink(tmp_path, detached):
    gr, blocks, pmt = map(pytest.importorskip, ("gnuradio.gr", "gnuradio.blocks", "pmt"))
    graph = gr.top_block()
    sink = blocks.file_meta_sink(
        16, str(tmp_path / "r.dat"), 1e6, 1, blocks.GR_FILE_FLOAT, True, 400, pmt.make_dict(), detached
    )
    graph.connect(blocks.vector_source_c(STREAM.ravel(), vlen=2), sink)
    graph.run()
    sink.close()
    assert is_right(estimated(tmp_path, tmp_path / "r.dat"))


def test_uhds_shorts_are_named_and_then_read(tmp_path, capsys):
    np.round(STREAM.view(np.float32) * 30000).astype("<i2").tofile(tmp_path / "r.dat")
    assert is_right(estimated(tmp_path, tmp_path / "r.dat", "--datatype", "sc16", "--channels", 2))
    assert "16" in refusal(
        capsys,
        "dam_estimate",
        tmp_path / "r.dat",
        "--pilot",
        tmp_path / "pilot.npy",
        "--taps",
        50,
        "--out",
        tmp_path / "x.npz",
    )


def test_recordings_that_start_at_different_samples_are_lined_up(tmp_path):
    for channel, first in enumerate((0, 37)):
        STREAM[first:, channel].tofile(tmp_path / f"{channel}.sigmf-data")
        meta = {
            "global": {"core:datatype": "cf32_le", "core:offset": first},
            "captures": [],
            "annotations": [],
        }
        (tmp_path / f"{channel}.sigmf-meta").write_text(json.dumps(meta))
    assert is_right(estimated(tmp_path, tmp_path / "0.sigmf-meta", tmp_path / "1.sigmf-meta"))


def test_a_weak_burst_right_after_a_strong_one_is_kept(tmp_path):
    np.save(tmp_path / "r.npy", pilot_stream(RNG, [ECHOES, ECHOES / 10], PILOT, [300, 540], 1500, snr_db=65))
    assert is_right(estimated(tmp_path, tmp_path / "r.npy"))


def snapshots(count):
    """quadriga-lib's coeff and delay for each, as [rx_ant, tx_ant, path]. The UE moves by 3 mm."""
    delays = np.broadcast_to(DELAYS, (1, 8, 3))
    return [GAINS.T[None] * 1j**time for time in range(count)], [
        delays + 1e-11 * time for time in range(count)
    ]


@pytest.mark.parametrize("count", [1, 3, 5])
@pytest.mark.parametrize("form", ["list", "shared delays", "stacked", "users", "parts", "hdf5"])
def test_quadriga_libs_snapshots_are_not_taken_for_paths(tmp_path, form, count):
    (coeff, delay), path = snapshots(count), tmp_path / "q.npz"
    if form == "hdf5":
        with h5py.File(path, "w") as file:
            for time, (values, delays) in enumerate(zip(coeff, delay, strict=True)):
                for name, array in {
                    "coeff_re": values.real,
                    "coeff_im": values.imag,
                    "delay": delays,
                }.items():
                    file[f"channel_1/Snap_{time}/{name}"] = array.T
    else:
        arrays = {
            "list": {"coeff": coeff, "delay": delay},
            "shared delays": {"coeff": coeff, "delay": np.array(delay)[:, :, :1]},
            "stacked": {"coeff": np.stack(coeff, -1), "delay": np.stack(delay, -1)},
            "users": {"coeff": [coeff], "delay": [delay]},
            "parts": {"coeff_re": np.real(coeff), "coeff_im": np.imag(coeff), "delays": delay},
        }
        np.savez(path, **arrays[form])
    assert dam.load_channels(path) == pytest.approx(TAPS[None], abs=1e-6)
    assert len(dam.load_channels(path, series_step=1e-3)) == count


@pytest.mark.parametrize("names", [("re", "im"), ("Imag", "Real"), ("I", "Q")])
def test_a_compound_of_two_parts_is_complex(tmp_path, names):
    compound = np.zeros(TAPS.shape, [(name, "<f8") for name in names])
    real, imaginary = names[::-1] if "Real" in names else names
    compound[real], compound[imaginary] = TAPS.real, TAPS.imag
    np.savez(tmp_path / "c.npz", taps=compound)
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file["taps"] = compound
    for name in ("c.npz", "c.h5"):
        assert np.array_equal(dam.load_channels(tmp_path / name)[0], TAPS)


def test_a_set_in_which_nothing_arrives_is_dead(tmp_path):
    np.savez(tmp_path / "s.npz", a=np.zeros((1, 2, 1, 16, 0, 1), complex), tau=np.zeros((1, 1, 0)))
    with pytest.warns(UserWarning, match="no path"):
        assert np.array_equal(dam.load_channels(tmp_path / "s.npz"), np.zeros((2, 16, 50)))


def test_taps_that_wrap_round_are_put_in_order(tmp_path):
    np.savez(tmp_path / "t.npz", taps=np.roll(np.pad(TAPS, [(0, 0), (0, 78)]), -12, axis=1) + 1e-13)
    with pytest.warns(UserWarning, match="wrap round"):
        assert dam.load_channels(tmp_path / "t.npz", lead=3)[0] == pytest.approx(TAPS)
    with pytest.warns(UserWarning, match="numpy.roll"):
        assert dam.load_channels(tmp_path / "t.npz", 128)[0, :, 119] == pytest.approx(TAPS[:, 3])


def test_taps_with_no_phase_get_a_warning(tmp_path):
    np.savez(tmp_path / "t.npz", taps=np.abs(TAPS))
    with pytest.warns(UserWarning, match="phase is lost"):
        dam.load_channels(tmp_path / "t.npz")


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"\x00\xd5\xbb" + bytes(8) + b"\x03\x01", "Intel 5300.*csiread.Intel"),
        (b"\x00\x21\xc1" + bytes(32) + b"\x01\x89\xbb" + bytes(8) + b"\x03\x02", "Intel 5300"),
        (b"\x71\x07" + bytes(8) + b"\x48\x03\x85\x09\x00\x00\x8f\x00\x38\x03\x02", "csiread.Atheros"),
        (b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00", "nexmon.*csiread.Nexmon"),
        (b"type,role,mac\nCSI_DATA,AP,", "csiread.ESP32"),
    ],
)
def test_a_wifi_cards_log_is_refused_with_its_parser(tmp_path, start, words):
    (tmp_path / "log.dat").write_bytes(start + bytes(400))
    with pytest.raises(ValueError, match=words):
        dam.load_channels(tmp_path / "log.dat")
