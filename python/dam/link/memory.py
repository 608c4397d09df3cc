# SPDX-License-Identifier: GPL-3.0-or-later
"""The memory that a run will take, so that one which cannot fit is refused before it starts.

Each factor is the measured peak of a stage, in bytes for each of the values that it works on.
"""

import contextlib
import math
import re
import resource
from pathlib import Path

from ..settings.scenario import Scenario

# An interpreter with gr-dam in it, which a further worker needs too.
PROCESS = 150 << 20
# Less than this is not worth a look at the machine.
_SLIGHT = 64 << 20
# The paths that an estimate or a model of unknown size may have.
_USUAL_PATHS = 64
# The designs that are kept for one frame of a moving channel.
_UPDATES = 65


def memory_needs(scenario: Scenario, frames: int = 1) -> dict[str, float]:
    """The bytes that each stage takes, by the settings that would lower them."""
    antennas, taps, users, length = (
        scenario.antennas,
        scenario.taps,
        scenario.all_ue_antennas,
        scenario.frame.length,
    )
    paths = _USUAL_PATHS if scenario.channel else scenario.paths
    # A moving model lists each of its rays.
    paths *= 1 if not scenario.speed else 8 if scenario.cdl else 2
    estimated, coded = scenario.estimator != "perfect", scenario.code != "none"
    training = "lower pilots" + ", or raise chains" * (scenario.chains is not None)
    # BOMP keeps a column of correlations with all UEs' taps for each step.
    steps = min(users * taps, scenario.window, 16 * users * paths)
    needs = {
        training: 17 * scenario.training_time * antennas + estimated * 64 * users * taps * steps,
        "lower frame_symbols": users * length * (80 + 16 * scenario.bits_a_symbol * coded),
        "lower antennas or taps": users
        * (antennas * taps * (1000 if users > 1 else 200) + 100 * paths * (antennas + taps)),
        "run fewer frames": 1200 * frames * users,
    }
    if scenario.delay_beamformer is None:
        beams = min(scenario.chains or antennas, users * max(paths, 4 * estimated * paths), 4 * users * taps)
        needs["lower carriers"] = users * scenario.carriers * (110 * beams + 100 * users + 60 * paths)
    elif scenario.speed:
        needs["lower antennas or taps"] += _UPDATES * 100 * users * antennas * taps
    return {cure: float(size) for cure, size in needs.items()}


def _number(path: str, label: str = "") -> float:
    """In bytes; infinite if this system does not say."""
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{label}\s*(\d+)( kB)?$", Path(path).read_text(), re.MULTILINE):
            return int(found[1]) * (1024 if found[2] else 1)
    return math.inf


def free_memory() -> tuple[float, float]:
    """The bytes that this process may still take, and those that all processes together may."""
    shared = _number("/proc/meminfo", "MemAvailable:")
    held = _number("/proc/self/status", "VmRSS:")
    groups = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]
    with contextlib.suppress(OSError, IndexError):
        own = Path(Path("/proc/self/cgroup").read_text().split("0::")[1].split()[0])
        groups += [f"/sys/fs/cgroup{folder}/memory.max" for folder in (own, *own.parents)]
    if math.isfinite(held):
        shared = min(shared, *(_number(group) - held for group in groups))
    limit, mapped = resource.getrlimit(resource.RLIMIT_AS)[0], _number("/proc/self/status", "VmSize:")
    if limit == resource.RLIM_INFINITY or math.isinf(mapped):
        return shared, shared
    return min(limit - mapped, shared), shared


def check_memory(scenario: Scenario, frames: int = 1) -> float:
    """Refuses a run that would not fit. Returns the bytes that it needs."""
    needs = memory_needs(scenario, frames)
    if (total := sum(needs.values())) > _SLIGHT and total > (free := free_memory()[0]):
        raise ValueError(
            f"this run needs about {total / 1e9:.2g} GB of memory, but {max(free, 0) / 1e9:.2g} GB is free; "
            f"{max(needs, key=needs.__getitem__)}{', or serve fewer users' * (scenario.users > 1)}"
        )
    return total
