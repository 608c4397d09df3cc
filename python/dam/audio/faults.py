# SPDX-License-Identifier: GPL-3.0-or-later
"""What can be wrong between the speakers and the microphone, each in one line with its cure."""

from enum import Enum


class Fault(Enum):
    """In order: one of the first four explains any after it."""

    CLIPPING = "the microphone is clipping; turn its gain down, or lower --amplitude"
    PROCESSING = (
        "the microphone's gain changes with what is played; turn off its automatic gain control and its echo "
        "canceller"
    )
    LONG_ROOM = (
        "the room's echoes last longer than the window, or a speaker plays late, as a wireless one does; "
        "raise --taps, or lower --symbol-rate"
    )
    SILENT_SPEAKER = (
        "a speaker is not heard apart from the others: it is off, or the device has too few channels and "
        "mixes them, or it plays far too late; check --device and --antennas"
    )
    NOTHING_HEARD = (
        "nothing is heard from the speakers; check --device and --microphone, the volume, and that the "
        "microphone is not muted and has no echo canceller"
    )
    UNSTEADY = (
        "the speakers are heard, but no sounding comes through whole: samples are dropped, something moves, "
        "a device is not at --audio-rate, or the microphone's echo canceller or gain control is on"
    )
    FRAMES_FAIL = (
        "the room is sounded, but frames fail; turn the volume up, keep still, or choose a lower "
        "--modulation or --code-rate"
    )
    NO_TIME = "the room is still being sounded; raise --timeout"


# The link may work in spite of these, and then says them once as warnings.
SURVIVABLE = (Fault.CLIPPING, Fault.PROCESSING, Fault.LONG_ROOM, Fault.SILENT_SPEAKER)
