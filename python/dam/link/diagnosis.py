# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a simulated link fails, or falls far under its prediction, and what would cure it."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..basics.units import db, energy, from_db, ratio
from ..estimation.csi import Csi
from ..precoding.design import FRACTIONAL
from ..propagation.converter import rounding_power
from ..settings.scenario import Scenario
from ..settings.unused import applies
from ..waveform.spectrum import OCCUPIED
from .ends import base_front_end
from .scoring import converter_limit

# A link fails if it loses more than this share of its uncoded bits, or of its coded blocks.
_FAILING_BER, _FAILING_BLOCKS = 0.01, 0.1
# A figure is far under another if it is this many dB under.
_FAR_DB = 3.0
# A link works this many dB over Shannon's limit for its bits a symbol, with the code and without.
_CODED_GAP_DB, _UNCODED_GAP_DB = 2.0, 3.5
# A UE is starved if its rate is under this share of the mean.
_STARVED = 0.1
# Weights are stale once the fastest path has turned by this many radians.
_STALE_TURN = 0.5
# The amplifier distorts a Gaussian signal by about this at no back-off, and by so much less for each dB.
_AMPLIFIER_DB, _AMPLIFIER_SLOPE = -13.0, 0.9

# A setting as the user would write it, from its name and its value or None.
Spelling = Callable[[str, object], str]


def as_keyword(name: str, value: object) -> str:
    return name if value is None else f"{name}={value!r}"


def matched_filter_bound_db(scenario: Scenario, truth: Csi) -> float:
    """A UE's SNR if its share of the power arrived along every path, with no interference. Empty carriers'
    noise is not heard."""
    heard = min(scenario.scheme.bandwidth(scenario.pulse_rolloff) / OCCUPIED, 1)
    signal = scenario.downlink_power / scenario.users * energy(truth.taps)
    return db(ratio(signal, heard * scenario.noise_power))


def diagnose(
    scenario: Scenario, summary: Mapping[str, Any], bounds_db: Sequence[float], spell: Spelling = as_keyword
) -> str | None:
    """One sentence, or None for a link that is well. `bounds_db`: each frame's matched-filter bound."""
    if not summary.get("bits") or not bounds_db:
        return None
    measured, predicted = summary["sinr_db"], summary["predicted_sinr_db"]
    coded = scenario.code != "none"
    failing = summary["block_error_rate"] > _FAILING_BLOCKS if coded else summary["ber"] > _FAILING_BER
    faults = _hardware_faults(scenario, spell)
    # Rounding sets a floor of its own, some 60 dB down, which is nobody's fault.
    short = min(predicted, 50) - measured > _FAR_DB
    if not failing and measured > (limit := db(converter_limit(scenario))) + _FAR_DB:
        return (
            f"the SINR of {measured:.1f} dB is flattered; the likely cause is a converter whose steps "
            f"round this modulation's noise away. The rate is for {limit:.1f} dB; a higher "
            f"{spell('modulation', None)} shows what the converter leaves"
        )
    if not failing and not short:
        return None
    symptom = f"the SINR is {measured:.1f} dB, where {predicted:.1f} was predicted"
    if failing:
        lost = (
            f"{summary['block_error_rate']:.0%} of the blocks"
            if coded
            else f"{summary['ber']:.1%} of the bits"
        )
        symptom = f"{lost} are wrong, at an SINR of {measured:.1f} dB"
    if faults and (worst := max(faults))[0] > -measured - 2 * _FAR_DB:
        return f"{symptom}; the likely cause is {worst[1]}"
    return f"{symptom}; the likely cause is {_other_cause(scenario, summary, bounds_db, short, spell)}"


def _hardware_faults(scenario: Scenario, spell: Spelling) -> list[tuple[float, str]]:
    """Each fault's rough error against the signal, in dB, with its cause and cure."""
    hardware, faults = scenario.hardware, []
    if hardware.amplifier != "none":
        level = _AMPLIFIER_DB - _AMPLIFIER_SLOPE * hardware.backoff_db
        faults.append((level, f"the amplifier's distortion: raise {spell('backoff_db', None)}"))
    if oscillator := base_front_end(scenario, 2).oscillator:
        # What is slower than the receiver can follow, or than the frame is long, does no harm.
        followed = 16 * scenario.known_every or 4 * scenario.block_symbols
        offsets = np.geomspace(1 / followed, 1, 200) * scenario.symbol_rate
        variance = 4 * float(np.sum(oscillator.density(offsets) * np.gradient(offsets)))
        cure = (
            f"lower {spell('known_every', None)}"
            if scenario.known_every
            else f"give {spell('known_every', 16)}"
        )
        faults.append((db(variance), f"phase noise: {cure}, so that the UE follows it"))
    for bits, name in (
        (hardware.converter_bits, "converter_bits"),
        (scenario.ue_converter_bits, "ue_converter_bits"),
    ):
        if bits is not None:
            faults.append((db(rounding_power(bits)), f"the converters' rounding: raise {spell(name, None)}"))
    for name, cause in (("iq_image_db", "the IQ image"), ("leakage_db", "carrier leakage")):
        if (level := getattr(hardware, name)) is not None:
            faults.append((level, f"{cause}: lower {spell(name, None)}"))
    return faults


def _other_cause(
    scenario: Scenario, summary: Mapping[str, Any], bounds_db: Sequence[float], short: bool, spell: Spelling
) -> str:
    coded, bound = scenario.code != "none", float(np.median(bounds_db))
    bits = scenario.bits_a_symbol * (scenario.code_rate if coded else 1)
    needed = db(2**bits - 1) + (_CODED_GAP_DB if coded else _UNCODED_GAP_DB)
    perfect = db(2 ** (summary["perfect_rate"] / scenario.symbols_per_hz) - 1)
    easier = f"a lower {spell('modulation', None)} or " + (
        spell("code_rate", None) if coded else spell("code", "ldpc")
    )
    interferer = scenario.hardware.interferer_db
    # A strong tone can also upset the receiver, and so cost far more than its power.
    reachable = max(summary["sinr_db"], summary["predicted_sinr_db"] - 3 * _FAR_DB if short else -math.inf)
    if interferer is not None and bound - db(1 + from_db(interferer)) < reachable + 2 * _FAR_DB:
        return f"the interferer: lower {spell('interferer_db', None)}, or raise {spell('downlink_dbm', None)}"
    weak = (
        f"too little power, as even perfect beams would give {bound:.1f} dB and about {round(needed)} is "
        f"needed: raise {spell('downlink_dbm', None)} or {spell('antennas', None)}, or try {easier}"
    )
    # More power is no cure for a link that is already far under what its power allows.
    if bound < needed and (bound < 0 or summary["sinr_db"] > bound - 2 * _FAR_DB):
        return weak
    turn = 2 * math.pi * scenario.doppler * scenario.block_symbols
    if turn > _STALE_TURN or scenario.series_step:
        cures = [f"shorter frames ({spell('frame_symbols', None)})"]
        if scenario.estimator not in ("tracked", "perfect") and turn < math.pi:
            cures.append(spell("estimator", "tracked"))
        if not scenario.known_every:
            cures.append(spell("known_every", 16))
        return f"motion, as the channel changes between two pilots: try {', '.join(cures)}"
    short = short and summary["predicted_sinr_db"] > needed
    if short and scenario.prefix is not None and applies(scenario, "prefix"):
        return f"echoes that are longer than the cyclic prefix: raise {spell('prefix', None)}"
    if short:
        return (
            "a receiver that cannot learn its gain from so weak or short a frame: raise "
            f"{spell('downlink_dbm', None)} or {spell('frame_symbols', None)}"
        )
    if scenario.users > scenario.antennas:
        return f"more UEs than the antennas can part: lower {spell('users', None)}"
    if scenario.powers == "sum" and summary.get("worst_rate", math.inf) < _STARVED * summary["rate"]:
        return f"{spell('powers', 'sum')}, which starves some UEs of power: try {spell('powers', 'worst')}"
    reached = db(2 ** (summary["rate"] / scenario.symbols_per_hz) - 1)
    own = [name for name in scenario.own_methods if name in ("beamformer", "receiver", "waveform")]
    if own and reached < perfect - _FAR_DB and summary["nmse_db"] < -reached - _FAR_DB:
        return f"your own {' or '.join(own)}, as the estimate is good enough for more"
    if scenario.estimator != "perfect" and reached < perfect - _FAR_DB:
        better = (
            ""
            if scenario.estimator in ("refined", "tracked")
            else f", or try {spell('estimator', 'refined')}"
        )
        return (
            f"a poor estimate, with an NMSE of {summary['nmse_db']:.1f} dB: raise {spell('pilots', None)} or "
            f"{spell('snr_db', None)}{better}"
        )
    if scenario.streams > 1 and reached > needed:
        return f"the weaker streams: lower {spell('streams', None)}, or try {easier}"
    if perfect < bound - _FAR_DB:
        between = "paths" if scenario.users == 1 else "UEs"
        cures = [f"more {spell('antennas' if scenario.chains is None else 'chains', None)}"]
        if applies(scenario, "equaliser") and not scenario.equaliser and scenario.users == 1:
            cures.insert(0, spell("equaliser", 16))
        if applies(scenario, "budget") and scenario.budget:
            cures.insert(0, f"a greater {spell('budget', None)}")
        elif applies(scenario, "beamformer") and scenario.beamformer not in FRACTIONAL:
            cures.insert(
                0, spell("beamformer", "fractional" if scenario.beamformer == "robust" else "robust")
            )
        return f"interference between the {between}: try {', '.join(cures)}, or {easier}"
    if bound < needed:
        return weak
    return (
        f"too little SINR on the weaker channels, as about {round(needed)} dB is needed: raise "
        f"{spell('downlink_dbm', None)}, or try {easier}"
    )
