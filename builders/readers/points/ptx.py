"""PTX: scans as text, each with a header of ten lines that holds its size and its pose."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from svo.builders.readers.fields import gather_fields, offer_fields
from svo.builders.readers.text.rows import RowSpan, TextRows, count_text_rows
from svo.builders.scratch.columns import COLORLESS
from svo.builders.sources.instances import placed
from svo.builders.sources.primitives import Part, Passes, Points, Source
from svo.builders.sources.reading import Reading

# Columns and rows; the scanner's position and axes; and the matrix that registers its points.
_HEADER_WIDTHS = 1, 1, 3, 3, 3, 3, 4, 4, 4, 4
_NAMES = "x", "y", "z", "intensity", "r", "g", "b"


def read(reading: Reading) -> Passes[Source]:
    text = yield from count_text_rows(reading)
    fields = offer_fields(_NAMES, reading)
    parts: list[Part] = []
    start, total = 0, sum(text.counts)
    while start < total:
        count, pose = _header(text, start, reading)
        start += len(_HEADER_WIDTHS)
        if start + count > total:
            raise reading.error(f"it is cut short: a scan's header promises {count:,} points")
        parts += [partial(_chunks, span, fields, pose) for span in text.section(start, count)]
        start += count
    return Source(parts, "z")


def _header(text: TextRows, start: int, reading: Reading) -> tuple[int, np.ndarray]:
    """Return a scan's number of points and its pose."""
    lines: list[np.ndarray] = []
    for span in text.section(start, len(_HEADER_WIDTHS)):
        for tokens, rows in span.batches():
            for row in rows:
                width, first = _HEADER_WIDTHS[len(lines)], tokens.starts[row]
                if tokens.counts[row] != width:
                    raise tokens.error(first, f"expected {width} values of a PTX header")
                lines.append(tokens.table(np.array([row]), 0, width)[0])
                is_bad_count = width == 1 and lines[-1][0] != abs(np.rint(lines[-1][0]))
                if is_bad_count or not np.isfinite(lines[-1]).all():
                    raise tokens.error(first, "this is no valid line of a PTX header")
    if len(lines) < len(_HEADER_WIDTHS):
        raise reading.error("it is cut short within a scan's header")
    return int(lines[0][0]) * int(lines[1][0]), np.array(lines[6:]).T


def _chunks(span: RowSpan, fields: dict[str, list[int]], pose: np.ndarray) -> Iterator[Points]:
    for tokens, rows in span.batches():
        rows = rows[tokens.table(rows, 0, 3).any(axis=1)]  # a ray without a return is at 0 0 0
        counts, table = tokens.counts[rows], np.full((len(rows), len(_NAMES)), np.nan)
        if (is_odd := ~np.isin(counts, (3, 4, 7)) & (counts < len(_NAMES))).any():
            raise tokens.error(tokens.starts[rows[is_odd][0]], "expected 4 or 7 values")
        for width in (3, 4, 7):
            table[counts >= width, :width] = tokens.table(rows[counts >= width], 0, width)
        columns = gather_fields(fields, table.T.__getitem__)
        if "color" in columns:
            # The format reserves black for points without a colour.
            columns[COLORLESS] = ~np.asarray((columns["color"] > 0).any(axis=1))
            columns["color"][columns[COLORLESS]] = np.nan
            if columns[COLORLESS].all():
                del columns["color"], columns[COLORLESS]
        yield placed(Points(columns), pose)
