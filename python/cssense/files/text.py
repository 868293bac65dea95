"""Text files as editors save them."""

import codecs
from pathlib import Path
from typing import IO

from cssense.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
        raise InputError(f"cannot read {path}: {error.strerror}; check the path and its permissions") from None
    if len(raw) > largest:
        raise InputError(f"{path} is too large to be the text file that is expected here; check the name")
    return decode_text(raw, str(path))


def decode_text(raw: bytes, label: str) -> str:
    """UTF-8, or the encoding that a byte-order mark or the zero bytes show, with any line ending."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(raw) > 1 and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{label}, line {line}: this is not UTF-8 text; save the file as UTF-8") from None
