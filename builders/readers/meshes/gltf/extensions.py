"""Which of glTF's extensions are applied, which do not matter to voxels, and which are missed."""

from __future__ import annotations

import re
from typing import Any

from svo.builders.sources.reading import Reading

MESHOPT = "KHR_meshopt_compression", "EXT_meshopt_compression"
IMAGE_SOURCES = "EXT_texture_webp", "EXT_texture_avif", "MSFT_texture_dds"

_APPLIED = {
    *MESHOPT,
    *IMAGE_SOURCES,
    "EXT_mesh_gpu_instancing",
    "KHR_draco_mesh_compression",
    "KHR_materials_emissive_strength",
    "KHR_materials_pbrSpecularGlossiness",
    "KHR_materials_transmission",  # glass is solid
    "KHR_materials_unlit",
    "KHR_materials_variants",  # the default one is built
    "KHR_mesh_quantization",
    "KHR_node_visibility",
    "KHR_texture_basisu",  # through its fallback; a texture without one warns
    "KHR_texture_transform",
    "MSFT_lod",  # the finest is in the scene
}
# Lights, motion, sound, metadata, and what changes only highlights.
_HARMLESS = re.compile(
    r"\w+_(lights|audio|physics|xmp|animation|interactivity|packing)\w*"
    r"|KHR_materials_(anisotropy|clearcoat|dispersion|ior|specular)"
    r"|KHR_(node_(hoverability|selectability)|implicit_shapes)"
    r"|EXT_(mesh_manifold|mesh_features|instance_features|structural_metadata)"
    r"|AGI_\w+|GRIFFEL_bim_data|FB_geometry_metadata"
)
# These are known to change a colour and nothing else, so a file that requires one still builds.
_TINTING = re.compile(r"KHR_materials_(sheen|iridescence|volume|diffuse_transmission)")


def check_extensions(json: dict[str, Any], reading: Reading) -> None:
    required, used = (
        [name for name in map(str, json.get(key, ())) if not _is_handled(name)]
        for key in ("extensionsRequired", "extensionsUsed")
    )
    if refused := [name for name in required if not _TINTING.fullmatch(name)]:
        raise reading.error(f"the extension {refused[0][:80]} is not supported; export it without")
    if ignored := list(dict.fromkeys(required + used)):
        reading.warn(f"it may look different, for {', '.join(ignored)[:400]} cannot be applied")


def _is_handled(name: str) -> bool:
    return name in _APPLIED or bool(_HARMLESS.fullmatch(name))
