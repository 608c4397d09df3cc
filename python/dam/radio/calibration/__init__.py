# SPDX-License-Identifier: GPL-3.0-or-later
"""Making each antenna's downlink match its uplink."""
