# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code as blocks, on bits and soft bits as GNU Radio's own blocks have them."""

from typing import Any

import numpy as np
import pmt

from ..basics.backlog import excerpt
from ..basics.checks import Array, whole
from ..waveform.ldpc import ITERATIONS, Ldpc, as_llrs
from .base import Block, Outbox, Tag
from .framing import Intake

# On the middle of a padded last block: how many of its information bits are real.
_KEPT = pmt.intern("ldpc_kept")


class _Coder(Block):
    """Gathers `size` items of this `kind`, or the last few, for `convert`."""

    def __init__(self, name: str, kind: Any, size: int) -> None:
        super().__init__(name, [kind], [np.uint8])
        self._intake, self._outbox = Intake(self, size, kind), Outbox(self)

    def convert(self, items: Array, tags: list[Tag]) -> None:
        raise NotImplementedError

    def needs(self, port: int) -> bool:
        return not self._outbox and not len(self._intake)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not self._outbox:
            if not self._intake.take(inputs):
                return self._intake.wait(inputs)
            (items,), (tags,) = self._intake.release()
            self.convert(items, tags)
        return self._outbox.flush(outputs[0])


class ldpc_encoder(_Coder):
    """5G NR's LDPC code: `k` bits in, `n` out, one to a byte. Zeros pad the last block, which is tagged so
    that the decoder can drop them."""

    def __init__(self, k: int = 1920, n: int = 3840) -> None:
        self._code = Ldpc(k, n)
        super().__init__("ldpc_encoder", np.uint8, self._code.k)

    def convert(self, items: Array, tags: list[Tag]) -> None:
        code = self._code
        tags = [(place * code.n // code.k, key, value) for place, key, value in tags]
        if len(items) < code.k:
            tags.append((code.n // 2, _KEPT, pmt.from_long(len(items))))
        self._outbox.put(code.encode(excerpt(items, 0, code.k)), sorted(tags, key=lambda tag: tag[0]))


class ldpc_decoder(_Coder):
    """`n` soft bits in, positive for a 1 and at any scale; `k` bits out, one to a byte."""

    def __init__(self, k: int = 1920, n: int = 3840, iterations: int = ITERATIONS) -> None:
        self._code, self._iterations = Ldpc(k, n), whole("iterations", iterations, 1, 1000)
        super().__init__("ldpc_decoder", np.float32, self._code.n)

    def convert(self, items: Array, tags: list[Tag]) -> None:
        code = self._code
        # A few bits may be left over from filling a last symbol. More are a block that lost its end.
        if len(items) < code.k:
            return
        kept = min([code.k, *(pmt.to_long(value) for _, key, value in tags if pmt.eq(key, _KEPT))])
        tags = [
            (-(-place * code.k // code.n), key, value) for place, key, value in tags if not pmt.eq(key, _KEPT)
        ]
        bits = code.decode(-as_llrs(excerpt(items, 0, code.n), code.k / code.n), self._iterations)
        self._outbox.put(bits[:kept], [tag for tag in tags if tag[0] < kept])
