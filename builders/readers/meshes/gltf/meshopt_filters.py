"""The filters of KHR_meshopt_compression. Each takes (count, stride) bytes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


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
