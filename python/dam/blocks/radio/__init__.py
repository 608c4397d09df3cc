# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks of a radio link."""
