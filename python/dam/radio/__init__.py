# SPDX-License-Identifier: GPL-3.0-or-later
"""What real radios need: timing, calibration, packets and the emulated radio.

Only `radio.blocks` and `radio.usrp` import GNU Radio.
"""
