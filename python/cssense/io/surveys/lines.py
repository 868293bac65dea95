"""A stream of bytes, plain or gzipped, as batches of lines. It waits only when no whole line has come."""

import codecs
import io
import itertools
import re
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

from cssense.errors import InputError
from cssense.io.cells import Lines
from cssense.io.surveys.table import Warn
from cssense.io.text import encoding_of

GZIP_MAGIC = b"\x1f\x8b"
GZIP_WINDOW = 16 + zlib.MAX_WBITS
_CHUNK_BYTES = 1 << 19
_LONGEST_LINE = 1 << 25  # rtl_power's largest FFT, of 2²¹ bins, takes half of this.
_LINES_COMPARED = 200  # Enough to show the ways in which a file writes its numbers.
_PADDING = "\0\x1a\ufeff"  # Left by a power cut, by DOS, and by joining files.


def read_lines(stream: BinaryIO, label: str, on_progress: Callable[[int], None], warn: Warn) -> Iterator[Lines]:
    head, chunks = _peek(_read(stream, label, on_progress))
    if head.startswith(GZIP_MAGIC):
        head, chunks = _peek(_gunzip(chunks, label, warn))
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(encoding_of_head(head, label))(), translate=True
    )
    number, rest = 1, ""
    recent: list[str] = []
    for chunk in chunks:
        try:
            text = decoder.decode(chunk)
        except UnicodeError:
            raise InputError(f"{label} changes its encoding after line {number}; save it as UTF-8") from None
        for mark in _PADDING:
            text = text.replace(mark, "")
        *lines, rest = (rest + text).split("\n")
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{label}, line {number}: the line does not end; give a survey or a power log")
        if lines:
            yield Lines(number, lines)
            number += len(lines)
            recent = (recent + lines[-_LINES_COMPARED:])[-_LINES_COMPARED:]
    if rest.strip() and not (recent and rest.startswith("#")):  # A last comment may be cut, and heads nothing.
        ends_in_return = decoder.getstate()[1] & 1
        if not ends_in_return and _is_cut(rest, recent):
            warn(f"line {number}, the last, seems cut short and is left out")
        else:
            yield Lines(number, [rest])


def encoding_of_head(head: bytes, label: str) -> str:
    """Of a stream's first bytes, which may stop within a character."""
    return encoding_of(head[: len(head) // 4 * 4].rstrip(bytes(range(0x80, 0x100))), label)


def _is_cut(last: str, before: list[str]) -> bool:
    """Whether a line with no line end stops unlike all before it: in fewer cells, or in the middle of a number."""
    rows = [_ending(line) for line in before if re.match(r'[\s"]*\d', line)]
    if not rows:
        return False
    cells, shape = _ending(last)
    if cells < min(count for count, _ in rows) or re.search(r"[eE][-+]?0?$", shape):
        return True
    shapes = {other for _, other in rows}
    if len(last.split()) == 2 and not re.search("[,;|]", last) and "\t" not in last:
        shapes.discard(shape)  # rtl_power_fftw's values vary in length, so one that might go on is not trusted.
    is_whole_number = shape.isdigit() and any(other[:1] in (".", ",") for other in shapes)
    return shape not in {"", *shapes} and (is_whole_number or any(other.startswith(shape) for other in shapes))


def _ending(line: str) -> tuple[int, str]:
    """How many cells a line has, and the shape of its last: ".00" for -12.34, "00" for -12, "" for no number."""
    line = line.strip(" ")
    delimiter = next((mark for mark in ";\t|," if mark in line), " ")
    cell = line.rpartition(delimiter)[2].strip(' "')
    if not re.fullmatch(r"[-+]?\d[-+\d.,eE]*", cell):
        return line.count(delimiter), ""
    return line.count(delimiter), re.sub(r"\d", "0", re.sub(r"^[-+]?(\d+(?=[.,]))?", "", cell))


def _read(stream: BinaryIO, label: str, on_progress: Callable[[int], None]) -> Iterator[bytes]:
    read = getattr(stream, "read1", stream.read)  # A buffered read() would wait for the whole chunk.
    total = 0
    while True:
        try:
            chunk = read(_CHUNK_BYTES)
        except OSError as error:
            raise InputError(f"cannot read {label}: {error.strerror or error}; check the file and its disk") from None
        if not chunk:
            return
        total += len(chunk)
        on_progress(total)
        yield chunk


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first chunks, up to one with a line's end, and all the chunks again."""
    head = b""
    while len(head) < _CHUNK_BYTES and not re.search(b"[\r\n]", head) and (chunk := next(chunks, b"")):
        head += chunk
    return head, itertools.chain([head], chunks)


def _gunzip(chunks: Iterator[bytes], label: str, warn: Warn) -> Iterator[bytes]:
    """Unlike gzip.open, it hands over what has come, and keeps what precedes a cut."""
    member = zlib.decompressobj(GZIP_WINDOW)
    for chunk in chunks:
        while True:
            if member.eof:
                if not (chunk := chunk.lstrip(b"\0")):
                    break
                member = zlib.decompressobj(GZIP_WINDOW)
            try:
                plain = member.decompress(chunk, _CHUNK_BYTES)
            except zlib.error:
                raise InputError(f"{label} is a damaged gzip file; copy or pack it again") from None
            chunk = member.unused_data if member.eof else member.unconsumed_tail
            if plain:
                yield plain
            elif not chunk:
                break
    if not member.eof:
        warn("the gzip data stop before their end; what precedes the cut is read")
