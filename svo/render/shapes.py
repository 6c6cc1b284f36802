"""The shapes that the host and the kernels agree on: the sizes of images, and packed structs."""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Callable
from numbers import Integral

import numpy as np

from svo.errors import OptionError

MAX_IMAGE_SIDE = 16384
PACKET = 4  # rays along one side of a packet

Size = tuple[int, int]


def divide_up(size: Size, step: int) -> Size:
    """Return how many squares of `step` pixels a side it takes to cover an image."""
    return -(-size[0] // step), -(-size[1] // step)


def checked_size(size: tuple[int, int]) -> Size:
    with contextlib.suppress(TypeError, ValueError):
        width, height = size
        if all(isinstance(side, Integral) and 1 <= side <= MAX_IMAGE_SIDE for side in size):
            return int(width), int(height)
    raise OptionError(f"an image's width and height must be from 1 to {MAX_IMAGE_SIDE}, not {size}")


def packer(dtype: np.dtype) -> Callable[..., np.ndarray]:
    """Return a function from all numbers of a struct, in their order, to an array that holds it.

    It takes a fifth of the time that `np.array` does.
    """
    fields = (dtype[name] for name in dtype.names or ())
    pack = struct.Struct(
        "".join(f"{np.prod(f.shape, dtype=int)}{f.base.char}" for f in fields)
    ).pack
    return lambda *numbers: np.ndarray((), dtype, bytearray(pack(*numbers)))
