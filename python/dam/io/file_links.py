# SPDX-License-Identifier: GPL-3.0-or-later
"""A file's links as the simulation takes them: each a `Csi` with a model in continuous time."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import overload

import numpy as np

from ..basics.units import energy
from ..estimation.continuous import continuous_paths
from ..estimation.csi import Csi
from ..propagation.sampling import Sampled


class FileLinks(Sequence[Csi]):
    """Links at their own path loss. Where the file has only taps, paths are fitted to them.

    A link is fitted once, when it is first taken, so a large file is quick to open. Nothing but taking a
    link fits one.
    """

    def __init__(self, links: Sequence[Sampled], rolloff: float) -> None:
        self._links, self._rolloff = links, rolloff
        self._taken: dict[int, Csi] = {}

    def __len__(self) -> int:
        return len(self._links)

    @overload
    def __getitem__(self, index: int) -> Csi: ...

    @overload
    def __getitem__(self, index: slice) -> "FileLinks": ...

    def __getitem__(self, index: int | slice) -> "Csi | FileLinks":
        if isinstance(index, slice):
            return FileLinks(self._links[index], self._rolloff)
        index = range(len(self))[index]
        if index not in self._taken:
            link = self._links[index]
            csi = Csi(link.taps, np.arange(link.taps.shape[1]), model=link.paths, rolloff=self._rolloff)
            if csi.model is None:
                csi.confined = True
                csi.model = continuous_paths(csi)
            self._taken[index] = csi
        return self._taken[index]

    @property
    def antennas(self) -> int:
        return len(self._links[0].taps)

    @cached_property
    def alive(self) -> "FileLinks":
        """Without the links that have no energy in the window, unless that is all of them."""
        kept = [link for link in self._links if link.taps.any()]
        return FileLinks(kept, self._rolloff) if 0 < len(kept) < len(self) else self

    @cached_property
    def mean_energy(self) -> float:
        """Of the links' taps. The snapshots of a series are scaled together, by this."""
        return float(np.mean([energy(link.taps) for link in self._links]))

    @cached_property
    def digest(self) -> str:
        """Of all that was loaded: each link's taps, and its paths' gains, delays and Doppler shifts."""
        digest = hashlib.sha256()
        for link in self._links:
            paths = link.paths
            for array in (link.taps, *((paths.gains, paths.delays, paths.dopplers) if paths else ())):
                digest.update(repr(None if array is None else array.shape).encode())
                if array is not None:
                    digest.update(array.tobytes())
        return digest.hexdigest()
