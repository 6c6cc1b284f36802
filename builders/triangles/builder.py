"""Triangles in, leaves out: each leaf looks like the nearest triangle that touches it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from svo.builders.binning.binned import BinnedBuilder
from svo.builders.binning.bins import Halos
from svo.builders.binning.spool import SpooledPiece
from svo.builders.plan import Plan
from svo.builders.protocols import Block, Leaves
from svo.builders.scratch.columns import FACES, FOLD, SECOND_UV, SLAB, Columns, concatenate
from svo.builders.scratch.store import Store, load
from svo.builders.sources.materials import Material
from svo.builders.textures.material_table import MaterialTable
from svo.builders.tree.kinds import palette_of
from svo.builders.tree.leaves import NO_LEAVES, SortedLeaves
from svo.builders.triangles.coloring import Appearance
from svo.builders.triangles.contours import Contours
from svo.builders.triangles.cover import find_cover
from svo.builders.triangles.fragments import Samples, find_fragments, interpolate, without
from svo.builders.triangles.mapping import survey_textures
from svo.builders.triangles.nearest import nearest_fragments, on_first_sheets
from svo.builders.triangles.overlaps import place_vertices, triangle_overlaps
from svo.builders.triangles.smoothing import corner_normals, halo_wedges, smooth_whole
from svo.builders.triangles.windows import find_windows
from svo.builders.workers.executor import Resources
from svo.treelets.attributes import DEFAULT_GREY
from svo.treelets.grid import Grid

STRUCTURE = frozenset(["position", FACES, "material", "tint", "uv", SECOND_UV])  # no samples
# What an indexed triangle with vertex colours takes. One with its own vertices or UVs takes more.
_LEAN_BYTES, _FEW_TRIANGLES = 44, 1 << 14


class TriangleBuilder(BinnedBuilder):
    noun = "triangles"
    overlaps = staticmethod(triangle_overlaps)

    def __init__(self, samples: frozenset[str]) -> None:
        super().__init__(samples)
        self.materials: dict[Material, int] = {}
        self._halos: Halos | None = None  # without them, the bins hold finished normals

    @property
    def is_lean(self) -> bool:
        """Whether these are plain scans, whose blocks take under half the usual memory."""
        return not any(
            "uv" in piece.stored or piece.nbytes > _LEAN_BYTES * max(piece.count, _FEW_TRIANGLES)
            for piece in self.pieces
        )

    def add_with_materials(
        self, pieces: Sequence[SpooledPiece], materials: Sequence[Material]
    ) -> None:
        """Add pieces whose `material` column counts within this list."""
        numbers = [self.materials.setdefault(each, len(self.materials)) for each in materials]
        for piece in pieces:
            piece.material_numbers = np.array(numbers, np.int32)
        self.add(pieces)

    def prepare(self, plan: Plan, resources: Resources) -> None:
        materials, wants_color = list(self.materials), "color" in self.samples
        use, held = survey_textures(self.pieces, materials, plan.grid, resources)
        self._table = MaterialTable(materials, use, wants_color, resources)
        for stored in held:
            resources.store.discard(stored)
        # Halos cost as much for a bin of a few large triangles as for one of many small ones.
        has_normals, is_small = "normal" in self.samples, self.count <= plan.block_work // 4
        if has_normals and is_small:
            _smooth_whole(self.pieces, plan.grid, resources.store)
        super().prepare(plan, resources)
        if has_normals and not is_small:
            self._halos = Halos(self.noun, self.bins, self._halo, resources)

    def voxelize(self, block: Block, samples: frozenset[str]) -> Leaves:
        for mesh in self.bins.batches(block, STRUCTURE | samples):
            leaves = self._voxelize(block, mesh, samples)
            if len(leaves.cells):
                return leaves
        return NO_LEAVES

    def _halo(self, block: Block) -> Columns:
        nothing: Columns = {"position": np.empty((0, 3)), FACES: np.empty((0, 3), np.int32)}
        mesh = next(self.bins.batches(block, nothing), nothing)
        return halo_wedges(place_vertices(mesh["position"], block.grid), mesh[FACES], block)

    def _voxelize(self, block: Block, mesh: Columns, samples: frozenset[str]) -> Leaves:
        vertices, faces = place_vertices(mesh["position"], block.grid), mesh[FACES]
        appearance = Appearance(vertices, mesh, self._table)
        uncut = windows = find_windows(vertices, faces, block, self.estimate(block))
        if appearance.has_holes:
            windows = without(windows, appearance.holes(find_fragments(vertices, faces, windows)))
        cover = find_cover(windows, block)
        cells, keys = cover.cells, cover.keys
        if not (samples and len(cells)):
            return SortedLeaves(cells, {}, keys)
        points, contests = nearest_fragments(vertices, faces, windows, cover)
        rows, moved = on_first_sheets(vertices, faces, contests, points)
        if len(rows):
            solid = np.delete(np.arange(len(rows)), appearance.holes(moved))
            points.triangles[rows[solid]], points.weights[rows[solid]] = moved.take(solid)
        del windows, cover, contests
        if SLAB not in samples:
            del uncut
        found = {}
        if "color" in samples:
            found["color"] = appearance.colors(points)
        if "normal" in samples:
            normals = mesh.get("normal")
            if self._halos:
                home = self.bins.holder(block) or block
                normals = corner_normals(vertices, faces, normals, home, self._halos)
            assert normals is not None
            found["normal"] = interpolate(normals, points)
        if SLAB in samples:
            assert normals is not None
            leaves = cells, points.triangles, found["normal"]
            contours = Contours((vertices, faces), uncut, *leaves, block)
            found[SLAB], second = contours.slabs, contours.second_faces
            if FOLD in samples and len(second.triangles):
                colors = appearance.colors(second) if "color" in samples else DEFAULT_GREY
                found[FOLD] = contours.creases(interpolate(normals, second), colors)
        for name in (samples & mesh.keys()) - STRUCTURE - found.keys():
            found[name] = self._field_at(name, mesh[name], points)
        return SortedLeaves(cells, found, keys)

    def _field_at(self, name: str, corners: np.ndarray, points: Samples) -> np.ndarray:
        """Blend a field's (triangles, 3) values. A code is taken from the nearest corner."""
        if not (name in self.plan.wide or palette_of(name)):
            return interpolate(corners.astype(np.float32).reshape(-1, 3, 1), points)[:, 0]
        (a, b, c), (s, t) = corners[points.triangles].T, points.weights.T
        if palette_of(name):
            return np.where(1 - s - t >= np.maximum(s, t), a, np.where(s >= t, b, c))
        return a + s * (b - a) + t * (c - a)


def _smooth_whole(pieces: Sequence[SpooledPiece], grid: Grid, store: Store) -> None:
    """Give all pieces their corners' normals, as parts of one mesh."""
    tables = [load(piece.stored) for piece in pieces]
    mesh = concatenate([load(table, ["position", FACES, "normal"]) for table in tables])
    normals = smooth_whole(place_vertices(mesh["position"], grid), mesh[FACES], mesh.get("normal"))
    for piece, table in zip(pieces, tables, strict=True):
        store.discard(piece.stored)
        piece.stored = store.put(table | {"normal": normals[: piece.count]})
        normals = normals[piece.count :]
