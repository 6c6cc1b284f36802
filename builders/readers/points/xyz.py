"""Points as text, one a line: XYZ, PTS and CSV, in chunks."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from svo.builders.readers.fields import gather_fields, georeference_of_names, is_depth, offer_fields
from svo.builders.readers.points.dialect import Dialect, sniff
from svo.builders.readers.text.lines import Lines, TextRange, text_ranges
from svo.builders.readers.text.tokens import (
    BLANKS,
    EMPTY,
    GROUPED,
    TEXT,
    WHOLE,
    WITH_COMMA,
    WITH_POINT,
    Tokens,
    tokenize,
    word,
)
from svo.builders.scratch.columns import Columns
from svo.builders.sources.primitives import Points, Source
from svo.builders.sources.reading import Reading
from svo.errors import InputError

RANGES_PER_PART = 4
# Each scan of a PTS file may have its own number of these columns.
_PTS_NAMES, _PTS_WIDTHS = ["x", "y", "z", "intensity", "r", "g", "b"], (3, 4, 7)
_NO_VALUE = [word(text) for text in ("NA", "N/A", "null", "none", "-")]
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt\w*|average|mean|mittelwert):?", re.I
)
_SUMMARY_ROWS = 4  # at the end of a table
_SPREADSHEET_ERROR = re.compile(rb"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")


def read(reading: Reading) -> Source:
    ranges = text_ranges(reading.path, reading.resources.scratch)
    first = next(_lines_of(ranges[0]))
    dialect = sniff(first, reading)
    _check_grouping(first, dialect, reading)
    if dialect is None:
        raise reading.error(
            "no line with the three numbers of a point was found, so there is no geometry"
        )
    table = _Table(dialect, reading)
    table.columns(tokenize(reading.path, first, dialect.delimiter), dialect.first_row)
    # Tasks cannot compare their decimal marks with each other, only with that of the first lines.
    groups = [ranges[i : i + RANGES_PER_PART] for i in range(0, len(ranges), RANGES_PER_PART)]
    if not table.marks:
        groups = [ranges]
    parts = [partial(table.chunks, group) for group in groups]
    reading.uses("columns")
    return Source(parts, "z", georeference=georeference_of_names(table.axes, reading))


def _check_grouping(lines: Lines, dialect: Dialect | None, reading: Reading) -> None:
    """Thousands separators spoil a table's numbers, or pass for its delimiter."""
    if dialect is None or dialect.delimiter in (BLANKS, ord(",")):
        pattern = GROUPED if dialect is None else rf"(?m)(?:^|(?<=;)){GROUPED}(?=;-?\d)"
        if found := re.search(pattern, lines.data[: 1 << 16].decode(errors="replace")):
            cause = f"numbers such as {found[0]} have thousands separators"
            raise reading.error(f"{cause}; save it without them")


def _lines_of(text: TextRange) -> Iterator[Lines]:
    """Turn the errors of spreadsheets into NaN, or they would pass for comments."""
    for lines in text.lines():
        has_hash = b"#" in lines.data
        yield lines._replace(data=_SPREADSHEET_ERROR.sub(b"NaN", lines.data)) if has_hash else lines


def _is_start(lines: Lines) -> bool:
    return lines.first == 1 and not (lines.within and lines.within.start)


def _summaries(tokens: Tokens) -> list[str]:
    """Return the labels of the last rows, if those are a spreadsheet's totals and no points."""
    labels: list[str] = []
    for start, end in itertools.pairwise(tokens.starts[-_SUMMARY_ROWS - 2 :]):
        cells = (tokens.text(k).strip('" ') for k in range(start, end))
        label = next(filter(None, cells), "")
        labels = [*labels, label] if _SUMMARY.fullmatch(label) else []
    return labels if len(labels) < min(len(tokens.starts) - 1, _SUMMARY_ROWS + 1) else []


class _Table:
    def __init__(self, dialect: Dialect, reading: Reading) -> None:
        self._has_counts = reading.path.suffix.lower() == ".pts"
        self._widths_vary = self._has_counts and dialect.names == _PTS_NAMES[: dialect.width]
        self._widths_vary &= dialect.width in _PTS_WIDTHS and not reading.options.columns
        if self._widths_vary:
            dialect = dialect._replace(names=_PTS_NAMES)
        self.dialect, self._reading = dialect, reading
        self._fields = offer_fields(dialect.names, reading)
        self.axes = [dialect.names[place] for place in self._fields["position"]]
        self.marks: dict[int, str] = {}  # a coordinate with each decimal mark met so far

    def chunks(self, ranges: list[TextRange]) -> Iterator[Points]:
        for text in ranges:
            for lines in _lines_of(text):
                first_row = self.dialect.first_row if _is_start(lines) else 0
                tokens = tokenize(text.path, lines, self.dialect.delimiter)
                for label in _summaries(tokens):
                    self._reading.warn(f"its row {label!r} sums up the others, and is left out")
                yield Points(self.columns(tokens, first_row))

    def columns(self, tokens: Tokens, first_row: int) -> Columns:
        rows = self._point_rows(
            tokens, np.arange(first_row, len(tokens.starts) - 1 - len(_summaries(tokens)))
        )
        starts, counts = tokens.starts[rows], tokens.counts[rows]
        self._check_widths(tokens, rows)
        self._check_marks(tokens, (starts[:, None] + self._fields["position"]).ravel())

        def field(column: int) -> np.ndarray:
            values, which = np.full(len(rows), np.nan), starts + np.minimum(column, counts - 1)
            given = (
                (column < counts)
                & (tokens.kinds[which] != EMPTY)
                & ~np.isin(tokens.words[which], _NO_VALUE)
            )
            values[given] = tokens.numbers(which[given])
            return values

        columns = gather_fields(self._fields, field)
        if self._widths_vary:
            widest = counts.max(initial=3)
            columns = {n: c for n, c in columns.items() if max(self._fields[n]) < widest}
        if is_depth(self.axes[2]):
            columns["position"][:, 2] *= -1
        return columns

    def _check_widths(self, tokens: Tokens, rows: np.ndarray) -> None:
        counts, widths = tokens.counts[rows], np.full(len(rows), self.dialect.width)
        if self._widths_vary:
            is_first = np.diff(rows, prepend=-2) > 1  # of its scan, or of these lines
            own = counts[is_first][np.cumsum(is_first) - 1]
            widths = np.where(np.isin(own, _PTS_WIDTHS), own, widths)
        # Only with a delimiter can fields at the end of a line be empty.
        least = max(self._fields["position"]) + 1 if self.dialect.delimiter else widths
        for i in np.flatnonzero((counts < least) | (counts > widths))[:1]:
            raise self._wrong_width(tokens, tokens.starts[rows[i]], counts[i], widths[i])

    def _wrong_width(self, tokens: Tokens, first: int, count: int, width: int) -> InputError:
        cause = f"expected {width} values, not {count}"
        if count > width and self.dialect.delimiter == ord(","):
            cause += "; with decimal commas, separate by ;"
        elif tokens.lines.data.count(b'"', 0, tokens.spans[first, 0]) % 2:
            cause += "; a quoted text may not span lines"
        return tokens.error(first, cause)

    def _point_rows(self, tokens: Tokens, rows: np.ndarray) -> np.ndarray:
        """Leave out comments, the counts between the scans of a PTS file, and repeated headers."""
        firsts = tokens.starts[rows]
        is_count = (tokens.counts[rows] == 1) & (tokens.kinds[firsts] == WHOLE)
        skipped = is_count & (
            self._has_counts | ((np.arange(len(rows)) == 0) & _is_start(tokens.lines))
        )
        x = self._fields["position"][0]
        for i in np.flatnonzero(
            tokens.kinds[firsts + np.minimum(x, tokens.counts[rows] - 1)] == TEXT
        ):
            is_header = (
                tokens.counts[rows[i]] > x and tokens.text(firsts[i] + x) == self.dialect.names[x]
            )
            skipped[i] = is_header or tokens.text(firsts[i]).startswith(("//", "%"))
        return rows[~skipped]

    def _check_marks(self, tokens: Tokens, coordinates: np.ndarray) -> None:
        for mark in (WITH_POINT, WITH_COMMA):
            if len(found := coordinates[tokens.kinds[coordinates] == mark]):
                self.marks.setdefault(mark, tokens.text(found[0]))
                if len(self.marks) == 2:
                    point, comma = self.marks[WITH_POINT], self.marks[WITH_COMMA]
                    raise tokens.error(
                        found[0],
                        f"the decimal mark is ambiguous, for there is both {point!r} and "
                        f"{comma!r}; save the file without thousands separators",
                    )
