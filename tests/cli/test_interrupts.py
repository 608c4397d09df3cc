"""A command ends soon after a signal, wherever it is."""

import json
import signal
import subprocess
import sys

from support import wait_until

# Its third call is one that Python cannot break into, as a large frame's is.
STUCK = """
import hashlib, pathlib
calls = []
def beams(csi, power, noise):
    from gnuradio import dam
    calls.append(0)
    if len(calls) == 3:
        import threading
        threading.Timer(0.2, pathlib.Path("stuck").touch).start()
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
    return dam.design(csi, "mmse", power, noise)
"""


def test_a_run_that_is_deep_in_native_code_ends_and_keeps_its_frames(tmp_path):
    (tmp_path / "mine.py").write_text(STUCK)
    flags = "--beamformer mine:beams --antennas 4 --frame-symbols 100 --json run.json --csi csi.npz"
    code = "import sys; from gnuradio.dam.cli import dam_loop; sys.exit(dam_loop())"
    with subprocess.Popen([sys.executable, "-c", code, *flags.split()], cwd=tmp_path) as process:
        try:
            wait_until((tmp_path / "stuck").exists)
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 130
        finally:
            process.kill()
    run = json.loads((tmp_path / "run.json").read_text())
    assert len(run["frames"]) == 2 and not run["complete"] and (tmp_path / "csi.npz").exists()
