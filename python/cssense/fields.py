"""Dataclass fields that check themselves.

One declaration serves the library, scenario files, GRC parameters and the wire, so that all four
accept the same values and give the same messages.
"""

import dataclasses
import functools
import math
import numbers
import re
import unicodedata
from collections.abc import Callable
from typing import Any

from cssense.errors import InputError

Check = Callable[[Any], Any]
"""Returns the value in its canonical form, or raises ValueError with what is expected."""

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "u": 1e-6, "µ": 1e-6}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?([kKMGmuµ]?)(?i:hz|sps|s/s|s)?")
_SIZE = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e\+?\d+)?) *(?:([kmgt])(i)?)?(?:b|bytes?)?")


def number(low: float = -1e30, high: float = 1e30, *, strict: bool = False, whole: bool = False) -> Check:
    """A finite number in a range, which `strict` makes open. Text such as "2.4M" is read too."""
    bounds = [f"{'above' if strict else 'at least'} {low:g}"] * (low > -1e30)
    bounds += [f"{'below' if strict else 'at most'} {high:g}"] * (high < 1e30)
    expected = f"a {'whole ' * whole}number{',' * bool(bounds)} {' and '.join(bounds)}".strip()

    def check(value: Any) -> Any:
        if type(value) not in (int, float):
            if isinstance(value, str) and (match := _QUANTITY.fullmatch(value.strip())):
                value = float(f"{float(match[1]) * _PREFIXES[match[2]]:.15g}")
            elif isinstance(value, bool) or not isinstance(value, numbers.Real):
                raise ValueError(expected)
        if not (low < value < high if strict else low <= value <= high):
            raise ValueError(expected)
        if whole and value != math.floor(value):
            raise ValueError(expected)
        return int(value) if whole else float(value)

    return check


def byte_count(value: Any) -> float:
    """Such as 500M, 500 mb or 2GiB."""
    match = _SIZE.fullmatch(str(value).strip().lower())
    count = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ") if match else 0
    if not 1e3 <= count < 1e30:
        raise ValueError("a size of 1 kB or more, such as 500MB or 2G")
    return count


def choice(*options: str) -> Check:
    """One of a few words, in any letter case."""

    def check(value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in options:
            raise ValueError("one of " + ", ".join(f'"{option}"' for option in options))
        return value.strip().lower()

    return check


def text(longest: int = 4096) -> Check:
    """A line of printable text."""

    def check(value: Any) -> str:
        if not isinstance(value, str) or not 0 < len(value.strip()) <= longest or not _is_printable(value):
            raise ValueError(f"printable text of 1 to {longest} characters")
        return value.strip()

    return check


def _is_printable(line: str) -> bool:
    """Unlike str.isprintable, it takes all kinds of space, and the joiners that Persian and emoji are written with."""
    return line.isprintable() or all(
        char.isprintable() or char in "\u200c\u200d" or unicodedata.category(char) == "Zs" for char in line
    )


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false, without quotes")
    return value


def listing(item: Check, longest: int) -> Check:
    """A list of checked items, kept as a tuple."""

    def check(value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple) or len(value) > longest:
            raise ValueError(f"a list of at most {longest} items")
        try:
            return tuple(item(each) for each in value)
        except ValueError as error:
            raise ValueError(f"a list, each item {error}") from None

    return check


DEFAULT_ENDPOINT = "tcp://127.0.0.1:5757"

positive = number(0, strict=True)
probability = number(0, 1, strict=True)
sample_count = number(0, 10**8, whole=True)
node_name = text(64)


def checked(name: str, value: Any, check: Check) -> Any:
    """`value` in its canonical form, or an InputError that names it."""
    try:
        return check(value)
    except ValueError as expected:
        shown = repr(list(value) if isinstance(value, tuple) else value)
        raise InputError(f"{name} is {shown[:60]}{'…' * (len(shown) > 60)}; it must be {expected}") from None


def key(check: Check, default: Any = dataclasses.MISSING) -> Any:
    """Declares a checked field of a `Checked` dataclass. A default of None makes it optional."""
    return dataclasses.field(default=default, metadata={"check": check})


def _keys_of(cls: type) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(cls) if "check" in field.metadata}


keys_of: Callable[[type], dict[str, dataclasses.Field[Any]]] = functools.cache(_keys_of)
"""The checked fields of a dataclass, by name."""


class Checked:
    """Base of the dataclasses whose `key` fields are checked on construction."""

    def __post_init__(self) -> None:
        values = vars(self)
        for name, check, default in _checks_of(self.__class__):  # type: ignore[arg-type]
            if (value := values[name]) is not default:
                try:
                    values[name] = check(value)
                except ValueError:
                    checked(name, value, check)


@functools.cache
def _checks_of(cls: Any) -> list[tuple[str, Check, Any]]:
    """Every report passes through here, so nothing is looked up twice."""
    return [(name, field.metadata["check"], field.default) for name, field in keys_of(cls).items()]
