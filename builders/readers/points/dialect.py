"""Working out how a text table of points is written, from its first lines."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from svo.builders.readers.fields import AXIS_NAMES, find_fields
from svo.builders.readers.guesses import guess_fields, guess_numbered
from svo.builders.readers.text.lines import Lines
from svo.builders.readers.text.tokens import BLANKS, TEXT, WHOLE, WITH_COMMA, Tokens, tokenize
from svo.builders.sources.reading import Reading

# A comma is tried last, because with any other delimiter it may be the decimal mark.
_TAB = ord("\t")
_DELIMITERS = ord(";"), ord("|"), _TAB, BLANKS, ord(",")
_SAMPLE_BYTES = 1 << 18
_MAX_PREAMBLE = 200  # lines searched for a header
_NUMBERS = re.compile(r"[-+.,\deE ]+")
_BRACKETS = re.compile(rb"\s*[(\[]([^)\]]{0,20})[)\]]")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Dialect(NamedTuple):
    delimiter: int
    first_row: int  # among the rows of the first chunk: where the points begin
    width: int
    names: list[str]


def sniff(lines: Lines, reading: Reading) -> Dialect | None:
    """Work out the delimiter and the columns, or return None if these lines hold no point."""
    end = lines.data.find(b"\n", _SAMPLE_BYTES) + 1 or len(lines.data)
    sample = Lines(lines.data[:end], lines.first)
    attempts = [(delimiter, tokenize(reading.path, sample, delimiter)) for delimiter in _DELIMITERS]
    delimiter, tokens = max(attempts, key=lambda attempt: _score(attempt[1]))
    by_tabs = dict(attempts)[_TAB]
    if delimiter == BLANKS and _score(by_tabs)[0] >= _score(tokens)[0] and _has_phrases(by_tabs):
        delimiter, tokens = _TAB, by_tabs
    numbers = _numbers_in_rows(tokens)
    rows = np.flatnonzero(numbers >= 3)
    if len(rows) == 0:
        return None
    if reading.options.columns:
        first_row, names = int(rows[0]), list(reading.options.columns)
        width = int(tokens.counts[rows].max())
        if len(names) > width:
            raise reading.error(f"--columns has {len(names)} names, but it has {width} columns")
        if "position" not in (fields := find_fields(names, frozenset())):
            raise reading.error(f"--columns must name x, y and z, and {','.join(names)} does not")
    elif header := _header(tokens, delimiter, rows):
        first_row, names = header
        fields = find_fields(names, frozenset())
        width = len(names)
    else:
        first_row = int(rows[0])
        width = int(tokens.counts[first_row])
        while first_row and tokens.counts[first_row - 1] == width and numbers[first_row - 1] == 2:
            first_row -= 1  # a point that lacks a value
        _check_preamble(tokens, first_row)
        rows = rows[tokens.counts[rows] == width]
        places = tokens.starts[rows, None] + np.arange(width)
        numeric = np.flatnonzero((tokens.kinds[places] >= WHOLE).mean(axis=0) > 0.5)
        names = [""] * width
        if len(numeric) >= 3:
            table = tokens.values[places[:, numeric]]
            is_list = numeric[0] == 0 and reading.path.suffix.lower() != ".pts"
            guess = is_list and guess_numbered(table, len(numeric) < width, reading)
            for column, name in zip(numeric, guess or guess_fields(table, reading), strict=True):
                names[column] = name
        fields = find_fields(names, frozenset())
    if "position" not in fields:
        return None
    rows = rows[(rows >= first_row) & (tokens.counts[rows] > max(fields["position"]))]
    if delimiter != ord(";"):
        _check_commas(tokens, (tokens.starts[rows, None] + fields["position"]).ravel())
    return Dialect(delimiter, first_row, width, names)


def _has_phrases(tokens: Tokens) -> bool:
    """Whether cells have blanks within their text. Then blanks cannot be the delimiter."""
    texts = [tokens.text(token) for token in np.flatnonzero(tokens.kinds == TEXT)[:1000]]
    return any(" " in text and not _NUMBERS.fullmatch(text) for text in texts)


def _numbers_in_rows(tokens: Tokens) -> np.ndarray:
    return np.diff(np.append(0, np.cumsum(tokens.kinds >= WHOLE))[tokens.starts])


def _score(tokens: Tokens) -> tuple[int, int]:
    """Rate a delimiter by how many rows hold a point, and then by how little text is left over."""
    lengths = np.diff(tokens.spans, axis=1)[:, 0]
    is_point = _numbers_in_rows(tokens) >= 3
    # `1, 2, 3` has three numbers between blanks too, but no number really ends in its comma.
    dangling = (tokens.kinds == WITH_COMMA) & (
        np.frombuffer(tokens.lines.data, np.uint8)[tokens.spans[:, 1] - 1] == ord(",")
    )
    left_over = np.repeat(is_point, tokens.counts) & ((tokens.kinds < WHOLE) | dangling)
    return int(is_point.sum()), -int(lengths[left_over].sum())


def _header(tokens: Tokens, delimiter: int, rows: np.ndarray) -> tuple[int, list[str]] | None:
    """Find the last line before the points that names x, y and z, even in a comment.

    Returns the number of the row after it and the names, or None.
    """
    offset, found = 0, None
    preamble = tokens.lines.data[: tokens.spans[tokens.starts[rows[0]], 0]].split(b"\n")[:-1]
    for line in preamble[:_MAX_PREAMBLE]:
        offset += len(line) + 1
        bare = _BRACKETS.sub(_as_part_of_name, line).lstrip(b"#/%! ")
        for each in (delimiter, *_DELIMITERS):
            words = tokenize(tokens.path, Lines(bare + b"\n", 1), each)
            names = [words.text(token) for token in range(len(words.kinds))]
            is_remark = (
                line.lstrip().startswith((b"#", b"%", b"!"))
                and len(names) != tokens.counts[rows[0]]
            )
            if "position" in find_fields(names, frozenset()) and not is_remark:
                found = int(np.searchsorted(tokens.spans[tokens.starts[:-1], 0], offset)), names
                break
    return found


def _as_part_of_name(unit: re.Match[bytes]) -> bytes:
    """Turn ` [US ft]` into `(USft)`, which no delimiter can part from the name before it."""
    return b"(%s)" % re.sub(rb"\W", b"", unit[1])


def _check_preamble(tokens: Tokens, first_row: int) -> None:
    """Allow titles before the first point, but no faulty point and no unknown header."""
    for row in range(first_row):
        first, last = tokens.starts[row], tokens.starts[row + 1] - 1
        if (
            last > first
            and tokens.kinds[first] >= WHOLE
            and tokens.counts[row] == tokens.counts[first_row]
        ):
            tokens.table(np.array([row]), 0, 3)  # a point with a fault in it, not a title
    if first_row and tokens.counts[first_row - 1] == tokens.counts[first_row]:
        first, last = tokens.starts[first_row - 1], tokens.starts[first_row] - 1
        if not tokens.text(first).startswith(("//", "%")):
            raise tokens.error(
                first,
                (
                    f"the header {tokens.text(first, last)[:60]!r} does not say which columns are "
                    "x, y and z; name them with --columns. These names are known: "
                    + "; ".join(", ".join(axis) for axis in AXIS_NAMES)
                ),
            )


def _check_commas(tokens: Tokens, coordinates: np.ndarray) -> None:
    with_comma = coordinates[tokens.kinds[coordinates] == WITH_COMMA]
    if 0 < len(with_comma) < len(coordinates) and all(
        _THOUSANDS.fullmatch(tokens.text(t)) for t in with_comma
    ):
        raise tokens.error(
            with_comma[0],
            f"{tokens.text(with_comma[0])!r} is ambiguous: its comma may mark decimals or "
            "thousands; save the file with decimal points and without thousands separators",
        )
