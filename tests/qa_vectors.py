"""The test that ctest runs. It needs only GNU Radio and the module, wherever that is installed."""

import unittest
from pathlib import Path

import numpy as np

from gnuradio import blocks, cssense, gr

VECTORS = Path(__file__).resolve().parent / "vectors"
NODES = ("north", 100, 1, 0.0143), ("east", 60, 2.5, 0.0167), ("west", 100, 1, 0.0182)


class Vectors(unittest.TestCase):
    def test_one_flowgraph_gives_the_expected_decisions(self):
        top, center = gr.top_block(), cssense.fusion_center("tcp://127.0.0.1:*", VECTORS / "scenario.toml")
        sinks, chains = [blocks.vector_sink_f() for _ in range(3)], []
        for port, (name, *settings) in enumerate(NODES):
            source = blocks.file_source(1, str(VECTORS / f"{name}.sigmf-data"))
            sensor = cssense.sensor(name, center.endpoint, 1e6, 1e-4, *settings)
            chains.append((source, blocks.interleaved_char_to_complex(False, 128), sensor))
            top.connect(*chains[-1])
            top.connect((center, port), sinks[port])
        top.run()
        expected = np.genfromtxt(VECTORS / "expected.csv", delimiter=",", names=True)["occupied"]
        self.assertEqual(list(sinks[2].data()), expected.tolist())


if __name__ == "__main__":
    unittest.main()
