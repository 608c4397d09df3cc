# SPDX-License-Identifier: GPL-3.0-or-later
"""The kernel's constants, in capitals. lib/refined/constants.h gives each one's value and reason.

To try another value in your copy of this folder, assign it at the end of this file: `CLUSTER_PRICE = 6`.
"""

from typing import Any

from gnuradio.dam import _kernel

_KERNEL = {name.upper(): value for name, value in _kernel.refined_constants().items()}


def __getattr__(name: str) -> Any:
    if name not in _KERNEL:
        raise AttributeError(f"refined has no constant {name}")
    return _KERNEL[name]
