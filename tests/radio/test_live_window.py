# SPDX-License-Identifier: GPL-3.0-or-later
"""The live window, on the emulated radios."""

import json
import os

from support import ROOT, grcc, python

CODE = """
    import json, pmt
    import numpy as np
    from gnuradio import blocks
    from PyQt5 import Qt
    from support import stored, wait_until
    import emulated_live
    application = Qt.QApplication([])
    graph, reports, symbols = emulated_live.emulated_live(), blocks.message_debug(), blocks.message_debug()
    graph.msg_connect(graph.station, "report", reports, "store")
    graph.msg_connect(graph.ue, "symbols", symbols, "store")
    lengths = dict(profile=50, sinr_db=100, packets=100)
    taps = {name: blocks.vector_sink_f(length) for name, length in lengths.items()}
    for name, tap in taps.items():
        graph.connect(getattr(graph, name), tap)
    def latest():
        application.processEvents()
        return pmt.to_python(stored(reports)[-1]) if reports.num_messages() else {}
    graph.start()
    wait_until(lambda: latest() and all(tap.data() for tap in taps.values()))
    first = latest()
    graph.station.set_downlink({"waveform": "no such waveform"})
    graph.set_waveform("ofdm")
    wait_until(lambda: latest()["waveform"] == "ofdm")
    graph.stop(), graph.wait()
    shown = {name: float(np.max(tap.data()[: lengths[name]])) for name, tap in taps.items()}
    print(json.dumps([first, latest(), shown, symbols.num_messages()]))
"""


def test_the_window_feeds_its_plots_and_its_switch_changes_the_waveform(tmp_path):
    grcc(ROOT / "examples/emulated_live.grc", tmp_path)
    paths = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    env = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path), "PYTHONPATH": paths}
    first, last, shown, symbols = json.loads(python(CODE, cwd=tmp_path, env=env).stdout.splitlines()[-1])
    assert (first["waveform"], first["modulation"], first["packets"]) == ("dam", "16qam", 36)
    assert last["packets"] > 36 and not last["bad_packets"] and symbols > 1
    assert shown["profile"] == 0 and shown["sinr_db"] > 30 and shown["packets"] == 36
