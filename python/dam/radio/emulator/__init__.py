# SPDX-License-Identifier: GPL-3.0-or-later
"""The parts of the emulated radios, which `radio.air` joins."""
