# SPDX-License-Identifier: GPL-3.0-or-later
"""Delay Alignment Modulation for GNU Radio.

The names in `__all__`, and the blocks, are the public interface. The maths needs no GNU Radio;
a block is imported when it is first asked for.
"""

import importlib
from typing import Any

import numpy

from .environment import require_gnuradio, require_sound_kernel

try:
    from . import _kernel
except ImportError as missing:
    raise ImportError(
        "gr-dam's C++ kernel is missing, or was built for another Python; "
        "run scripts/setup in the checkout, or install gr-dam again"
    ) from missing
else:
    require_sound_kernel(_kernel.pybind11_version, numpy.__version__)

from . import editor as editor
from .editor import auto
from .estimation.csi import Csi
from .estimation.estimator import Estimator
from .estimation.joint import JointEstimator
from .estimation.pilots import make_pilot, make_pilots
from .estimation.tracker import Tracker
from .io.channels import load_channels
from .io.messages import (
    csi_from_pmt,
    csi_to_pmt,
    precoder_from_pmt,
    precoder_to_pmt,
    training_from_pmt,
    user_from_pmt,
)
from .link.metrics import aligned_response, nmse, sinr
from .precoding.design import design, design_joint
from .precoding.precoder import Precoder
from .precoding.streams import design_streams
from .propagation.panel import Panel
from .propagation.paths import Paths
from .radio.air import Air
from .radio.radio_link import RadioLink
from .settings.radio import Impairments
from .settings.scenario import Scenario
from .sim.papr import papr_ccdf
from .sim.plot import plot
from .sim.setting_sweep import sweep
from .sim.simulation import frames, simulate
from .version import __version__
from .waveform.ldpc import Ldpc
from .waveform.waveform import Waveform

simd_level = _kernel.simd_level

__all__ = [
    "Air",
    "Csi",
    "Estimator",
    "Impairments",
    "JointEstimator",
    "Ldpc",
    "Panel",
    "Paths",
    "Precoder",
    "RadioLink",
    "Scenario",
    "Tracker",
    "Waveform",
    "__version__",
    "aligned_response",
    "auto",
    "csi_from_pmt",
    "csi_to_pmt",
    "design",
    "design_joint",
    "design_streams",
    "frames",
    "load_channels",
    "make_pilot",
    "make_pilots",
    "nmse",
    "papr_ccdf",
    "plot",
    "precoder_from_pmt",
    "precoder_to_pmt",
    "simd_level",
    "simulate",
    "sinr",
    "sweep",
    "training_from_pmt",
    "user_from_pmt",
]

_NEED_GNU_RADIO = {
    "pilot_source": "blocks.sources",
    "symbol_source": "blocks.sources",
    "channel": "blocks.channel",
    "bomp_estimator": "blocks.estimator",
    "transmitter": "blocks.transmitter",
    "receiver": "blocks.receiver",
    "monitor": "blocks.monitor",
    "simulated_link": "blocks.link",
    "ldpc_encoder": "blocks.coding",
    "ldpc_decoder": "blocks.coding",
    "view": "blocks.views",
    "meter": "blocks.views",
    "audio_link": "blocks.audio",
    "base_station": "blocks.radio.stations",
    "user_equipment": "blocks.radio.stations",
    "sounder": "blocks.radio.stations",
    "emulated_source": "blocks.radio.emulated",
    "emulated_sink": "blocks.radio.emulated",
}


def __getattr__(name: str) -> Any:
    if name not in _NEED_GNU_RADIO:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_gnuradio()
    return getattr(importlib.import_module(f".{_NEED_GNU_RADIO[name]}", __name__), name)
