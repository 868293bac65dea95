"""The library's arguments, in the form that the command line gives them."""

import itertools
import os
from typing import Any

import numpy as np

from cssense.arrays import Array
from cssense.errors import InputError
from cssense.fields import checked, flag, number
from cssense.io.recordings.array import open_array
from cssense.io.recordings.recording import Recording
from cssense.outputs.report_log import ENDING

Source = np.ndarray | str | os.PathLike[str]

FUSION_KEYWORDS = "snr_db", "prior", "noise_variance", "channel_gain", "gain", "budget", "truth"
_KEYWORDS = (
    *("rate", "format", "frequency", "noise", "time_offset", "band_offset", "bandwidth", "full_scale_dbm"),
    *("samples", "false_alarm", "rule", "smoothing", "lasting_rise", "fixed_floor", "steady_tones"),
    *("channel_width", "span", "channel_origin"),
    *("noise_power", *FUSION_KEYWORDS),
)


def options_of(keywords: dict[str, Any]) -> dict[str, Any]:
    """From keywords of `sense`."""
    if unknown := [name for name in keywords if name not in _KEYWORDS]:
        raise InputError(f"there is no keyword {unknown[0]}; those of sense are {', '.join(_KEYWORDS)}")
    readers = {"noise": _noise, "truth": _truth}
    options = {name: readers.get(name, _option)(value) for name, value in keywords.items()}
    options["fixed_floor"] = checked("fixed_floor", keywords.get("fixed_floor", False), flag)
    if keywords.get("samples") is not None:
        options["samples"] = checked("samples", keywords["samples"], number(1, 10**8, whole=True))
    return options


def _option(value: Any) -> Any:
    if isinstance(value, list | tuple) or np.ndim(value):
        return tuple(map(_option, value))
    if isinstance(value, np.generic | np.ndarray):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _noise(value: Any) -> Any:
    """Arrays become recordings."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "US":
        return _option(value.tolist())
    if isinstance(value, np.ndarray) and not (value.ndim == 2 and len(value) < value.shape[1]):
        return open_array(value, "noise")
    return tuple(map(_noise, value)) if isinstance(value, list | tuple | np.ndarray) else _option(value)


def _truth(truth: Any) -> str | Array | None:
    """A path, or the state of each slot."""
    if truth is None or isinstance(truth, str | os.PathLike):
        return None if truth is None else os.fspath(truth)
    try:
        values = np.asarray(truth, float)
    except (TypeError, ValueError):
        values = np.zeros((0, 0))
    if values.ndim != 1 or not (np.isin(values, (0, 1)) | np.isnan(values)).all():
        raise InputError("truth must be a path, or a list with 1, 0 or NaN for each slot")
    return np.nan_to_num(values, nan=-1).astype(np.int8)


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
