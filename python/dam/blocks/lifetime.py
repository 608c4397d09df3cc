# SPDX-License-Identifier: GPL-3.0-or-later
"""The name by which the radio blocks import `EndDetector`."""

from .internals import EndDetector

Obituary = EndDetector
