# SPDX-License-Identifier: GPL-3.0-or-later
"""A run on radios can be repeated and reprocessed."""

import json
import random
import time
from datetime import datetime, timezone
from fractions import Fraction

import pytest
from airwaves import outcome
from gnuradio.dam.radio.clock import host_utc, utc_text
from gnuradio.dam.radio.station import Station
from support import command, refusal

STREAM = "--radio emulated --lead-time 0.01 --frame-symbols 4000 --beamformer robust --seed 1"
WINDOWS = f"{STREAM} --symbol-rate 25M --burst-interval 5m --delay-spread-ns 100"
FAULTS = "--overflow-rate 10 --late-chance 0.1 --underflow-chance 0.1"


def run(folder, flags, status=0):
    return outcome(folder, *flags.split(), status=status)


def seconds(text):
    return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()


@pytest.mark.parametrize(
    ("flags", "status"), [(f"{STREAM} {FAULTS} --frames 4", 0), (f"{WINDOWS} --snr-db 0 --timeout 0.1", 1)]
)
def test_a_host_that_stalls_changes_nothing_in_an_emulated_run(tmp_path, monkeypatch, capsys, flags, status):
    calm, said = run(tmp_path, flags, status), capsys.readouterr()
    hear, luck = Station.hear, random.Random(0)

    def stalling(station, stretches):
        time.sleep(0.03 * (luck.random() < 0.1))
        hear(station, stretches)

    monkeypatch.setattr(Station, "hear", stalling)
    assert run(tmp_path, flags, status) == calm and capsys.readouterr() == said


@pytest.mark.parametrize("link", [STREAM, WINDOWS])
def test_the_ues_recording_decodes_to_the_same_figures_and_file(tmp_path, link):
    (tmp_path / "sent").write_bytes(bytes(range(256)) * 12)
    files = f"--send {tmp_path}/sent --receive {tmp_path}/live --record-ue {tmp_path}/ue"
    live = run(tmp_path, f"{link} {FAULTS} {files}")
    again = run(tmp_path, f"--decode {tmp_path}/ue --receive {tmp_path}/again")["frames"]
    assert len(again) > 3 and again == [{name: row[name] for name in again[0]} for row in live["frames"]]
    unsaved = run(tmp_path, f"--decode {tmp_path}/ue")["summary"]
    assert unsaved["delivered_bps"] == pytest.approx(live["summary"]["delivered_bps"])
    assert (tmp_path / "again").read_bytes() == (tmp_path / "sent").read_bytes()


def test_a_recording_can_be_decoded_with_an_equaliser_that_the_run_lacked(tmp_path):
    live = run(tmp_path, f"{WINDOWS} --max-taps 1 --frames 2 --record-ue {tmp_path}/ue")["summary"]
    assert run(tmp_path, f"--decode {tmp_path}/ue --equaliser 20")["summary"]["sinr_db"] > live["sinr_db"] + 3


def test_a_recording_can_be_decoded_without_the_equaliser_that_the_run_had(tmp_path):
    flags = f"{WINDOWS} --max-taps 1 --equaliser 20 --frames 2 --record-ue {tmp_path}/ue"
    live = run(tmp_path, flags)["summary"]
    assert run(tmp_path, f"--decode {tmp_path}/ue --equaliser 0")["summary"]["sinr_db"] < live["sinr_db"] - 3


def test_frames_and_captures_carry_the_same_utc_at_both_ends(tmp_path):
    frames = run(tmp_path, f"{WINDOWS} --ideal --frames 3 --record {tmp_path}/up --record-ue {tmp_path}/ue")[
        "frames"
    ]
    times = [seconds(frame["utc"]) for frame in frames]
    assert times[2] - times[0] == pytest.approx(0.01, abs=3e-6)
    for name in ("up", "ue"):
        captures = json.loads((tmp_path / f"{name}.sigmf-meta").read_text())["captures"]
        stamps = [seconds(one["core:datetime"]) for one in captures]
        indices = [one["core:global_index"] for one in captures]
        assert stamps[-1] - stamps[0] == pytest.approx((indices[-1] - indices[0]) / 50e6, abs=3e-6)
        assert min(abs(stamp - times[0]) for stamp in stamps) < 1e-3


def test_a_radios_clock_is_trusted_only_if_it_was_set_to_utc():
    assert (
        utc_text(float(host_utc(Fraction(1_700_000_000), Fraction(1_700_000_002))))
        == "2023-11-14T22:13:20.000000Z"
    )
    before = datetime.now(timezone.utc).timestamp()
    assert before - 2.001 < host_utc(Fraction(5), Fraction(7)) < time.time() - 1.999


def test_each_recording_names_the_command_that_reads_it(tmp_path, capsys):
    run(tmp_path, f"{WINDOWS} --frames 1 --record {tmp_path}/up --record-ue {tmp_path}/ue")
    capsys.readouterr()
    assert "use dam_estimate" in refusal(capsys, "dam_loop", "--decode", tmp_path / "up")
    assert "--decode" in refusal(capsys, "dam_estimate", tmp_path / "ue", "--out", tmp_path / "csi.npz")
    meta = tmp_path / "ue.sigmf-meta"
    meta.write_text(meta.read_text().replace('"taps"', '"estimator"'))
    assert "does not store" in refusal(capsys, "dam_loop", "--decode", meta)


def test_sounding_can_be_rehearsed_and_its_channel_simulated(tmp_path, capsys):
    link = WINDOWS.replace("--beamformer robust", "--ideal")
    result = run(tmp_path, f"{link} --role sounder --frames 3 --csi {tmp_path}/room.npz")
    assert not capsys.readouterr().err and "bursts_sent" not in result["counts"]["sounder"]
    assert result["summary"]["uplink_snr_db"] == pytest.approx(25, abs=1) and len(result["frames"]) == 3
    assert command("dam_loop", "--channel", tmp_path / "room.npz", "--frames", 1, "--frame-symbols", 500) == 0
