"""A scene as a library's process collects it: meshes in scratch space, and where they appear."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from svo.builders.readers.isolated import run_isolated
from svo.builders.readers.meshes.looks import Looks
from svo.builders.readers.meshes.polygons import check_indices, face_batches, triangles_of
from svo.builders.scratch.columns import FACES, Columns, count_rows
from svo.builders.scratch.indexing import renumber
from svo.builders.scratch.store import Stored, load
from svo.builders.sources.colors import to_bytes
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.instances import INSTANCE_BYTES, MAX_NESTING, Instances, instanced_parts
from svo.builders.sources.materials import WHITE, Material, Rgba, rgba_of
from svo.builders.sources.primitives import Source, Triangles
from svo.builders.sources.reading import Reading
from svo.builders.sources.stamps import Stamps
from svo.errors import collecting_warnings, warn
from svo.treelets.attributes import linear_from_srgb, srgb_from_linear

MAX_VISITS = 1 << 22  # of nodes; a small file can nest its instances to more than could be walked


class Scene:
    def __init__(self, reading: Reading, loaded: int) -> None:
        self.reading, self.looks = reading, Looks(reading)
        self.unit: float | None = None  # in metres
        self.up = np.array([0, 1, 0])
        self._loaded, self._visits, self._instances = loaded, 0, 0
        self._meshes: dict[Hashable, list[tuple[Stored, Sequence[Material]]]] = {}
        self._places: dict[Hashable, list[np.ndarray]] = {}

    def visit(self, nesting: int) -> None:
        """Count a node of the scene graph, which lies so deep."""
        self._visits += 1
        if nesting > MAX_NESTING:
            raise self.reading.error(
                f"its scene contains itself, or is nested over {MAX_NESTING} deep"
            )
        if self._visits > MAX_VISITS:
            raise self.reading.error(f"its scene unfolds to over {MAX_VISITS:,} nodes")

    def place(self, key: Hashable, transforms: np.ndarray) -> bool:
        """Let a mesh appear at (4, 4) or (n, 4, 4). Return whether it is new, and must be added."""
        is_new, transforms = key not in self._places, transforms.reshape(-1, 4, 4)
        self._instances += len(transforms)
        self.reading.load_whole(self._loaded + INSTANCE_BYTES * self._instances)
        self._places.setdefault(key, []).append(transforms)
        return is_new

    def add(
        self,
        key: Hashable,
        positions: np.ndarray,
        counts: np.ndarray,
        indices: np.ndarray,
        corners: Columns,
        materials: Sequence[Material],
    ) -> None:
        """Add polygons to a mesh. `indices` and all `corners` have a row for each corner."""
        if counts.min(initial=0) < 0 or {len(indices), *map(len, corners.values())} != {
            counts.sum()
        }:
            raise self.reading.error("a mesh has more or fewer corners than its faces need")
        indices = check_indices(indices, counts, len(positions), 0, self.reading)
        for faces, rows in face_batches(counts):
            used, places = renumber(indices[rows])
            columns = {name: column[rows] for name, column in corners.items()}
            columns |= {"position": positions[used], FACES: places}
            chunk = triangles_of(counts[faces], columns, self.reading)
            stored = self.reading.resources.store.put(chunk.columns)
            self._meshes.setdefault(key, []).append((stored, materials))

    def source(self) -> Source:
        """A scene whose up is neither y nor z is turned, so that it is y."""
        is_z, turn = self.up[2] > 0, np.eye(4)
        if not (is_z or self.up[1] > 0):
            right = np.array([1, 0, 0]) if self.up[0] == 0 else np.cross(self.up, (0, 0, 1))
            turn[:3, :3] = right, self.up, np.cross(right, self.up)
        places = {key: turn @ np.concatenate(each) for key, each in self._places.items()}
        parts = instanced_parts(
            Instances(partial(_triangles, stored, materials), count_rows(stored), places[key])
            for key, chunks in self._meshes.items()
            for stored, materials in chunks
        )
        self.reading.temporaries += [stored for each in self._meshes.values() for stored, _ in each]
        unit = self.unit if self.unit and 0 < self.unit < np.inf else None
        return Source(parts, "z" if is_z else "y", georeference=Georeference(unit=unit))


def read_scene(reading: Reading, library: str, fill: Callable[[Scene], None], size: int) -> Source:
    """Have `fill` collect a scene with a library, which needs about so much memory for it."""
    reading.load_whole(size)
    source, warnings, stamps, stored = run_isolated(library, _collect, reading, fill, size)
    reading.stamps |= stamps
    reading.temporaries = stored
    for message in dict.fromkeys(warnings):
        warn(message)
    return source


def _collect(
    reading: Reading, fill: Callable[[Scene], None], size: int
) -> tuple[Source, list[str], Stamps, list[Stored]]:
    with collecting_warnings() as warnings, np.errstate(all="ignore"):
        fill(scene := Scene(reading, size))
        return scene.source(), warnings, reading.stamps, reading.temporaries


def _triangles(stored: Stored, materials: Sequence[Material]) -> Iterator[Triangles]:
    yield Triangles(load(stored), materials)


def color_from_srgb(values: ArrayLike) -> Rgba:
    return rgba_of(linear_from_srgb(np.asarray(values, np.float64)[:3].clip(0, 1)))


def opaque_tints(colors: np.ndarray, is_linear: bool = False) -> np.ndarray:
    """Return (n, 4) uint8 for colours from 0 to 1."""
    tints = np.full((len(colors), 4), 255, np.uint8)
    tints[:, :3] = to_bytes(srgb_from_linear(colors[:, :3]) if is_linear else colors[:, :3], 1)
    return tints


def with_tints(corners: Columns, tints: np.ndarray, materials: list[Material]) -> None:
    """Let vertex colours show in place of a plain colour. White ones are a default, and do not."""
    if (tints[:, :3] < 255).any():
        is_plain = np.array(
            [not (each.texture or each.tiles or each.is_invisible) for each in materials]
        )
        numbers = corners.get("material", np.zeros(len(tints), np.intp))
        corners["tint"] = np.where(is_plain[numbers, None], tints, np.uint8(255))
        for k in np.flatnonzero(is_plain).tolist():
            materials[k] = replace(materials[k], color=WHITE.color)
