# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the DAM link: uplink training, estimation, precoding and downlink data.

dam_loop                                     the paper's scenario
dam_loop --channel munich --compare          ray-traced channels: the paper's methods, ours and OFDM
dam_loop --inspect FILE                      how a channel file would be read
dam_loop --radio emulated --send A --receive B
dam_loop --radio audio --send A --receive B  through two speakers and a microphone
dam_loop --radio usrp --role bs --device addr=192.168.10.2 --freq 3.5G --send A

Numbers may be written as 1e4, 20M or 25m, and names in any letter case.
"""

import argparse
import contextlib
from collections.abc import Sequence

from ..audio.settings import AudioSettings, CardSettings
from ..environment import require_gnuradio
from ..io.csi_file import CSI_ENDINGS
from ..io.files import check_format, check_writable
from ..settings.declare import settings_of
from ..settings.scenario import SCENARIO_GROUPS, Scenario
from ..sim.drawing import check_picture
from ..sim.simulation import DEFAULT_FRAMES
from .flags import COUNT, add_flags, drop_unused, flag, given
from .radio_flags import RADIO_FLAGS, add_radio_flags
from .running import Parser, stdout_kept

_ENDINGS = {"json": (".json",), "save_calibration": (".json",), "csi": CSI_ENDINGS}


def _add_radio_flags(parser: Parser) -> None:
    radio = add_radio_flags(parser, "audio")
    radio.add_argument(
        "--role",
        type=str.lower,
        choices=("bs", "ue", "sounder"),
        help="a USRP's; a sounder only receives: pilots in, CSI out, and can be emulated too",
    )
    radio.add_argument("--record-ue", metavar="NAME", help="save the UE's samples as SigMF")
    radio.add_argument(
        "--decode", metavar="NAME", default=None, help="run the UE again on what --record-ue saved"
    )
    defaults = ", ".join(
        f"{flag(name)} {own.shown}"
        for name, own in settings_of(AudioSettings).items()
        if own.default != getattr(Scenario, name, own.default)
    )
    note = f"With --radio audio, --amplitude is the largest sample, and some defaults change:\n{defaults}"
    add_flags(parser, CardSettings, note=note)


def _parser() -> Parser:
    parser = Parser("dam_loop", __doc__)
    parser.add_argument(
        "--frames",
        type=COUNT,
        metavar="COUNT",
        help=f"frames to run (default {DEFAULT_FRAMES}; a USRP runs until Ctrl-C)",
    )
    parser.add_argument(
        "--compare",
        action="store_true",
        help="run bomp + mmse and refined + robust, beside OFDM; on radios, take turns "
        "between DAM, OFDM and one beam with an equaliser",
    )
    parser.add_argument(
        "--send", metavar="FILE", default=argparse.SUPPRESS, help="the base station sends this file"
    )
    parser.add_argument("--receive", metavar="FILE", default=argparse.SUPPRESS, help="the UE writes it here")
    parser.add_argument("--json", metavar="FILE", help="write every frame's figures; - is standard output")
    parser.add_argument("--plot", metavar="FILE", help="draw the channel and the received symbols")
    parser.add_argument("--csi", metavar="FILE", help="write every frame's estimate as .npz or .mat")
    parser.add_argument("--record", metavar="NAME", help="save the base station's uplink as SigMF")
    parser.add_argument(
        "--inspect", metavar="FILE", help="say what a channel file holds and how it is read, and run nothing"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.add_argument("--doctor", action="store_true", help="check the installation and say how to mend it")
    add_flags(parser, *SCENARIO_GROUPS)
    _add_radio_flags(parser)
    return parser


def main(arguments: Sequence[str] | None) -> int:
    options = _parser().parse_args(arguments)
    if options.doctor:
        from .doctor import examine

        return examine()
    written = given(options, "json", "plot", "csi", "receive", "save_calibration")
    read = given(options, "channel", "pilot", "send", "inspect", "decode").values()
    for name, path in written.items():
        if path is not None and (name, path) != ("json", "-"):
            check_writable(path, *read, *(other for key, other in written.items() if key != name))
            if name in _ENDINGS:
                check_format(path, *_ENDINGS[name])
    if options.plot:
        check_picture(options.plot)
    if options.inspect is not None:
        from .inspection import inspect_file

        return inspect_file(options)
    if getattr(options, "radio", None) != "audio":
        drop_unused(options, "with --radio audio", *settings_of(CardSettings))
    if getattr(options, "radio", None) == "audio" and options.decode is None:
        require_gnuradio()
        from .audio import run_audio as run
    elif hasattr(options, "radio") or options.decode is not None:
        from .radio import run_radio as run
    else:
        drop_unused(options, "with --radio", "role", "record_ue", *RADIO_FLAGS)
        from .simulation import run_simulation as run
    with stdout_kept() if options.json == "-" else contextlib.nullcontext() as options.stdout:
        return run(options)
