# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the package folder for a prefix, relative to it: one on sys.path if there is any."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
searched = [Path(folder).resolve() for folder in (*site.getsitepackages(), site.getusersitepackages())]
inside = [folder.relative_to(prefix) for folder in searched if folder.is_relative_to(prefix)]
# /usr/local lies under /usr too, but is another prefix.
own = [folder for folder in inside if folder.parts[0].startswith("lib")]
print(own[0] if own else f"lib/python3.{sys.version_info.minor}/site-packages")
