# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether what a fit leaves of a pilot burst is the noise that the settings name, or shows a gain."""

import math

from ..basics.units import from_db, ratio, watts
from ..io.channels import scenario_links
from ..io.file_links import FileLinks
from ..settings.scenario import Scenario
from .burst_search import Fit, fits_exactly

# A fit that leaves less than this share has met only rounding.
ROUNDING = 1e-9
# A measured noise power may stray from the true one by this many standard deviations.
_DEVIATIONS = 6
# A burst may be this many times as strong as its mean, by its pilots' chance correlations and, on a channel
# that lasts, by fading too.
_STRONGEST, _STRONGEST_FADING = 3.0, 30.0


def named_noise(scenario: Scenario) -> float:
    """In a sample at the estimator's input. A hybrid array's training adds a little."""
    combiners = scenario.training_combiners
    return scenario.noise_power * combiners.noise_gain if combiners else scenario.noise_power


def noise_excess(scenario: Scenario, fit: Fit, spare: int, tolerance: float) -> int:
    """0 if the fit leaves the named noise, within the factor `tolerance`; 1 if more, and -1 if less."""
    tolerance *= math.exp(_DEVIATIONS / (scenario.antennas * spare) ** 0.5)
    measured = ratio(fit.noise, named_noise(scenario))
    if fit.share < ROUNDING or 1 / tolerance < measured < tolerance:
        return 0
    return 1 if measured > 1 else -1


def shows_a_gain(scenario: Scenario, fit: Fit, spare: int, tolerance: float) -> bool:
    """Whether the settings cannot account for what the fit leaves.

    Distortion looks like more noise, but cannot make the whole burst stronger than the channel allows.
    """
    excess = noise_excess(scenario, fit, spare, tolerance)
    if excess <= 0 or fits_exactly(scenario):
        return excess != 0 and fit.noise > 0
    return fit.noise / fit.share > _strongest_burst(scenario)


def _strongest_burst(scenario: Scenario) -> float:
    """The greatest power a sample that the scenario's channels can bring."""
    path_gain, links = scenario.path_gain, None
    fades = scenario.normalise == "mean"
    if path_gain is None or scenario.series_step or fades:
        links = scenario_links(scenario)
    if isinstance(links, FileLinks):
        # No link has more energy than all of them together.
        path_gain = len(links) * (path_gain or links.mean_energy / scenario.antennas)
    # An IQ image and carrier leakage add their own power.
    added = (scenario.hardware.iq_image_db, scenario.hardware.leakage_db)
    sent = scenario.uplink_power * (1 + sum(from_db(level) for level in added if level is not None))
    tone = 0.0 if scenario.interferer_db is None else watts(scenario.noise_dbm + scenario.interferer_db)
    mean = scenario.users * sent * (path_gain or 0.0) + named_noise(scenario) + tone
    return mean * (_STRONGEST_FADING if scenario.speed or fades else _STRONGEST)
