"""Tells surveys and power logs from each other, and from IQ, by their first lines."""

import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from cssense.errors import InputError
from cssense.io.cells import header_cells, header_readings
from cssense.io.surveys.lines import GZIP_MAGIC, GZIP_WINDOW, encoding_of_head

TITLE_LINES = 200
"""How far down a table may begin."""

_HEAD_BYTES = 1 << 16
_LONGEST_HEADER = 1 << 16  # That is searched for the time's column.
_NUMBER = re.compile(r'[\s",;|]*[-+.]?\d')
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_FFTW = re.compile(r"\s*# *(rtl-power-fftw output|soapy_power output|Acquisition start:)")
# Date, time, low, high, step. Any order of date will do, so that an unclear one gets its own message.
_HOP = re.compile(
    r"""[\s"]* \d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} [ "]* ([,;\t|]) [ "]* \d\d?:\d\d[\d:.,]*?(?:\ ?[AP]M)? [ "]* \1
        [ "]* -?\d[\d.,eE+]*? [ "]* \1 [ "]* -?(?:0|\d{4}[\d.,]*?|\d[\d.,]*?[eE]\+?\d+) [ "]* \1 [ "]* \d""",
    re.VERBOSE,
)
TIME_HEADER = re.compile(r"(?:date[ _]?)?time(?:[ _]?stamp)?(?:[ _]*[(\[]\s*([^)\]]*?)\s*[)\]]|[ _](\w+))?", re.I)
_IQ_HEADERS = ({"i", "q"}, {"re", "im"}, {"real", "imag"}, {"real", "imaginary"})


class Form(NamedTuple):
    kind: str
    """"rows" for a survey in rtl_power's form, "columns" for one in rtl_power_fftw's, or "log"."""
    line: int
    """The index of its first line, which in a log is the header."""
    delimiter: str = ","


def find_form(lines: Iterable[str], ended: bool) -> Form | None:
    """The form of the text that begins with `lines`, or None if they do not show one.

    A header counts only once a row or the end follows, since people put headers on surveys too.
    """
    log, time_column = None, 0
    for index, line in zip(range(TITLE_LINES), lines, strict=False):
        if _FFTW.match(line):
            return Form("columns", index)
        if hop := _HOP.match(line[:200]):
            return Form("rows", index, hop[1])
        if log:
            time = header_cells(line[:_LONGEST_HEADER], log.delimiter)[time_column : time_column + 1]
            if _NUMBER.match(line) or _NUMBER.match("".join(time)):
                return log
        for delimiter, cells in header_readings(line[:_LONGEST_HEADER]):
            names = [cell.lower() for cell in cells if cell]
            times = [column for column, cell in enumerate(cells) if TIME_HEADER.fullmatch(cell)]
            is_iq = any(pair <= {name.split()[0] for name in names} for pair in _IQ_HEADERS)
            if len(names) > 1 and not is_iq and times:
                log, time_column = Form("log", index, delimiter), times[0]
    return log if ended else None


def looks_like_powers(head: bytes) -> bool:
    """Whether a file or pipe that begins with `head` is a survey or a power log. Its first line is enough."""
    if head.startswith(GZIP_MAGIC):
        try:
            head = zlib.decompressobj(GZIP_WINDOW).decompress(head, _HEAD_BYTES)
        except zlib.error:
            return False
    try:
        text = head[:_HEAD_BYTES].decode(encoding_of_head(head[:1024], ""), "replace").strip("\0\ufeff")
    except InputError:
        return False
    lines = re.split(r"\r\n?|\n", text)
    form = find_form((line for line in lines if not _CONTROL.search(line)), ended=True)
    return form is not None and not any(_CONTROL.search(line) for line in lines[: form.line + 2])


def is_power_file(path: Path) -> bool:
    """False for a named pipe too, whose first bytes would be lost by looking."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return looks_like_powers(file.read(_HEAD_BYTES))
    except (OSError, ValueError):
        return False
