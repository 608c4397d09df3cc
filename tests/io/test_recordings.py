"""dam_loop --record, the SigMF reader and dam_estimate."""

import hashlib
import json
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import sigmf
from airwaves import mismatch, pilot_stream, sparse_channel
from gnuradio import dam
from gnuradio.dam.io.captures.recording import Recording
from support import command, loop, refusal, shared
from threadpoolctl import threadpool_limits

RNG, PILOT, STARTS = np.random.default_rng(0), dam.make_pilot(40, 50), [100, 2000, 5000]
CHANNELS = [sparse_channel(RNG, 4) / 8 for _ in STARTS]
STREAM = pilot_stream(RNG, CHANNELS, PILOT, STARTS, 5400, offset=0.003, snr_db=45, dc=0.02)


def save(stem, data, datatype="cf32_le", channels=4, captures=None, **fields):
    head = {"core:datatype": datatype, "core:num_channels": channels, "core:version": "1.2.0"} | fields
    meta = stem.with_suffix(".sigmf-meta")
    meta.write_text(
        json.dumps({"global": head, "captures": captures or [{"core:sample_start": 0}], "annotations": []})
    )
    stem.with_suffix(".sigmf-data").write_bytes(data if isinstance(data, bytes) else data.tobytes())
    return meta


def flags(folder):
    np.save(folder / "pilot.npy", PILOT)
    return "--pilot", folder / "pilot.npy", "--taps", 50, "--out", folder / "csi.npz"


def check(folder, *arguments, frames=(0, 1, 2)):
    assert command("dam_estimate", *arguments, *flags(folder)) == 0
    taps = np.load(folder / "csi.npz")["taps"]
    assert taps.shape == (len(frames), 4, 50)
    assert all(
        mismatch(estimate, CHANNELS[frame]) < 1e-3 for estimate, frame in zip(taps, frames, strict=True)
    )


def everything(path):
    return np.concatenate([samples for _, samples in Recording([path]).pieces()])


@pytest.mark.parametrize(
    "live",
    [
        "--frames 5 --frame-symbols 100",
        "--frames 3 --estimator refined",
        "--radio emulated --frames 8 --overflow-rate 9 --lead-time 0.02",
        "--frames 3 --frame-symbols 600 --seed 25 --pilots 300 "
        "--rolloff 1 --delays on-grid --estimator refined",
        "--radio emulated --frames 4 --pilot zadoff-chu --lead-time 0.02",
    ],
)
def test_replaying_a_recording_gives_the_live_csi(tmp_path, live):
    loop(tmp_path, *live.split(), "--record", tmp_path / "run", "--csi", tmp_path / "live.npz")
    sigmf.fromfile(tmp_path / "run").validate()
    with threadpool_limits(2):  # as in a process of its own
        status = command(
            "dam_estimate", tmp_path / "run", "--out", tmp_path / "again.npz", "--plot", tmp_path / "p.png"
        )
    assert status == 0
    first, again = np.load(tmp_path / "live.npz"), np.load(tmp_path / "again.npz")
    assert len(first["taps"]) >= 3 and first["version"] == 1
    assert np.array_equal(first["taps"], again["taps"]) and np.array_equal(first["start"], again["start"])


@pytest.mark.parametrize(
    "datatype", ["cf32_le", "cf32_be", "cf64_le", "ci32_be", "ci16_le", "ci16_be", "cu16_le", "ci8", "cu8"]
)
def test_every_sample_type_gives_the_channel(tmp_path, datatype):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    parts = STREAM.view(np.float32).astype(float)
    parts = parts if kind == "f" else np.round((parts + (kind == "u")) * 2 ** (bits - 1))
    check(
        tmp_path,
        save(tmp_path / "r", parts.astype(f"{'>' if 'be' in datatype else '<'}{kind}{bits // 8}"), datatype),
    )


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
def test_archives(tmp_path, suffix):
    save(tmp_path / "r", STREAM)
    path = tmp_path / f"a.sigmf{suffix}"
    with zipfile.ZipFile(path, "w") if suffix == ".zip" else tarfile.open(path, f"w:{suffix[1:]}") as archive:
        for part in tmp_path.glob("r.*"):
            (archive.write if suffix == ".zip" else archive.add)(part, f"a/{part.name}")
    check(tmp_path, path)


def test_one_file_a_channel_collections_and_raw_files(tmp_path):
    metas = [save(tmp_path / f"ch{m}", STREAM[:, m], channels=1) for m in range(4)]
    check(tmp_path, *metas)
    (tmp_path / "all.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": [{"name": m.stem} for m in metas]}})
    )
    check(tmp_path, tmp_path / "all.sigmf-collection")
    STREAM.tofile(tmp_path / "sink.dat")
    check(tmp_path, tmp_path / "sink.dat", "--channels", 4)
    check(tmp_path, *(meta.with_suffix(".sigmf-data").rename(meta.with_suffix(".bin")) for meta in metas))


def test_sps_comes_from_the_flag_or_the_metadata(tmp_path):
    stream = pilot_stream(np.random.default_rng(1), CHANNELS, PILOT, STARTS, 5400, 2, snr_db=45)[1:]
    check(tmp_path, save(tmp_path / "r", stream), "--sps", 2)
    check(tmp_path, save(tmp_path / "r", stream, **{"dam:sps": 2}))


def test_header_bytes_are_skipped_and_a_gap_loses_only_its_frame(tmp_path):
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 5},
        {"core:sample_start": 2060, "core:global_index": 2070, "core:header_bytes": 3},
    ]
    check(
        tmp_path,
        save(
            tmp_path / "r",
            b"hello" + STREAM[:2060].tobytes() + b"abc" + STREAM[2070:].tobytes(),
            captures=captures,
        ),
        frames=(0, 2),
    )


@pytest.mark.parametrize("length", [5070 * 32, 5070 * 32 + 5, 4000 * 32 + 16])
def test_a_truncated_file_yields_its_whole_frames_and_a_warning(tmp_path, capsys, length):
    check(tmp_path, save(tmp_path / "r", STREAM.tobytes()[:length]), frames=(0, 1))
    assert "truncated" in capsys.readouterr().err


def test_a_file_cut_between_frames_is_told_by_its_checksum(tmp_path, capsys):
    fields = {"core:sha512": hashlib.sha512(STREAM.tobytes()).hexdigest()}
    check(tmp_path, save(tmp_path / "r", STREAM, **fields))
    assert not capsys.readouterr().err
    check(tmp_path, save(tmp_path / "r", STREAM[:4000], **fields), frames=(0, 1))
    assert "truncated" in capsys.readouterr().err


@pytest.mark.slow
def test_memory_does_not_grow_with_the_recording(tmp_path):
    peaks = []
    for copies in (1, 60, 180):
        meta = save(tmp_path / "r", np.tile(STREAM, (copies, 1)))
        tracemalloc.start()
        assert command("dam_estimate", meta, *flags(tmp_path), "--max-offset", 0.004) == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert len(np.load(tmp_path / "csi.npz")["taps"]) == 540 and peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("name", ["ci16_le_64ch", "ci16_be_4ch", "ci8_4ch", "cu8_4ch", "cu8_1ch"])
def test_integers_decode_as_in_the_sigmf_package(name):
    wanted = np.load(shared("recordings/expected.npz"))[name]
    assert np.array_equal(everything(shared(f"recordings/{name}.sigmf-meta")), wanted.reshape(128, -1))


@pytest.mark.parametrize("name", ["0x0", "0x1", "bpsk_01"])
def test_other_tools_recordings_are_read_whole_and_hold_no_frame(tmp_path, capsys, name):
    data = shared(f"recordings/{name}.sigmf-data")
    assert np.array_equal(everything(data)[:, 0], np.fromfile(data, np.complex64))
    assert "no frame found" in refusal(capsys, "dam_estimate", data, *flags(tmp_path))
    assert not (tmp_path / "csi.npz").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"datatype": "rf32_le"}, "real samples"),
        ({"datatype": "ci16"}, "unknown"),
        ({"channels": 0}, "num_channels is 0|channel count is 0"),
        ({"captures": "x"}, "list of objects"),
        ({"dam:version": 9}, "format version 9"),
        ({"data": b""}, "no samples"),
        ({"data": STREAM * np.nan}, "NaN"),
    ],
)
def test_a_bad_recording_gets_one_line(tmp_path, capsys, options, cause):
    line = refusal(
        capsys, "dam_estimate", save(tmp_path / "r", **{"data": STREAM} | options), *flags(tmp_path)
    )
    assert any(part in line for part in cause.split("|"))


@pytest.mark.parametrize(
    "header",
    [
        b'<?xml version="1.0"?>\n<SDR><Rate Value="2048000"/></SDR>\n'.ljust(5001, b"\0"),
        b'{"rate": 2048000, "gain": 30}\n',
        b"sample rate: 2048000\r\ncentre frequency: 868e6\r\n",
        b"RTL0" + bytes(8),
    ],
    ids=["xml", "json", "lines", "rtl_tcp"],
)
@pytest.mark.parametrize(("datatype", "kind"), [("cu8", "u1"), (None, "<f4")])
def test_a_header_before_raw_samples_is_passed_over(tmp_path, header, datatype, kind):
    values = np.arange(128, 192).astype(kind)
    (tmp_path / "x.iq").write_bytes(header + values.tobytes())
    with pytest.warns(UserWarning, match=f"a header of {len(header)} bytes"):
        ((_, samples),) = Recording([tmp_path / "x.iq"], datatype=datatype).pieces()
    assert np.array_equal(samples.view(np.float32).ravel(), values / 128 - 1 if datatype else values)


def test_leading_zeros_are_padding_only_in_unsigned_samples(tmp_path):
    (tmp_path / "x.iq").write_bytes(bytes(64) + bytes(range(120, 136)))
    with pytest.warns(UserWarning, match="a header of 64 bytes"):
        assert Recording([tmp_path / "x.iq"], datatype="cu8").length == 8
    assert Recording([tmp_path / "x.iq"], datatype="ci8").length == 40
