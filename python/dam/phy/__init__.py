# SPDX-License-Identifier: GPL-3.0-or-later
"""The maths: arrays in, arrays out. Nothing here imports the GNU Radio runtime."""
