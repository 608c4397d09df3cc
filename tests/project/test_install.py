"""Each install route, into a clean place, run from another directory."""

import os
import shutil
import sys

import pytest
from support import ROOT, run

pytestmark = pytest.mark.slow
LOOP = ("--frames", 2, "--channel", "munich")
CLEAN = {"PYTHONPATH": "", "GRC_BLOCKS_PATH": ""}


@pytest.fixture(scope="module")
def system_python():
    return run(ROOT / "scripts/find-python", env={"PATH": "/usr/bin:/bin"}).stdout.strip()


@pytest.fixture
def source(tmp_path):
    """A repository with what git would hand out of this working tree, and nothing built."""
    folder = tmp_path / "source"
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).stdout.splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "test"],
    ):
        run("git", *step, cwd=folder)
    return folder


def environment(interpreter, folder, *options):
    run(interpreter, "-m", "venv", *options, folder)
    return folder / "bin"


def runs_the_loop_and_grc_finds_it(command, folder):
    """After the one line that --doctor prints, if it prints one, the stock grcc must manage."""
    assert "rate with perfect CSI" in run(command, *LOOP, cwd=folder, env=CLEAN).stdout
    fixes = [
        line.split("fix: ")[1]
        for line in run(command, "--doctor", cwd=folder, env=CLEAN).stdout.splitlines()
        if "fix: " in line
    ]
    assert len(fixes) <= 1
    script = "\n".join(
        [*fixes, f"{command} --doctor", f"grcc -o . {ROOT}/examples/loop.grc", "/usr/bin/python3 loop.py"]
    )
    out = run("bash", "-ec", script, cwd=folder, env=CLEAN | {"HOME": str(folder)}).stdout
    assert "finds gr-dam" in out and out.count("(sinr_db") == 10


def test_cmake_installs_tests_packages_and_uninstalls(source, tmp_path):
    prefix, build = tmp_path / "prefix", tmp_path / "build"
    run("cmake", "-S", source, "-B", build, f"-DCMAKE_INSTALL_PREFIX={prefix}", env={"PATH": "/usr/bin:/bin"})
    run("cmake", "--build", build, "-j2", timeout=1200)
    said = run("cmake", "--install", build, env=CLEAN).stdout
    assert "To finish: export GRC_BLOCKS_PATH=" in said and "PYTHONPATH=" in said
    runs_the_loop_and_grc_finds_it(prefix / "bin/dam_loop", tmp_path)

    (tmp_path / "use.cc").write_text(
        "#include <gnuradio/dam/simd.h>\nint main() { return gr::dam::simd_level().empty(); }\n"
    )
    run(
        "c++",
        "-std=c++17",
        f"-I{prefix}/include",
        "use.cc",
        next(prefix.rglob("libgnuradio-dam.a")),
        "-o",
        "use",
        cwd=tmp_path,
    )
    run(tmp_path / "use")

    site = next(prefix.rglob("version.py")).parents[2]
    installed = {"PYTHONPATH": str(site), "DAM_TEST_SHARE": str(prefix / "share/gnuradio")}
    run(
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "-p",
        "no:cacheprovider",
        ROOT / "tests/blocks/test_grc.py",
        env=installed,
        timeout=1200,
    )

    with_pytest = os.pathsep.join(path for path in sys.path if path.endswith("site-packages"))
    assert (
        "100% tests passed"
        in run(
            "ctest",
            "--output-on-failure",
            cwd=build,
            env={"PYTEST_ADDOPTS": "-k test_precoders", "PYTHONPATH": with_pytest},
        ).stdout
    )

    run("cmake", "--build", build, "--target", "uninstall")
    assert not [path for path in prefix.rglob("*") if path.is_file()]

    # The default prefix, staged: the package must land where the interpreter already looks.
    run("cmake", "-B", build, "-S", source, "-DCMAKE_INSTALL_PREFIX=/usr/local")
    run("cmake", "--install", build, env={"DESTDIR": str(tmp_path / "staged")})
    landed = "/" + str(
        next((tmp_path / "staged").rglob("version.py")).parents[2].relative_to(tmp_path / "staged")
    )
    assert (
        landed in run("/usr/bin/python3", "-c", "import site; print(*site.getsitepackages())").stdout.split()
    )

    run("cmake", "-B", build, "-S", source, "-DCMAKE_INSTALL_PREFIX=/usr")
    run("cpack", cwd=build)
    (package,) = build.glob("gr-dam_*.deb")
    depends = run("dpkg-deb", "--field", package, "Depends").stdout
    assert all(name in depends for name in ("gnuradio (>= 3.10)", "python3-scipy", "libstdc++6"))
    assert "Inst gr-dam" in run("apt-get", "install", "--simulate", "--no-install-recommends", package).stdout
    run("dpkg-deb", "--extract", package, tmp_path / "deb")
    assert "__pycache__" in run("dpkg-deb", "--info", package, "prerm").stdout
    assert (tmp_path / "deb/usr/lib/python3/dist-packages/gnuradio/dam").is_dir()
    assert (
        "rate with perfect CSI"
        in run(tmp_path / "deb/usr/bin/dam_loop", *LOOP, cwd=tmp_path, env=CLEAN).stdout
    )


def test_pip_installs_from_git_and_keeps_gnuradios_numpy(source, tmp_path, system_python):
    tools = environment(system_python, tmp_path / "env", "--system-site-packages")
    run(tools / "pip", "install", f"git+file://{source}", timeout=1200, env=CLEAN)
    runs_the_loop_and_grc_finds_it(tools / "dam_loop", tmp_path)
    assert not list((tmp_path / "env").rglob("numpy-*"))


def test_a_wheel_works_with_gnuradio_and_on_numpy_2_without(source, tmp_path, system_python):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, source, timeout=1200)
    (wheel,) = tmp_path.glob("*.whl")
    tools = environment(system_python, tmp_path / "with", "--system-site-packages")
    run(tools / "pip", "install", wheel, timeout=1200, env=CLEAN)
    runs_the_loop_and_grc_finds_it(tools / "dam_loop", tmp_path)

    bare = environment(system_python, tmp_path / "without")
    run(bare / "pip", "install", wheel, "numpy>=2", "pytest", "sigmf", timeout=1200, env=CLEAN)
    run(bare / "dam_sweep", "paper", "--trials", 12, "--out", "figures", cwd=tmp_path, env=CLEAN)
    assert (tmp_path / "figures/fig3.png").exists()
    maths = [ROOT / "tests" / name for name in ("estimation", "precoding", "waveform", "io")]
    run(
        bare / "python",
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "-k",
        "not live_csi and not gnuradio",
        *maths,
        env=CLEAN,
        timeout=1200,
    )
    assert "SINR, measured" in run(bare / "dam_loop", "--frames", 2, env=CLEAN).stdout
    assert "delivered" in run(bare / "dam_loop", "--radio", "emulated", "--frames", 2, env=CLEAN).stdout
    refused = run(bare / "dam_loop", "--radio", "audio", check=False, env=CLEAN)
    assert (
        refused.returncode == 1
        and len(refused.stderr.splitlines()) == 1
        and "--system-site-packages" in refused.stderr
    )

    next((tmp_path / "without").rglob("_kernel*.so")).unlink()
    assert (
        "kernel is missing"
        in run(bare / "python", "-c", "from gnuradio import dam", check=False, env=CLEAN).stderr
    )


def test_a_clean_clone_runs_with_one_command_from_any_interpreter(source, tmp_path, system_python):
    wrong = environment(system_python, tmp_path / "wrong", "--without-pip") / "python"
    early = run(wrong, source / "apps/dam_loop.py", check=False, env=CLEAN)
    assert early.returncode == 1 and len(early.stderr.splitlines()) == 1 and "scripts/setup" in early.stderr
    assert (
        "rate with perfect CSI"
        in run(source / "scripts/run", *LOOP, cwd=tmp_path, env=CLEAN, timeout=1200).stdout
    )
    assert run(source / "scripts/setup").stderr == ""
    assert (
        "rate with perfect CSI"
        in run(wrong, source / "apps/dam_loop.py", *LOOP, cwd=tmp_path, env=CLEAN).stdout
    )
