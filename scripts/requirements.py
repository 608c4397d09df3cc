# SPDX-License-Identifier: GPL-3.0-or-later
"""Print pyproject.toml's requirements, with every extra if given an argument, for scripts/setup."""

import ast
import re
import sys
from pathlib import Path

import numpy

# Python 3.10 has no TOML reader, and these lists are Python literals too.
text = Path("pyproject.toml").read_text()
for name in ["dependencies", "dask", "dev"] if sys.argv[1:] else ["dependencies"]:
    for listed in re.findall(rf"^{name} = (\[.*?\])$", text, re.MULTILINE | re.DOTALL):
        print(*(line for line in ast.literal_eval(listed) if not line.startswith("gr-dam")), sep="\n")
# The system's own may be too old to build the kernel, or too old for this NumPy.
print("pybind11>=2.12")
# GNU Radio is compiled against this NumPy, so nothing may replace it.
print(f"numpy=={numpy.__version__}")
