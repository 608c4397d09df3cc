# SPDX-License-Identifier: GPL-3.0-or-later
"""What radios add to the link: finding bursts, time, calibration and retries; and emulated radios.

Only `usrp` imports GNU Radio.
"""
