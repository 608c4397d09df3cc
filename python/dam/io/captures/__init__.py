# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings, a piece at a time. Each format is one small reader, and one line of `recording.FORMATS`."""
