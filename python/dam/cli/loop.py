# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the DAM link in GNU Radio: uplink training, estimation, precoding and downlink data.

dam_loop                                     the paper's scenario
dam_loop --channel munich --compare          ray-traced channels: the paper's methods, ours and OFDM
dam_loop --radio emulated --send A --receive B
dam_loop --radio usrp --role bs --device addr=192.168.10.2 --freq 3.5e9 --send A
"""

from collections.abc import Sequence

from ..environment import require_gnuradio
from ..io.files import check_writable
from ..sim.drawing import check_picture
from .flags import add_scenario_flags
from .radio_flags import DEVICE, IMPAIRMENTS, LINK, OTHERS, add_radio_flags, given, refuse_unused
from .results import DEFAULT_FRAMES
from .running import Parser


def main(arguments: Sequence[str] | None) -> int:
    parser = Parser("dam_loop", __doc__)
    parser.add_argument(
        "--frames",
        type=int,
        metavar="COUNT",
        help=f"frames to run (default {DEFAULT_FRAMES}; a USRP runs until Ctrl-C)",
    )
    parser.add_argument(
        "--compare", action="store_true", help="run bomp + mmse and refined + robust, beside OFDM"
    )
    parser.add_argument("--json", metavar="FILE", help="write every frame's figures")
    parser.add_argument("--plot", metavar="FILE", help="draw the channel and the received symbols")
    parser.add_argument("--csi", metavar="FILE", help="write every frame's estimate as .npz")
    parser.add_argument("--record", metavar="NAME", help="save the base station's uplink as SigMF")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.add_argument("--doctor", action="store_true", help="check the installation and say how to mend it")
    add_scenario_flags(parser)
    add_radio_flags(parser)
    options = parser.parse_args(arguments)
    if options.doctor:
        from .doctor import examine

        return examine()

    written = given(options, "json", "plot", "csi", "receive", "save_calibration")
    read = given(options, "channel", "pilot", "send").values()
    for name, path in written.items():
        if path is not None:
            check_writable(path, *read, *(other for key, other in written.items() if key != name))
    if options.plot:
        check_picture(options.plot)
    require_gnuradio()
    if hasattr(options, "radio"):
        from .radio import run_radio

        return run_radio(options)
    refuse_unused(options, "applies only with --radio", *OTHERS, *LINK, *DEVICE, *IMPAIRMENTS)
    from .simulation import simulate

    return simulate(options)
