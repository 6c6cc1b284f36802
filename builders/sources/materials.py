"""Materials as readers describe them. A texture is only named here, and is decoded much later."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from svo.treelets.attributes import DEFAULT_GREY, LINEAR_FROM_BYTE

Rgba = tuple[float, float, float, float]  # in linear light

FAINTEST_GLASS = 1 / 16  # the least alpha at which a blended surface is still there


class Wrap(IntEnum):
    REPEAT = 0
    CLAMP = 1
    MIRROR = 2


class Cutoff(Enum):
    """Ways to take a material's cutoff from the alpha values that its texture turns out to hold."""

    IF_HALF = auto()  # one half, if the texture has alpha on both sides of that
    HALF_OF_MOST = (
        auto()
    )  # half of the greatest alpha, so that glass stays solid, or FAINTEST_GLASS


@dataclass(frozen=True)
class ImageFile:
    """An encoded picture whose header has been read. It may be a part of a larger file."""

    path: Path
    offset: int
    length: int
    size: tuple[int, int]
    has_alpha: bool
    is_jpeg: bool
    name: str = field(compare=False)  # for messages, with the name of the input that uses it
    is_required: bool = False  # whether it is an error, not a warning, if it cannot be decoded


@dataclass(frozen=True)
class Texture:
    """An sRGB picture with row 0 at v = 0, an opacity map, or both."""

    color: ImageFile | None
    opacity: ImageFile | None = None

    @property
    def images(self) -> list[ImageFile]:
        return [image for image in (self.color, self.opacity) if image]

    @property
    def size(self) -> tuple[int, int]:
        return max(image.size for image in self.images)

    @property
    def has_alpha(self) -> bool:
        return self.opacity is not None or self.images[0].has_alpha


@dataclass(frozen=True)
class Material:
    """A surface's base colour is this colour, times its texture, times the tint of its corners.

    Two more materials may be added to that as layers. They are mapped by the triangles' SECOND_UV
    where they have it.
    """

    color: Rgba = (1.0, 1.0, 1.0, 1.0)
    texture: Texture | None = None
    wrap: tuple[Wrap, Wrap] = (Wrap.REPEAT, Wrap.REPEAT)
    cutoff: float | Cutoff = 0.0  # there is no surface where alpha is below this
    plain_color: Rgba | None = None  # takes the place of `color` if the texture cannot be decoded
    is_nearest: bool = False  # whether its texels are not to be blended
    emission: Material | None = None
    metal: Material | None = None  # a specular colour, which shows where the base is nearly black
    tiles: tuple[tuple[int, Material], ...] = ()  # what takes its place in each UDIM tile

    @property
    def is_textured(self) -> bool:
        layers = self, self.emission, self.metal
        return bool(self.tiles) or any(layer and layer.texture for layer in layers)

    @property
    def is_invisible(self) -> bool:
        least = {Cutoff.IF_HALF: 0.0, Cutoff.HALF_OF_MOST: FAINTEST_GLASS}
        return self.color[3] < (
            least[self.cutoff] if isinstance(self.cutoff, Cutoff) else self.cutoff
        )


_GREY = float(LINEAR_FROM_BYTE[DEFAULT_GREY])
GREY = Material((_GREY, _GREY, _GREY, 1.0))
WHITE = Material()
BLACK = Material((0.0, 0.0, 0.0, 1.0))
INVISIBLE = Material((0.0, 0.0, 0.0, 0.0), cutoff=1.0)


def rgba_of(color: ArrayLike, alpha: float = 1.0) -> Rgba:
    red, green, blue = np.nan_to_num(np.asarray(color, np.float64)[:3]).clip(0).tolist()
    return red, green, blue, alpha


def emission_of(light: ArrayLike) -> Material | None:
    """Return the layer for a colour of linear light. One that is too bright keeps its hue."""
    color = np.array(rgba_of(light)[:3])
    return Material(rgba_of(color / max(color.max(), 1))) if color.any() else None
