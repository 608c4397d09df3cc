# SPDX-License-Identifier: GPL-3.0-or-later
"""A waveform of your own: affine frequency division multiplexing (AFDM) on one beam, beside DAM.

Both get one estimate a frame, which goes stale as the UE moves. AFDM's UE learns the delays and Doppler
shifts from a pilot in each block, and undoes them; DAM's follows one gain. It writes afdm.png.
"""

import numpy as np
from gnuradio import dam

# Chirps in a block, and the samples by which an echo may come before or after the strongest arrival.
SIZE, REACH = 256, 5
# Doppler shifts are sought up to one cycle a block, so each delay takes three chirps.
SPREAD = 3 * (2 * REACH + 1) - 1
TIME = np.arange(SIZE)
# Column m is chirp m. With an even size a cyclic prefix continues it.
CHIRPS = np.exp(2j * np.pi * (1.5 * TIME[:, None] ** 2 + np.outer(TIME, TIME)) / SIZE) / np.sqrt(SIZE)
# Chirp 0 is the pilot. It has the power of the empty chirps around it, which keep the data's echoes away.
PILOT, DATA = CHIRPS[:, 0] * np.sqrt(2 * SPREAD + 1), CHIRPS[:, SPREAD + 1 : SIZE - SPREAD]
LISTENED = CHIRPS[:, np.arange(-SPREAD // 2, SPREAD // 2 + 1)].conj().T
DELAYS, TONES = np.arange(-REACH, REACH + 1), np.exp(2j * np.pi * np.outer([-0.5, 0, 0.5], TIME) / SIZE)
# What the listened chirps hold of the pilot, through each delay and Doppler shift.
ECHOES = np.array([LISTENED @ (tone * np.roll(PILOT, delay)) for delay in DELAYS for tone in TONES]).T


class AFDM(dam.Waveform):
    block = (DATA.shape[1], SIZE + 2 * REACH)  # data symbols, and samples
    has_pilots = True
    beamformer = "strongest"

    def modulate(self, symbols: np.ndarray) -> np.ndarray:
        return np.pad(PILOT + symbols @ DATA.T, ((0, 0), (REACH, REACH)), "wrap")

    def demodulate(self, samples: np.ndarray, noise_power: float) -> np.ndarray:
        return np.array([self._equalised(block[REACH:-REACH], noise_power) for block in samples])

    def _equalised(self, heard: np.ndarray, noise_power: float) -> np.ndarray:
        loading = noise_power * ECHOES.shape[1] * np.eye(ECHOES.shape[1])
        gains = np.linalg.solve(ECHOES.conj().T @ ECHOES + loading, ECHOES.conj().T @ LISTENED @ heard)
        channel = np.zeros((SIZE, SIZE), complex)
        channel[TIME, (TIME - DELAYS[:, None]) % SIZE] = gains.reshape(len(DELAYS), -1) @ TONES
        seen = channel @ DATA
        gram = seen.conj().T @ seen + 0.1 * noise_power * np.eye(DATA.shape[1])
        return np.linalg.solve(gram, seen.conj().T @ (heard - channel @ PILOT))


if __name__ == "__main__":
    scenario = dam.Scenario(
        antennas=16, taps=REACH + 1, paths=3, delays="on-grid", symbol_rate=2e6, pilots=20
    )
    scenario = scenario.replace(frame_symbols=6 * AFDM.block[0], known_every=16, estimator="refined")
    rows = dam.sweep(scenario, {"speed": [0, 1, 3, 10, 20, 40], "waveform": ["dam", AFDM]}, trials=10)
    dam.plot(rows, x="speed", y="rate", by="waveform", out="afdm.png")
