# SPDX-License-Identifier: GPL-3.0-or-later
"""One trial of the paper's three figures, and of the PAPR comparison."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import power
from ..estimation.csi import Csi
from ..estimation.pilots import pilot_matrix
from ..link import ofdm_formula as ofdm
from ..link.channel import Links, first_channel
from ..link.estimation import frame_estimator
from ..link.metrics import nmse, rate, sinr
from ..link.pilots import frame_pilot
from ..link.transmit import frame_precoders
from ..link.uplink import train
from ..settings.scenario import Scenario
from .papr import BLOCK, papr_trial
from .runner import Key

PILOTS = range(10, 51, 5)
FIG3_PILOTS = (15, 30)
FIG3_POWERS_DBM = range(10, 51, 5)


def known_support(received: Array, pilot: Array, taps: Array, noise_power: float) -> Array:
    """The bound for tap-by-tap estimators: the Wiener estimate, told each true tap's power."""
    deviation = np.sqrt(power(taps).mean(axis=0))
    atoms = deviation[:, None] * pilot_matrix(pilot, taps.shape[1])
    gram = atoms.conj().T @ atoms
    gram += max(noise_power, 1e-12 * np.trace(gram).real, 1e-300) * np.eye(len(gram))
    return np.asarray(received @ np.linalg.solve(gram, atoms.conj().T) * deviation)


def _dam_rate(scenario: Scenario, taps: Array, csi: Csi, beamformer: str, trained: bool) -> float:
    precoder = frame_precoders(scenario.replace(beamformer=beamformer), [csi])[0]
    share = scenario.paper_data_share + (0 if trained else scenario.pilots / scenario.block_symbols)
    return rate(sinr(taps, precoder, scenario.noise_power), share)


def paper_trial(scenario: Scenario, trial: int, links: Links | None, refined: bool) -> dict[Key, float]:
    """Keys: ("fig1", estimator, N), ("fig2", scheme, csi, N), ("fig3", scheme, csi, N, dBm) and
    ("papr", scheme, ...). N is 0 where the CSI is perfect."""
    figures: dict[Key, float] = {}
    pairs = [("zf", "bomp"), ("mrt", "bomp"), ("mmse", "bomp"), *([("robust", "refined")] if refined else [])]
    truth = first_channel(scenario, trial, links)
    taps = truth.taps
    for beamformer, _ in pairs:
        figures["fig2", beamformer, "perfect", 0] = _dam_rate(scenario, taps, truth, beamformer, False)
    figures["fig2", "ofdm", "perfect", 0] = ofdm.rate(scenario, taps)
    for dbm in FIG3_POWERS_DBM:
        figures["fig3", "mmse", "perfect", 0, dbm] = _dam_rate(
            scenario.replace(downlink_dbm=dbm), taps, truth, "mmse", False
        )

    for pilots in PILOTS:
        setting = scenario.replace(pilots=pilots)
        received = train(setting, trial, truth)
        methods = ("bomp", "omp", "ls", *(["refined"] if refined else []))
        found = {
            method: frame_estimator(setting.replace(estimator=method), trial)(received)[0]
            for method in methods
        }
        for method, csi in found.items():
            figures["fig1", method, pilots] = nmse(csi.taps, taps)
        bound = known_support(received, frame_pilot(setting, trial), taps, setting.noise_power)
        figures["fig1", "known-support", pilots] = nmse(bound, taps)

        for beamformer, method in pairs:
            figures["fig2", beamformer, method, pilots] = _dam_rate(
                setting, taps, found[method], beamformer, True
            )
            for dbm in FIG3_POWERS_DBM if pilots in FIG3_PILOTS else ():
                louder = setting.replace(downlink_dbm=dbm)
                figures["fig3", beamformer, method, pilots, dbm] = _dam_rate(
                    louder, taps, found[method], beamformer, True
                )
        for training, method in [(kind, "bomp") for kind in ofdm.TRAININGS] + [
            ("irregular", "refined")
        ] * refined:
            believed = ofdm.estimate(setting, trial, taps, training, method).taps
            scheme = "ofdm" if training == "equispaced" else f"ofdm-{training}"
            figures["fig2", scheme, method, pilots] = ofdm.rate(setting, taps, believed, training)
    return figures | _papr(scenario, trial, links, [beamformer for beamformer, _ in pairs[2:]])


def _papr(scenario: Scenario, trial: int, links: Links | None, beamformers: list[str]) -> dict[Key, float]:
    """With perfect CSI, on a short frame."""
    known = scenario.replace(estimator="perfect", frame_symbols=BLOCK)
    schemes = {name: known.replace(beamformer=name) for name in beamformers}
    schemes["ofdm"] = known.replace(waveform="ofdm", carriers=ofdm.carrier_count(scenario.taps))
    return {
        ("papr", scheme, *key): value
        for scheme, one in schemes.items()
        for key, value in papr_trial(
            one.replace(frame_symbols=one.frame.whole_symbols(BLOCK)), trial, links
        ).items()
    }
