# SPDX-License-Identifier: GPL-3.0-or-later
"""An estimator that is trained on dam.frames: linear MMSE, with covariances learnt from true channels.

It writes trained_estimator.png.
"""

from collections.abc import Callable

import numpy as np
from gnuradio import dam


def trained_on(scenario: dam.Scenario, count: int) -> Callable[..., np.ndarray]:
    """The taps' covariance is taken to be that across the antennas times that across the delays."""
    # Reading only the truth runs no estimator and no downlink.
    taps = np.array([trace.truth.taps for trace in dam.frames(scenario, count)])
    across_delays = np.einsum("fmk,fml->kl", taps.conj(), taps) / (count * scenario.antennas)
    across_antennas = np.einsum("fmk,fnk->mn", taps, taps.conj())
    strengths, beams = np.linalg.eigh(across_antennas / np.trace(across_antennas).real * scenario.antennas)

    def lmmse(received: np.ndarray, pilot: np.ndarray, num_taps: int, noise_power: float) -> np.ndarray:
        shifts = np.array([pilot[num_taps - 1 - k :][: received.shape[1]] for k in range(num_taps)])
        levels, modes = np.linalg.eigh(shifts.conj().T @ across_delays @ shifts)
        # The path loss is not the training's, so it is measured.
        signal = max(np.mean(np.abs(received) ** 2) - noise_power, 0.01 * noise_power)
        priors = strengths * signal / levels.mean()
        shares = priors[:, None] / (np.outer(priors, levels) + noise_power)
        weighted = beams @ (shares * (beams.conj().T @ received @ modes)) @ modes.conj().T
        return np.asarray(weighted @ shifts.conj().T @ across_delays)

    return lmmse


if __name__ == "__main__":
    scenario = dam.Scenario(channel="cdl-c", antennas=16, frame_symbols=500, downlink_dbm=45)
    # Another seed, so that it is tested on channels that it has not seen.
    lmmse = trained_on(scenario.replace(seed=1), 300)
    values = {"snr_db": [-10, -5, 0, 5, 10], "estimator": ["bomp", "refined", lmmse]}
    rows = dam.sweep(scenario, values, trials=10)
    dam.plot(rows, x="snr_db", y="nmse_db", by="estimator", out="trained_estimator.png")
