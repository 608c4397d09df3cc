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
from gnuradio import dam
from gnuradio.dam.link.channel import true_taps
from gnuradio.dam.link.uplink import frame_pilot, train
from plain_numpy import Array
from timing import at_most, duration, faster, row, side_by_side

# Unit noise, so that one set of numbers suits every peer.
UNIT = dam.Scenario(noise_dbm=30, uplink_dbm=40, downlink_dbm=44)


def problem(scenario: Any, frame: int = 0) -> tuple[Array, Array, Array]:
    taps = true_taps(scenario, frame)
    return taps, np.ascontiguousarray(train(scenario, frame, taps)), frame_pilot(scenario, frame)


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
    ours, plain, product = side_by_side(
        lambda: estimator(received),
        lambda: plain_numpy.bomp(received, matrix, 10),
        lambda: received @ adjoint,
    )
    faster(work, "NumPy BOMP", ours, plain, 40)
    if peer := _spams(received, matrix):
        ours_again, theirs = side_by_side(lambda: estimator(received), peer)
        faster(work, "SPAMS `somp`", ours_again, theirs, 6)
    else:
        row(work, "", "SPAMS `somp`", "", "not run: pip install --no-deps spams-bin", "6x")
    at_most(work, "one product Y X^H", ours, product, 1.5)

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
    faster("1,000 such frames on 2 threads", "1 thread", two, one, 1.7)
    gain = f"{hash_one / hash_two:.3g}x faster"
    row(
        "the host's limit: two MD5 sums on 2 threads",
        duration(hash_two),
        "1 thread",
        duration(hash_one),
        gain,
        "",
    )


def _large_bomp() -> None:
    _, received, pilot = problem(UNIT.replace(antennas=256, pilots=256, taps=512, paths=16, pilot="qpsk"))
    estimator = dam.Estimator(pilot, 512, noise_power=1.0, sparsity=32)
    adjoint = np.ascontiguousarray(plain_numpy.toeplitz(pilot, 512).conj().T)
    ours, product = side_by_side(lambda: estimator(received), lambda: received @ adjoint)
    at_most("BOMP, M=256, N=256, K=512, 32 steps, QPSK", "one product Y X^H", ours, product, 2.5)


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
    faster("MMSE design, off-grid", name, ours / len(problems), theirs / len(problems), 5)
    frames = [(received.astype(complex), pilot.astype(complex)) for _, received, pilot in problems]
    ours, theirs = side_by_side(
        lambda: [
            dam.design(dam.Estimator(pilot, 50, "refined", 1.0)(received), "robust", power)
            for received, pilot in frames
        ],
        lambda: [their_mmse(their_bomp(received, pilot)) for received, pilot in frames],
        rounds=15,
    )
    at_most(
        "refined + robust, with set-up", f"{name} BOMP + MMSE", ours / len(frames), theirs / len(frames), 1
    )


def run(reference: Path | None) -> None:
    _bomp()
    _large_bomp()
    _precoders(reference)
