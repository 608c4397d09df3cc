# SPDX-License-Identifier: GPL-3.0-or-later
"""Every setting, declared once. Flags, GRC forms and the manual's tables are made from here."""
