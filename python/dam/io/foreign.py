# SPDX-License-Identifier: GPL-3.0-or-later
"""Formats that are not read, recognised so that the refusal can say what to do."""

import re
from pathlib import Path

from .files import PathLike

_TABLE = "a CSV table with the columns delay_ns, gain_db, phase_deg and angle_deg"
_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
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
        start = file.read(2**14).removeprefix(b"\xef\xbb\xbf").decode("latin-1").replace("\r\n", "\n")
    for name, (opening, ending, cure) in _FOREIGN.items():
        if re.match(opening, start, re.IGNORECASE) or (
            ending and re.fullmatch(ending, Path(path).suffix.lower())
        ):
            raise ValueError(f"{path} is {name}, which is not read as a channel: {cure}")
