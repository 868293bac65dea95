"""From recordings to a list of signals."""

import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cssense.api.arguments import FUSION_KEYWORDS, Source, opened, options_of
from cssense.api.log_replay import LogReplay
from cssense.api.preparation import Preparation, Progress, with_floors
from cssense.api.replay import Replay
from cssense.api.request import SENSING_OPTIONS, SIGNAL_OPTIONS, Job, read_job, with_signals
from cssense.api.scanning.grid import place_for_scan
from cssense.api.scanning.result import Scan
from cssense.errors import InputError
from cssense.fields import keys_of
from cssense.io.recordings.recording import Recording
from cssense.io.scenario_file import read_scenario
from cssense.outputs.overlapped import Overlapped
from cssense.outputs.report_log import is_log
from cssense.outputs.signals import SignalList, SignalWatch
from cssense.outputs.sink import Listener, Tee, followed_by
from cssense.outputs.summary import SlotCount
from cssense.scenario import Scenario, Signals


def scan(
    sources: Source | Sequence[Source],
    *,
    false_signals: float | None = None,
    join: float | None = None,
    min_snr: float | None = None,
    min_duration: float | None = None,
    hang: float | None = None,
    ignore: Any = (),
    names: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Scan:
    """Lists what transmitted, when and where in the band. It needs no GNU Radio, and writes nothing.

    Args:
        sources: as for `sense`, or report logs.
        false_signals: the rows an hour that noise alone may cause, over the whole band; 1 if left out.
        join: seconds of silence that do not end a signal; 0.015 or four slots, whichever is less, if left out.
        min_snr, min_duration: leave out signals that are weaker, in dB, or shorter, in seconds.
        hang: seconds within which the bursts of one frequency are one call; 0.5 if left out.
        ignore: a frequency or a list of them, where nothing is listed. A pair in that list is a range.
        names: a CSV file of frequencies and their names.
        keywords: those of `sense` that describe the recordings, such as `rate` and `frequency`. It chooses its own
            slots and channels, unless `samples` or `channel_width` is given.

    Raises:
        InputError: with the cause and the cure.
    """
    ignore = tuple(ignore) if isinstance(ignore, list | tuple | np.ndarray) else (ignore,) * (ignore is not None)
    listing = dict(zip(keys_of(Signals), (false_signals, join, min_snr, min_duration, hang, ignore), strict=True))
    if misplaced := [name for name in FUSION_KEYWORDS if name in keywords]:
        raise InputError(f"a scan takes no {misplaced[0]}, which is for decisions by the slot; use sense for those")
    options = options_of(keywords) | listing | {"names": names}
    listed = sources if isinstance(sources, list | tuple) else [sources]
    if any(isinstance(each, str) and "://" in each for each in listed):
        raise InputError("the library scans recordings; for a radio, run the command cssense scan")
    if any(isinstance(each, str | os.PathLike) and is_log(Path(each)) for each in listed):
        return scan_logs([str(each) for each in listed], options, threading.Event())
    return scan_recordings(prepare_scan(opened(sources), options), threading.Event())


def names_radios(sources: Sequence[str]) -> bool:
    """Whether they, or the nodes of their scenario, are radios."""
    if len(sources) == 1 and sources[0].lower().endswith(".toml"):
        return any(node.is_radio for node in read_scenario(sources[0]).nodes)
    return any("://" in source for source in sources)


def read_scan_job(sources: Sequence[str | Recording], options: dict[str, Any]) -> tuple[Job, list[str]]:
    """And a warning for each option that a scan has no use for."""
    unused = [key for key in (*SENSING_OPTIONS, "smoothing") if options.get(key) is not None]
    job = read_job(sources, {key: value for key, value in options.items() if key not in unused})
    return job, [f"--{key.replace('_', '-')} is for single slots; a scan goes by --false-signals" for key in unused]


def prepare_scan(
    sources: Sequence[str | Recording], options: dict[str, Any], on_reading: Progress = lambda share: None
) -> Preparation:
    job, warnings = read_scan_job(sources, options)
    preparation = with_floors(place_for_scan(job, on_reading))
    preparation.warnings.extend(warnings)
    return preparation


def scan_recordings(
    preparation: Preparation,
    stop: threading.Event,
    on_progress: Callable[[int], None] = lambda slots: None,
    engine: str = "direct",
    listeners: Sequence[Listener] = (),
) -> Scan:
    replay, bursts, calls = Replay(preparation, engine), SignalList(), SignalList(by_call=True)
    watch = SignalWatch(preparation.scenario, replay.summary, [bursts, calls, *listeners])
    replay.run(Tee([Overlapped(watch), SlotCount(replay.summary)]), stop, on_progress)
    return Scan(bursts, watch.trace.map(), replay.summary.as_dict(), preparation, preparation.scenario, calls)


def scan_logs(
    names: list[str], options: dict[str, Any], stop: threading.Event, listeners: Sequence[Listener] = ()
) -> Scan:
    given = {key for key, value in options.items() if value not in (None, ()) and value is not False}
    if given - set(SIGNAL_OPTIONS) or not all(is_log(Path(name)) for name in names):
        raise InputError(
            "a report log holds no samples; give it with other logs only, and with the options for signals"
        )
    replay = LogReplay([Path(name) for name in names], lambda sensing: sensing, "none")
    bursts, calls = SignalList(), SignalList(by_call=True)
    watch = SignalWatch(scenario := with_signals(Scenario(), options), replay.summary, [bursts, calls, *listeners])
    with followed_by(watch.close):
        replay.run(Tee([watch, SlotCount(replay.summary)]), stop)
    return Scan(bursts, watch.trace.map(), replay.summary.as_dict(), None, scenario, calls)
