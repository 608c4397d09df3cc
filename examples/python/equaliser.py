# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver of your own: a least-squares equaliser, for a base station that may send only a few delays.

It writes equaliser.png.
"""

from functools import partial

import numpy as np
from gnuradio import dam


def equalise(samples: np.ndarray, known: np.ndarray, reach: int) -> np.ndarray:
    """Both have an item for each symbol of the frame. `known` is what was sent, with NaN for the data."""
    padded = np.pad(samples / np.sqrt(np.mean(np.abs(samples) ** 2)), reach)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1)
    is_known = np.isfinite(known)
    symbols = windows @ np.linalg.lstsq(windows[is_known], known[is_known], rcond=None)[0]
    # A second fit, to QPSK decisions too, learns from the whole frame.
    decided = (np.sign(symbols.real) + 1j * np.sign(symbols.imag)) / np.sqrt(2)
    wanted = np.where(is_known, known, decided)
    return np.asarray(windows @ np.linalg.lstsq(windows, wanted, rcond=None)[0])


if __name__ == "__main__":
    scenario = dam.Scenario(
        antennas=8, pilots=60, estimator="refined", beamformer="robust", frame_symbols=3000
    )
    receivers = ["adaptive", partial(equalise, reach=4), partial(equalise, reach=40)]
    rows = dam.sweep(scenario, {"max_taps": [1, 2, 4, 8, 16], "receiver": receivers}, trials=10)
    for row in rows:
        row["receiver"] = row["receiver"].replace("adaptive", "one gain")
    dam.plot(rows, x="max_taps", y="sinr_db", by="receiver", out="equaliser.png")
