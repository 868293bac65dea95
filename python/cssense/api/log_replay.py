"""Fuses report logs again."""

import itertools
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cssense.api.outputs import RESULTS, Outputs
from cssense.channels import Channels
from cssense.errors import InputError
from cssense.fusion.combiner import Combiner
from cssense.fusion.link import Aligned
from cssense.fusion.smoothing import Smoother
from cssense.io.folder import prepare_folder
from cssense.outputs.log_columns import CommonColumns
from cssense.outputs.plots.painter import Painter
from cssense.outputs.report_log import Extent, LogReader
from cssense.outputs.sink import Sink, followed_by
from cssense.outputs.spectrum import check_spectrum
from cssense.outputs.summary import Summary
from cssense.scenario import Scenario, check_smoothing
from cssense.theory.model import Sensing

_NO_SUSPECTS = (
    "a report log does not tell how its receivers were tuned, so their own spurs and IQ images count as signals"
)


class LogReplay:
    """`judge` turns the rule that was used into the one to use now. SNRs and floors stay as they were known."""

    def __init__(self, paths: list[Path], judge: Callable[[Sensing], Sensing], smoothing: str | None = None) -> None:
        self._paths, self._judge = paths, judge
        self._logs = _in_order([LogReader(path) for path in paths], judge)
        batches = itertools.chain.from_iterable(reader for reader, _ in self._logs)
        if (first := next(batches, None)) is None:
            raise InputError(f"{paths[0]} holds no reports; log a run in which nodes take part")
        self._batches, reader = itertools.chain([first], batches), self._logs[0][0]
        self.summary = Summary(reader.slot_length, facts=self._facts)
        self.summary.smoothing = smoothing or reader.smoothing
        check_smoothing(self.summary.smoothing, judge(first[0].sensing))

    def _facts(self) -> dict[str, Any]:
        return {"warnings": [_NO_SUSPECTS]} if self.summary.signals else {}

    def run(self, sink: Sink, stop: threading.Event) -> None:
        """`sink` must feed `summary`."""
        columns, smoother = CommonColumns(), Smoother(self.summary.smoothing)
        for parameters, group in itertools.groupby(self._batches, lambda batch: batch[0]):
            combiner = Combiner(replace(parameters, sensing=self._judge(parameters.sensing)))
            while not stop.is_set() and (some := [reports for _, reports in itertools.islice(group, 64)]):
                for reports in _joined(some):
                    for decisions in smoother.add(columns.aligned(combiner.decide(reports))):
                        sink.add(decisions)
            if stop.is_set():
                break
        for decisions in smoother.flush():
            sink.add(decisions)
        self.summary.complete = not stop.is_set()

    def record(
        self,
        folder: Path,
        scenario: Scenario,
        *,
        painter: Painter | None,
        overwrite: bool,
        stop: threading.Event,
        spectrum: float | None = None,
    ) -> dict[str, Any]:
        """Runs into `folder`, and returns the summary. `scenario` says only whether signals are listed, and which."""
        for path in self._paths:
            if path.resolve().parent == folder.resolve() and (folder / "decisions.csv").exists():
                raise InputError(f"{folder} holds the run that {path.name} is from; choose another --out")
        seconds = check_spectrum(spectrum, Channels() if any(extent.channels for _, extent in self._logs) else None)
        with prepare_folder(folder, RESULTS, overwrite):
            outputs = Outputs(folder, self.summary, painter, spectrum=seconds, scenario=scenario)
            with followed_by(outputs.draw), followed_by(outputs.close):
                self.run(outputs, stop)
        return self.summary.as_dict()


def _in_order(readers: list[LogReader], judge: Callable[[Sensing], Sensing]) -> list[tuple[LogReader, Extent]]:
    """By their first slots. Refuses logs that cannot be parts of one run."""
    extents = [(reader, reader.extent()) for reader in readers]
    logs = sorted((each for each in extents if each[1].end > each[1].first), key=lambda each: each[1].first)
    for (one, earlier), (other, later) in itertools.pairwise(logs):
        if one.slot_length != other.slot_length:
            lengths = f"{one.slot_length:g} s and {other.slot_length:g} s"
            raise InputError(f"{one.path} and {other.path} have slots of {lengths}; replay them apart")
        if later.first < earlier.end:
            raise InputError(f"{one.path} and {other.path} overlap from slot {later.first}; give each slot only once")
    heard = [
        (reader.path, each.channels, judge(each.sensing))
        for reader, each in logs
        if each.sensing and each.channels is not None
    ]
    for (path, channels, old), (next_path, next_channels, new) in itertools.pairwise(heard):
        if channels != next_channels:
            raise InputError(f"of {path} and {next_path}, one has channels and one the whole band; replay them apart")
        if (old.rule, old.false_alarm, old.model) != (new.rule, new.false_alarm, new.model):
            raise InputError(
                f"{path} and {next_path} were judged differently; give --rule and --false-alarm, or a scenario"
            )
    return logs + [each for each in extents if each not in logs]  # one without slots may be damaged, and will say so


def _joined(batches: list[Aligned]) -> list[Aligned]:
    """A live run logs a slot or two at a time, and fusing costs by the batch."""
    slots = sum(map(len, batches))
    if batches[-1].slot + len(batches[-1]) != batches[0].slot + slots or slots > 4096:
        return batches
    quality = [np.array([each.samples, each.gain, each.link_snr]) for each in batches]
    if any(each.holes is not None for each in batches):
        return batches
    return [Aligned(batches[0].slot, np.concatenate([each.energy for each in batches]), np.concatenate(quality, 1))]
