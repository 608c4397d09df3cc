# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio blocks: ports, tags and messages around the maths."""
