"""The kernel's tests again, at each SIMD level and under the sanitizers."""

import platform
import shutil
import sys

import pytest
from gnuradio.dam import _kernel
from support import ROOT, python, run

KERNEL_TESTS = ["estimation", "precoding", "waveform"]
# These call each kernel, and take seconds.
QUICK_TESTS = [
    *(f"estimation/test_{name}.py" for name in ("bomp", "moving_kernel", "refined_panel")),
    *(f"precoding/test_{name}.py" for name in ("precoders", "fractional")),
    "waveform",
]


def kernel_tests(env, names=KERNEL_TESTS):
    chosen = [ROOT / "tests" / name for name in names]
    run(
        sys.executable,
        "-m",
        "pytest",
        "-qxs",
        "-p",
        "no:cacheprovider",
        "-k",
        "not scorer and not beats_bomp and not buys",
        *chosen,
        env=env,
        timeout=1500,
    )


@pytest.mark.parametrize("level", ["avx512", "avx2", "portable"])
@pytest.mark.parametrize(
    "names",
    [pytest.param(QUICK_TESTS, id="quick"), pytest.param(KERNEL_TESTS, id="all", marks=pytest.mark.slow)],
)
def test_each_level_passes_the_kernel_tests(level, names):
    if level not in _kernel.simd_levels():
        pytest.skip(f"this CPU has no {level}")
    assert (
        python("from gnuradio import dam; print(dam.simd_level())", env={"DAM_SIMD": level}).stdout.strip()
        == level
    )
    if level != _kernel.simd_level():
        kernel_tests({"DAM_SIMD": level}, names)


def test_an_unknown_level_is_an_error():
    done = python("from gnuradio import dam; dam.simd_level()", env={"DAM_SIMD": "mmx"}, check=False)
    assert "DAM_SIMD is 'mmx'" in done.stderr


@pytest.mark.slow
def test_the_kernel_is_clean_under_asan_and_ubsan(tmp_path):
    flags = "-O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS"
    run(
        "cmake",
        "-S",
        ROOT,
        "-B",
        tmp_path / "build",
        "-DCMAKE_BUILD_TYPE=None",
        f"-DCMAKE_CXX_FLAGS={flags}",
        f"-DPython_EXECUTABLE={sys.executable}",
    )
    run("cmake", "--build", tmp_path / "build", "-j2", timeout=1500)
    package = shutil.copytree(
        ROOT / "python/dam", tmp_path / "gnuradio/dam", ignore=shutil.ignore_patterns("*.so")
    )
    shutil.copy(next((tmp_path / "build").glob("_kernel*.so")), package)
    runtimes = [
        run("c++", f"-print-file-name={name}").stdout.strip() for name in ("libasan.so", "libstdc++.so")
    ]
    env = {"PYTHONPATH": str(tmp_path), "LD_PRELOAD": " ".join(runtimes), "ASAN_OPTIONS": "detect_leaks=0"}
    # OpenBLAS 0.3.21's AVX2 zgemv reads one element past its vector, and ASan's heap sometimes has no page
    # there. NumPy calls it; the kernel has no BLAS.
    if platform.machine() == "x86_64":
        env["OPENBLAS_CORETYPE"] = "Nehalem"
    assert (
        str(tmp_path) in python("from gnuradio.dam import _kernel; print(_kernel.__file__)", env=env).stdout
    )
    for level in _kernel.simd_levels():
        kernel_tests(env | {"DAM_SIMD": level})
