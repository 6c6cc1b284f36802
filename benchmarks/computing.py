"""Arrays, solid fill, lookups, ray queries and merging, each in turn with its peer."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
import open3d as o3d
import trimesh
from common import (
    COARSE_MESH,
    Folders,
    Rows,
    bunny_model,
    folders,
    make_parser,
    print_table,
    run_build,
    seconds_of,
)
from scipy import ndimage

import svo
from support.surveys import write_las

MILLION = 1_000_000
RANDOM = np.random.default_rng(0)


def race(ours: Callable[[], object], theirs: Callable[[], object], turns: int) -> str:
    """Return our time over the peer's. We run once before, so that nothing compiles."""
    ours()
    times = np.array([(seconds_of(ours), seconds_of(theirs)) for _ in range(turns)])
    ratio, (a, b) = float(np.median(times[:, 0] / times[:, 1])), 1e3 * np.median(times, axis=0)
    return f"{ratio:.3g} × the time ({a:.1f} against {b:.1f} ms)"


def for_open3d(mesh: trimesh.Trimesh) -> o3d.geometry.TriangleMesh:
    vertices, faces = np.array(mesh.vertices), np.array(mesh.faces)
    return o3d.geometry.TriangleMesh(
        o3d.utility.Vector3dVector(vertices), o3d.utility.Vector3iVector(faces)
    )


def small_grid(name: str, path: Path) -> Rows:
    loaded = trimesh.load(path, process=False)
    mesh = trimesh.Trimesh(loaded.vertices, loaded.faces, process=False)
    theirs, size = for_open3d(mesh), mesh.extents.max() / 64
    text = race(
        lambda: svo.voxelize(mesh, depth=6, attributes=[]).dense(),
        lambda: o3d.geometry.VoxelGrid.create_from_triangle_mesh(theirs, size),
        50,
    )
    return [((f"{name} as a dense grid of 64³, against Open3D"), (text))]


def solid(where: Folders) -> Rows:
    with svo.open(bunny_model(where, 9)) as model:
        surface, filled = model.dense(), []
        text = race(
            lambda: model.dense(solid=True),
            lambda: filled.append(ndimage.binary_fill_holes(surface)),
            1,
        )
        is_equal = np.array_equal(model.dense(solid=True), filled[0])
    text += "; equal" if is_equal else "; different"
    return [(("The solid bunny at 512³, against scipy"), (text))]


def lookups(where: Folders, mesh: trimesh.Trimesh) -> Rows:
    grid = o3d.geometry.VoxelGrid.create_from_triangle_mesh(for_open3d(mesh), 2 / 1024)
    points = mesh.sample(MILLION) + RANDOM.normal(size=(MILLION, 3)) * 2 / 1024
    given = o3d.utility.Vector3dVector(points)
    with svo.open(bunny_model(where, 10)) as model:
        text = race(lambda: model.lookup(points), lambda: grid.check_if_included(given), 15)
    return [(("A million lookups, depth 10, against Open3D"), (text))]


def rays(where: Folders, mesh: trimesh.Trimesh) -> Rows:
    """From a sphere around the bunny, towards points in its box."""
    origins = RANDOM.normal(size=(MILLION, 3))
    origins *= 2 / np.linalg.norm(origins, axis=1, keepdims=True)
    ways = RANDOM.uniform(*mesh.bounds, (MILLION, 3)) - origins
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    scene = o3d.t.geometry.RaycastingScene()
    given = o3d.core.Tensor(np.hstack([origins, ways]).astype("f4"))
    scene.add_triangles(mesh.vertices.astype(np.float32), mesh.faces.astype(np.uint32))
    with svo.open(bunny_model(where, 10)) as model, svo.Renderer(model) as renderer:
        behind = (
            renderer.cast(origins, ways)["distance"]
            > scene.cast_rays(given)["t_hit"].numpy() + 1e-5
        ).sum()
        text = race(lambda: renderer.cast(origins, ways), lambda: scene.cast_rays(given), 15)
    text += f"; {behind} hits behind the surface"
    return [(("A million incoherent rays, depth 10, against Open3D"), (text))]


def merging(where: Folders) -> Rows:
    """Ten tiles of rolling ground with two million points each, and an eleventh beside them."""
    tiles = [where.work / f"tile-{number}.laz" for number in range(11)]
    for number, path in enumerate(tiles):
        if not path.exists():
            x, y = (RANDOM.uniform(0, 250, (2 * MILLION, 2)) + 250 * np.array(divmod(number, 5))).T
            points = np.c_[
                x + 5e5,
                y + 4e6,
                20 * np.sin(x / 70) * np.cos(y / 90) + RANDOM.normal(0, 0.03, len(x)),
            ]
            write_las(path, points, 32610, point_format=7, red=RANDOM.integers(9000, 20000, len(x)))
    old, new = where.work / "ten-tiles.svo", where.work / "timed.svo"
    grid = "--voxel-size", 0.25, "--origin", 5e5, 4e6, -32
    run_build(tiles[:10], old, *grid)
    run_build([old, tiles[10]], new)  # so that nothing compiles later
    ours, theirs = run_build([old, tiles[10]], new).seconds, run_build(tiles, new, *grid).seconds
    text = f"{ours / theirs:.2f} × the time ({ours:.1f} against {theirs:.1f} s)"
    return [(("Adding a tile to ten, against building all"), (text))]


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        bunny = trimesh.load(where.data / "bunny.ply", process=False)
        table = small_grid("Spot", where.data / "spot/spot.obj")
        table += small_grid("The bison", where.data / COARSE_MESH)
        table += solid(where) + lookups(where, bunny) + rays(where, bunny)
        print_table(table + merging(where))
