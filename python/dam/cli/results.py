# SPDX-License-Identifier: GPL-3.0-or-later
"""What every JSON file of dam_loop starts with."""

from typing import Any

from ..settings.scenario import Scenario
from ..version import __version__
from .flags import settings_document

RESULT_VERSION = 1
DEFAULT_FRAMES = 20
MAX_FRAMES = 1_000_000


def result_head(scenario: Scenario, frames: int | None, complete: bool) -> dict[str, Any]:
    settings = settings_document(scenario) | {"frames": frames}
    return {
        "version": RESULT_VERSION,
        "software": f"gr-dam {__version__}",
        "settings": settings,
        "complete": complete,
    }
