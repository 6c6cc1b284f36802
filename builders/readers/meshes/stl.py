"""STL, binary or ASCII, in chunks. Its facet normals say nothing that the corners do not."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from svo.builders.readers.meshes.polygons import triangles_of
from svo.builders.readers.text.lines import read_lines, wide_encoding
from svo.builders.readers.text.tokens import tokenize, word
from svo.builders.scratch.files import FileRows
from svo.builders.sources.colors import tints_of, to_bytes
from svo.builders.sources.primitives import PART_ROWS, Source, Triangles, shares
from svo.builders.sources.reading import Reading
from svo.treelets.attributes import DEFAULT_GREY

HEADER_BYTES = 84
FACET = np.dtype([("normal", "<f4", (3,)), ("corners", "<f4", (3, 3)), ("color", "<u2")])
MAX_LOOP_CORNERS = 1 << 16
_COLOR_FLAG = 1 << 15


def read(reading: Reading) -> Source:
    with open(reading.path, "rb") as file:
        head = file.read(4096)
    facets = int.from_bytes(head[80:HEADER_BYTES], "little")
    held, spare = divmod(reading.size - HEADER_BYTES, FACET.itemsize)
    # Binary files begin with `solid` too, so the size decides first.
    if (held, spare) != (facets, 0):
        text = head.decode(wide_encoding(head) or "latin-1", "replace")
        if "\0" not in text.rstrip("\0") and re.search("solid|facet", text, re.IGNORECASE):
            return Source([partial(_ascii, reading)], up_axis="z")
        if held < facets or held < 0:
            raise reading.error(
                f"it is cut short or no STL file: it holds {max(held, 0):,} of {facets:,} facets"
            )
        if facets == 0 and spare == 0:  # written as a stream, the count never filled in
            facets = held
        elif held > facets:
            reading.warn(f"ignored what follows the {facets:,} facets that the header declares")
    parts = [partial(_binary, reading, head[:80], part) for part in shares(facets, PART_ROWS // 2)]
    return Source(parts, up_axis="z", scratch=16 * facets)


def _binary(reading: Reading, header: bytes, facets: range) -> Iterator[Triangles]:
    rows = FileRows(reading.path, HEADER_BYTES, (facets.stop,), FACET)[facets.start :]
    columns = {"position": rows["corners"]}
    colors = _colors(rows["color"], header) if "color" in reading.samples else None
    if colors is not None:
        columns["tint"] = np.repeat(tints_of(colors)[:, None], 3, axis=1)
    yield Triangles(columns)


def _colors(words: np.ndarray, header: bytes) -> np.ndarray | None:
    """Decode the facets' colours: five bits a channel, in one of two rival conventions."""
    flagged = (words & _COLOR_FLAG > 0)[:, None]
    default = header.partition(b"COLOR=")[2][:3]
    if len(default) < 3 and not flagged.any():
        return None
    channels = to_bytes(words[:, None] >> np.array([0, 5, 10]) & 31, 31)
    if len(default) < 3:  # VisCAM: blue first, flagged where valid
        return np.where(flagged, channels[:, ::-1], np.uint8(DEFAULT_GREY))
    # Materialise: red first, flagged where the header's colour holds. Some exporters write
    # that header and leave every facet zero.
    return np.where(flagged | (words == 0)[:, None], np.frombuffer(default, np.uint8), channels)


def _ascii(reading: Reading) -> Iterator[Triangles]:
    waiting, closed = np.empty((0, 3)), False
    for lines in read_lines(reading.path):
        tokens = tokenize(reading.path, lines)
        words, firsts = tokens.words.copy(), tokens.starts[:-1]
        for row in np.flatnonzero(np.isin(words[firsts], [word("solid"), word("endsolid")])):
            line = words[firsts[row] + 1 : tokens.starts[row + 1]]
            if word("endloop") not in line:  # a name may hold any word
                line[:] = 0
        keywords = words[np.isin(words, [word("facet"), word("endsolid")])]
        closed = keywords[-1] == word("endsolid") if len(keywords) else closed
        at = np.flatnonzero(words == word("vertex"))
        if len(at) and at[-1] + 3 >= len(words):
            raise tokens.error(at[-1], "a vertex needs three numbers")
        after = at[at + 4 < len(words)] + 4
        if (words[after] == 0).any():
            raise tokens.error(after[words[after] == 0][0], "a vertex has more than three numbers")
        ends = len(waiting) + np.searchsorted(at, np.flatnonzero(words == word("endloop")))
        waiting = np.concatenate([waiting, tokens.numbers(at[:, None] + np.arange(1, 4))])
        if len(ends):
            counts = np.diff(ends, prepend=0)
            if (counts < 3).any():
                loop = np.flatnonzero(words == word("endloop"))[counts.argmin()]
                raise tokens.error(loop, "a facet has fewer than three vertices")
            yield triangles_of(counts, {"position": waiting[: ends[-1]]}, reading)
            waiting = waiting[ends[-1] :]
        if len(waiting) > MAX_LOOP_CORNERS:
            raise reading.error("a facet has no endloop")
    if len(waiting):
        raise reading.error("it is cut short inside a facet")
    if not closed:
        reading.warn("it does not end with endsolid, so it may be cut short")
