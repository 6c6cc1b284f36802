"""From a material as a format describes it, with pictures by name, to one of the builders."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from svo.builders.sources.images import find_image, in_scratch
from svo.builders.sources.materials import (
    BLACK,
    GREY,
    INVISIBLE,
    WHITE,
    Cutoff,
    ImageFile,
    Material,
    Rgba,
    Texture,
    Wrap,
    emission_of,
)
from svo.builders.sources.reading import Reading
from svo.builders.sources.udim import FIRST_TILE

_UDIM = re.compile(r"<udim>|%\(udim\)d", re.IGNORECASE)
_UDIM_TILES = range(FIRST_TILE, FIRST_TILE + 100)


@dataclass(frozen=True)
class Map:
    name: str  # of a file, which may hold `<UDIM>` in place of a tile's number
    beside: Path | None = None  # the file that names it, if that is not the input
    wrap: tuple[Wrap, Wrap] = (Wrap.REPEAT, Wrap.REPEAT)
    is_nearest: bool = False
    embedded: Callable[[str], bytes | None] = lambda name: None  # looks for it within the input


@dataclass(frozen=True)
class Look:
    color: Rgba = GREY.color  # where there is no picture of it
    color_map: Map | None = None
    map_scale: Rgba = WHITE.color  # what multiplies that picture
    opacity_map: Map | None = None  # its alpha, or else its grey
    cutoff: float | Cutoff = Cutoff.IF_HALF
    is_invisible: bool = False
    emission: Rgba = BLACK.color  # it multiplies its picture
    emission_map: Map | None = None


class Looks:
    """Finds each picture once, and warns once if it is missing."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._images: dict[Path | str, ImageFile | None] = {}

    def material(self, look: Look) -> Material:
        if look.is_invisible:
            return INVISIBLE
        maps = [each for each in (look.color_map, look.opacity_map, look.emission_map) if each]
        if not (tiled := [each for each in maps if _UDIM.search(each.name)]):
            return self._in_tile(look, None)
        numbers = [n for n in _UDIM_TILES if any(self._has_tile(each, n) for each in tiled)]
        if not numbers:
            find_image(None, tiled[0].name, self._reading)
        tiles = tuple((number, self._in_tile(look, number)) for number in numbers)
        return Material(look.color, tiles=tiles)

    def _in_tile(self, look: Look, tile: int | None) -> Material:
        color, opacity = (self._image(each, tile) for each in (look.color_map, look.opacity_map))
        material, emission = Material(look.color), emission_of(look.emission)
        if (color or opacity) and (own := look.color_map if color else look.opacity_map):
            texture = Texture(color, None if opacity == color else opacity)
            material = Material(look.map_scale, plain_color=look.color) if color else material
            material = replace(_mapped(material, texture, own, tile), cutoff=look.cutoff)
        if emission and look.emission_map:
            image = self._image(look.emission_map, tile)
            layer = replace(emission, plain_color=BLACK.color)
            emission = _mapped(layer, Texture(image), look.emission_map, tile) if image else None
        return replace(material, emission=emission)

    def _has_tile(self, picture: Map, tile: int) -> bool:
        name = _UDIM.sub(str(tile), picture.name)
        return bool(picture.embedded(name) or self._reading.find(name, picture.beside))

    def _image(self, picture: Map | None, tile: int | None) -> ImageFile | None:
        if picture is None:
            return None
        name = _UDIM.sub(str(tile), picture.name)
        if data := picture.embedded(name):
            key: Path | None = in_scratch(data, self._reading)[0]
        else:
            key = self._reading.find(name, picture.beside)
        if (key or name) not in self._images:
            self._images[key or name] = find_image(key, name, self._reading)
        return self._images[key or name]


def _mapped(material: Material, texture: Texture, picture: Map, tile: int | None) -> Material:
    wrap = picture.wrap if tile is None else (Wrap.CLAMP, Wrap.CLAMP)
    return replace(material, texture=texture, wrap=wrap, is_nearest=picture.is_nearest)
