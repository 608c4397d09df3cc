# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G NR code, against another tool's codewords and error rates, and the standard's own equations."""

from pathlib import Path

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam import _kernel
from gnuradio.dam.waveform.ldpc import as_llrs, base_graph
from gnuradio.dam.waveform.payload import Payload

VECTORS = np.load(Path(__file__).parent / "data/ldpc_vectors.npz")


@pytest.mark.parametrize(
    "sizes", [name.removeprefix("bits_") for name in VECTORS if name.startswith("bits_")]
)
def test_the_encoder_matches_sionna(sizes):
    assert np.array_equal(
        dam.Ldpc(*map(int, sizes.split("_"))).encode(VECTORS[f"bits_{sizes}"]), VECTORS[f"code_{sizes}"]
    )


@pytest.mark.parametrize(
    "lifting", sorted(base << j for base in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if base << j <= 384)
)
def test_every_lifting_size_meets_its_parity_checks(lifting):
    rng = np.random.default_rng(lifting)
    columns = 6 if lifting <= 32 else 8 if lifting <= 64 else 10
    for k, rate in ((columns * lifting, 0.25), (22 * lifting, 0.7)):
        code = dam.Ldpc(k, int(k / rate))
        bits, z, kept = rng.integers(0, 2, k), code.lifting, 22 if code.base_graph == 1 else 10
        sent = code.encode(bits[None])[0]
        assert np.array_equal(sent[: k - 2 * z], bits[2 * z :])
        word = np.concatenate([bits, np.zeros(kept * z - k, int), sent[k - 2 * z :]])
        blocks = word[: len(word) // z * z].reshape(-1, z)
        shifts = (2, 3, 5, 7, 9, 11, 13, 15).index(z // (z & -z) if z & (z - 1) else 2)
        table = base_graph(code.base_graph)
        for row in range(min(len(blocks) - kept, table[:, 0].max() + 1)):
            assert not np.any(
                sum(np.roll(blocks[edge[1]], -edge[2 + shifts]) for edge in table[table[:, 0] == row]) % 2
            )
        assert np.array_equal(code.decode(1.0 - 2 * sent[None])[0], bits)


@pytest.mark.parametrize(("k", "n", "ebn0_db", "most"), [(1920, 3840, 1.25, 3), (4224, 5632, 2.6, 3)])
@pytest.mark.parametrize("scale", [1, 1e-6, 1e3])
def test_the_decoder_is_as_good_as_belief_propagation(k, n, ebn0_db, most, scale):
    rng, code, variance = np.random.default_rng(0), dam.Ldpc(k, n), n / k / 2 / 10 ** (ebn0_db / 10)
    bits = rng.integers(0, 2, (200, k))
    heard = 1.0 - 2 * code.encode(bits) + rng.normal(0, variance**0.5, (200, n))
    assert np.any(code.decode(as_llrs(2 * heard / variance * scale, k / n)) != bits, axis=1).sum() <= most


def plain_decode(code, llrs, iterations):
    """The equations of docs/theory/coding.md for one block, in sixteenths."""
    z, kept, table = code.lifting, 22 if code.base_graph == 1 else 10, base_graph(code.base_graph)
    shifts = (2, 3, 5, 7, 9, 11, 13, 15).index(z // (z & -z) if z & (z - 1) else 2)
    places = np.r_[2 * z : code.k, kept * z : (table[:, 1].max() + 1) * z][: code.n]
    beliefs = np.zeros((table[:, 1].max() + 1) * z, int)
    beliefs[code.k : kept * z], beliefs[places] = 1000, np.round(16 * llrs)
    rows = [table[table[:, 0] == row] for row in range(max(4, places.max() // z + 1 - kept))]
    rows = [row[:, [1]] * z + (np.arange(z) + row[:, [2 + shifts]]) % z for row in rows]
    messages = [0] * len(rows)

    def joined(x, y):
        return np.maximum(
            np.minimum(x, y) - np.maximum(11 - abs(x - y) // 4, 0) + np.maximum(11 - (x + y) // 4, 0), 0
        )

    for _ in range(iterations):
        for number, bits in enumerate(rows):
            q = beliefs[bits] - messages[number]
            first, second, third = np.sort(np.minimum(abs(q), 1000), axis=0)[:3]
            sizes = np.select(
                [abs(q) == first, abs(q) == second],
                [joined(second, third), joined(first, third)],
                joined(first, joined(second, third)),
            )
            signs = np.where(q < 0, -1, 1)
            messages[number] = signs.prod(axis=0) * signs * sizes
            beliefs[bits] = q + messages[number]
        if beliefs[: code.k].all() and not any(((beliefs[bits] < 0).sum(axis=0) % 2).any() for bits in rows):
            break
    return beliefs[: code.k] < 0


@pytest.mark.parametrize(
    ("k", "n"), [(40, 120), (100, 300), (200, 400), (500, 1000), (1920, 3840), (1100, 1500)]
)
@pytest.mark.parametrize("iterations", [1, 3, 25])
def test_the_decoder_is_its_plain_version(k, n, iterations):
    """So near the threshold, blocks that fail must have the very same wrong bits."""
    rng, code = np.random.default_rng(k), dam.Ldpc(k, n)
    bits, variance = rng.integers(0, 2, (4, k)), 0.45 * n / k * (1 if k < 0.7 * n else 0.7)
    llrs = np.round(32 / variance * (1.0 - 2 * code.encode(bits) + rng.normal(0, variance**0.5, (4, n)))) / 16
    found = code.decode(llrs, iterations)
    assert np.array_equal(found, [plain_decode(code, block, iterations) for block in llrs])
    assert iterations > 3 or (found != bits).any()


def test_every_code_that_is_accepted_decodes_with_no_noise():
    rng, accepted = np.random.default_rng(0), 0
    for k in (*range(1, 40), *rng.integers(40, 300, 40), *rng.integers(300, 8449, 12)):
        for n in k + rng.integers(1, 8 + k // (10 if k < 300 else 25), 4):
            try:
                code = dam.Ldpc(k, n)
            except ValueError:
                assert k < 10 or k > 0.9 * n
                continue
            bits, accepted = rng.integers(0, 2, (3, k)), accepted + 1
            assert np.array_equal(code.decode(rng.uniform(4, 50) * (1.0 - 2 * code.encode(bits))), bits)
    assert accepted > 100


def test_short_frames_at_the_highest_rate_come_back_or_are_refused():
    for symbols in range(30, 330):
        if symbols < 36:
            with pytest.raises(ValueError, match="at least 36"):
                Payload(symbols, "bpsk", 0.93)
            continue
        payload = Payload(symbols, "bpsk", 0.93)
        data = np.full(payload.capacity, 255, np.uint8)
        found, passed = payload.decode(payload.encode(data), 0.1)
        assert np.array_equal(found, data)
        assert passed.all()


def test_the_crc_is_the_standards_24b():
    """The check value of CRC-24/LTE-B in the catalogue of CRC algorithms."""
    assert _kernel.crc24(np.frombuffer(b"123456789", np.uint8)[None]).tolist() == [0x23EF52]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dam.Ldpc(9000, 18000), "1 to 8448"),
        (lambda: dam.Ldpc(100, 100), "n is 100"),
        (lambda: dam.Ldpc(32, 35), "even with no noise.*raise n to 36"),
        (lambda: dam.Ldpc(8448, 8449), "even with no noise"),
        (lambda: dam.Ldpc(100, 200).encode(np.full((1, 100), 2)), "0 or 1"),
        (lambda: dam.Ldpc(100, 200).decode(np.ones((1, 100))), r"\(blocks, 200\)"),
        (lambda: dam.Ldpc(100, 200).decode(np.full((1, 200), np.nan)), "NaN"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam", "256qam"])
def test_a_payload_comes_back_and_a_spoilt_one_fails_its_crc(modulation):
    rng, payload = np.random.default_rng(1), Payload(7001, modulation, 0.6)
    data = rng.integers(0, 256, payload.capacity, np.uint8)
    found, passed = payload.decode(payload.encode(data), 0.01)
    assert (
        np.array_equal(found, data)
        and passed.all()
        and 8 * len(data) / 7001 / payload.points.bits == pytest.approx(0.6, abs=0.01)
    )
    for junk in (np.zeros(7001, np.complex64), literal.gaussian(rng, 7001).astype(np.complex64)):
        assert not payload.decode(junk, 0.01)[1].any()
