# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimators and precoders, each beside its peer, on one thread."""

import hashlib
import importlib.util
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import plain_numpy
from gnuradio import blocks, dam, fec, gr
from gnuradio.dam.link.channel import true_channel, true_taps
from gnuradio.dam.link.pilots import frame_pilot
from gnuradio.dam.link.uplink import train
from plain_numpy import Array
from timing import faster, row, share, side_by_side

# Unit noise, so that one set of numbers suits every peer.
UNIT = dam.Scenario(noise_dbm=30, uplink_dbm=40, downlink_dbm=44)


def problem(scenario: Any, frame: int = 0) -> tuple[Array, Array, Array]:
    taps = true_taps(scenario, frame)
    return (
        taps,
        np.ascontiguousarray(train(scenario, frame, true_channel(scenario, frame))),
        frame_pilot(scenario, frame),
    )


def _spams(received: Array, matrix: Array) -> Callable[[], object] | None:
    try:
        import spams
    except ImportError:
        return None
    signals = np.asfortranarray(np.vstack([received.real, received.imag]).T)
    atoms = np.asfortranarray((matrix.real / np.linalg.norm(matrix, axis=1, keepdims=True)).T)
    groups = np.zeros(1, np.int32)
    return lambda: spams.somp(signals, atoms, groups, L=10, eps=0.0, numThreads=1)


def _bomp() -> None:
    _, received, pilot = problem(UNIT)
    estimator, matrix = (
        dam.Estimator(pilot, 50, noise_power=1.0, sparsity=10),
        plain_numpy.toeplitz(pilot, 50),
    )
    adjoint, work = np.ascontiguousarray(matrix.conj().T), "BOMP, M=64, N=30, K=50, 10 steps"
    gram = matrix.conj() @ matrix.T
    if dam.nmse(plain_numpy.bomp_by_gram(received, matrix, gram, 10), estimator(received).taps) > 1e-6:
        raise RuntimeError("the peer finds other taps")
    ours, plain, product = side_by_side(
        lambda: estimator(received),
        lambda: plain_numpy.bomp_by_gram(received, matrix, gram, 10),
        lambda: received @ adjoint,
    )
    faster(work, "NumPy BOMP through the Gram matrix", ours, plain)
    if peer := _spams(received, matrix):
        ours_again, theirs = side_by_side(lambda: estimator(received), peer)
        faster(work, "SPAMS `somp`", ours_again, theirs)
    else:
        row(work, "", "SPAMS `somp`", "", "not run: pip install --no-deps spams-bin")
    share(work, "one product Y X^H", ours, product)

    frames, data = np.repeat(received[None], 1000, axis=0), bytes(5_000_000)

    def hash_on_two_threads() -> None:
        helper = threading.Thread(target=hashlib.md5, args=(data,))
        helper.start()
        hashlib.md5(data)
        helper.join()

    two, one, hash_two, hash_one = side_by_side(
        lambda: estimator.batch(frames, 2),
        lambda: estimator.batch(frames, 1),
        hash_on_two_threads,
        lambda: (hashlib.md5(data), hashlib.md5(data)),
    )
    faster("1,000 such frames on 2 threads", "1 thread", two, one)
    faster("the host's limit: two MD5 sums on 2 threads", "1 thread", hash_two, hash_one)


def _large_bomp() -> None:
    _, received, pilot = problem(UNIT.replace(antennas=256, pilots=256, taps=512, paths=16, pilot="qpsk"))
    estimator = dam.Estimator(pilot, 512, noise_power=1.0, sparsity=32)
    adjoint = np.ascontiguousarray(plain_numpy.toeplitz(pilot, 512).conj().T)
    ours, product = side_by_side(lambda: estimator(received), lambda: received @ adjoint)
    share("BOMP, M=256, N=256, K=512, 32 steps, QPSK", "one product Y X^H", ours, product)


def _precoders(reference: Path | None) -> None:
    problems, power = [problem(UNIT, frame) for frame in range(40)], UNIT.downlink_power
    name = "NumPy"

    def their_mmse(taps: Array) -> object:
        return module.design(taps, "mmse", power) if module else plain_numpy.mmse(taps, power)

    def their_bomp(received: Array, pilot: Array) -> Any:
        return (
            module.bomp(received, pilot, 50)
            if module
            else plain_numpy.bomp(received, plain_numpy.toeplitz(pilot, 50))
        )

    module: Any = None
    if reference and (spec := importlib.util.spec_from_file_location("reference", reference)) and spec.loader:
        module, name = importlib.util.module_from_spec(spec), f"`{reference.name}`"
        spec.loader.exec_module(module)

    ours, theirs = side_by_side(
        lambda: [dam.design(taps, "mmse", power, 1.0) for taps, _, _ in problems],
        lambda: [their_mmse(taps) for taps, _, _ in problems],
        rounds=15,
    )
    faster("MMSE design, off-grid", name, ours / len(problems), theirs / len(problems))
    frames = [(received.astype(complex), pilot.astype(complex)) for _, received, pilot in problems]
    ours, theirs = side_by_side(
        lambda: [
            dam.design(dam.Estimator(pilot, 50, "refined", 1.0)(received), "robust", power)
            for received, pilot in frames
        ],
        lambda: [their_mmse(their_bomp(received, pilot)) for received, pilot in frames],
        rounds=15,
    )
    beside = f"{name} BOMP + MMSE"
    share("refined + robust, with set-up", beside, ours / len(frames), theirs / len(frames))
    follow = _follower()
    # A turn is 16 bursts of each UE, so that it holds one search for new paths.
    ours, theirs = side_by_side(
        lambda: [follow() for _ in range(8 * 16)],
        lambda: [their_mmse(their_bomp(received, pilot)) for received, pilot in frames],
        rounds=15,
    )
    share(
        "a tracker's update and prediction, and fractional with 8 delays",
        beside,
        ours / (8 * 16),
        theirs / len(frames),
    )


def _refined_on_a_panel() -> None:
    def estimates(scenario: Any) -> Callable[[], object]:
        problems = [problem(scenario, frame) for frame in range(40)]
        return lambda: [
            dam.Estimator(pilot, 50, "refined", 1.0, panel=scenario.geometry)(received)
            for _, received, pilot in problems
        ]

    panel, line = side_by_side(estimates(UNIT.replace(panel="8x8")), estimates(UNIT), rounds=15)
    share("refined on an 8 by 8 panel", "on a line of 64", panel / 40, line / 40)


def run(reference: Path | None) -> None:
    _bomp()
    _large_bomp()
    _precoders(reference)
    _refined_on_a_panel()
    _decoders()


def _follower() -> Callable[[], object]:
    """One burst's work for a settled tracker, on each of eight walking UEs in turn."""
    scenario = UNIT.replace(speed=1.4, pilot=frame_pilot(UNIT, 0))
    gap, pilot = scenario.block_symbols, frame_pilot(scenario, 0)
    trackers = [dam.Tracker(pilot, 50, 1.0) for _ in range(8)]
    bursts = iter(
        [
            (
                tracker,
                frame * gap,
                train(scenario, 8 * frame + ue, true_channel(scenario, frame, draw=ue)),
            )
            for frame in range(300)
            for ue, tracker in enumerate(trackers)
        ]
    )

    def follow() -> object:
        tracker, time, received = next(bursts)
        tracker.update(received, time)
        return dam.design(tracker.predict(time + gap / 2), "fractional", UNIT.downlink_power, max_taps=8)

    for _ in range(8 * 20):
        follow()
    return follow


def _decoders() -> None:
    """Rate 1/2 at an Eb/N0 of 2 dB. gr-fec's decoder is K = 7, and runs alone in its flowgraph."""
    rng, k, count, deviation = np.random.default_rng(0), 1920, 2000, 10**-0.1
    bits, code = rng.integers(0, 2, (count, k), np.uint8), dam.Ldpc(k, 2 * k)
    noise = rng.normal(0, deviation, (count, 2 * k))
    llrs = ((1.0 - 2 * code.encode(bits) + noise) * 2 / deviation**2).astype(np.float32)
    graph, coded = gr.top_block(), blocks.vector_sink_b()
    encoder = fec.encoder(fec.cc_encoder_make(k, 7, 2, [109, 79], 0, fec.CC_STREAMING, False), 1, 1)
    graph.connect(blocks.vector_source_b(bits[:100].ravel().tolist()), encoder, coded)
    graph.run()
    soft = (
        np.clip(128 + 48 * (2.0 * np.array(coded.data()) - 1 + noise[:100].ravel()), 0, 255)
        .astype(np.uint8)
        .tolist()
    )
    graph, head = gr.top_block(), blocks.head(1, 2 * k * count)
    decoder = fec.decoder(fec.cc_decoder.make(k, 7, 2, [109, 79], 0, -1, fec.CC_STREAMING, False), 1, 1)
    graph.connect(blocks.vector_source_b(soft, True), head, decoder, blocks.null_sink(1))

    def theirs() -> None:
        head.reset()
        graph.run()

    ours, convolutional = side_by_side(lambda: code.decode(llrs), theirs, rounds=9)
    faster(
        "LDPC (3840, 1920) at 2 dB",
        "gr-fec's convolutional decoder",
        ours,
        convolutional,
        lambda seconds: f"{k * count / seconds / 1e6:.3g} Mb/s",
    )
