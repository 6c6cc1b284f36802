"""All materials of a build in flat arrays, with their textures decoded no finer than is needed."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from svo.builders.scratch.store import Kept, Store
from svo.builders.sources.materials import BLACK, FAINTEST_GLASS, Cutoff, Material, Texture
from svo.builders.textures.charts import keep_in_charts
from svo.builders.textures.footprints import footprints_of, look_up
from svo.builders.textures.mipmaps import Decoding, is_cut, level_sizes
from svo.builders.textures.sampling import filtered
from svo.builders.textures.seams import Edges
from svo.builders.textures.shelf import Shelf
from svo.builders.textures.tile_cache import TileCache
from svo.builders.workers.executor import Resources
from svo.errors import InputError, warn
from svo.treelets.attributes import bytes_from_linear

DENSITIES = 34  # step k of a demand is the area that needs no texel below 2**-k of UV space
# Scans have a few collapsed triangles, which would call for the finest level of every texture. So
# this share of a texture's area may get a coarser level than it asks for.
NEGLIGIBLE_AREA = 1e-4

# Charts may need texels far smaller than a voxel. They get levels up to this size, unless so many
# textures have charts that their marks would exceed the second.
SEAM_TEXELS, ALL_SEAM_TEXELS = 1 << 22, 3 << 26
MOST_CROSSING = 0.05  # of its area: a texture whose border more triangles cross has no charts

_Key = tuple[Texture, str]  # with what becomes of its alpha


class TextureUse:
    """How the triangles use each material. Areas are in voxel faces."""

    def __init__(self, count: int) -> None:
        self.demand = np.zeros((count, DENSITIES))  # the area at each UV density
        self.crossing = np.zeros(count)  # the area that reaches across a border of the texture
        self.edges: list[list[Edges]] = [[] for _ in range(count)]
        self.has_seams = np.zeros(count, bool)  # whether any of those lies inside the texture

    def has_charts(self, numbers: list[int]) -> bool:
        repeats = self.crossing[numbers].sum() > MOST_CROSSING * self.demand[numbers].sum()
        return bool(self.has_seams[numbers].any() and not repeats)


def with_layers(materials: Sequence[Material]) -> tuple[list[Material], np.ndarray]:
    """Append the layers. Each material's own number, its emission's and its metal's are a row."""
    numbers = {material: number for number, material in enumerate(materials)}
    roles = [
        [
            numbers.setdefault(each, len(numbers))
            for each in (m, m.emission or BLACK, m.metal or BLACK)
        ]
        for m in materials
    ]
    return list(numbers), np.array(roles, np.int32).reshape(-1, 3)


class MaterialTable:
    def __init__(
        self,
        materials: Sequence[Material],
        use: TextureUse,
        wants_color: bool,
        resources: Resources,
    ) -> None:
        materials, self.roles = with_layers(materials)
        self.colors = np.array([material.color for material in materials], np.float64)
        self.cutoffs = np.array([_cutoff(material, 255, 255) for material in materials], np.float32)
        users: dict[_Key, list[int]] = {}
        for number, material in enumerate(materials):
            if material.texture and (wants_color or _alpha_use(material) != "never"):
                users.setdefault((material.texture, _alpha_use(material)), []).append(number)
        tasks, shelf = _decodings(users, materials, use), Shelf(len(materials))
        decoded = zip(tasks, users.values(), _decode_all(tasks, resources), strict=True)
        for task, numbers, stored in decoded:
            if "fault" in stored:
                _report_fault(task.texture, stored["fault"][:].tobytes().decode())
                for number in numbers:
                    self.colors[number] = materials[number].plain_color or materials[number].color
                continue
            alpha = stored["alpha"][:].tolist()
            self.cutoffs[numbers] = [_cutoff(materials[number], *alpha) for number in numbers]
            shelf.add(task, stored, [(n, materials[n], self.cutoffs[n] > 0) for n in numbers])
        self.color_bytes = bytes_from_linear(self.colors[:, :3])
        self.has_layer = np.asarray(self.colors[self.roles, :3].any(axis=2))  # is not black
        self._atlas, self._files = shelf.atlas(), shelf.files
        self.has_texture = self._atlas.mappings["finest"] >= 0
        self._per_thread = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_per_thread"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _per_thread=threading.local())

    def footprints(
        self, materials: np.ndarray, densities: np.ndarray, corner_uvs: np.ndarray
    ) -> np.ndarray:
        """Return how some triangles are textured. Each argument has a row for each of them."""
        return footprints_of(self._atlas, materials, densities, corner_uvs)

    def sample(
        self, footprints: np.ndarray, triangles: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return (n, 4) float32 linear RGBA for points with barycentric weights on triangles."""
        if not hasattr(self._per_thread, "cache"):
            self._per_thread.cache = TileCache(self._files)
        lookups, doubtful = look_up(self._atlas, footprints, triangles, weights)
        keep_in_charts(self._atlas, footprints, triangles, weights, lookups, doubtful)
        return filtered(self._atlas.levels, self._per_thread.cache, lookups)


def _decodings(
    users: dict[_Key, list[int]], materials: Sequence[Material], use: TextureUse
) -> list[Decoding]:
    most = min(SEAM_TEXELS, ALL_SEAM_TEXELS // max(sum(map(use.has_charts, users.values())), 1))
    tasks = []
    for (texture, alpha), numbers in users.items():
        finest, edges = _finest_level(texture, use.demand[numbers].sum(axis=0)), []
        seam_level = sum(math.prod(size) > most for size in level_sizes(texture))
        if use.has_charts(numbers):
            finest, edges = min(finest, seam_level), [e for n in numbers for e in use.edges[n]]
        tasks.append(
            Decoding(texture, finest, alpha, materials[numbers[0]].wrap, edges, seam_level)
        )
    return tasks


def _alpha_use(material: Material) -> str:
    assert material.texture
    if not (material.cutoff and material.texture.has_alpha):
        return "never"
    return "if cut" if material.cutoff is Cutoff.IF_HALF else "always"


def _cutoff(material: Material, least_alpha: int, most_alpha: int) -> float:
    if material.cutoff is Cutoff.IF_HALF:
        return 0.5 if is_cut(least_alpha, most_alpha) else 0.0
    if material.cutoff is Cutoff.HALF_OF_MOST:
        half = material.color[3] * most_alpha / 255 / 2 if least_alpha < most_alpha else 0.0
        return max(half, FAINTEST_GLASS)
    return material.cutoff


def _finest_level(texture: Texture, demand: np.ndarray) -> int:
    """Return the finest mip level that more than a negligible share of the surface samples."""
    if not demand.any():
        return 0  # only lines and points use it, and those sample level 0
    finer_area = np.cumsum(demand[::-1])[::-1]
    step = np.flatnonzero(finer_area > NEGLIGIBLE_AREA * finer_area[0])[-1]
    level = math.floor((math.log2(math.prod(texture.size)) - step) / 2)
    return min(max(level, 0), max(texture.size).bit_length() - 1)


def _decode_all(tasks: list[Decoding], resources: Resources) -> list[Kept]:
    if not tasks:
        return []
    largest = max(tasks, key=lambda task: task.memory)
    resources.limits.require_memory(largest.memory, largest.texture.images[0].name)
    texels = sum(math.prod(size) for task in tasks for size in task.sizes[task.finest :])
    resources.limits.require_disk(scratch=4 * texels)
    decode, items = partial(_decode, resources.store), list(enumerate(tasks))
    files = {image.path for task in tasks for image in task.texture.images}
    return list(
        resources.executor.map(
            decode, items, "decoding textures", task_bytes=largest.memory, inputs=files
        )
    )


def _decode(store: Store, numbered: tuple[int, Decoding]) -> Kept:
    return store.keep(f"texture-{numbered[0]}", numbered[1].arrays)


def _report_fault(texture: Texture, cause: str) -> None:
    image = texture.images[0]
    if image.is_required:
        raise InputError(f"{image.path}: cannot read the colour image: {cause}")
    warn(f"{image.name} cannot be read ({cause}); its plain colour is used")
