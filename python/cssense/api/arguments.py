"""The library's arguments, in the form that the command line gives them."""

import itertools
import os
from typing import Any

import numpy as np

from cssense.errors import InputError
from cssense.fields import checked, flag, number
from cssense.io.recordings.array import open_array
from cssense.io.recordings.recording import Recording
from cssense.outputs.report_log import ENDING

Source = np.ndarray | str | os.PathLike[str]

_KEYWORDS = (
    *("rate", "format", "frequency", "noise", "time_offset", "band_offset", "bandwidth", "full_scale_dbm"),
    *("samples", "false_alarm", "rule", "smoothing", "lasting_rise", "fixed_floor", "steady_tones"),
    *("channel_width", "span", "channel_origin"),
)


def options_of(keywords: dict[str, Any]) -> dict[str, Any]:
    """From keywords of `sense`."""
    if unknown := [name for name in keywords if name not in _KEYWORDS]:
        raise InputError(f"there is no keyword {unknown[0]}; those of sense are {', '.join(_KEYWORDS)}")
    options = {name: _option(value) for name, value in keywords.items()}
    options["fixed_floor"] = checked("fixed_floor", keywords.get("fixed_floor", False), flag)
    if keywords.get("samples") is not None:
        options["samples"] = checked("samples", keywords["samples"], number(1, 10**8, whole=True))
    return options


def _option(value: Any) -> Any:
    if isinstance(value, list | tuple) or np.ndim(value):
        return tuple(map(_option, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def opened(sources: Any) -> list[str | Recording]:
    """A path or an array's recording for each receiver."""
    if isinstance(sources, np.ndarray) and sources.ndim == 2 and len(sources) < sources.shape[1]:
        sources = list(sources)
    listed = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not listed or not all(isinstance(each, np.ndarray | str | os.PathLike) for each in listed):
        raise InputError("give a numpy array of complex samples or a path, or a list with one for each receiver")
    arrays = [each for each in listed if isinstance(each, np.ndarray)]
    if any(a.__array_interface__ == b.__array_interface__ for a, b in itertools.combinations(arrays, 2)):
        raise InputError("an array is given twice, which would count its noise as two nodes'; give each once")
    opened = [
        open_array(each, f"array{index}") if isinstance(each, np.ndarray) else os.fsdecode(each)
        for index, each in enumerate(listed)
    ]
    if any(isinstance(each, str) and each.lower().endswith(ENDING) for each in opened):
        raise InputError("a report log holds no samples; fuse it again with cssense replay")
    return opened
