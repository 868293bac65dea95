"""Text files as editors and spreadsheets save them: their encoding, and the cells of a line."""

import codecs
import csv
from pathlib import Path
from typing import IO

from cssense.errors import InputError


def cannot_read(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot read {path}: {error.strerror}; check the path and its permissions")


def read_up_to(file: IO[bytes], size: int) -> bytes:
    """file.read(size) would set all that memory aside first."""
    parts = []
    while size > 0 and (part := file.read(min(size, 1 << 20))):
        parts.append(part)
        size -= len(part)
    return b"".join(parts)


def read_text(path: Path, largest: int = 1 << 22) -> str:
    try:
        with path.open("rb") as file:
            raw = read_up_to(file, largest + 1)
    except OSError as error:
        raise cannot_read(path, error) from None
    if len(raw) > largest:
        raise InputError(f"{path} is too large to be the text file that is expected here; check the name")
    return decode_text(raw, str(path))


def encoding_of(head: bytes) -> str:
    """UTF-8, or what a byte-order mark or the zero bytes show."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) > 1 and 0 in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decode_text(raw: bytes, label: str) -> str:
    """With any line ending."""
    try:
        return raw.decode(encoding_of(raw)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        raise undecodable(raw, error, label) from None


def undecodable(raw: bytes, error: UnicodeError, label: str, first_line: int = 1) -> InputError:
    line = first_line + raw[: getattr(error, "start", 0)].count(b"\n")
    return InputError(f"{label}, line {line}: this is not UTF-8 text; save the file as UTF-8")


def split_cells(line: str, delimiter: str) -> list[str]:
    """A cell in quotes may hold the delimiter."""
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell that is too long for the csv module
        return line.split(delimiter)


def header_cells(line: str, delimiter: str) -> list[str]:
    """The names in a header, which numpy writes as a comment."""
    return [cell.strip() for cell in split_cells(line.lstrip("# "), delimiter)]
