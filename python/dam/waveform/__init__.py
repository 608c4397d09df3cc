# SPDX-License-Identifier: GPL-3.0-or-later
"""From bits to samples and back: code, modulation, frame, transmitters and receivers."""
