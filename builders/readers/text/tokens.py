"""Splitting lines into words and numbers, compiled, so that readers can work on whole arrays."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from svo.builders.readers.text.lines import Lines, decode_name
from svo.compiled.jit import at, inline, jit, widen
from svo.errors import InputError

# Kinds of token. Numbers come last.
TEXT, EMPTY, WHOLE, WITH_POINT, WITH_COMMA = range(5)
BLANKS = 0  # in place of a delimiter: any run of spaces and tabs
# A number with thousands separators. One that could be a plain decimal is not among them.
GROUPED = r"(?<![\d.,])\d{1,3}([,.'’ \xa0\u202f])\d{3}(\1\d{3})*(\1\d{3}|(?!\1)[.,]\d+)"

_NEWLINE, _SPACE, _QUOTE, _HASH, _PLUS, _COMMA, _MINUS, _POINT, _ZERO = b'\n "#+,-.0'
_LOWER_CASE = 0x20  # the bit that makes an ASCII letter small
_EXACT_POWERS = 10.0 ** np.arange(23)  # all that float64 holds exactly
_MAX_MANTISSA = 10**17


def word(text: str) -> int:
    """Return the value that a keyword has in `Tokens.words`, whatever its letter case."""
    return int.from_bytes(bytes(c | _LOWER_CASE for c in text.encode()[:8]), "little")


_NAN, _INF, _INFINITY = word("nan"), word("inf"), word("infinity")
_IND, _QNA, _SNA = word("ind"), word("qna"), word("sna")
_E, _D, _BRACKET = b"ed("


@dataclass(frozen=True)
class Tokens:
    """The tokens of some lines. Lines with none, such as comments, are left out."""

    path: Path
    lines: Lines
    spans: np.ndarray  # (tokens, 2) int32 into the data
    kinds: np.ndarray  # (tokens,) uint8
    values: np.ndarray  # (tokens,) float64; NaN unless a number
    words: np.ndarray  # (tokens,) int64: the first eight bytes of text; 0 for a number
    starts: np.ndarray  # (rows + 1,) int32: each line's first token

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.starts)

    def text(self, first: int, last: int | None = None) -> str:
        """Return the text from one token through another, as it is written."""
        end = self.spans[first if last is None else last, 1]
        return decode_name(self.lines.data[self.spans[first, 0] : end])

    def error(self, token: int, cause: str) -> InputError:
        line = self.lines.line_at(self.spans[token, 0])
        return InputError(f"{self.path}: line {line}: {cause}")

    def numbers(self, tokens: np.ndarray) -> np.ndarray:
        """Return the values of these tokens, or raise an error for the first that is no number."""
        bad = self.kinds[tokens] < WHOLE
        if bad.any():
            token = int(tokens[bad][0])
            is_grouped = re.fullmatch(f"[-+]?{GROUPED}", text := self.text(token)[:40])
            advice = "; save the file without thousands separators" if is_grouped else ""
            raise self.error(token, f"{text!r} is not a number{advice}")
        return self.values[tokens]

    def table(self, rows: np.ndarray, first: int, width: int) -> np.ndarray:
        """Return (rows, width) numbers, from column `first` of each of these lines on."""
        return self.numbers(self.places(rows, first, width))

    def places(self, rows: np.ndarray, first: int, width: int) -> np.ndarray:
        starts = self.starts[rows]
        short = self.starts[rows + 1] - starts < first + width
        if short.any():
            raise self.error(starts[short][0], f"expected at least {first + width} values")
        return starts[:, None] + np.arange(first, first + width)


def tokenize(path: Path, lines: Lines, delimiter: int = BLANKS) -> Tokens:
    most = len(lines.data) + 1  # pages that stay untouched cost nothing
    spans, kinds, values, words, starts = (
        np.empty(most, row) for row in (("i4", 2), "u1", "f8", "i8", "i4")
    )
    data = np.frombuffer(lines.data, np.uint8)
    count, rows = _tokenize(data, delimiter, spans, kinds, values, words, starts)
    return Tokens(
        path, lines, spans[:count], kinds[:count], values[:count], words[:count], starts[: rows + 1]
    )


def ranges(firsts: np.ndarray, counts: np.ndarray, step: int = 1) -> np.ndarray:
    """Concatenate an `arange` for each first value and count."""
    before = np.cumsum(counts, dtype=np.int64) - counts
    return np.repeat(firsts - step * before, counts) + step * np.arange(counts.sum())


@inline
def word_at(data: np.ndarray, start: int, end: int) -> int:
    """Do as `word`, for some bytes of the data."""
    packed = 0
    for i in range(min(end - start, 8)):
        packed |= (data[start + i] & 0x7F | _LOWER_CASE) << 8 * i
    return packed


@inline
def parse_integer(data: np.ndarray, place: int, end: int) -> tuple[int, int]:
    """Return a signed integer, capped at 10**17, and its end. Without one, that is `place`."""
    negative = place < end and data[place] == _MINUS
    first = place + (negative or (place < end and data[place] == _PLUS))
    i, value = first, 0
    while i < end and at(widen(data[at(i)]) - _ZERO) <= at(9):
        value = min(value * 10 + (widen(data[at(i)]) - _ZERO), _MAX_MANTISSA)
        i += 1
    return (-value if negative else value), (i if i > first else place)


@inline
def _scaled(mantissa: int, exponent: int) -> float:
    """Return mantissa × 10**exponent, correctly rounded up to 15 digits and within 2 ulp beyond."""
    while mantissa > 2**53 and mantissa % 10 == 0:
        mantissa, exponent = mantissa // 10, exponent + 1
    if abs(exponent) >= len(_EXACT_POWERS):
        return mantissa * 10.0 ** float(exponent) if mantissa else 0.0
    power = _EXACT_POWERS[abs(exponent)]
    return float(mantissa / power if exponent < 0 else mantissa * power)


@inline
def _parse_number(data: np.ndarray, start: int, end: int) -> tuple[int, float]:
    if start == end:
        return EMPTY, np.nan
    sign = -1.0 if data[start] == _MINUS else 1.0
    first = start + (data[start] == _MINUS or data[start] == _PLUS)
    kind, mantissa, exponent, digits, i = WHOLE, 0, 0, 0, first
    while i < end:
        if 0 <= widen(data[i]) - _ZERO <= 9:
            digits += 1
            if mantissa < _MAX_MANTISSA:
                mantissa = mantissa * 10 + (widen(data[i]) - _ZERO)
                exponent -= kind != WHOLE
            else:
                exponent += kind == WHOLE
        elif kind == WHOLE and (data[i] == _POINT or data[i] == _COMMA):
            kind = WITH_POINT if data[i] == _POINT else WITH_COMMA
        else:
            break
        i += 1
    if digits == 0:
        is_noted = end - first > 4 and data[first + 3] == _BRACKET  # C allows `nan(ind)`
        name = word_at(data, first, first + 3 if is_noted else end)
        if name == _NAN or name == _INF or (name == _INFINITY and end - first == 8):
            return WHOLE, np.nan if name == _NAN else sign * np.inf
        return TEXT, np.nan
    if i + 3 < end and data[i] == _HASH and kind != WHOLE:  # Windows prints `-1.#IND00`
        name = word_at(data, i + 1, i + 4)
        if name == _INF or name == _IND or name == _QNA or name == _SNA:
            return WHOLE, sign * np.inf if name == _INF else np.nan
    if i + 1 < end and (data[i] | _LOWER_CASE == _E or data[i] | _LOWER_CASE == _D):
        power, i = parse_integer(data, i + 1, end)
        exponent += power
    return (kind, sign * _scaled(mantissa, exponent)) if i == end else (TEXT, np.nan)


@inline
def _plain_number(data: np.ndarray, start: int) -> tuple[int, float, int]:
    """Read a number as most files write it, in one pass: up to 15 digits, and a blank after them.

    Returns its kind, its value and its end. For anything else the kind is TEXT.
    """
    first = i = start + (data[at(start)] == _MINUS)
    mantissa, point = 0, -1
    while True:
        digit = widen(data[at(i)]) - _ZERO
        if at(digit) <= at(9):
            mantissa = mantissa * 10 + digit
        elif digit == _POINT - _ZERO and point < 0:
            point = i
        else:
            break
        i += 1
    if data[at(i)] > _SPACE or not 0 < i - first - (point >= 0) <= 15:
        return TEXT, np.nan, i
    value = mantissa / _EXACT_POWERS[at(i - point - 1 if point >= 0 else 0)]
    return WITH_POINT if point >= 0 else WHOLE, -value if first > start else value, i


@inline
def number_at(data: np.ndarray, start: int) -> tuple[int, float, int]:
    """Return the kind, the value and the end of a token that a blank or a newline ends."""
    kind, value, end = _plain_number(data, start)
    if kind == TEXT:
        while data[at(end)] > _SPACE:
            end += 1
        kind, value = _parse_number(data, start, end)
    return kind, value, end


@inline
def _next_field(data: np.ndarray, place: int, delimiter: int) -> tuple[int, int, int]:
    """Return where a field starts and ends without padding and quotes, and where its delimiter is.

    Every loop here stops at a newline, and the data ends with one.
    """
    while (
        data[place] <= _SPACE
        and data[place] != _NEWLINE
        and (data[place] != delimiter or not delimiter)
    ):
        place += 1
    start, quoted = place, False
    if delimiter == BLANKS:
        while data[place] > _SPACE:
            place += 1
    else:
        while data[place] != _NEWLINE and (quoted or data[place] != delimiter):
            quoted ^= data[place] == _QUOTE and data[start] == _QUOTE
            place += 1
    end = place
    while end > start and data[end - 1] <= _SPACE:
        end -= 1
    if end - start >= 2 and data[start] == _QUOTE and data[end - 1] == _QUOTE:
        start, end = start + 1, end - 1
        while start < end and data[start] <= _SPACE:
            start += 1
        while end > start and data[end - 1] <= _SPACE:
            end -= 1
    return start, end, place


@jit
def _tokenize(
    data: np.ndarray,
    delimiter: int,
    spans: np.ndarray,
    kinds: np.ndarray,
    values: np.ndarray,
    words: np.ndarray,
    starts: np.ndarray,
) -> tuple[int, int]:
    """Fill the arrays of `Tokens`, and return the numbers of tokens and of rows."""
    place = count = rows = 0
    while place < len(data):
        first = filled = count
        while True:
            kind, value, end = (
                _plain_number(data, place) if delimiter == BLANKS else (TEXT, np.nan, place)
            )
            if kind != TEXT:
                start, place = place, end
            else:
                start, end, place = _next_field(data, place, delimiter)
                if data[start] == _HASH and (delimiter == BLANKS or count == first):
                    break
                kind, value = _parse_number(data, start, end)
            token = at(count)
            spans[token, 0], spans[token, 1], kinds[token], values[token] = start, end, kind, value
            words[token] = word_at(data, start, end) if kind == TEXT else 0
            count += 1
            if end > start:
                filled = count
            if data[place] == _NEWLINE:
                break
            place += 1
        while data[place] != _NEWLINE:
            place += 1
        place, count, starts[rows] = place + 1, filled, first  # empty fields at the end are dropped
        rows += filled > first
    starts[rows] = count
    return count, rows
