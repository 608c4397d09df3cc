# SPDX-License-Identifier: GPL-3.0-or-later
"""What every JSON file of dam_loop starts with."""

import argparse
import json
from typing import Any

from ..io.files import write_json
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


def write_result(options: argparse.Namespace, document: dict[str, Any]) -> None:
    if options.json == "-":
        print(json.dumps(document, indent=1, allow_nan=False), file=options.stdout)
    elif options.json:
        write_json(options.json, document)
