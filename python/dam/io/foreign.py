# SPDX-License-Identifier: GPL-3.0-or-later
"""Formats that are not read, recognised so that the refusal can say what to do."""

import re
from pathlib import Path

from .files import PathLike

_TABLE = "a CSV table with the columns delay_ns, gain_db, phase_deg and angle_deg"
_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_PARSE = "parse it with {}, and save H as (packets, antennas, carriers) and f in Hz with numpy.savez"
# name: (its start, its file's ending, the way out)
_FOREIGN = {
    "a WAV file": (
        r"(?s)(?:RIFF|RIFX|RF64).{4}WAVE",
        "",
        "play through a room with dam_loop --radio audio --channel, or give a recording to dam_estimate",
    ),
    "a Touchstone file": (
        r"(?:\s*!.*\n)*\s*(?:\[version\]|#(?:[ \t]+(?:[kmg]?hz|[syzgh]|ri|ma|db|r[ \t]+[\d.]+)\b){2,})",
        r"\.s\d+p",
        "load it with scikit-rf, and save n.s[:, 1:, 0].T as H and n.f as f with numpy.savez",
    ),
    "an Intel 5300 CSI log": (
        r"(?s)(?:[\0-\x0f].\xc1.{24,4096}?)?[\0-\x02].\xbb.{8}[\x01-\x03]{2}",
        "",
        _PARSE.format("csiread.Intel or CSIKit"),
    ),
    "an Atheros CSI log": (
        r"(?s).{17,18}[\0\x01][\x38\x72][\x01-\x03]{2}",
        "",
        _PARSE.format("csiread.Atheros or CSIKit"),
    ),
    "a packet capture, such as nexmon's": (
        r"(?:\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(?:\xc3\xd4|\x3c\x4d)|\n\r\r\n[^\n]{4}(?:M<\+\x1a|\x1a\+<M)",
        r"\.pcap(?:ng)?",
        _PARSE.format("csiread.Nexmon or CSIKit"),
    ),
    "an ESP32 CSI log": (r"(?:.*\n){0,200}?CSI_DATA,", "", _PARSE.format("csiread.ESP32 or CSIKit")),
    "a PicoScenes log": (r"(?s).{4}\x15\x03\x15\x20", "", _PARSE.format("PicoScenes' own toolbox")),
    "in Octave's text format": (
        r"# Created by Octave|# name: .*\n# type: ",
        "",
        "save it again with save -v7",
    ),
    "a Wireless InSite file": (
        r"(?:#.*\n)*#\s*<?Receiver Set",
        r"\.p2m",
        f"join its cir and dod files into {_TABLE}",
    ),
    "a NIST Q-D trace": (
        rf'\s*\{{[^\n]*"(?:PAA_TX|AODAZ)"|(?:0\s*\n)*\d+\s*\n(?:{_NUMBER}(?:,{_NUMBER})*,?\s*\n){{7}}|\d+\s*\n[\d.]+e-0?\d(?:,{_NUMBER})+',
        "",
        f"write its Delay, Gain, Phase and AODAZ, in ns, dB and degrees, as {_TABLE}",
    ),
}


def refuse_foreign(path: PathLike) -> None:
    with open(path, "rb") as file:
        start = file.read(2**14).removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    if "\0" not in start:
        start = start.replace("\r\n", "\n")
    for name, (opening, ending, cure) in _FOREIGN.items():
        if re.match(opening, start, re.IGNORECASE) or (
            ending and re.fullmatch(ending, Path(path).suffix.lower())
        ):
            raise ValueError(f"{path} is {name}, which is not read as a channel: {cure}")
