"""Runs a compiled flowgraph with its window, moves its sliders, and prints what it decided as JSON."""

import importlib
import json
import sys
import time

import pmt
from PyQt5 import Qt

from gnuradio import blocks

name, endpoint, steps = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
application = Qt.QApplication([])
top = getattr(importlib.import_module(name), name)(endpoint=endpoint)
store, sent, seen = blocks.message_debug(), blocks.vector_sink_f(), []
top.msg_connect(getattr(top, "selection", top.center), "decision", store, "store")
if hasattr(top, "gate"):
    top.connect(top.sent, sent)
top.start()
top.show()
widget = top.dashboard.widget()
for sliders, count, known in steps:
    for slider, value in sliders.items():
        getattr(top, f"set_{slider}")(value)
    decisions, first = [], store.num_messages()
    while sum(each["nodes"] >= known for each in decisions) < count:
        application.processEvents()
        time.sleep(0.02)
        decisions += [pmt.to_python(store.get_message(i)) for i in range(first + len(decisions), store.num_messages())]
    widget.refresh()
    rows = [[widget.table.item(row, column).text() for column in range(5)] for row in range(widget.table.rowCount())]
    seen.append(
        {"decisions": decisions, "table": rows, "headline": widget.headline.text(), "rates": widget.rates.text()}
    )
top.stop()
top.wait()
print(json.dumps({"steps": seen, "sent": sorted(set(sent.data()))}, default=lambda vector: vector.tolist()))
