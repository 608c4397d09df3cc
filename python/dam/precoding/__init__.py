# SPDX-License-Identifier: GPL-3.0-or-later
"""From CSI to delays and weights."""
