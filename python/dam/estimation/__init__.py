# SPDX-License-Identifier: GPL-3.0-or-later
"""From received pilots to channel state information (CSI)."""
