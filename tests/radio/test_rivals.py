# SPDX-License-Identifier: GPL-3.0-or-later
"""Each waveform on radios, the header that names it, and the comparison."""

import literal
import numpy as np
import pytest
from airwaves import outcome
from gnuradio import dam
from gnuradio.dam.radio.base_station import BaseStation, compared
from gnuradio.dam.radio.calibration.calibrator import Calibrator
from gnuradio.dam.radio.downlink import Correction, at_frame_rate, frame_samples, wideband_paths
from gnuradio.dam.radio.emulator.lockstep import run_in_lockstep
from gnuradio.dam.radio.figures import LinkLog, frame_rate
from gnuradio.dam.radio.header import Format
from gnuradio.dam.radio.user_equipment import UserEquipment
from gnuradio.dam.waveform.registry import WAVEFORMS
from scipy.signal import welch
from stages import served
from support import refusal

SMALL = dict(
    antennas=3,
    symbol_rate=25e6,
    burst_interval=0.003,
    lead_time=0.003,
    frame_symbols=4000,
    delay_spread_ns=100,
)
FLAGS = "--radio emulated " + " ".join(f"--{name.replace('_', '-')} {value}" for name, value in SMALL.items())
CALM = f"{FLAGS} --overflow-rate 0 --late-chance 0 --underflow-chance 0"
CALM_RADIOS = dict(overflow_rate=0, late_chance=0, underflow_chance=0)


def run(folder, flags, status=0):
    return outcome(folder, *flags.split(), status=status)


def exchange(turns, frames, watch=lambda station: None, **faults):
    """The UE is told only the first link's timing."""
    link = dam.RadioLink(**SMALL)
    stations = {"bs": BaseStation(link, Calibrator(link, "auto", "", 0)), "ue": UserEquipment(link)}
    stations["bs"].take_turns([link.changed(**changes) for changes in turns])
    watch(stations["bs"])
    heard = LinkLog(link)
    for station in stations.values():
        station.watchers.append(heard)
    air = dam.Air(link, dam.Impairments(**CALM_RADIOS | faults))
    run_in_lockstep(air, stations, lambda: len(heard.received) >= frames or stations["ue"].now > 5e7)
    return heard


@pytest.mark.parametrize("waveform", [name for name in WAVEFORMS if name != "dam"])
def test_each_waveform_carries_a_file_through_a_b210s_faults_and_retries(tmp_path, waveform):
    (tmp_path / "sent").write_bytes(np.random.default_rng(0).bytes(6000))
    own = {"strongest-path": "--equaliser 15", "dam-ofdm": "--beamformer robust"}.get(waveform, "")
    flags = f"{FLAGS} --preset b210 --underflow-chance 0.15 --waveform {waveform} {own}"
    result = run(tmp_path, f"{flags} --send {tmp_path}/sent --receive {tmp_path}/copy")
    assert (tmp_path / "copy").read_bytes() == (tmp_path / "sent").read_bytes()
    assert {frame["waveform"] for frame in result["frames"]} == {waveform}
    assert result["counts"]["bs"]["packets_resent"] and result["summary"]["sinr_db"] > 22
    assert sum(frame["delivered_bits"] for frame in result["frames"]) == 8 * (6000 + 32)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_ofdm_carries_300_kb_on_b210s(tmp_path, seed):
    (tmp_path / "sent").write_bytes(np.random.default_rng(seed).bytes(300_000))
    link = "--antennas 2 --symbol-rate 15.36M --burst-interval 25m --delay-spread-ns 100 --preset b210"
    files = f"--send {tmp_path}/sent --receive {tmp_path}/copy"
    run(tmp_path, f"--radio emulated {link} --waveform ofdm --seed {seed} {files}")
    assert (tmp_path / "copy").read_bytes() == (tmp_path / "sent").read_bytes()


def test_the_ue_follows_each_change_and_the_base_station_learns_what_it_measured():
    turns = [
        {"waveform": "ofdm", "modulation": "64qam", "code": "ldpc", "code_rate": 2 / 3},
        {"beamformer": "robust", "modulation": "16qam"},
        {"beamformer": "robust", "downlink_dbm": 20},
    ]
    heard = exchange(turns, 9)
    ofdm, strong, weak = heard.received[-3:]
    assert [row["modulation"] for row in heard.received] == ["64qam", "16qam", "qpsk"] * 3
    assert not any(row["bad_packets"] or row["bit_errors"] for row in heard.received)
    # 3,750 data symbols hold so many packets of 258 bytes.
    assert (strong["packets"], weak["packets"]) == (7, 3) and ofdm["waveform"] == "ofdm"
    assert strong["power_dbfs"] - weak["power_dbfs"] == pytest.approx(10, abs=0.2)
    assert strong["snr_db"] - weak["snr_db"] == pytest.approx(10, abs=1)
    assert len(heard.reports) > 3
    for report in heard.reports:
        assert report["turn"] == report["burst"] % 3
        assert report["sinr_db"] == pytest.approx(heard.received[report["burst"]]["sinr_db"], abs=1e-4)


def test_the_sides_have_the_same_power_bandwidth_and_time_on_the_air():
    bursts, link = [], dam.RadioLink(**SMALL)

    def watch(station):
        station.take_turns(compared(link.changed(beamformer="robust")))
        station.watchers.append(lambda event, *_: event == "sent" and bursts.append(station.bursts[-1][1]))

    exchange([{}], 3, watch, droop_db=0)
    first = (link.settle + link.header.length + 200) * 2
    powers, widths = [], []
    for burst in bursts[:3]:
        frequencies, density = welch(burst[first:][:7000], 2, nperseg=512, axis=0, return_onesided=False)
        held = np.cumsum(np.fft.fftshift(density.sum(axis=1)))
        widths.append(np.ptp(np.interp([0.005, 0.995], held / held[-1], np.fft.fftshift(frequencies))))
        powers.append(literal.db(np.mean(np.sum(abs(burst[first:][:7000]) ** 2, axis=1))))
    assert np.ptp(powers) < 0.5 and widths == pytest.approx([1.27] * 3, abs=0.06)
    assert np.ptp([len(burst) for burst in bursts]) < 100


def test_compare_reports_each_side_and_holds_all_to_the_power_at_which_none_clips(tmp_path, capsys):
    result = run(
        tmp_path, f"{CALM} --compare --beamformer robust --frames 9 --downlink-dbm 36 --plot {tmp_path}/p.png"
    )
    sides, printed = result["compare"], capsys.readouterr().out
    assert list(sides) == ["dam", "ofdm", "strongest-path"] and (tmp_path / "p.png").exists()
    assert (
        result["counts"]["bs"]["bursts_scaled_down"]
        and np.ptp([row["power_dbfs"] for row in result["frames"][-3:]]) < 0.6
    )
    assert sides["strongest-path"]["papr_db"] < sides["dam"]["papr_db"] < sides["ofdm"]["papr_db"]
    assert sides["strongest-path"]["sinr_db"] > sides["strongest-path"]["predicted_sinr_db"] + 10
    assert result["summary"]["sinr_db"] == sides["dam"]["sinr_db"]
    assert result["summary"]["single_beam_sinr_db"] == sides["strongest-path"]["sinr_db"]
    # Three packets of 240 bytes every 3 ms, as if it ran alone.
    assert (
        sides["dam"]["delivered_bps"] == pytest.approx(1.92e6) and "1.920" in printed and "robust" in printed
    )


def test_every_waveform_meets_the_same_room_and_pilot(tmp_path):
    for name in ("dam", "ofdm"):
        run(tmp_path, f"{CALM} --waveform {name} --frames 1 --csi {tmp_path}/{name}.npz")
    assert np.array_equal(*(np.load(tmp_path / f"{name}.npz")["taps"][0] for name in ("dam", "ofdm")))


def test_the_ber_is_the_datas_own(tmp_path):
    from scipy.special import erfc

    flags = f"{CALM} --beamformer robust --modulation 16qam --downlink-dbm 10 --frames 4"
    summary = run(tmp_path, flags, status=1)["summary"]
    expected = 3 / 8 * erfc(np.sqrt(10 ** (summary["sinr_db"] / 10) / 10))
    assert summary["ber"] == pytest.approx(expected, rel=0.15) and not summary["delivered_bps"]


@pytest.mark.parametrize("waveform", ["dam", "ofdm"])
def test_a_clock_that_drifts_by_a_quarter_of_a_symbol_in_a_frame_costs_nothing(tmp_path, waveform):
    flags = f"{CALM} --waveform {waveform} --max-offset-ppm 60 --frames 3 --estimator refined --carrier-ppm"
    flags = flags.replace("--frames", "--beamformer robust --frames") if waveform == "dam" else flags
    still, drifting = (run(tmp_path, f"{flags} {ppm} --clock-ppm {ppm}")["summary"] for ppm in (0, 50))
    assert drifting["clock_offset_ppm"] == pytest.approx(50, abs=0.5)
    assert drifting["sinr_db"] > max(still["sinr_db"] - 1.5, 28)


def test_two_estimates_half_a_symbol_apart_give_the_channel_beyond_half_the_symbol_rate():
    rng = np.random.default_rng(0)
    gains, delays, frequencies = (
        literal.gaussian(rng, 3, 4),
        rng.uniform(8, 30, 4),
        np.linspace(-0.63, 0.63, 50),
    )
    taps = [gains @ literal.raised_cosine(np.arange(40) + half - delays[:, None], 0.5) for half in (0, 0.5)]
    paths = wideband_paths(*taps, 0.5)
    found = paths.gains.T @ np.exp(-2j * np.pi * np.outer(paths.delays, frequencies))
    assert literal.error(found, gains @ np.exp(-2j * np.pi * np.outer(delays, frequencies))) < 1e-3


def test_a_channel_keeps_its_seconds_and_hertz_at_ofdms_symbol_rate():
    """99% of a pulse with a roll-off of 0.2 lies in 1.073 symbol rates, as must 99% of OFDM's carriers."""
    link = dam.RadioLink(**SMALL, waveform="ofdm", rolloff=0.2)
    rate = 1.073 * 25e6 / 0.99 * link.downlink.frame.carriers / len(link.downlink.frame.used)
    paths = dam.Paths(np.ones((2, 3)), np.array([40e-9, 130e-9]) * 25e6, np.array([7.0, -3.0]) / 25e6)
    csi = dam.Csi(paths.taps(link.taps, 0.2), np.arange(link.taps), 25e6 * 4e-9, model=paths)
    moved = at_frame_rate(link, csi)
    assert np.ptp(moved.model.delays) / rate == pytest.approx(90e-9, rel=0.01)
    assert moved.model.dopplers * rate == pytest.approx([7, -3], rel=0.01)
    assert moved.noise_power / rate == pytest.approx(4e-9, rel=0.01)


@pytest.mark.parametrize("waveform", ["dam", "ofdm"])
def test_a_frame_goes_out_on_the_ues_carrier(waveform):
    link = dam.RadioLink(**SMALL, waveform=waveform)
    scenario, sps = link.downlink, 1 if link.is_at_own_rate else link.sps
    trace = served(scenario)[0]
    sender = scenario.scheme.transmitter(scenario.frame, trace.precoder, sps, scenario.pulse_rolloff)
    still, turned = (
        frame_samples(
            link, sender, link.frame.build(trace.sent), Correction(np.zeros(3), None, offset)
        ).samples
        for offset in (0.0, 3e-3)
    )
    tone = np.exp(2j * np.pi * 3e-3 * np.arange(len(still)) / link.sps)
    assert literal.error(turned, still * tone[:, None]) < 1e-6


def test_lost_bursts_lower_the_frame_rate_but_lost_reports_do_not():
    link = dam.RadioLink(**SMALL)
    rows = [{"utc": 1.7e9 + 0.003 * slot, "received": count} for slot, count in ((0, 5), (4, 9), (9, 12))]
    assert frame_rate(link, rows) == pytest.approx(8 / 0.03)


class Reversed(dam.Waveform):
    block = (4, 4)

    def modulate(self, symbols):
        return symbols[:, ::-1]

    def demodulate(self, samples, noise_power):
        return samples[:, ::-1]


def test_a_users_own_waveform_runs_and_a_ue_without_it_says_so(tmp_path):
    summary = run(tmp_path, f"{CALM} --waveform {__file__}:Reversed --beamformer robust --frames 2")[
        "summary"
    ]
    assert summary["packets"] and not summary["bad_packets"] and "Reversed" in summary["waveform"]
    with pytest.raises(ValueError, match="give the UE the same one"):
        Format.of(dam.RadioLink(waveform=Reversed())).applied_to(dam.RadioLink())


def test_a_frame_too_short_for_one_ofdm_symbol_is_refused(capsys):
    assert "too short for one block of OFDM" in refusal(
        capsys, "dam_loop", *FLAGS.split(), "--compare", "--carriers", 16384
    )
