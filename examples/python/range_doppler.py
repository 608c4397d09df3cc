# SPDX-License-Identifier: GPL-3.0-or-later
"""Sensing with DAM: a range-Doppler map from the echoes of the samples that the base station sends its UE.

It writes range_doppler.png.
"""

import numpy as np
from gnuradio import dam
from matplotlib.figure import Figure

SPEED_OF_LIGHT = 299_792_458
# Each target's range in metres, its speed towards the array in m/s, and its echo's SNR in each sample, in dB.
TARGETS = [(30, 12, -22), (84, -25, -26), (120, 40, -29)]
PIECES, LAGS = 128, 100


def range_doppler(sent: np.ndarray, echo: np.ndarray) -> np.ndarray:
    """(Doppler bins, lags): correlates piece by piece, and then transforms across the pieces."""
    length = len(sent) // PIECES * PIECES
    products = (echo[:length] * np.roll(sent, lag)[:length].conj() for lag in range(LAGS))
    pieces = np.array([product.reshape(PIECES, -1).sum(axis=1) for product in products]).T
    return np.abs(np.fft.fftshift(np.fft.fft(pieces * np.hanning(PIECES)[:, None], axis=0), axes=0)) ** 2


if __name__ == "__main__":
    scenario = dam.Scenario(antennas=16, frame_symbols=400_000)
    trace = next(dam.frames(scenario, 1))
    rate, wavelength = scenario.symbol_rate * trace.sps, SPEED_OF_LIGHT / scenario.frequency

    # The targets lie straight ahead, so they are lit by the sum of the antennas' samples.
    sent = trace.transmitted.sum(axis=0)
    sent = sent / np.sqrt(np.mean(np.abs(sent) ** 2))
    seconds = np.arange(len(sent)) / rate
    echo = np.random.default_rng(0).normal(size=(len(sent), 2)) @ [1, 1j] / np.sqrt(2)
    for metres, speed, snr_db in TARGETS:
        delayed = np.roll(sent, round(2 * metres / SPEED_OF_LIGHT * rate))
        echo += 10 ** (snr_db / 20) * delayed * np.exp(4j * np.pi * speed / wavelength * seconds)

    # DAM sends copies of its data at several delays, which would show as false targets.
    # Dividing by the signal's own smoothed spectrum removes them.
    correlation = np.fft.ifft(np.abs(np.fft.fft(sent)) ** 2)
    correlation[LAGS : 1 - LAGS] = 0
    smoothed = np.fft.fft(correlation)
    reference = np.fft.ifft(np.fft.fft(sent) / (smoothed.real + 0.05 * smoothed.real.mean()))
    levels = 10 * np.log10(range_doppler(reference, echo))

    speeds = (np.array([-0.5, PIECES - 0.5]) - PIECES // 2) / seconds[-1] * wavelength / 2
    ranges = np.array([-0.5, LAGS - 0.5]) / rate * SPEED_OF_LIGHT / 2
    axes = Figure(figsize=(4.5, 3), constrained_layout=True).subplots()
    picture = axes.imshow(
        levels - levels.max(), vmin=-28, extent=(*ranges, *speeds), origin="lower", aspect="auto"
    )
    axes.plot(*np.array(TARGETS).T[:2], "wo", fillstyle="none", markersize=12)
    axes.set(xlabel="Range (m)", ylabel="Speed (m/s)", ylim=(-60, 60))
    axes.set_title(f"while the UE gets {trace.result['sinr_db']:.0f} dB", fontsize=10)
    axes.figure.colorbar(picture, label="dB")
    axes.figure.savefig("range_doppler.png", dpi=200)
