"""Turns advice that names a command-line option into advice that names a block's parameter."""

import functools
import re
from collections.abc import Callable
from typing import ParamSpec

from cssense.errors import CssenseError

_Arguments = ParamSpec("_Arguments")

_SCENARIO_KEY = re.compile(r" \(in a scenario, [^)]*\)")
_OPTION = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
_PHRASES = {
    "give --lasting-rise noise": 'set "A Lasting Rise Is" to "The new floor"',
    "give --steady-tones signal": 'set "A Lone Steady Tone Is" to "A signal"',
    "a --time-offset of": "a delay in seconds of",
    "the --frequency of a recording from": "the centre frequency of",
    ", or name another stretch with --noise": "",
    "remove the noise_power or --fixed-floor": 'clear "Noise Power", or turn "Follow Floor" on',
    "(radios, or files with --realtime)": '(in a block, under "Timing")',
    "not running; record it again": "not running; check the radio, or add noise to a simulation",
    "give --format and --rate": 'give "Raw Format"',
    "a calibration goes after --noise": 'a calibration goes into a sensor\'s "Calibration File"',
}
LABELS = {
    "--channel-origin": "Channel Origin",
    "--channel-width": "Channel Width",
    "--format": "Raw Format",
    "--insecure": "Open Without Keys",
    "--keys": "Keys Folder",
    "--noise": "Calibration File",
    "--rate": "Sample Rate",
    "--span": "Span",
}
"""As Companion shows them."""


def in_block_words(text: str) -> str:
    """An option that no block has is marked as one of `cssense replay`, which is then the way to get it."""
    text = _SCENARIO_KEY.sub("", text)
    for phrase, replacement in _PHRASES.items():
        text = text.replace(phrase, replacement)
    return _OPTION.sub(_parameter, text)


def _parameter(option: re.Match[str]) -> str:
    label = LABELS.get(option[0])
    return f'"{label}"' if label else f"the {option[0].removeprefix('--')} option of cssense replay"


def worded_for_blocks(constructor: Callable[_Arguments, None]) -> Callable[_Arguments, None]:
    """Has a block's constructor raise its errors in the block's words."""

    @functools.wraps(constructor)
    def wrapper(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> None:
        try:
            constructor(*arguments, **keywords)
        except CssenseError as error:
            error.args = (in_block_words(str(error)),)
            raise

    return wrapper
