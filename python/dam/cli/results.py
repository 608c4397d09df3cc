# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing dam_loop's JSON."""

import argparse
import json
from typing import Any

from ..io.files import write_json


def write_result(options: argparse.Namespace, document: dict[str, Any]) -> None:
    if options.json == "-":
        print(json.dumps(document, indent=1, allow_nan=False), file=options.stdout, flush=True)
    elif options.json:
        write_json(options.json, document)
