"""The header of a PLY file: its elements, their properties, and where the rows begin."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from svo.builders.readers.text.lines import Lines, decode_name, read_lines
from svo.builders.readers.text.tokens import tokenize
from svo.builders.sources.reading import Reading

USUAL_HEADER_BYTES, MAX_HEADER_BYTES = 1 << 14, 2 << 20
MAX_PROPERTIES = 4096

_TYPES = {
    **dict(char="i1", uchar="u1", short="i2", ushort="u2", int="i4", uint="u4"),  # noqa: C408
    **dict(float="f4", double="f8"),  # noqa: C408
    **{f"{kind}{bits}": f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)},
    **{f"float{bits}": f"float{bits}" for bits in (16, 32, 64)},
}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_END = re.compile(rb"(?:^|[\r\n])[ \t]*end_header[ \t]*(\r\n|\r|\n)", re.IGNORECASE)


class Property(NamedTuple):
    name: str
    dtype: np.dtype
    count_dtype: np.dtype | None  # None unless it is a list


class Element(NamedTuple):
    name: str
    rows: int
    properties: list[Property]

    @property
    def names(self) -> list[str]:
        return [p.name for p in self.properties]


class Header:
    """`start` is the byte at which binary rows begin, or the number of text rows in the header."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.elements: list[Element] = []
        self.comments: list[str] = []
        self._order: str | None = None
        for size in (USUAL_HEADER_BYTES, MAX_HEADER_BYTES):  # binary rows are slow to read as text
            data = b"".join(lines.data for lines in read_lines(reading.path, size))
            if end := _END.search(data):
                break
        else:
            raise reading.error("not a PLY file, or its header has no end_header line")
        self._parse_header(data[: end.start()].split(b"\n"))
        self.is_ascii = self._order == "="
        self.is_big_endian = self._order == ">"
        if self.is_ascii:
            self.start = len(tokenize(reading.path, Lines(data[: end.end()], 1)).starts) - 1
        else:
            self.start = self._binary_start()
        least = sum(e.rows * self._least_row_bytes(e) for e in self.elements)
        if least > reading.size:
            counts = " and ".join(f"{e.rows:,} {e.name} rows" for e in self.elements)
            raise reading.error(f"it is cut short: the header promises {counts}")

    def _parse_header(self, lines: list[bytes]) -> None:
        for number, line in enumerate(map(decode_name, lines), 1):
            try:
                match line.lower().split():
                    case ["format", name, *_]:
                        self._order = _ORDERS[name]
                    case ["element", name, rows] if int(rows) >= 0:
                        self.elements.append(Element(name, int(rows), []))
                    case ["property", "list", count, item, name] if self._type(count).kind != "f":
                        self._add(Property(name, self._type(item), self._type(count)))
                    case ["property", item, *name] if name:
                        self._add(Property(" ".join(name), self._type(item), None))
                    case ["element" | "property", *_]:
                        raise ValueError
                    case _:  # exporters write remarks without `comment` too
                        self.comments.append(line.strip())
            except (KeyError, IndexError, ValueError):
                raise self.reading.error(f"line {number}: cannot read {line[:60]!r}") from None
        if self._order is None:
            raise self.reading.error("the PLY header has no format line")

    def _type(self, name: str) -> np.dtype:
        return np.dtype(_TYPES[name]).newbyteorder(self._order or "=")  # type: ignore[arg-type]

    def _add(self, added: Property) -> None:
        if self._order is None or len(self.elements[-1].properties) >= MAX_PROPERTIES:
            raise ValueError
        self.elements[-1].properties.append(added)

    def _least_row_bytes(self, element: Element) -> int:
        sizes = [(p.count_dtype or p.dtype).itemsize for p in element.properties]
        return 2 * len(sizes) if self.is_ascii else sum(sizes)

    def _binary_start(self) -> int:
        with open(self.reading.path, "rb") as file:
            head = file.read(MAX_HEADER_BYTES)
        end = _END.search(head)
        if end is None:
            raise self.reading.error("the binary data was re-encoded as text")
        # After a header whose lines end in CR alone, a newline is the first byte of the data.
        only_returns = b"\n" not in head[: end.start(1)]
        return end.start(1) + 1 if only_returns else end.end()
