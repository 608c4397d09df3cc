# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks, units, pulses and the door for users' methods: what every other folder may use."""
