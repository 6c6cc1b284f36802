"""Text as people save it, turned into whole lines of bytes in one way for every reader."""

from __future__ import annotations

import codecs
import itertools
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from svo.builders.scratch.files import new_scratch_file, writing
from svo.errors import InputError
from svo.sizes import format_size

CHUNK_BYTES = 1 << 20
RANGE_BYTES = 4 << 20
MAX_LINE_BYTES = 8 << 20

# The end of a line that no backslash continues, with any empty lines after it.
_BORDER = re.compile(rb"[^\\\s][ \t]*[\r\n]+(?=[^\r\n])")
_BORDER_SEARCH_BYTES = 1 << 14

_MARKS = {  # UTF-32 first: its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# What word processors and spreadsheets put in place of a space or a minus sign.
_LOOKALIKES = {"\u00a0": b" ", "\u202f": b" ", "\u2212": b"-", "\ufeff": b"", "\u200b": b""}


class TextRange(NamedTuple):
    """Whole lines of a file, which one task can read without knowing what comes before."""

    path: Path  # for messages
    data_path: Path  # the file itself, or its copy in UTF-8
    start: int
    end: int

    def lines(self) -> Iterator[Lines]:
        return _split(_blocks(self.data_path, self.start, self.end), self.path, self)


class Lines(NamedTuple):
    data: bytes  # UTF-8, or the file's own 8-bit encoding; ends with a newline
    first: int  # the number of the first line, counted from 1 at the start of `within`
    within: TextRange | None = None

    def line_at(self, offset: int) -> int:
        """Return the number in the file of the line that holds a byte. This may read all before."""
        before = _count_lines(self.within) if self.within and self.within.start else 0
        return before + self.first + self.data.count(b"\n", 0, offset)


def wide_encoding(start: bytes) -> str | None:
    """Return the encoding if it is UTF-16 or UTF-32, in which ASCII takes more than a byte."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:16:2], start[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    return "utf-16-be" if odd and all(odd) and not any(even) else None


def decode_name(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_lines(path: Path, most_bytes: int = sys.maxsize) -> Iterator[Lines]:
    """Yield a file in chunks."""
    blocks = _blocks(path, 0, min(path.stat().st_size, most_bytes))
    if encoding := _encoding_of(path):
        blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, "replace"))
    return _split(blocks, path, None)


def read_text(path: Path) -> str:
    """Return a small file such as a sidecar, or the header of one whose rest may be binary."""
    return decode_name(b"".join(lines.data for lines in read_lines(path, CHUNK_BYTES)))


def plain_copy(path: Path, copy: Path) -> Path:
    """Write a file as UTF-8 with plain line ends, for a library that takes nothing else."""
    with writing(copy, "wb") as file:
        file.writelines(lines.data for lines in read_lines(path))
    return copy


def text_ranges(path: Path, scratch: Path) -> list[TextRange]:
    """Cut a file into ranges of about RANGE_BYTES. UTF-16 and UTF-32 are first copied as UTF-8."""
    data_path = plain_copy(path, new_scratch_file(scratch)) if _encoding_of(path) else path
    size, borders = data_path.stat().st_size, [0]
    with open(data_path, "rb") as file:
        for start in range(RANGE_BYTES, size, RANGE_BYTES):
            file.seek(start)
            border = _BORDER.search(file.read(_BORDER_SEARCH_BYTES))
            if border and start + border.end() > borders[-1]:
                borders.append(start + border.end())
    return [TextRange(path, data_path, *pair) for pair in itertools.pairwise([*borders, size])]


def _encoding_of(path: Path) -> str | None:
    with open(path, "rb") as file:
        return wide_encoding(file.read(16))


def _blocks(path: Path, start: int, end: int) -> Iterator[bytes]:
    with open(path, "rb") as file:
        file.seek(start)
        for first in range(start, end, CHUNK_BYTES):
            yield file.read(min(CHUNK_BYTES, end - first))


def _split(blocks: Iterator[bytes], path: Path, within: TextRange | None) -> Iterator[Lines]:
    rest, number = b"", 1
    for block in itertools.chain(blocks, [b""]):
        if not block:  # DOS ends a file with Ctrl-Z
            rest, block = b"", rest.rstrip(b"\0\x1a") + b"\n"
        # A final CR may be half of a CRLF, so it waits for the next block.
        end = block.rfind(b"\n") + 1
        end = max(end, block.rfind(b"\r", end, -1) + 1)
        data, rest = (rest + memoryview(block)[:end], block[end:]) if end else (b"", rest + block)
        lines = Lines(_plain(data), number, within)
        if len(rest) > MAX_LINE_BYTES:
            line = lines.line_at(len(lines.data))
            raise InputError(f"{path}: line {line} is longer than {format_size(MAX_LINE_BYTES)}")
        if lines.data:
            yield lines
            number += int(np.count_nonzero(np.frombuffer(lines.data, np.uint8) == ord("\n")))


def _count_lines(after: TextRange) -> int:
    """Count the lines before a range, less the empty one that `_split` adds at the end."""
    chunks = [lines.data.count(b"\n") for lines in after._replace(start=0, end=after.start).lines()]
    with open(after.data_path, "rb") as file:
        file.seek(after.start - 1)
        return sum(chunks) - (file.read(1) == b"\n")


def _plain(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            data = data.replace(lookalike.encode(), plain)
    return data
