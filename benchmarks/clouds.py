"""Discs beside cells and beside the true triangles, and distances beside scipy's k-d tree."""

from __future__ import annotations

import numpy as np
import trimesh
from common import (
    SIZE,
    STANDARD_VIEW,
    Folders,
    Rows,
    bunny_model,
    folders,
    make_parser,
    print_table,
    seconds_of,
)
from scipy.spatial import KDTree

import svo
from support.clouds import UnevenScan, likeness, triangle_depths

CLOUDS = "surveys/lone-star.copc.laz", "surveys/forest.laz", "autzen_trim.laz"
VIEWS = {"whole": 1, "from a fifth of the distance": 0.2}


def accuracy(where: Folders) -> Rows:
    mesh, rows = trimesh.load(where.data / "bunny.ply"), []
    scan = UnevenScan(mesh, 343_000)
    ways = {"Default cells": False, "Discs": True}
    for side in (1024, 256):
        truth = triangle_depths(mesh.triangles, STANDARD_VIEW, (side, side))
        for name, keep_points in ways.items():
            model = svo.voxelize(scan.points, keep_points=keep_points)
            with svo.Renderer(model, (side, side)) as renderer:
                found = likeness(renderer.converge(STANDARD_VIEW), truth, scan)
            text = "{:.2%} see through; depth error {:.2f} spacings; {:.1%} outside"
            rows.append((f"{name} at {side} × {side}", text.format(*found)))
    return rows


def frames(where: Folders) -> Rows:
    rows = []
    for name in CLOUDS:
        model = svo.voxelize(where.data / name, keep_points=True)
        whole = svo.Camera.framing(model, SIZE)
        for view, share in VIEWS.items():
            eye = whole.target + share * np.subtract(whole.eye, whole.target)
            camera = svo.Camera(eye, whole.target, whole.up)
            with (
                svo.Renderer(model, SIZE) as discs,
                svo.Renderer(model, SIZE, point_size=0) as cells,
            ):
                discs.converge(camera), cells.converge(camera)
                times = [
                    [r.frame(camera).stats.frame_ms for r in (discs, cells)] for _ in range(30)
                ]
            rows.append((f"Discs over cells: {name}, {view}", _ratio(times, "ms")))
    return rows


def distances(where: Folders) -> Rows:
    """The k-d tree is given the leaves' centres, and all cores for its queries."""
    rows, random = [], np.random.default_rng(0)
    with svo.open(bunny_model(where, 10)) as model:
        centres = model.grid.world_from_grid(model.voxels()["coords"] + 0.5)
        for count, voxels in ((1_000_000, 2), (100_000, 100)):
            points = random.normal(random.choice(centres, count), voxels * model.grid.voxel_size)
            ways = (
                lambda points=points: model.distance(points),
                lambda points=points: KDTree(centres).query(points, workers=-1)[0],
            )
            assert np.allclose(*(way() for way in ways))
            times = [[*map(seconds_of, ways)] for _ in range(3)]
            rows.append((f"{count:,} distances of about {voxels} voxels", _ratio(times, "s")))
    return rows


def _ratio(times: list[list[float]], unit: str) -> str:
    ours, theirs = np.transpose(times)
    ratio, ours, theirs = np.median([ours / theirs, ours, theirs], axis=1)
    return f"{ratio:.2f} × the time ({ours:.3g} against {theirs:.3g} {unit})"


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        for measure in (accuracy, frames, distances):
            print_table(measure(where))
