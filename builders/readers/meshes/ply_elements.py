"""The rows of a PLY file's elements, binary or ASCII, cut into spans that tasks read alone."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from svo.builders.readers.meshes.ply_header import Element, Header
from svo.builders.readers.text.rows import RowSpan, count_text_rows
from svo.builders.readers.text.tokens import Tokens, ranges
from svo.builders.scratch.files import FileRows
from svo.builders.sources.primitives import Passes, shares
from svo.compiled.jit import jit, widen
from svo.errors import InputError

BATCH_BYTES = 3 << 20
MAX_ROW_BYTES = 16 << 20
MAX_LONG_ROWS = 64


class Values(NamedTuple):
    """One property of a batch of rows."""

    items: np.ndarray  # all rows' items back to back
    counts: np.ndarray | None  # for a list: how many each row has


Batch = list[Values]


class ByteSpan(NamedTuple):
    """Some consecutive rows of a binary element."""

    first: int
    rows: int
    offset: int
    row: np.dtype | None = None  # if all rows are laid out alike


Span = ByteSpan | RowSpan


def locate_rows(header: Header) -> Passes[list[list[Span]]]:
    """Find the spans of every element, and check that the file holds just what it declares."""
    located: list[list[Span]] = []
    start, reading = header.start, header.reading
    text = (yield from count_text_rows(reading)) if header.is_ascii else None
    for element in header.elements:
        spans: list[Span] = []
        if element.properties and text:
            spans, start = [*text.section(start, element.rows)], start + element.rows
            if start > sum(text.counts):
                raise _cut_short(header, element, start - sum(text.counts))
        elif element.properties and element.rows:
            spans, start = yield from _locate_binary(header, element, start)
        located.append(spans)
    if text:
        for span in text.section(start, 1):
            tokens, rows = next(span.batches())
            raise tokens.error(
                tokens.starts[rows[0]], "there are more rows than the header declares"
            )
    if not text and (extra := reading.size - start) > 8:
        reading.warn(f"ignored {extra:,} bytes after the rows that the header declares")
    return located


def batches(header: Header, element: Element, span: Span) -> Iterator[Batch]:
    if isinstance(span, RowSpan):
        yield from (_text_batch(element, *batch) for batch in span.batches())
    elif span.row is None:
        data, places, counts, _ = _scan_rows(header, element, span.offset, span.rows)
        yield [
            Values(
                _items(data, places[:, k], counts[:, k], p.dtype.itemsize).view(p.dtype),
                counts[:, k] if p.count_dtype else None,
            )
            for k, p in enumerate(element.properties)
        ]
    else:
        table = FileRows(header.reading.path, span.offset, (span.rows,), span.row)[:]
        yield [
            Values(_flat(table[f"items {k}"]), np.full(span.rows, span.row[f"items {k}"].shape[0]))
            if p.count_dtype
            else Values(table[f"items {k}"], None)
            for k, p in enumerate(element.properties)
        ]


def long_lists(header: Header, element: Element, spans: list[Span]) -> Iterator[np.ndarray]:
    """Yield the items of an element's first list in pieces, with -1 after each row."""
    lists = [k for k, p in enumerate(element.properties) if p.count_dtype]
    if not lists:
        raise header.reading.error(f"the {element.name} element has no list")
    for span in spans:
        if isinstance(span, ByteSpan) and _has_long_rows(element):
            items = _long_row(header, element, span.offset)
            for part in shares(len(items), BATCH_BYTES // 32):
                yield items[part.start : part.stop].astype(np.int64)
            yield np.array([-1])
        else:
            for values, counts in (batch[lists[0]] for batch in batches(header, element, span)):
                yield np.insert(values.astype(np.int64), np.cumsum(counts), -1)  # type: ignore[arg-type]


def _cut_short(header: Header, element: Element, missing: int) -> InputError:
    return header.reading.error(
        f"it is cut short: {missing:,} of {element.rows:,} {element.name} rows are missing"
    )


def _flat(items: np.ndarray) -> np.ndarray:
    """Copy (rows, k) items out of their rows. Copying whole rows as bytes is the faster."""
    if items.size == 0:
        return items.ravel()
    return items.view(f"V{items.shape[1] * items.itemsize}").ravel().view(items.dtype)


def _locate_binary(header: Header, element: Element, start: int) -> Passes[tuple[list[Span], int]]:
    """Return an element's spans and its end. Most files have lists of one length throughout."""
    spans: list[Span] = []
    if _has_long_rows(element):
        for row in range(element.rows):
            items = _long_row(header, element, start)
            spans.append(ByteSpan(row, 1, start))
            start = items.offset + len(items) * items.dtype.itemsize
        return spans, start
    row_type = _first_row_type(header, element, start)
    if row_type and (end := start + element.rows * row_type.itemsize) <= header.reading.size:
        even = [
            ByteSpan(part.start, len(part), start + part.start * row_type.itemsize, row_type)
            for part in shares(element.rows, max(BATCH_BYTES // row_type.itemsize, 1))
        ]
        has_lists = any(p.count_dtype for p in element.properties)
        if not has_lists or all((yield [partial(_is_even, header, span) for span in even])):
            return [*even], end
    (found,) = yield [partial(_walk, header, element, start)]
    return found


def _has_long_rows(element: Element) -> bool:
    """Whether one row may hold a whole scan, and so must be read in pieces."""
    is_one_list = len(element.properties) == 1 and element.properties[0].count_dtype is not None
    return element.name == "tristrips" and is_one_list and element.rows <= MAX_LONG_ROWS


def _long_row(header: Header, element: Element, start: int) -> FileRows:
    (_, dtype, count_dtype), reading = element.properties[0], header.reading
    assert count_dtype
    counts = np.fromfile(reading.path, count_dtype, 1, offset=start)
    start = start + count_dtype.itemsize
    if len(counts) == 0 or start + int(counts[0]) * dtype.itemsize > reading.size:
        raise reading.error("it is cut short inside a list")
    return FileRows(reading.path, start, (max(int(counts[0]), 0),), dtype)


def _first_row_type(header: Header, element: Element, start: int) -> np.dtype | None:
    """Return the layout of an element's first row, or None if that row cannot be right."""
    fields: list[tuple] = []
    for k, (_, dtype, count_dtype) in enumerate(element.properties):
        shape: tuple[int, ...] = ()
        if count_dtype:
            offset = min(start + np.dtype(fields).itemsize, header.reading.size)
            shape = tuple(np.fromfile(header.reading.path, count_dtype, 1, offset=offset).tolist())
            if not shape or not 0 <= shape[0] <= 1024:
                return None
            fields.append((f"count {k}", count_dtype))
        fields.append((f"items {k}", dtype, shape))
    return np.dtype(fields)


def _is_even(header: Header, span: ByteSpan) -> bool:
    """Whether every list in a span has the length that the element's first row gave it."""
    assert span.row
    table = FileRows(header.reading.path, span.offset, (span.rows,), span.row)[:]
    counts = [name for name in span.row.names or () if name.startswith("count")]
    return all(
        (table[name] == span.row[name.replace("count", "items")].shape[0]).all() for name in counts
    )


def _walk(header: Header, element: Element, start: int) -> tuple[list[Span], int]:
    """Find the spans of rows of different lengths, which takes going through them all."""
    spans: list[Span] = []
    done = 0
    while done < element.rows:
        _, places, _, used = _scan_rows(header, element, start, element.rows - done)
        if len(places) == 0:
            raise _cut_short(header, element, element.rows - done)
        spans.append(ByteSpan(done, len(places), start))
        done, start = done + len(places), start + used
    return spans, start


def _scan_rows(
    header: Header, element: Element, start: int, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Read a batch of up to `most` rows, and return its bytes and what `_scan` finds in them."""
    sizes = [
        (p.count_dtype.itemsize if p.count_dtype else 0, p.dtype.itemsize)
        for p in element.properties
    ]
    for size in (BATCH_BYTES // 2, MAX_ROW_BYTES):
        data = np.fromfile(header.reading.path, np.uint8, size, offset=start)
        places, counts, used = _scan(data, np.array(sizes), header.is_big_endian, most)
        if used or len(data) < size:
            return data, places, counts, used
    raise header.reading.error(f"a {element.name} row claims an impossible length")


def _text_batch(element: Element, tokens: Tokens, rows: np.ndarray) -> Batch:
    at, ends = tokens.starts[rows].astype(np.int64), tokens.starts[rows + 1]

    def require(good: np.ndarray) -> None:
        if not good.all():
            cause = f"the values do not match the header's {element.name} properties"
            raise tokens.error(ends[good.argmin()] - 1, cause)

    batch = []
    for _, dtype, count_dtype in element.properties:
        require(at < ends)
        items, counts, at = tokens.numbers(at), None, at + 1
        if count_dtype:
            require((items >= 0) & (items <= ends - at) & (items == np.floor(items)))
            counts = items.astype(np.int64)
            items, at = tokens.numbers(ranges(at, counts)), at + counts
        if dtype == np.uint8 and ((items >= 0) & (items <= 255) & (items % 1 == 0)).all():
            items = items.astype(np.uint8)
        batch.append(Values(items, counts))
    require(at == ends)
    return batch


def _scan(
    data: np.ndarray, sizes: np.ndarray, big_endian: bool, most: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Find where the items of each whole row and property begin, how many there are, and the bytes
    used.

    `sizes` is (properties, 2): the bytes of a list's count, or 0 for a scalar, and those of an
    item.
    """
    least = np.where(sizes[:, 0] > 0, sizes[:, 0], sizes[:, 1]).sum()
    shape = min(most, len(data) // least), len(sizes)
    places, counts = np.empty(shape, np.int32), np.empty(shape, np.int32)
    rows, used = _scan_into(data, sizes, big_endian, places, counts)
    return places[:rows], counts[:rows], used


@jit
def _scan_into(
    data: np.ndarray, sizes: np.ndarray, big_endian: bool, places: np.ndarray, counts: np.ndarray
) -> tuple[int, int]:
    used = 0
    for row in range(len(places)):
        at = used
        for k in range(len(sizes)):
            width = sizes[k, 0]
            count = 0 if width else 1
            for byte in range(min(width, len(data) - at)):
                count |= widen(data[at + byte]) << 8 * (width - 1 - byte if big_endian else byte)
            at += width
            if not 0 <= count <= len(data) or at + count * sizes[k, 1] > len(data):
                return row, used
            places[row, k], counts[row, k] = at, count
            at += count * sizes[k, 1]
        used = at
    return len(places), used


def _items(data: np.ndarray, places: np.ndarray, counts: np.ndarray, size: int) -> np.ndarray:
    items = np.empty(counts.sum() * size, np.uint8)
    _copy_items(data, places, counts, size, items)
    return items


@jit
def _copy_items(
    data: np.ndarray, places: np.ndarray, counts: np.ndarray, size: int, items: np.ndarray
) -> None:
    at = 0
    for row in range(len(places)):
        for byte in range(places[row], places[row] + counts[row] * size):
            items[at] = data[byte]
            at += 1
