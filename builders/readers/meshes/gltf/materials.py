"""glTF materials: base colour, emission and alpha, and how their textures are mapped."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from svo.builders.readers.meshes.gltf.document import IMAGE_SOURCES, Document, Json
from svo.builders.sources.images import find_image
from svo.builders.sources.materials import (
    BLACK,
    Cutoff,
    ImageFile,
    Material,
    Texture,
    Wrap,
    emission_of,
    rgba_of,
)

_WRAPS = {33071: Wrap.CLAMP, 33648: Wrap.MIRROR}
_NEAREST = 9728, 9984, 9986  # within a level, whatever is done between levels


class Mapping(NamedTuple):
    """A set of texture coordinates, and the two rows of the matrix that moves them."""

    name: str
    matrix: tuple[float, ...]

    def apply(self, uvs: np.ndarray) -> np.ndarray:
        (a, b, offset), (u, v) = np.reshape(self.matrix, (2, 3)).T, uvs.T[..., None]
        return (u * a + v * b + offset).astype(np.float32)


class MappedMaterial(NamedTuple):
    material: Material
    mappings: tuple[Mapping, ...] = ()  # for `uv`, and for SECOND_UV if the layers have their own


class Materials:
    def __init__(self, document: Document) -> None:
        self._document = document
        self.mapped, self._image = cache(self._mapped), cache(self._find_image)

    def _mapped(self, index: int) -> MappedMaterial:
        fields = self._document.item("materials", index)
        extensions, mode = fields.get("extensions", {}), fields.get("alphaMode")
        glossy = extensions.get("KHR_materials_pbrSpecularGlossiness")
        own = fields.get("pbrMetallicRoughness", {}) if glossy is None else glossy
        prefix = "baseColor" if glossy is None else "diffuse"
        *color, alpha = map(float, own.get(f"{prefix}Factor", (1, 1, 1, 1)))
        cutoff = float(fields.get("alphaCutoff", 0.5)) if mode == "MASK" else 0.0
        base = Material(
            rgba_of(color, alpha), cutoff=Cutoff.HALF_OF_MOST if mode == "BLEND" else cutoff
        )
        wants_color = "color" in self._document.reading.samples
        reference = own.get(f"{prefix}Texture") if wants_color or base.cutoff else None
        base, mapping = self._textured(base, reference)
        emission = metal = emission_mapping = metal_mapping = None
        if wants_color and "KHR_materials_unlit" not in extensions:
            strength = extensions.get("KHR_materials_emissive_strength", {})
            light = np.multiply(
                fields.get("emissiveFactor", (0, 0, 0)), strength.get("emissiveStrength", 1)
            )
            emission, emission_mapping = self._layer(
                emission_of(light), fields.get("emissiveTexture")
            )
        if wants_color and glossy is not None:
            specular = emission_of(glossy.get("specularFactor", (1, 1, 1)))
            reference = glossy.get("specularGlossinessTexture")
            # Without a texture of its own, it would turn the black of a photo into a mirror.
            if reference or not base.texture:
                metal, metal_mapping = self._layer(specular, reference)
        if emission_mapping and metal_mapping and emission_mapping != metal_mapping:
            self._document.reading.warn(f"the specular texture of material {index} is ignored")
            metal = None
        mappings = dict.fromkeys(filter(None, (mapping, emission_mapping or metal_mapping)))
        return MappedMaterial(replace(base, emission=emission, metal=metal), tuple(mappings))

    def _layer(
        self, layer: Material | None, reference: Json | None
    ) -> tuple[Material | None, Mapping | None]:
        if layer is None or reference is None:
            return layer, None
        layer, mapping = self._textured(replace(layer, plain_color=BLACK.color), reference)
        return layer if mapping else None, mapping

    def _textured(
        self, material: Material, reference: Json | None
    ) -> tuple[Material, Mapping | None]:
        if not reference:
            return material, None
        texture = self._document.item("textures", reference["index"])
        holders = [*(texture.get("extensions", {}).get(n, {}) for n in IMAGE_SOURCES), texture]
        sources = [holder["source"] for holder in holders if "source" in holder]
        # The best picture comes first, and the fallback serves if that cannot be read.
        image = next(filter(None, map(self._image, sources or [None])), None)
        if image is None:
            return material, None
        sampler = (
            self._document.item("samplers", texture["sampler"]) if "sampler" in texture else {}
        )
        wrap_u, wrap_v = (
            _WRAPS.get(sampler.get(key, 0), Wrap.REPEAT) for key in ("wrapS", "wrapT")
        )
        is_nearest = sampler.get("magFilter", sampler.get("minFilter")) in _NEAREST
        textured = replace(
            material, texture=Texture(image), wrap=(wrap_u, wrap_v), is_nearest=is_nearest
        )
        return textured, _mapping_of(reference)

    def _find_image(self, index: int | None) -> ImageFile | None:
        document = self._document
        if index is None:
            document.reading.warn(
                "a texture has only a GPU format such as KTX2, and no fallback image, so its plain "
                "colour is used; export it with PNG, JPEG or WebP"
            )
            return None
        image = document.item("images", index)
        uri = image.get("uri", "data:")
        source = (
            document.view(image["bufferView"]) if "bufferView" in image else document.locate(uri)
        )
        return find_image(
            source, f"image {index}" if uri.startswith("data:") else uri, document.reading
        )


def _mapping_of(reference: Json) -> Mapping:
    moved = reference.get("extensions", {}).get("KHR_texture_transform", {})
    (du, dv), (su, sv) = moved.get("offset", (0, 0)), moved.get("scale", (1, 1))
    cos, sin = math.cos(moved.get("rotation", 0)), math.sin(moved.get("rotation", 0))
    number = moved.get("texCoord", reference.get("texCoord", 0))
    return Mapping(f"TEXCOORD_{number}", (su * cos, sv * sin, du, -su * sin, sv * cos, dv))
