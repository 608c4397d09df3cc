# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the DAM link in GNU Radio: uplink training, estimation, precoding and downlink data.

dam_loop                                      the paper's scenario
dam_loop --channel munich --compare           ray-traced channels; the paper's methods, ours and OFDM
"""

from collections.abc import Sequence

from ..environment import require_gnuradio
from .flags import add_scenario_flags
from .running import Parser


def main(arguments: Sequence[str] | None) -> int:
    parser = Parser("dam_loop", __doc__)
    parser.add_argument("--frames", type=int, metavar="COUNT", help="frames to run (default 20)")
    parser.add_argument(
        "--compare", action="store_true", help="run bomp + mmse and refined + robust, beside OFDM"
    )
    parser.add_argument("--json", metavar="FILE", help="write every frame's figures")
    parser.add_argument("--plot", metavar="FILE", help="draw the first frame's channel and symbols")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_scenario_flags(parser)
    options = parser.parse_args(arguments)
    require_gnuradio()
    from .simulation import simulate

    return simulate(options)
