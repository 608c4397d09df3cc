# SPDX-License-Identifier: GPL-3.0-or-later
"""Find every pilot burst in a recording and estimate its channel. It needs no GNU Radio.

dam_estimate run.sigmf-meta --out csi.npz                          one made by dam_loop --record
dam_estimate capture.sigmf --pilot pilot.npy --taps 50 --out csi.npz
dam_estimate rx0.dat rx1.dat --pilot pilot.npy --taps 50 --sps 2 --out csi.npz
"""

from collections.abc import Mapping, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from ..basics.checks import MAX_TAPS, Array, whole
from ..estimation.estimator import ESTIMATORS, STEPWISE
from ..io.arrays import read_pilot
from ..io.captures.recording import Recording
from ..io.captures.slips import belies_its_type, find_slip, floats_read_as_integers
from ..io.csi_file import CSI_ENDINGS, CsiWriter
from ..io.files import check_format, check_writable
from ..propagation.panel import checked_panel, panel_of
from ..radio.replay import estimates, stored_settings
from ..settings.unused import warn_unused
from ..sim.drawing import check_picture
from ..sim.frame_plot import note_profile, plot_profiles
from .flags import COUNT, QUANTITY
from .running import INTERRUPTED, Parser, log, progress_bar

_USUAL_ADVICE = "check --pilot, --sps, --channels and --max-offset"


def _advice(recording: Recording, settings: Mapping[str, Any]) -> str:
    """For a recording in which no frame was found."""
    if "pilot" not in settings:
        return "it ends before the first frame that its metadata lists"
    # The pilot search does not depend on the estimator, so the quickest will do.
    quick = {**settings, "estimator": "bomp"}
    with threadpool_limits(1):
        slip = find_slip(
            recording, lambda other: (csi for csi, *_ in estimates(other, quick, lambda _: None))
        )
    if not (slip or recording.advice) and belies_its_type(recording):
        return f"its values are NaN or too wild to be samples of {recording.datatype}"
    return slip or recording.advice or _USUAL_ADVICE


def main(arguments: Sequence[str] | None) -> int:
    parser = Parser("dam_estimate", __doc__)
    parser.add_argument(
        "capture",
        nargs="+",
        help="SigMF, .npy, .npz, .mat, WAV, a File Meta Sink's file or raw samples; several are one a "
        "channel",
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="the .npz or .mat to write: taps is (frames, antennas, taps)",
    )
    parser.add_argument("--pilot", metavar="FILE", help="the N + K - 1 pilot symbols, as .npy or .mat")
    parser.add_argument("--taps", type=COUNT, metavar="K", help="taps in the channel window")
    parser.add_argument("--sps", type=COUNT, help="samples a symbol (default: the metadata's, else 1)")
    parser.add_argument(
        "--rolloff", type=QUANTITY, metavar="BETA", help="of the root-raised-cosine pulse (default 0.5)"
    )
    parser.add_argument(
        "--estimator",
        metavar="NAME",
        help=f"{', '.join(ESTIMATORS)}, or your own as module:name (default bomp)",
    )
    parser.add_argument(
        "--panel",
        metavar="SHAPE",
        help="the array's rows, columns and polarisations for refined, as 8x8 or 4x8x2 (default: the "
        "metadata's, else a line)",
    )
    parser.add_argument(
        "--variable", default="", metavar="NAME", help="the array of samples in a .mat or .npz file"
    )
    parser.add_argument(
        "--max-offset",
        type=QUANTITY,
        metavar="CYCLES",
        help="the largest carrier offset, in cycles a symbol (default 0.02)",
    )
    parser.add_argument(
        "--channels", type=COUNT, metavar="COUNT", help="interleaved channels in a raw file (default 1)"
    )
    parser.add_argument(
        "--datatype",
        metavar="TYPE",
        help="of a raw file, in SigMF's terms or UHD's, such as sc16 (default cf32_le)",
    )
    parser.add_argument("--swap-iq", action="store_true", help="the recording has Q before I")
    parser.add_argument("--plot", metavar="FILE", help="draw the delay profiles")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    options = parser.parse_args(arguments)
    check_writable(options.out, *options.capture, options.pilot, options.plot)
    check_format(options.out, *CSI_ENDINGS)
    if options.plot:
        check_picture(options.plot)

    recording = Recording(
        options.capture, options.channels, options.datatype, options.variable, options.swap_iq
    )
    settings = stored_settings(recording)
    settings |= {
        name: value
        for name in ("taps", "sps", "rolloff", "estimator", "max_offset", "panel")
        if (value := getattr(options, name)) is not None
    }
    if "foreign_estimator" in settings and not options.estimator:
        log.warning(
            "warning: the recording was estimated with %r, which is not imported from a file; bomp is "
            "used unless you give --estimator",
            settings["foreign_estimator"],
        )
    if (options.estimator or "bomp").lower() not in STEPWISE:
        settings["sparsity"] = None
    panel_of(checked_panel(settings.get("panel") or None), recording.channels)
    method = settings.get("estimator", "bomp").lower()
    if options.panel and method != "refined":
        warn_unused("--panel", "to the refined estimator")
    if options.pilot:
        settings["pilot"] = read_pilot(options.pilot)
    if "taps" not in settings or not ("pilot" in settings or settings.get("framed")):
        raise ValueError("this recording does not describe its pilot: give --pilot and --taps")
    settings["taps"] = whole("taps", settings["taps"], 1, MAX_TAPS)

    status, writer = 0, CsiWriter(options.out, recording.channels, settings["taps"])
    profiles: list[Array] = []
    # One BLAS thread, as in a live run: more would round differently, and gain nothing on frames this small.
    with threadpool_limits(1), progress_bar(recording.length, "sample", options.quiet) as bar:
        try:
            for found in estimates(recording, settings, bar.update):
                writer.add(*found)
                note_profile(profiles, found[0].taps)
        except ValueError:
            # Then its NaN and huge values are only the sign of a wrong type, which is named below.
            if len(writer) or not belies_its_type(recording):
                raise
        except KeyboardInterrupt:
            log.warning("interrupted; keeping the frames found so far")
            status = INTERRUPTED
    if not len(writer):
        log.error(
            "error: no frame found in %d samples of %d channels; %s",
            recording.length,
            recording.channels,
            _USUAL_ADVICE if status else _advice(recording, settings),
        )
        return status or 1
    writer.close()
    if doubt := floats_read_as_integers(recording):
        log.warning("warning: %s", doubt)
    print(
        f"wrote {len(writer)} frames of {recording.channels} antennas "
        f"and {settings['taps']} taps to {options.out}"
    )
    if options.plot:
        plot_profiles(options.plot, profiles)
    return status
