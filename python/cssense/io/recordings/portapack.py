"""The .TXT file in which a PortaPack keeps the rate and frequency of a .C16 or .C8 capture."""

import re
from pathlib import Path

from cssense.errors import InputError
from cssense.fields import checked, number
from cssense.io.text import read_text

_FACTS = {"sample_rate": "rate", "center_frequency": "frequency"}
_LINE = re.compile(rf"\s*({'|'.join(_FACTS)})\s*[=:]([^#]*)", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"\d{1,3}\.\d{3}")  # 500.000 is half a million in much of the world


def sidecar_of(path: Path) -> Path | None:
    if path.suffix.lower() not in (".c16", ".c8"):
        return None
    return next(filter(Path.is_file, map(path.with_suffix, (".TXT", ".txt"))), None)


def read_sidecar(path: Path) -> dict[str, float]:
    """Those of "rate" and "frequency" that the file gives. Other lines, such as a position, are passed over."""
    facts: dict[str, float] = {}
    for line_number, line in enumerate(read_text(path).split("\n"), 1):
        if match := _LINE.match(" ".join(line.split())):
            key, written = match[1].lower(), match[2].strip(" \"'")
            where = f"{path}, line {line_number}: {key}"
            if _GROUPED.fullmatch(written):
                raise InputError(f"{where} is {written}, which can be read in two ways; write it in digits only")
            value = checked(where, written, number(0, 1e12))
            if facts.setdefault(_FACTS[key], value) != value:
                raise InputError(f"{where} is given twice; keep one")
    return {fact: value for fact, value in facts.items() if value}
