"""Recordings whose headers, types or metadata are not as they should be."""

import json
import struct

import numpy as np
import pytest
from airwaves import mismatch, pilot_stream, sparse_channel
from gnuradio.dam.cli import estimate
from gnuradio.dam.io.captures.recording import Recording

RNG = np.random.default_rng(0)
PILOT = 1j ** RNG.integers(0, 4, 149)
CHANNEL = sparse_channel(RNG, 1) / 8
STREAM = pilot_stream(RNG, [CHANNEL], PILOT, [200], 800, offset=0.001, snr_db=40, dc=0).astype("<c8")
PAIRS = STREAM.view("<f4").reshape(-1, 2) * (0.5 / abs(STREAM).max())
FORMAT = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 10**6, 4 * 10**6, 4, 16)


def run(folder, *arguments):
    np.save(folder / "pilot.npy", PILOT)
    flags = "--pilot", folder / "pilot.npy", "--taps", 50, "--out", folder / "csi.npz", "--quiet"
    return estimate.main([str(one) for one in (*arguments, *flags)])


def sigmf(folder, datatype, note="", encoding="utf-8"):
    fields = {"global": {"core:description": note, "core:datatype": datatype}}
    (folder / "r.sigmf-meta").write_bytes(json.dumps(fields, ensure_ascii=False).encode(encoding))
    PAIRS.tofile(folder / "r.sigmf-data")
    return folder / "r.sigmf-meta"


@pytest.mark.parametrize("kind", ["wrapped", "wrapped before a chunk", "rf64"])
def test_a_wav_past_4_gib_has_its_whole_length(tmp_path, kind):
    size = 2**32 + 4000
    head = b"RIFF\0\0\0\0WAVE" + FORMAT + b"data" + struct.pack("<I", size % 2**32)
    if kind == "rf64":
        sizes = b"ds64" + struct.pack("<IQQQI", 28, size + 72, size, size // 4, 0)
        head = b"RF64\xff\xff\xff\xffWAVE" + sizes + FORMAT + b"data\xff\xff\xff\xff"
    with (tmp_path / "r.wav").open("wb") as file:  # sparse, so it takes no room
        file.write(head)
        file.seek(len(head) + size - 4)
        file.write(b"\1\0\1\0" + (b"" if kind == "wrapped" else b"cue \4\0\0\0abcd"))
    assert Recording([tmp_path / "r.wav"]).length == size // 4
    (tmp_path / "r.wav").unlink()


def test_samples_after_a_wavs_stated_size_are_read_but_chunks_are_not(tmp_path):
    samples, path = (PAIRS * 2**15).astype("<i2").tobytes(), tmp_path / "r.wav"
    head = b"RIFF\0\0\0\0WAVE" + FORMAT + b"data"
    path.write_bytes(head + struct.pack("<I", len(samples)) + samples + b"note\3\0\0\0abc\0")
    assert Recording([path]).length == 800
    path.write_bytes(head + struct.pack("<I", 400) + samples)
    with pytest.warns(UserWarning, match="header says 400"):
        assert Recording([path]).length == 800


@pytest.mark.parametrize(
    ("stored", "given", "cure"),
    [
        (PAIRS[:, ::-1], "cf32_le", "--swap-iq"),
        ((PAIRS * 2**15).astype(">i2"), "ci16_le", "--datatype ci16_be"),
        ((PAIRS[:, ::-1] * 127 + 128.5).astype("u1"), "ci16_le", "--datatype cu8 --swap-iq"),
        (PAIRS.astype(">f8"), "ci16_le", "--datatype cf64_be"),
    ],
)
def test_the_reading_that_finds_a_frame_is_named_and_works(tmp_path, caplog, stored, given, cure):
    stored.tofile(tmp_path / "r.dat")
    assert run(tmp_path, tmp_path / "r.dat", "--datatype", given) == 1
    assert caplog.text.rstrip().endswith(cure.replace(" --swap", " and add --swap"))
    assert run(tmp_path, tmp_path / "r.dat", "--datatype", given, *cure.split()) == 0
    taps = np.load(tmp_path / "csi.npz")["taps"][0]
    assert mismatch(taps * np.linalg.norm(CHANNEL) / np.linalg.norm(taps), CHANNEL) < 0.01


@pytest.mark.parametrize(
    ("stored", "datatype"), [(PAIRS, "cf32_le"), ((PAIRS * 2**15).astype("<i2"), "ci16_le")]
)
@pytest.mark.parametrize("given", [1, 4])
def test_a_wrong_channel_count_is_named_and_no_other_type(tmp_path, caplog, stored, datatype, given):
    np.hstack([stored, stored[:, ::-1] * [1, -1]]).astype(stored.dtype).tofile(tmp_path / "r.dat")
    assert run(tmp_path, tmp_path / "r.dat", "--datatype", datatype, "--channels", given) == 1
    assert caplog.text.rstrip().endswith("give --channels 2") and "--datatype" not in caplog.text


def test_floats_that_show_a_frame_as_integers_are_flagged(tmp_path, caplog):
    PAIRS.tofile(tmp_path / "r.dat")
    assert run(tmp_path, tmp_path / "r.dat", "--datatype", "ci32_le") == 0
    assert "look like floats" in caplog.text and "--datatype cf32_le" in caplog.text
    caplog.clear()
    (PAIRS * 2**31).astype("<i4").tofile(tmp_path / "r.dat")
    assert run(tmp_path, tmp_path / "r.dat", "--datatype", "ci32_le") == 0 and not caplog.text


def test_a_wrong_type_in_metadata_is_named_and_noise_gets_no_false_cure(tmp_path, caplog):
    assert run(tmp_path, sigmf(tmp_path, "cf32_be")) == 1
    assert "as cf32_le, not cf32_be: correct its core:datatype" in caplog.text
    RNG.normal(size=4000).astype("<f4").tofile(tmp_path / "noise.dat")
    caplog.clear()
    assert run(tmp_path, tmp_path / "noise.dat") == 1
    assert "check --pilot" in caplog.text


@pytest.mark.parametrize(
    ("note", "encoding"), [("Büro, 21 °C", "cp1252"), ("測定表", "cp932"), ("Ђак", "cp1251"), ("é", "utf-16")]
)
def test_metadata_in_another_encoding_is_read(tmp_path, note, encoding):
    assert Recording([sigmf(tmp_path, "cf32_le", note, encoding)]).length == 800
