# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel of your own: scatterers so near a large array that their waves arrive curved.

`refined` fits plane waves where it can, so it gains less over BOMP up close. It writes near_field.png.
"""

from functools import partial

import numpy as np
from gnuradio import dam

SPEED_OF_LIGHT = 299_792_458


def spherical(rng: np.random.Generator, scenario: dam.Scenario, metres: float) -> dam.Paths:
    """Three scatterers, `metres` from the middle of a half-wavelength line."""
    wavelength = SPEED_OF_LIGHT / scenario.frequency
    antennas = (np.arange(scenario.antennas) - (scenario.antennas - 1) / 2) * wavelength / 2
    angles = rng.uniform(-np.pi / 3, np.pi / 3, (3, 1))
    ranges = np.hypot(metres * np.sin(angles) - antennas, metres * np.cos(angles))
    reflections = rng.normal(size=(3, 1)) + 1j * rng.normal(size=(3, 1))
    gains = reflections * np.exp(-2j * np.pi * ranges / wavelength) / ranges
    return dam.Paths(gains, delays=rng.uniform(4, scenario.taps - 5, 3))  # in symbols


if __name__ == "__main__":
    scenario = dam.Scenario(antennas=128, snr_db=0, beamformer="robust", frame_symbols=500)
    rows = []
    for metres in (1, 3, 10, 30, 100, 300):
        near = scenario.replace(channel=partial(spherical, metres=metres))
        rows += [row | {"metres": metres} for row in dam.sweep(near, {"estimator": ["bomp", "refined"]}, 15)]
    figure = dam.plot(rows, x="metres", y="nmse_db", by="estimator")
    figure.axes[0].set(xscale="log", xlabel="Distance of the scatterers (m)")
    figure.savefig("near_field.png", dpi=200)
