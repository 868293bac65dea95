"""The analog link through GNU Radio's channel models, against the exact prediction for a perfect receiver.

With an argument, it draws the sweep into that file.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from cssense import Allocation, Network, predict
from cssense.api.preparation import prepare
from cssense.api.replay import Replay
from cssense.arrays import from_db
from cssense.io.scenario_file import read_scenario
from cssense.io.simulation.simulate import simulate
from cssense.outputs.plots.colours import BLUE, ORANGE
from cssense.outputs.plots.style import picture
from cssense.scenario import Scenario

EXAMPLE = read_scenario(Path(__file__).resolve().parents[1] / "examples" / "analog.toml")
GAINS = 2, 3, 5, 8, 12, 18, 27


def predicted(gain: float, shift_db: float = 0.0) -> float:
    """From the channels that the scenario asks for, not from what the demodulator measured."""
    nodes = EXAMPLE.nodes
    network = Network(from_db([n.snr_db for n in nodes]), [n.channel_gain for n in nodes], from_db(-shift_db))
    return predict(network, Allocation([n.samples or 0 for n in nodes], gain), EXAMPLE.sensing, environment=1).error


def measured(recorded: Scenario, gain: float | None = None, method: str = "optimal") -> float:
    """The error with one gain for all nodes, or with the gains that `method` chooses."""
    assert recorded.allocation
    goal = None if gain else replace(recorded.allocation, method=method)
    scenario = replace(recorded, nodes=tuple(replace(node, gain=gain) for node in recorded.nodes), allocation=goal)
    summary = Replay(prepare(scenario), "gnuradio").record(recorded.folder / "out", annotate=False, overwrite=True)
    assert not any(node["clipped_reports"] for node in summary["nodes"])
    return summary["measured_error"]


def main(drawing: str | None = None, slots: int = 40_000) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        recorded = simulate(EXAMPLE, slots, 1, Path(scratch))
        errors = np.array([measured(recorded, gain) for gain in GAINS])
        optimal, equal = (measured(recorded, method=method) for method in ("optimal", "equal"))
    shifts = np.linspace(-3, 3, 7)
    print("gain   measured   predicted   as if the link SNR were")
    for gain, error in zip(GAINS, errors, strict=True):
        curve = np.array([predicted(gain, shift) for shift in shifts])
        print(f"{gain:4} {error:10.4f} {curve[3]:11.4f} {np.interp(-np.log(error), -np.log(curve), shifts):+22.2f} dB")
    print(f"At the same total power: error {optimal:.4f} with the optimizer's gains, {equal:.4f} with equal ones.")
    if drawing:
        gains = np.geomspace(GAINS[0], GAINS[-1], 15)
        worse, exact, better = ([predicted(gain, shift) for gain in gains] for shift in (-1, 0, 1))
        with picture(Path(drawing), 7, 4.4) as figure:
            panel = figure.add_subplot(
                xscale="log", yscale="log", xlabel="gain of each node", ylabel="error probability"
            )
            panel.fill_between(gains, worse, better, color=BLUE, alpha=0.15, linewidth=0, label="link SNR ± 1 dB")
            panel.plot(gains, exact, color=BLUE, label="exact prediction")
            panel.errorbar(GAINS, errors, 1.96 * np.sqrt(errors / slots), fmt="o", color=ORANGE, label="measured")
            panel.set_xticks(GAINS, map(str, GAINS))
            panel.set_xticks([], minor=True)
            panel.set_title("Three nodes on one simulated channel, with block fading")
            panel.legend()


if __name__ == "__main__":
    main(*sys.argv[1:2])
