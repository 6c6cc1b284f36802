"""What is stored with each voxel: the standard attributes' encodings, and the colours of codes."""

from __future__ import annotations

import colorsys
import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from svo.compiled.jit import at, inline, jit
from svo.errors import OptionError

DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
MAX_COMPONENTS = 16
DEFAULT_GREY = 200  # the sRGB value of an input without colour
OCTAHEDRAL_SCALE = 127  # odd range, so that the six axis directions are exact

_NAME = re.compile(r"[a-z][a-z0-9_]{0,63}")
_STANDARD = {"color": ("uint8", 3), "normal": ("int8", 2), "ao": ("uint8", 1)}
# Columns of exports and of the builders' own tables.
_RESERVED = (
    "coords",
    "origin",
    "voxel_size",
    "x",
    "y",
    "z",
    "cells",
    "position",
    "material",
    "tint",
    "uv",
)


@dataclass(frozen=True)
class Attribute:
    """The name and type of something that is stored with each voxel.

    Attributes:
        name: Up to 64 lower-case letters, digits and underscores, beginning with a letter.
        dtype: "uint8", "int8", "uint16", "int16", "uint32", "int32", "float32" or "float64". A
            model with a float64 attribute has format version 2.
        components: How many such numbers each voxel has, from 1 to 16.

    Raises:
        SvoError: The name is reserved or malformed, or the type is not one that it may have.
    """

    name: str
    dtype: str
    components: int = 1

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.name) or self.name in _RESERVED:
            raise OptionError(
                f"{self.name!r} cannot name an attribute: use lower-case letters, digits and _, "
                f"and none of {', '.join(_RESERVED)}"
            )
        if self.dtype not in DTYPES or self.components not in range(1, MAX_COMPONENTS + 1):
            raise OptionError(
                f"attribute {self.name} must be 1 to {MAX_COMPONENTS} of {', '.join(DTYPES)}"
            )
        shape = _STANDARD.get(self.name, (self.dtype, self.components))
        if shape != (self.dtype, self.components):
            raise OptionError(f"attribute {self.name} must be {shape[1]} of {shape[0]}")

    @property
    def nbytes(self) -> int:
        """The bytes that one voxel's value takes."""
        return np.dtype(self.dtype).itemsize * self.components


def is_scalar(attribute: Attribute) -> bool:
    """Whether the attribute is shown through a colour map."""
    return attribute.components == 1 and attribute.name not in _STANDARD


def linear_from_srgb(srgb: np.ndarray) -> np.ndarray:
    """Convert sRGB values to linear light. Both run from 0 to 1."""
    return np.where(srgb <= 0.04045, srgb / 12.92, ((np.abs(srgb) + 0.055) / 1.055) ** 2.4)


def srgb_from_linear(linear: np.ndarray) -> np.ndarray:
    """Convert linear light to sRGB values. Both run from 0 to 1."""
    curve = 1.055 * np.abs(linear) ** (1 / 2.4) - 0.055
    return np.where(linear <= 0.0031308, linear * 12.92, curve)


# 2**13 steps are finer than half of sRGB's smallest step (1/3295), so every byte survives the
# round trip through linear light.
_LINEAR_STEPS = 1 << 13
LINEAR_FROM_BYTE = linear_from_srgb(np.arange(256) / 255).astype(np.float32)
_BYTE_FROM_LINEAR = np.rint(
    255 * srgb_from_linear(np.arange(_LINEAR_STEPS + 1) / _LINEAR_STEPS)
).astype(np.uint8)


@inline
def byte_from_linear(linear: float) -> int:
    step = int(linear * _LINEAR_STEPS + 0.5)
    return _BYTE_FROM_LINEAR[at(min(max(step, 0), _LINEAR_STEPS))]


def bytes_from_linear(linear: np.ndarray) -> np.ndarray:
    """Convert an array of linear light to sRGB bytes, as `byte_from_linear` does one value."""
    steps = np.nan_to_num(linear * _LINEAR_STEPS + 0.5).clip(0, _LINEAR_STEPS)
    return _BYTE_FROM_LINEAR[steps.astype(np.intp)]


def decode_normals(codes: np.ndarray) -> np.ndarray:
    """Convert (n, 2) int8 octahedral codes to (n, 3) float32 unit vectors."""
    return normal_of_each_code().take(np.ascontiguousarray(codes).view("<u2")[:, 0], axis=0)


@cache
def normal_of_each_code() -> np.ndarray:
    """Return the direction of every two-byte code. Looking one up is faster than decoding it."""
    u, v = np.arange(1 << 16, dtype="<u2").view(np.int8).reshape(-1, 2).T.astype(np.float32)
    z = OCTAHEDRAL_SCALE - np.abs(u) - np.abs(v)
    fold = np.maximum(-z, 0)
    x, y = u - np.copysign(fold, u), v - np.copysign(fold, v)
    length = np.sqrt(x * x + y * y + z * z)
    return np.column_stack([x / length, y / length, z / length])


def encode_normals(normals: np.ndarray) -> np.ndarray:
    """Convert (n, 3) float32 directions to (n, 2) int8 codes, with an error below one degree.

    Each is projected onto the octahedron, whose lower half is unfolded. That is the encoding of
    Meyer and others, "On Floating-Point Normal Vectors", 2010.
    """
    codes = np.empty((len(normals), 2), np.int8)
    _encode_normals(normals.ravel(), codes.ravel())
    return codes


_SCALE, _ZERO, _INFINITY = np.array([OCTAHEDRAL_SCALE, 0, np.inf], np.float32)


@jit
def _encode_normals(normals: np.ndarray, codes: np.ndarray) -> None:
    """This has flat arrays, no branch and no float64, so that it compiles to SIMD code."""
    for i in range(len(codes) // 2):
        x, y, z = normals[at(3 * i)], normals[at(3 * i + 1)], normals[at(3 * i + 2)]
        length = abs(x) + abs(y) + abs(z)
        u, v = x / length * _SCALE, y / length * _SCALE
        folded = (np.copysign(_SCALE - abs(v), u), np.copysign(_SCALE - abs(u), v))
        u, v = folded if z < _ZERO else (u, v)
        u, v = (u, v) if (length > _ZERO) & (length < _INFINITY) else (_ZERO, _ZERO)
        codes[at(2 * i)], codes[at(2 * i + 1)] = np.int32(np.rint(u)), np.int32(np.rint(v))


CLASSES, CODES = PALETTES = "classes", "codes"
ENTRIES = 256  # a code takes the entry of its remainder

_GOLDEN = (5**0.5 - 1) / 2  # steps of this around the hue circle stay far from all earlier ones
# The ASPRS classes, in the colours that lidar viewers have made customary.
ASPRS_CLASSES = {
    0: ("never classified", (150, 150, 150)),
    1: ("unclassified", (185, 185, 185)),
    2: ("ground", (165, 110, 55)),
    3: ("low vegetation", (150, 220, 110)),
    4: ("medium vegetation", (70, 180, 60)),
    5: ("high vegetation", (20, 125, 35)),
    6: ("building", (230, 80, 50)),
    7: ("low noise", (255, 0, 255)),
    8: ("model key point", (255, 220, 0)),
    9: ("water", (40, 110, 240)),
    10: ("rail", (130, 70, 160)),
    11: ("road surface", (90, 90, 100)),
    12: ("overlap", (240, 235, 150)),
    13: ("shield wire", (255, 190, 90)),
    14: ("conductor", (255, 150, 0)),
    15: ("transmission tower", (200, 60, 130)),
    16: ("insulator", (0, 200, 200)),
    17: ("bridge deck", (120, 140, 200)),
    18: ("high noise", (255, 120, 200)),
}


@cache
def palette(name: str) -> np.ndarray:
    """Return a palette as (ENTRIES, 3) uint8 sRGB."""
    shades = [(0.75, 0.95), (0.5, 1.0), (0.9, 0.7)]  # saturation and value
    colors = [colorsys.hsv_to_rgb(i * _GOLDEN % 1, *shades[i // 5 % 3]) for i in range(ENTRIES)]
    table = np.rint(255 * np.array(colors)).astype(np.uint8)
    if name == CLASSES:
        table[list(ASPRS_CLASSES)] = [color for _, color in ASPRS_CLASSES.values()]
    return table


def class_name(code: int) -> str:
    """Return the name that LAS 1.4 gives to a class, or nothing."""
    later = {19: "overhead structure", 20: "ignored ground", 21: "snow", 22: "temporal exclusion"}
    return ASPRS_CLASSES[code][0] if code in ASPRS_CLASSES else later.get(code, "")
