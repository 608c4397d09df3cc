# SPDX-License-Identifier: GPL-3.0-or-later
"""What happens between the antennas: paths, motion and noise, and the hardware at both ends."""
