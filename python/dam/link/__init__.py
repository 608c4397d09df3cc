# SPDX-License-Identifier: GPL-3.0-or-later
"""One simulated frame from end to end, and its scores."""
