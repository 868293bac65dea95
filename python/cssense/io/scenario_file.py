"""Scenarios as TOML files."""

import dataclasses
import difflib
import json
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cssense.channels import Channels
from cssense.errors import InputError
from cssense.fields import keys_of
from cssense.io.text import read_text
from cssense.scenario import Goal, Link, Node, Scenario, Signals, Simulation, Tracking, Transmitter
from cssense.theory.model import Sensing

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

VERSION = 1
_TABLES: dict[str, type] = {
    "sensing": Sensing,
    "channels": Channels,
    "signals": Signals,
    "link": Link,
    "allocation": Goal,
    "tracking": Tracking,
    "simulation": Simulation,
}
_SWITCHES = "tracking", "channels", "signals"  # tables that mean something even when they are empty

# The TOML parser's time grows with the square of a key's parts. A scenario's keys have three at most.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*){32}""")
_OTHER_NAMES = {"sample_rate": "rate", "samp_rate": "rate", "calibration": "noise", "slot_length": "slot"}


def read_scenario(path: str | Path) -> Scenario:
    """Reads and checks a scenario file. Keys and choices may be in any letter case."""
    path = Path(path)
    text = read_text(path)
    for number, line in enumerate(text.split("\n"), 1):
        if not line.lstrip().startswith("#") and _ENDLESS_KEY.search(line):
            raise InputError(f"{path}, line {number}: this key has too many dotted parts; write it as name = value")
    try:
        return _scenario(tomllib.loads(text), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        if at and "\N{NO-BREAK SPACE}" in text.split("\n")[int(at[1]) - 1]:
            raise InputError(f"{path}, line {at[1]}: TOML takes no no-break space; type a plain one") from None
        raise InputError(
            f'{path} is not valid TOML: {error}. Text and numbers like "2.4M" need straight quotes, '
            "a decimal takes a point, and a path with backslashes takes 'single quotes'"
        ) from None


def _scenario(document: dict[str, Any], folder: Path) -> Scenario:
    document = _known(document, [*_TABLES, "node", "transmitter", "version"], "at the top level")
    if (version := document.pop("version", VERSION)) not in (VERSION, str(VERSION)):
        raise InputError(f"its version is {version!r}, and this release reads {VERSION}; upgrade gr-cssense")
    nodes = tuple(_node(table, where) for table, where in _listed(document, "node", Node))
    transmitters = tuple(_transmitter(table, where) for table, where in _listed(document, "transmitter", Transmitter))
    parts: dict[str, Any] = {}
    for name, table in document.items():
        # The scenario's own keys, such as the slot, are written under [sensing].
        extra = keys_of(Scenario) if name == "sensing" else {}
        table = _known(table, [*keys_of(_TABLES[name]), *extra], f"under [{name}]")
        parts |= {key: table.pop(key) for key in extra if key in table}
        parts[name] = _build(_TABLES[name], table, f"[{name}]")
    return Scenario(nodes, transmitters=transmitters, folder=folder, **parts)


def _listed(document: dict[str, Any], name: str, cls: type) -> Iterator[tuple[dict[str, Any], str]]:
    """Takes each [[`name`]] out of `document`, with what messages call it."""
    listed = document.pop(name, [])
    if not isinstance(listed, list):
        raise InputError(f"each {name} takes double brackets; write [[{name}]]")
    for number, table in enumerate(listed, 1):
        yield _known(table, keys_of(cls), f"in {name} {number}"), f"{name} {number}"


def _node(table: dict[str, Any], where: str) -> Node:
    if "name" not in table:
        raise InputError(f'{where} has no name; add name = "…"')
    return _build(Node, table, f"{where} ({str(table['name'])[:64]!r})")


def _transmitter(table: dict[str, Any], where: str) -> Transmitter:
    if lacking := [key for key in ("frequency", "bandwidth", "snr_db") if key not in table]:
        raise InputError(f"{where} has no {lacking[0]}; add one")
    return _build(Transmitter, table, where)


def _known(table: Any, keys: Iterable[str], where: str) -> dict[str, Any]:
    """`table` with its keys in lower case, once all are known."""
    if not isinstance(table, dict):
        raise InputError(f"keys are expected {where}; write the table's name in single brackets on a line of its own")
    keys, found = list(keys), {}
    for written, value in table.items():
        key = written.strip().lower()
        if key in found:
            raise InputError(f"{key} is given twice {where}; keep one")
        if key not in keys:
            raise InputError(f"{written[:64]!r} is not a key {where}; {_hint(key, keys)}")
        found[key] = value
    return found


def _hint(key: str, keys: list[str]) -> str:
    homes = {f"[{name}]": keys_of(cls) for name, cls in _TABLES.items()}
    homes |= {"[sensing]": keys_of(Sensing) | keys_of(Scenario), "[[node]]": keys_of(Node)}
    homes["[[transmitter]]"] = keys_of(Transmitter)
    if home := next((name for name, there in homes.items() if key in there), None):
        return f"it belongs under {home}"
    if _OTHER_NAMES.get(key) in keys:
        return f'did you mean "{_OTHER_NAMES[key]}"?'
    if near := difflib.get_close_matches(key[:64], keys, 1, 0.55):
        return f'did you mean "{near[0]}"?'
    return "the keys are " + ", ".join(keys)


def _build(cls: type, table: dict[str, Any], where: str) -> Any:
    try:
        return cls(**table)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def format_scenario(scenario: Scenario) -> str:
    """The scenario as TOML, without the keys that are at their defaults."""
    tables = {name: _given(getattr(scenario, name)) for name in _TABLES if getattr(scenario, name) is not None}
    tables["sensing"] = _given(scenario) | tables["sensing"]
    sections = [(f"[{name}]", table) for name, table in tables.items() if table or name in _SWITCHES]
    sections += [("[[node]]", _given(node)) for node in scenario.nodes]
    sections += [("[[transmitter]]", _given(each)) for each in scenario.transmitters]
    lines = [f"version = {VERSION}"]
    for header, table in sections:
        lines += ["", header, *(f"{key} = {_toml(key, value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _toml(key: str, value: Any) -> str:
    if key == "named":
        return "[" + ", ".join(_inline(zip(("name", "frequency", "bandwidth"), v, strict=True)) for v in value) + "]"
    return _inline(value) if key == "snr_db" and isinstance(value, tuple) else json.dumps(value, ensure_ascii=False)


def _inline(pairs: Iterable[tuple[str, Any]]) -> str:
    keyed = ((key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml("", key), value) for key, value in pairs)
    return "{ " + ", ".join(f"{key} = {_toml('', value)}" for key, value in keyed) + " }"


def _given(part: Any) -> dict[str, Any]:
    fields: dict[str, dataclasses.Field[Any]] = keys_of(type(part))
    return {key: getattr(part, key) for key, field in fields.items() if getattr(part, key) != field.default}
