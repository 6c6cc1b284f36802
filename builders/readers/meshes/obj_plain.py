"""Reading OBJ text in one pass where it is as plain as scanners write it, without any tokens.

That is vertices with or without colours, faces with positive indices, and names. Any other line,
and so every error, leaves its whole chunk to the general parser.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.builders.readers.text.tokens import TEXT, number_at, word, word_at
from svo.compiled.jit import at, inline, jit, widen

_NEWLINE, _SPACE, _HASH, _SLASH, _ZERO = b"\n #/0"
_V, _VT, _VN, _F, _USEMTL, _MTLLIB = map(word, ("v", "vt", "vn", "f", "usemtl", "mtllib"))
_IGNORED = word("g"), word("o"), word("s")
_MOST_DIGITS = 9  # of an index, which then fits an int32


class Statements(NamedTuple):
    """What some lines hold. An array that none of them fills has no rows."""

    position: np.ndarray  # (n, 3) float64
    rgb: np.ndarray  # (n, 3) float32
    uv: np.ndarray  # (n, 2) float32
    normal: np.ndarray  # (n, 3) float32
    counts: np.ndarray  # int32: the corners of each face
    v: np.ndarray  # int32 for each corner, as are the next two
    vt: np.ndarray
    vn: np.ndarray
    # (n, 2) int32: the faces before each `usemtl`, or -1 for a `mtllib`, and where that word ends
    names: np.ndarray


_ROWS = [np.dtype(row) for row in ("3f8", "3f4", "2f4", "3f4", "i4", "i4", "i4", "i4", "2i4")]
_LEAST_BYTES = 8, 8, 7, 8, 2, 2, 2, 2, 7  # that the text of one row takes


def plain_statements(text: bytes) -> Statements | None:
    """Parse lines, or return None if any is not plain."""
    room = Statements(  # pages that stay untouched cost nothing
        *(np.empty(len(text) // n + 1, row) for row, n in zip(_ROWS, _LEAST_BYTES, strict=True))
    )
    used = np.zeros(len(room), np.int64)
    if not _parse(np.frombuffer(text, np.uint8), room, np.empty(7), used):
        return None
    found = Statements(*(array[:n].copy() for array, n in zip(room, used.tolist(), strict=True)))
    is_even = len(found.rgb) in (0, len(found.position))
    return found if is_even and {len(found.vt), len(found.vn)} <= {0, len(found.v)} else None


@inline
def _after_blanks(data: np.ndarray, place: int) -> int:
    while data[at(place)] <= _SPACE and data[at(place)] != _NEWLINE:
        place += 1
    return place


@inline
def _read_numbers(data: np.ndarray, place: int, numbers: np.ndarray) -> tuple[int, int]:
    """Return how many numbers the rest of a line has, or 0 if it has other things, and its end."""
    for count in range(len(numbers)):
        place = _after_blanks(data, place)
        if data[at(place)] == _NEWLINE:
            return count, place
        kind, numbers[count], place = number_at(data, place)
        if kind == TEXT:
            break
    return 0, place


@inline
def _read_index(data: np.ndarray, start: int) -> tuple[int, int]:
    """Return an index, or 0 if there is none that is plain, and its end."""
    place, value = start, 0
    while at(widen(data[at(place)]) - _ZERO) <= at(9):
        place, value = place + 1, 10 * value + widen(data[at(place)]) - _ZERO
    return value * (place - start <= _MOST_DIGITS), place


@jit
def _parse(data: np.ndarray, out: Statements, numbers: np.ndarray, used: np.ndarray) -> bool:
    """Fill `out`, and give `used` the rows of each of its arrays. Return whether all was plain."""
    place = positions = colors = uvs = normals = faces = vs = vts = vns = names = 0
    while place < len(data):
        start = place = _after_blanks(data, place)
        while data[at(place)] > _SPACE:
            place += 1
        keyword = word_at(data, start, place)
        if keyword == _F:
            first, place = vs, _after_blanks(data, place)
            while data[at(place)] != _NEWLINE:
                index, place = _read_index(data, place)
                out.v[at(vs)], vs = index, vs + 1
                if data[at(place)] == _SLASH and data[at(place + 1)] != _SLASH:
                    out.vt[at(vts)], place = _read_index(data, place + 1)
                    index, vts = min(index, out.vt[at(vts)]), vts + 1
                elif data[at(place)] == _SLASH:
                    place += 1
                if data[at(place)] == _SLASH:
                    out.vn[at(vns)], place = _read_index(data, place + 1)
                    index, vns = min(index, out.vn[at(vns)]), vns + 1
                if index == 0 or data[at(place)] > _SPACE:
                    return False
                place = _after_blanks(data, place)
            out.counts[at(faces)], faces = vs - first, faces + 1
        elif keyword == _V or keyword == _VT or keyword == _VN:
            count, place = _read_numbers(data, place, numbers)
            if count < (2 if keyword == _VT else 3):
                return False
            if keyword == _VT:
                out.uv[at(uvs), 0], out.uv[at(uvs), 1], uvs = numbers[0], numbers[1], uvs + 1
            elif keyword == _VN:
                for k in range(3):
                    out.normal[at(normals), k] = numbers[k]
                normals += 1
            else:
                for k in range(3):
                    out.position[at(positions), k] = numbers[k]
                    out.rgb[at(colors), k] = numbers[3 + k]
                positions, colors = positions + 1, colors + (count == 6)
        elif keyword == _USEMTL or keyword == _MTLLIB:
            if data[at(_after_blanks(data, place))] == _HASH:
                return False
            out.names[names, 0], out.names[names, 1] = faces if keyword == _USEMTL else -1, place
            names += 1
        elif not (start == place or data[at(start)] == _HASH or keyword in _IGNORED):
            return False
        while data[at(place)] != _NEWLINE:
            place += 1
        place += 1
    for k, count in enumerate((positions, colors, uvs, normals, faces, vs, vts, vns, names)):
        used[k] = count
    return True
