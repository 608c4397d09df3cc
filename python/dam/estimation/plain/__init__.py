# SPDX-License-Identifier: GPL-3.0-or-later
"""The refined estimator in plain NumPy, stage for stage as in lib/refined/. docs/theory/refined.md has the
equations.

It is some fifty times slower than the kernel, and is here to be read, compared with and changed. Copy this
folder, change it, and use it like any estimator of your own: `--estimator plain:refined`.
"""

from .explain import refined

__all__ = ["refined"]
