# SPDX-License-Identifier: GPL-3.0-or-later
"""The figures reported for a simulated frame, and for a run. Only here do true taps meet results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..basics.units import db, energy, from_db
from ..estimation.csi import Csi
from ..precoding.design import design
from ..precoding.precoder import Precoder
from ..precoding.taps import response
from ..settings.scenario import Scenario
from .metrics import nmse, rate, response_sinr


def score_frame(
    scenario: Scenario, truth: Csi, csi: Csi, precoder: Precoder, report: Mapping[str, Any]
) -> dict[str, Any]:
    """`report` is the receiver's. The perfect rate is for the scenario's beamformer, at the power sent."""
    sent = energy(precoder.weights) or scenario.downlink_power
    ideal = design(truth, scenario.beamformer, sent, None, scenario.threshold, max_taps=scenario.max_taps)
    predicted, perfect = (
        response_sinr(response(truth.taps, p.delays, p.weights), truth.noise_power) for p in (precoder, ideal)
    )
    return {
        "frame": report["frame"],
        "detected": csi.detected,
        "nmse_db": db(nmse(csi.taps, truth.taps)),
        "taps_used": len(precoder.delays) if precoder.weights.any() else 0,
        "taps_dropped": len(precoder.dropped),
        "sinr_db": report["sinr_db"],
        "predicted_sinr_db": db(predicted),
        "evm": report["evm"],
        "bits": report["bits"],
        "bit_errors": report["bit_errors"],
        "ber": report["bit_errors"] / max(report["bits"], 1),
        "rate": rate(from_db(report["sinr_db"]), scenario.data_share),
        "perfect_rate": rate(perfect, scenario.data_share),
    }


def summarise(frames: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Means over the frames: NMSE as a ratio, as in the paper, and SINR in dB."""
    summary: dict[str, Any] = {"frames": len(frames)}
    if frames:
        summary["nmse_db"] = db(float(np.mean([from_db(frame["nmse_db"]) for frame in frames])))
        for name in ("taps_used", "sinr_db", "predicted_sinr_db", "evm", "rate", "perfect_rate"):
            summary[name] = float(np.mean([frame[name] for frame in frames]))
        for name in ("bits", "bit_errors"):
            summary[name] = sum(frame[name] for frame in frames)
        summary["ber"] = summary["bit_errors"] / max(summary["bits"], 1)
    return summary
