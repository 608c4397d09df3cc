#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
import sys

from launcher import launch

if __name__ == "__main__":
    sys.exit(launch("dam_estimate"))
