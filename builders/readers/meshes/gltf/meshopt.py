"""The decoders of KHR_meshopt_compression, which holds all of EXT_meshopt_compression.

They follow the appendices of that specification. The Python package of meshoptimizer has no
wheels, no stable release and no colour filter, so it serves only the tests, as an encoder.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from svo.compiled.jit import at, inline, jit, widen

_ATTRIBUTES_0, _ATTRIBUTES_1, _TRIANGLES, _INDICES = 0xA0, 0xA1, 0xE1, 0xD1  # the first byte
_GROUP = 16  # elements whose deltas share a number of bits
# The bits of a delta by a group's two header bits: for controls 0 and 1, and for version 0.
_WIDTHS = np.array([(0, 1, 2, 4), (1, 2, 4, 8), (0, 2, 4, 8)])
_ALL_ZERO, _LITERAL = 2, 3
_FIFO = 16
_WORD = 0xFFFFFFFF


def decode(data: bytes, mode: str, count: int, stride: int, filter_name: str) -> np.ndarray:
    """Return `count` elements of `stride` bytes, in some type. Raise ValueError for damage."""
    stream = np.frombuffer(data, np.uint8)
    if mode == "ATTRIBUTES" and stride in range(4, 257, 4) and filter_name in FILTERS:
        return FILTERS[filter_name](_attributes(stream, count, stride))
    if mode not in ("TRIANGLES", "INDICES") or stride not in (2, 4) or filter_name != "NONE":
        raise ValueError("its mode, stride or filter is unknown")
    indices = np.empty(count, np.uint32)
    if mode == "TRIANGLES":
        fifos = np.zeros((3, _FIFO), np.int64)
        is_valid = count % 3 == 0 and len(data) > count // 3 + _FIFO and data[0] == _TRIANGLES
        _check(is_valid and _decode_triangles(stream, fifos, indices))
    else:
        _check(len(data) >= 5 and data[0] == _INDICES and _decode_sequence(stream, indices))
    return indices.astype(f"<u{stride}")


def _check(is_valid: bool) -> None:
    if not is_valid:
        raise ValueError("its data is damaged")


def _attributes(stream: np.ndarray, count: int, stride: int) -> np.ndarray:
    _check(len(stream) > 0 and stream[0] in (_ATTRIBUTES_0, _ATTRIBUTES_1))
    has_modes = bool(stream[0] == _ATTRIBUTES_1)
    tail = stride + (stride // 4 if has_modes else 0)
    end = len(stream) - max(tail, 24 if has_modes else 32)
    deltas = np.zeros((1 + count + _GROUP, stride), np.uint8)
    _check(end >= 1 and _unpack_deltas(stream, end, has_modes, count, deltas[1:]))
    baseline, modes = np.split(stream[-tail:], [stride])
    values = np.empty((count, stride), np.uint8)
    channel_modes = modes.tolist() if has_modes else [0] * (stride // 4)
    for k, mode in enumerate(channel_modes):
        _check(mode in (0, 1) or mode & 15 == 2)
        own, dtype = slice(4 * k, 4 * k + 4), f"<u{1 << (mode & 15)}"
        codes, start = deltas[: 1 + count, own].copy().view(dtype), baseline[own].view(dtype)
        if mode in (0, 1):
            steps, running = (codes >> 1) ^ -(codes & 1), np.add
        else:
            turn = mode >> 4
            steps, running = (codes >> turn) | (codes << (-turn & 31)), np.bitwise_xor  # type: ignore[assignment]
        steps[0] = start
        values[:, own] = running.accumulate(steps, dtype=steps.dtype)[1:].view(np.uint8)
    return values


@inline
def _unpack_group(data: np.ndarray, place: int, bits: int, deltas: np.ndarray) -> int:
    """Read 16 deltas, and return where they end. All ones stand for a byte that follows them."""
    extra, ones = place + 2 * bits, (1 << bits) - 1
    if bits == 0:
        return extra
    for i in range(_GROUP):
        shift = i & 7 if bits == 1 else 8 - bits - (i * bits & 7)
        value = widen(data[at(place + (i * bits >> 3))]) >> shift & ones
        if value == ones and bits < 8:
            value, extra = widen(data[at(extra)]), extra + 1
        deltas[i] = value
    return extra


@jit
def _unpack_deltas(
    data: np.ndarray, end: int, has_controls: bool, count: int, deltas: np.ndarray
) -> bool:
    """Return whether the blocks end exactly at `end`. A group's 24 bytes may be read from there."""
    place, stride = 1, deltas.shape[1]
    block = min(8192 // stride & -_GROUP, 256)
    for first in range(0, count, block):
        elements, controls = min(block, count - first), place
        groups = (elements + _GROUP - 1) // _GROUP
        place = place + (stride // 4 if has_controls else 0)
        for k in range(stride):
            if place > end:
                return False
            control = widen(data[controls + k // 4]) >> 2 * (k & 3) & 3 if has_controls else -1
            if control == _LITERAL:
                for i in range(min(elements, end - place)):
                    deltas[first + i, k] = data[place + i]
                place += elements
            elif control != _ALL_ZERO:
                headers, place = place, place + (groups + 3) // 4
                for group in range(groups):
                    if place > end:
                        return False
                    header = widen(data[headers + group // 4]) >> 2 * (group & 3) & 3
                    own = deltas[first + _GROUP * group :, k]
                    place = _unpack_group(data, place, _WIDTHS[control, header], own)
    return place == end


@inline
def _varint(data: np.ndarray, place: int) -> tuple[int, int]:
    """Return a number of up to five bytes, and where it ends."""
    value = 0
    for k in range(5):
        byte, place = widen(data[at(place)]), place + 1
        value |= (byte & 0x7F) << 7 * k
        if byte < 0x80:
            break
    return value & _WORD, place


@inline
def _moved(index: int, zigzag: int) -> int:
    return (index + (zigzag >> 1 ^ -(zigzag & 1))) & _WORD


@jit
def _decode_sequence(data: np.ndarray, indices: np.ndarray) -> bool:
    place, end, even, odd = 1, len(data) - 4, 0, 0
    for i in range(len(indices)):
        if place >= end:
            return False
        code, place = _varint(data, place)
        if code & 1:
            indices[i] = odd = _moved(odd, code >> 1)
        else:
            indices[i] = even = _moved(even, code >> 1)
    return place == end


@jit
def _decode_triangles(data: np.ndarray, fifos: np.ndarray, indices: np.ndarray) -> bool:
    """`fifos` holds the latest vertices, and then both ends of the latest edges."""
    place, table = 1 + len(indices) // 3, len(data) - _FIFO
    vertices = edges = fresh = last = 0
    for triangle in range(len(indices) // 3):
        if place > table:
            return False
        code, corners = widen(data[1 + triangle]), indices[3 * triangle :]
        shares_edge = code < 0xF0
        # Each corner is fresh (0), one of the latest vertices, or given by its distance (15).
        if shares_edge:
            edge = (edges - 1 - (code >> 4)) % _FIFO
            corners[0], corners[1], kinds = fifos[1, edge], fifos[2, edge], code
        elif code < 0xFE:
            kinds = widen(data[table + (code & 15)])
        else:
            kinds, place = widen(data[place]), place + 1
            fresh, kinds = fresh if kinds else 0, kinds | (0xF00 if code == 0xFF else 0)
        latest, first_new = vertices - shares_edge, 2 if shares_edge else 0
        for k in range(first_new, 3):
            kind = kinds >> 4 * (2 - k) & 15
            if kind == 0:
                corners[k], fresh = fresh, fresh + 1
            elif kind == 15 and (shares_edge or code >= 0xFE):
                distance, place = _varint(data, place)
                corners[k] = last = _moved(last, distance)
            elif kind >= 13 and shares_edge:
                corners[k] = last = (last + 2 * kind - 27) & _WORD
            else:
                corners[k] = fifos[0, (latest - kind) % _FIFO]
        for k in range(first_new, 3):
            kind = kinds >> 4 * (2 - k) & 15
            if kind == 0 or kind >= (13 if shares_edge else 15):
                fifos[0, vertices % _FIFO], vertices = corners[k], vertices + 1
        for k in range(first_new // 2, 3):  # the shared edge is there already
            fifos[1, edges % _FIFO], fifos[2, edges % _FIFO] = corners[(k + 1) % 3], corners[k]
            edges += 1
    return place == table


def _components(elements: np.ndarray, kind: str, strides: tuple[int, ...]) -> np.ndarray:
    if elements.shape[1] not in strides:
        raise ValueError("its stride does not fit its filter")
    return elements.view(f"<{kind}{elements.shape[1] // 4}")


def _octahedral(elements: np.ndarray) -> np.ndarray:
    codes = _components(elements, "i", (4, 8))
    flat = codes[:, :2] / np.maximum(codes[:, 2:3], 1).astype(np.float32)
    z = 1 - np.abs(flat).sum(axis=1, keepdims=True)
    vectors = np.hstack([flat - np.copysign(np.minimum(z, 0), flat), z])
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    codes[:, :3] = np.rint(vectors / lengths * np.iinfo(codes.dtype).max)
    return codes


def _quaternion(elements: np.ndarray) -> np.ndarray:
    codes = _components(elements, "i", (8,))
    small = codes[:, :3] / (codes[:, 3:] | 3).astype(np.float32) / np.float32(2**0.5)
    largest = np.sqrt(np.maximum(1 - np.square(small).sum(axis=1, keepdims=True), 0))
    places = (np.arange(4) - (codes[:, 3:] & 3)) % 4
    rotations = np.take_along_axis(np.hstack([largest, small]), places, axis=1)
    return np.rint(32767 * rotations.clip(-1, 1)).astype("<i2")


def _exponential(elements: np.ndarray) -> np.ndarray:
    codes = elements.view("<i4")
    return np.ldexp((codes << 8 >> 8).astype("<f4"), (codes >> 24).clip(-100, 100))


def _color(elements: np.ndarray) -> np.ndarray:
    codes = _components(elements, "u", (4, 8))
    (luma, alpha), white = codes[:, ::3].T.astype(np.int32), np.iinfo(codes.dtype).max
    orange, green = _components(elements, "i", (4, 8))[:, 1:3].T
    full = (1 << np.frexp(alpha | 1)[1]) - 1  # alpha's highest bit tells the precision
    alpha &= full >> 1
    colors = [luma + orange - green, luma + green, luma - orange - green, alpha << 1 | alpha & 1]
    return (
        np.rint(np.column_stack(colors) * (white / full[:, None]))
        .clip(0, white)
        .astype(codes.dtype)
    )


FILTERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "NONE": lambda elements: elements,
    "OCTAHEDRAL": _octahedral,
    "QUATERNION": _quaternion,
    "EXPONENTIAL": _exponential,
    "COLOR": _color,
}
