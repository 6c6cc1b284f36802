"""The effects of COLLADA's common profile."""

from __future__ import annotations

import re
from typing import Any
from urllib.parse import unquote

import numpy as np

from svo.builders.readers.meshes.looks import Look, Map
from svo.builders.readers.meshes.scenes.scene import Scene, color_from_srgb
from svo.builders.sources.materials import BLACK, FAINTEST_GLASS, GREY, WHITE, Material, Wrap

_WRAPS = {"CLAMP": Wrap.CLAMP, "BORDER": Wrap.CLAMP, "MIRROR": Wrap.MIRROR}


def material_of(effect: Any, scene: Scene) -> tuple[Material, str | None]:
    """Also return the name by which its texture asks for a set of coordinates."""
    color, opacity, emitted = map(_map, (effect.diffuse, effect.transparent, effect.emission))
    plain = BLACK.color if effect.shadingtype == "constant" else GREY.color
    emission = color_from_srgb(effect.emission) if _is_color(effect.emission) else BLACK.color
    look = Look(
        color_from_srgb(effect.diffuse) if _is_color(effect.diffuse) else plain,
        color,
        opacity_map=opacity if effect.opaque_mode == "A_ONE" else None,
        is_invisible=_alpha(effect) < FAINTEST_GLASS,
        emission=WHITE.color if emitted else emission,
        emission_map=emitted,
    )
    values = effect.diffuse, effect.transparent, effect.emission
    texcoord = next((value.texcoord for value in values if hasattr(value, "sampler")), None)
    return scene.looks.material(look), texcoord


def _is_color(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) >= 3


def _alpha(effect: Any) -> float:
    """Many exporters write a transparency of 0 for opaque, so that alone hides nothing."""
    if not _is_color(effect.transparent):
        return 1.0
    factor = effect.transparency if isinstance(effect.transparency, float) else 1.0
    if effect.opaque_mode == "RGB_ZERO":
        return float(1 - factor * np.mean(effect.transparent[:3]))
    is_stated = effect.xmlnode.find(".//{*}transparent").get("opaque") == "A_ONE"
    return float([*effect.transparent, 1.0][3] * (factor or 1.0)) if is_stated else 1.0


def _map(value: Any) -> Map | None:
    sampler = getattr(value, "sampler", None)
    if sampler is None or not (path := (sampler.surface.image.path or "").strip()):
        return None
    wrap_u, wrap_v = (
        _WRAPS.get((sampler.xmlnode.findtext(f".//{{*}}wrap_{axis}") or "").strip(), Wrap.REPEAT)
        for axis in "st"
    )
    name = unquote(re.sub(r"^file:(//)?", "", path))
    return Map(name, wrap=(wrap_u, wrap_v), is_nearest=sampler.magfilter == "NEAREST")
