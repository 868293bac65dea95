"""The recordings in a run's folder: their names, and what a killed run has left of them."""

import json
import os
import re
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import NamedTuple

from cssense.io.folder import draft_of

FOLDER = "signals"
SAMPLE_BYTES = 8
_NAME = re.compile(r"\.?(([\dT.]+[Zs])_(-?[\d.]+)M_[\d.]+k(?:_\d+)?)\.(?:sigmf-meta|sigmf-data|wav)(?:\.part)?")
_STAMP = "%Y%m%dT%H%M%S.%f"


class Stored(NamedTuple):
    """A whole file, with the start and the centre of its call. A start in seconds of a file is `is_relative`."""

    start: float
    frequency: float
    stem: str
    name: str
    is_relative: bool


def stem_of(start: float, is_live: bool, frequency: float, rate: float) -> str:
    """With the frequency and the rate as rtl_433 reads them."""
    when = f"{datetime.fromtimestamp(start, timezone.utc):{_STAMP}}"[:-3] + "Z" if is_live else f"{start:010.4f}s"
    return f"{when}_{frequency / 1e6:.4f}M_{round(rate) / 1e3:.10g}k"


def stored_as(name: str) -> Stored | None:
    """None unless a recorder gives a whole file that name."""
    if not (match := _NAME.fullmatch(name)) or name.startswith(".") or name.endswith(".part"):
        return None
    stem, when, megahertz = match.groups()
    try:
        is_relative = when.endswith("s")
        start = float(when[:-1]) if is_relative else datetime.strptime(when + "+0000", _STAMP + "Z%z").timestamp()
        return Stored(start, float(megahertz) * 1e6, stem, name, is_relative)
    except ValueError:
        return None


def earlier_cutouts(folder: Path) -> list[str]:
    """Their names, from a run's folder. Drafts are among them."""
    names = os.listdir(folder / FOLDER) if (folder / FOLDER).is_dir() else ()
    return sorted(f"{FOLDER}/{name}" for name in names if _NAME.fullmatch(name))


def finish_drafts(folder: Path) -> None:
    """Those that a killed run has left: one that has its description becomes a recording, and the others go."""
    drafts = [folder / name for name in earlier_cutouts(folder) if name.endswith(".part")]
    for meta in (each.with_name(each.stem[1:]) for each in drafts if ".sigmf-meta" in each.name):
        data = meta.with_suffix(".sigmf-data")
        with suppress(OSError, ValueError):  # it was killed while it wrote the description
            json.loads(draft_of(meta).read_bytes())
            if not data.exists():
                os.truncate(draft_of(data), draft_of(data).stat().st_size // SAMPLE_BYTES * SAMPLE_BYTES)
                draft_of(data).rename(data)
            draft_of(meta).rename(meta)
    for draft in drafts:
        draft.unlink(missing_ok=True)
