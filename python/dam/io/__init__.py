# SPDX-License-Identifier: GPL-3.0-or-later
"""Files and messages."""
