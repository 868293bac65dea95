"""Text files as editors and spreadsheets save them: in any usual encoding, and with any line ending."""

from pathlib import Path
from typing import IO

import charset_normalizer

from cssense.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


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


def decode_text(raw: bytes, label: str) -> str:
    return raw.decode(encoding_of(raw, label)).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(raw: bytes, label: str) -> str:
    if (match := charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS, threshold=1.0).best()) is None:
        raise InputError(f"{label} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    return match.encoding
