# SPDX-License-Identifier: GPL-3.0-or-later
"""A file's links as the simulation takes them: each a `Csi` with a model in continuous time."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import overload

import numpy as np

from ..basics.units import energy
from ..estimation.continuous import continuous_paths
from ..estimation.csi import Csi
from ..propagation.sampling import Sampled


def each_antenna(ues: Sequence[Sampled], ue_antennas: int) -> list[Sampled]:
    """A link for each antenna of each UE. A UE's have the same delays, Doppler shifts and `energies`."""
    links = []
    for ue in ues:
        size = len(ue.taps) // ue_antennas
        for rows in (slice(first, first + size) for first in range(0, len(ue.taps), size)):
            paths = ue.paths and replace(ue.paths, gains=np.ascontiguousarray(ue.paths.gains[:, rows]))
            links.append(replace(ue, taps=ue.taps[rows], paths=paths))
    return links


class FileLinks(Sequence[Csi]):
    """Links at their own path loss. Where the file has only taps, paths are fitted to them.

    A link is fitted once, when it is first taken, so a large file is quick to open. Nothing but taking a
    link fits one. Each `ue_antennas` consecutive links are one UE's, and must be scaled together.
    """

    def __init__(self, links: Sequence[Sampled], rolloff: float, ue_antennas: int = 1) -> None:
        self._links, self._rolloff, self.ue_antennas = links, rolloff, ue_antennas
        self._taken: dict[int, Csi] = {}

    def __len__(self) -> int:
        return len(self._links)

    @overload
    def __getitem__(self, index: int) -> Csi: ...

    @overload
    def __getitem__(self, index: slice) -> "FileLinks": ...

    def __getitem__(self, index: int | slice) -> "Csi | FileLinks":
        if isinstance(index, slice):
            whole_ues = index.step is None and not any(
                n % self.ue_antennas for n in index.indices(len(self))[:2]
            )
            return FileLinks(self._links[index], self._rolloff, self.ue_antennas if whole_ues else 1)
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
        """Without the UEs that have no energy in the window, unless that is all of them."""
        heard = np.reshape([link.taps.any() for link in self._links], (-1, self.ue_antennas)).any(axis=1)
        kept = list(compress(self._links, heard.repeat(self.ue_antennas)))
        return FileLinks(kept, self._rolloff, self.ue_antennas) if 0 < len(kept) < len(self) else self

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
