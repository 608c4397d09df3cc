# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of a link, in groups. Each makes a keyword, a flag, a GRC field and a row in the manual."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..basics.checks import MAX_ANTENNAS, MAX_FRAME_SYMBOLS, MAX_PILOTS, MAX_TAPS
from ..basics.methods import Method
from ..estimation.estimator import ESTIMATORS, STEPWISE
from ..estimation.pilots import MAX_UE_ANTENNAS, MAX_USERS, PILOT_KINDS
from ..precoding.design import BEAMFORMERS, MAX_BUDGET
from ..precoding.hybrid import MAX_PHASE_BITS
from ..precoding.powers import POWERS
from ..propagation.cdl import CDL_MODELS
from ..propagation.hardware import PRESETS
from ..propagation.oscillator import OSCILLATORS
from ..waveform.modulation import MODULATIONS
from ..waveform.registry import using
from .declare import Group, Unstated, When, setting

REFERENCE_SNR_DB = 10.0
MAX_PATHS = 1024

_ESTIMATED = When("estimator != 'perfect'", "when the channel is estimated")
_WITH_DELAYS = using("beamformer")
_RANDOM_MODEL = When("not channel", "to the random model")
_IS_CDL = f"str(channel).lower() in {CDL_MODELS}"


@dataclass(frozen=True, kw_only=True)
class LinkSettings(Group):
    """Array and frame."""

    antennas: int = setting(
        Unstated(64),
        "Antennas (M)",
        "base station antennas; with a channel file, its own unless given",
        kind="int",
        least=1,
        most=MAX_ANTENNAS,
        main=True,
    )
    panel: str = setting(
        "",
        "Panel (empty: a line)",
        "the array's rows, columns and polarisations, as 8x8 or 4x8x2, which sets the antennas; a line if "
        "not given",
    )
    chains: int | None = setting(
        None,
        "Radio chains",
        "radio chains, behind phase shifters. The pilot is then sent once for each so many antennas",
        kind="int",
        least=1,
        most=MAX_ANTENNAS,
        none="one for each antenna",
        radio=False,
    )
    phase_bits: int | None = setting(
        None,
        "Phase shifter bits",
        "the phase shifters' resolution",
        kind="int",
        least=1,
        most=MAX_PHASE_BITS,
        none="any phase",
        applies=When("chains is not None", "to a hybrid array, whose chains are given"),
        radio=False,
    )
    users: int = setting(1, "UEs", "UEs served at once", least=1, most=MAX_USERS, main=True, radio=False)
    ue_antennas: int = setting(
        1,
        "UE antennas",
        "each UE's antennas, a line half a wavelength apart. Each sends a pilot, and they share its power",
        least=1,
        most=MAX_UE_ANTENNAS,
        radio=False,
    )
    streams: int = setting(
        1,
        "Streams",
        "data streams to each UE, at most one for each of its antennas. One that does not pay is dropped",
        least=1,
        most=MAX_UE_ANTENNAS,
        radio=False,
    )
    taps: int = setting(50, "Taps (K)", "taps in the channel window", least=1, most=MAX_TAPS, main=True)
    pilots: int = setting(
        30,
        "Pilots (N)",
        "pilot symbols in the window; K - 1 more are sent before them",
        least=1,
        most=MAX_PILOTS,
        main=True,
    )
    pilot: str | Sequence[complex] = setting(
        "bpsk",
        "Pilot",
        "a kind, or your own N + K - 1 symbols (on the command line, a file of them)",
        kind="pilot",
        choices=PILOT_KINDS,
        applies=When(
            f"estimator != 'perfect' and (radio or {using('pilot')}) or pilot not in {PILOT_KINDS}",
            "when the channel is estimated; OFDM has a kind of its own",
        ),
    )
    frame_symbols: int | None = setting(
        None,
        "Symbols per frame",
        "data symbols in a frame",
        kind="int",
        least=1,
        most=MAX_FRAME_SYMBOLS,
        none="what fills a block of 100,000",
        main=True,
    )
    known_every: int = setting(
        0,
        "Pilot symbol spacing",
        "one symbol in this many is known, so that the receiver follows carrier, clock and gain; 0 "
        "is the paper's frame, or one in 96 for OFDM",
        most=4096,
    )
    modulation: str = setting("qpsk", "Modulation", "of the data", choices=MODULATIONS, main=True)
    code: str = setting(
        "none", "Code", "the error-correcting code; ldpc is 5G NR's", choices=("none", "ldpc")
    )
    code_rate: float = setting(
        0.5,
        "Code rate",
        "information bits for each sent bit",
        least=0.1,
        most=0.93,
        applies=When("code != 'none'", "with a code"),
    )
    symbol_rate: float = setting(100e6, "Symbol rate", "symbols a second", unit="Hz", above=True)
    bandwidth: float | None = setting(
        None,
        "Bandwidth",
        "puts waveforms on equal terms: each takes the symbol rate at which it occupies this. The paths and "
        "the noise density stay what the symbol rate, taps and SNR make them",
        unit="Hz",
        above=True,
        none="what the symbol rate gives",
        radio=False,
    )
    rolloff: float = setting(
        0.5,
        "Roll-off",
        "of a single carrier's raised-cosine pulse. The uplink SNR is reckoned through it for every "
        "waveform, so that all meet the same paths; OFDM sends with a pulse of its own",
        most=1,
    )
    frequency: float = setting(
        28e9,
        "Carrier frequency",
        "the carrier",
        unit="Hz",
        above=True,
        flag="--freq",
        applies=When(
            "radio or speed or phase_noise != 'none'", "on radios, with a speed or with an oscillator model"
        ),
    )
    snr_db: float | None = setting(
        REFERENCE_SNR_DB,
        "Uplink SNR",
        "uplink signal-to-noise ratio at each antenna, which sets the path loss; inf removes the noise",
        unit="dB",
        least=-100,
        most=200,
        none="a channel file's own path loss (file, on the command line)",
        words={"file": None, "inf": math.inf},
        live=True,
        main=True,
    )
    uplink_dbm: float = setting(
        26.0,
        "Uplink power",
        "the UE's power. At a fixed SNR, more of it means more path loss, so a weaker downlink",
        unit="dBm",
        least=-200,
        most=100,
    )
    downlink_dbm: float = setting(
        30.0, "Downlink power", "the base station's total power", unit="dBm", least=-200, most=100, live=True
    )
    noise_dbm: float = setting(
        -94.0,
        "Noise power",
        "at each receiver",
        unit="dBm",
        least=-200,
        most=100,
        applies=When(
            "apart or snr_db is None",
            "with a file's own path loss, or your own blocks; a fixed SNR moves the path loss with it",
        ),
    )
    seed: int = setting(0, "Seed", "fixes channels, pilots, data and noise", most=2**53)


@dataclass(frozen=True, kw_only=True)
class MethodSettings(Group):
    """Methods."""

    estimator: Method = setting(
        "bomp",
        "Estimator",
        "of the channel; perfect takes the true one; or your own, as module:name",
        kind="method",
        choices=(*ESTIMATORS, "tracked", "perfect"),
        applies=When(
            "estimator != 'tracked' or radio or series_step or speed is not None",
            "as tracked with a speed, even 0, or a series; with a new channel for each frame it is refined",
        ),
        live=True,
        main=True,
    )
    estimate_noise: bool = setting(
        False,
        "Estimate the noise",
        "do not tell the estimator the noise power",
        live=True,
        radio=False,
        applies=_ESTIMATED,
    )
    sparsity: int | None = setting(
        None,
        "BOMP steps",
        "take exactly this many BOMP or OMP steps",
        kind="int",
        least=1,
        most=MAX_TAPS,
        none="stop at the noise",
        applies=When(f"estimator in {STEPWISE}", "to bomp and omp"),
        live=True,
    )
    beamformer: Method = setting(
        "mmse",
        "Beamformer",
        "makes the delays and weights; or your own, as module:name",
        kind="method",
        choices=BEAMFORMERS,
        applies=When(_WITH_DELAYS, "to DAM and DAM-OFDM"),
        live=True,
        main=True,
    )
    powers: str = setting(
        "equal",
        "UEs' powers",
        "how the UEs share the power: equally, for the greatest sum rate, or for the best worst UE",
        choices=POWERS,
        applies=When("users != 1", "with several UEs"),
        live=True,
        radio=False,
    )
    threshold: float = setting(
        0.01,
        "Tap threshold (C)",
        "use the taps within this share of the strongest one's power",
        applies=When(f"{_WITH_DELAYS} and beamformer in ('zf', 'mrt', 'mmse')", "to DAM's zf, mrt and mmse"),
        most=1,
        live=True,
    )
    max_taps: int | None = setting(
        None,
        "Maximum delay taps",
        "transmit on at most this many delays",
        kind="int",
        least=1,
        most=MAX_TAPS,
        none="no limit",
        applies=When(
            f"{_WITH_DELAYS} and beamformer in {tuple(BEAMFORMERS)} and beamformer != 'strongest'",
            "to DAM's built-in beamformers, other than strongest",
        ),
        live=True,
    )
    budget: int | None = setting(
        None,
        "Multiplication budget",
        "at most this many real multiplications a symbol for each stream's beams and filters",
        kind="int",
        least=8,
        most=MAX_BUDGET,
        none="as many as help",
        applies=When(
            f"beamformer == 'low-rank' if {_WITH_DELAYS} else waveform in ('ofdm', 'dft-s-ofdm')",
            "to the beamformer low-rank, and to OFDM's beams",
        ),
        live=True,
    )


@dataclass(frozen=True, kw_only=True)
class ChannelSettings(Group):
    """Channel."""

    channel: Any = setting(
        "",
        "Channel file or model",
        "a file of paths, taps or frequency responses, whose links the frames take in turn; munich "
        "is the shipped one, and cdl-a to cdl-e are 3GPP's models; or your own function, as module:name",
        kind="file",
        own=True,
        main=True,
    )
    paths: int = setting(
        5, "Random paths (L)", "the number of paths", least=1, most=MAX_PATHS, applies=_RANDOM_MODEL
    )
    delays: str = setting(
        "off-grid",
        "Random delays",
        "whether they fall between the taps",
        choices=("off-grid", "on-grid"),
        applies=_RANDOM_MODEL,
    )
    delay_spread_ns: float | None = setting(
        None,
        "Delay spread",
        "the RMS spread of the delays",
        unit="ns",
        most=1e9,
        none="random delays fill the window; 30 for CDL",
        applies=When(f"not channel or {_IS_CDL}", "to the random model and to CDL"),
    )
    element_pattern: bool = setting(
        False,
        "3GPP's element pattern",
        "give the array's elements TR 38.901's pattern, in place of an isotropic one",
        applies=When(_IS_CDL, "to CDL"),
    )
    normalise: str = setting(
        "draw",
        "SNR is set for",
        "whether the uplink SNR is that of each channel drawn, or their mean, so that they fade",
        choices=("draw", "mean"),
        applies=When("snr_db is not None and not series_step", "with an SNR to scale to, and no series"),
        radio=False,
    )
    snr_spread_db: float = setting(
        0.0,
        "Path loss spread",
        "each UE's path loss is greater by a uniform draw from 0 to this",
        unit="dB",
        most=100,
        radio=False,
    )
    speed: float | None = setting(
        None,
        "Speed",
        "the UE's. Given, even as 0, one channel lasts from frame to frame. A file's own Doppler shifts "
        "are taken to be those at 1",
        unit="m/s",
        most=1000,
        none="a new channel for each frame",
        applies=When("not series_step", "without a series of snapshots, which moves by itself"),
        live=True,
    )


@dataclass(frozen=True, kw_only=True)
class HardwareSettings(Group):
    """Hardware."""

    amplifier: str = setting(
        "none",
        "Amplifier",
        "on each antenna that sends, the UE's too; rapp is IEEE 802.11ad's CMOS model",
        choices=("none", "rapp"),
    )
    backoff_db: float = setting(
        10.0,
        "Back-off",
        "by which the mean antenna's power, if amplified linearly, is under saturation",
        unit="dB",
        least=-10,
        most=60,
        applies=When("amplifier != 'none'", "with an amplifier"),
    )
    phase_noise: str = setting(
        "none", "Phase noise", "the oscillator at each end", choices=("none", *OSCILLATORS)
    )
    phase_noise_deg: float | None = setting(
        None,
        "Phase jitter",
        "RMS phase noise of a locked loop at each end",
        unit="degrees",
        most=60,
        none="none, or the preset's",
    )
    iq_image_db: float | None = setting(
        None,
        "IQ image",
        "each transmitter's mirror image, against its signal",
        unit="dB",
        least=-100,
        most=0,
        none="none, or the preset's",
    )
    leakage_db: float | None = setting(
        None,
        "Carrier leakage",
        "each transmitter's, against its signal",
        unit="dB",
        least=-100,
        most=0,
        none="none, or the preset's",
    )
    converter_bits: int | None = setting(
        None,
        "Converter bits",
        "the resolution of the converters at both ends, sending and receiving",
        kind="int",
        least=2,
        most=24,
        none="exact, or the preset's",
    )
    ue_converter_bits: int | None = setting(
        None,
        "UE's converter bits",
        "the resolution of the UE's converters, where it is not the base station's",
        kind="int",
        least=2,
        most=24,
        none="as the base station's",
        radio=False,
    )
    interferer_db: float | None = setting(
        None,
        "Interferer",
        "a tone in the band at each receiver, against the noise",
        unit="dB",
        least=-100,
        most=100,
        none="none",
    )
    preset: str = setting(
        "none",
        "Preset",
        "a radio's published figures, for the settings that are not given",
        choices=("none", *PRESETS),
    )
