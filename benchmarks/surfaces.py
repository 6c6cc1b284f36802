"""Contours, thin things, smooth meshes and shadows against Embree, and what they cost."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import open3d as o3d
import trimesh
from common import (
    COARSE_MESH,
    HOTEL_SIZE,
    HOTEL_VIEW,
    SIZE,
    STANDARD_VIEW,
    Folders,
    Rows,
    bunny_model,
    folders,
    hotel_model,
    make_parser,
    print_table,
    seconds_of,
)

import svo
from support.models import fence, flange, tilted
from svo.render.camera import pixel_rays

SUN = np.array([-0.6, 0.7, 0.4])
CONTOURS = "color,normal,contour"
SHARP = "formats/glTF2/2CylinderEngine-glTF-Binary/2CylinderEngine.glb"


class Embree:
    def __init__(self, mesh: trimesh.Trimesh) -> None:
        self._scene = o3d.t.geometry.RaycastingScene()
        self._scene.add_triangles(mesh.vertices.astype(np.float32), mesh.faces.astype(np.uint32))

    def cast(self, origins: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances, and the normals on the side that is hit."""
        given = np.concatenate(np.broadcast_arrays(origins, rays), axis=-1).astype(np.float32)
        found = self._scene.cast_rays(o3d.core.Tensor(given))
        normals = found["primitive_normals"].numpy()
        return found["t_hit"].numpy(), normals * -np.sign((normals * rays).sum(-1, keepdims=True))

    def distances(self, points: np.ndarray) -> np.ndarray:
        return self._scene.compute_distance(o3d.core.Tensor(points.astype(np.float32))).numpy()


def centred(path: Path) -> trimesh.Trimesh:
    mesh = trimesh.load_scene(path).to_mesh()
    vertices = (mesh.vertices - mesh.bounds.mean(axis=0)) * 2 / mesh.extents.max()
    return trimesh.Trimesh(vertices, mesh.faces, process=False)


def meshes(where: Folders) -> dict[str, tuple[trimesh.Trimesh, svo.Camera, svo.Camera]]:
    """Each within ±1, with a close view and a whole one."""
    return {
        "bunny": (
            trimesh.load(where.data / "bunny.ply", process=False),
            svo.Camera((0.3, 0.1, 1.7), (0, 0, 0)),
            STANDARD_VIEW,
        ),
        "engine": (
            centred(where.data / SHARP),
            svo.Camera((0.5, 0.5, 1), (0, 0, 0)),
            svo.Camera((0.8, 1, 2), (0, 0, 0)),
        ),
        "bison": (
            centred(where.data / COARSE_MESH),
            svo.Camera((1, 0.5, 0.8), (0, 0, 0)),
            svo.Camera((2, 1, 1.5), (0, 0, 0)),
        ),
    }


def all_rays(camera: svo.Camera) -> tuple[np.ndarray, np.ndarray]:
    return pixel_rays(camera, SIZE, *np.indices(SIZE[::-1])[::-1])


def cost(renderers: Sequence[svo.Renderer], camera: svo.Camera) -> str:
    """Return the first one's frame time over the second's. They take turns."""
    for renderer in renderers:
        renderer.converge(camera)
    times = np.array([[seconds_of(partial(r.frame, camera)) for r in renderers] for _ in range(40)])
    ratio = float(np.median(times[:, 0] / times[:, 1]))
    ours, plain = 1e3 * np.median(times, axis=0)
    return f"{ratio:.2f} × the time ({ours:.0f} against {plain:.0f} ms)"


def contours(name: str, mesh: trimesh.Trimesh, camera: svo.Camera) -> Rows:
    models = [
        svo.voxelize(mesh, depth=8, attributes=f"color,normal,{last}") for last in ("contour", "")
    ]
    truth, _ = Embree(mesh).cast(*all_rays(camera))
    hit, voxel = np.isfinite(truth), models[0].grid.voxel_size
    with svo.Renderer(models[0], SIZE) as slabs, svo.Renderer(models[1], SIZE) as cubes:
        errors = [
            (each.converge(camera).depth[hit] - truth[hit]) / voxel for each in (slabs, cubes)
        ]
        time = cost([slabs, cubes], camera)
    (median, of_cubes), holes = np.median(np.abs(errors), axis=1), int((errors[0] > 0.01).sum())
    more = (models[0].info()["file_bytes"] - models[1].info()["file_bytes"]) / models[0].info()[
        "leaf_voxels"
    ]
    error = (
        f"{median:.2f} voxel against {of_cubes:.2f} for cubes; {holes} pixels behind the surface"
    )
    return [
        ((f"Depth error with contours, {name}"), (error)),
        (("Their cost"), (f"{time}; {more:.2f} bytes a leaf")),
    ]


def small_contours(name: str, mesh: trimesh.Trimesh, camera: svo.Camera) -> Rows:
    """The costliest case: leaves that are just wide enough to be drawn with their contours."""
    kinds = "color,normal,contour", "color,normal"
    renderers = [svo.Renderer(svo.voxelize(mesh, depth=9, attributes=each), SIZE) for each in kinds]
    return [((f"Their cost at depth 9, from further away, {name}"), (cost(renderers, camera)))]


def cube_outline() -> Rows:
    cube, camera = tilted(trimesh.creation.box()), svo.Camera((1, 1.2, 2), (0, 0, 0))
    truth, _ = Embree(cube).cast(*all_rays(camera))
    with svo.Renderer(svo.voxelize(cube, depth=7, attributes=CONTOURS), SIZE) as renderer:
        depth = renderer.converge(camera).depth
    outside, holes = np.isfinite(depth[np.isinf(truth)]).sum(), (depth > truth + 1e-4).sum()
    return [("A rotated cube at depth 7", f"{outside} pixels outside its outline, {holes} holes")]


def thin_things() -> Rows:
    """Bars of 1 cm from 10 m. Embree casts 8 × 8 rays for each pixel."""
    camera, bars = svo.Camera((0, 0, 10), (0, 0, 0)), fence()
    rays = pixel_rays(camera, (8 * 360,) * 2, *np.indices((8 * 360,) * 2)[::-1])
    truth = np.isfinite(Embree(bars).cast(*rays)[0]).mean()
    options = {"sampling": "supersample", "background": "none"}
    with svo.Renderer(svo.voxelize(bars, depth=12), (360, 360), **options) as renderer:
        covered = renderer.converge(camera).color[..., 3].mean() / 255
    return [("The area of a far fence, over the true one", f"{covered / truth:.2f}")]


def smooth_meshes(where: Folders) -> Rows:
    rows, path = Rows(), where.work / "smooth.glb"
    shapes = {"bunny": trimesh.load(where.data / "bunny.ply"), "flange": tilted(flange())}
    for (name, truth), attributes in itertools.product(shapes.items(), (CONTOURS, "color,normal")):
        model = svo.voxelize(truth, depth=8, attributes=attributes)
        svo.export_voxels(model, path)
        cubes = path.stat().st_size
        seconds = min(
            seconds_of(partial(svo.export_voxels, model, path, smooth=True)) for _ in "ab"
        )
        mesh = trimesh.load_scene(path, process=False).to_mesh()
        errors = Embree(truth).distances(mesh.vertices) / model.grid.voxel_size
        text = (
            f"{'Watertight' if mesh.is_watertight else 'Open'}, {mesh.body_count} shell; volume "
            f"{mesh.volume / truth.volume - 1:+.2%}; distance {np.median(errors):.3f} voxel, at "
            f"most {errors.max():.2f}; {seconds:.1f} s; {path.stat().st_size / 2**20:.1f} MiB "
            f"against {cubes / 2**20:.1f} for cubes"
        )
        rows.append((f"A smooth mesh of the {name} with {attributes}", text))
    return rows


def shadows(name: str, mesh: trimesh.Trimesh, camera: svo.Camera) -> Rows:
    embree, (eye, rays), sun = Embree(mesh), all_rays(camera), SUN / np.linalg.norm(SUN)
    depth, normals = embree.cast(eye, rays)
    faces_sun = np.isfinite(depth) & (normals @ sun > 0)
    points = eye + rays[faces_sun] * depth[faces_sun, None] + 1e-4 * normals[faces_sun]
    truth = np.isfinite(embree.cast(points, sun)[0])
    with svo.Renderer(svo.voxelize(mesh, depth=11), SIZE, sun=SUN) as renderer:
        plain, renderer.shadows = renderer.converge(camera).color, True
        found = (renderer.converge(camera).color < plain).any(axis=2)[faces_sun]
    agree, recall = (found == truth).mean(), found[truth].mean()
    text = f"{100 * agree:.1f} % agree; {100 * recall:.1f} % of the shadowed ones are found"
    return [((f"Shadowed or lit, {name}"), (text))]


def shadow_costs(where: Folders) -> Rows:
    rows: Rows = []
    for name, path, size, camera in [
        ("standard", bunny_model(where, 12), SIZE, STANDARD_VIEW),
        ("hotel", hotel_model(where), HOTEL_SIZE, HOTEL_VIEW),
    ]:
        with svo.open(path) as model:
            renderers = [svo.Renderer(model, size, sun=SUN, shadows=each) for each in (True, False)]
            text = cost(renderers, camera)
        rows.append(((f"Cost of shadows, {name} view"), (text)))
    return rows


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        table: Rows = []
        for name, (mesh, close, whole) in meshes(where).items():
            table += contours(name, mesh, close) + small_contours(name, mesh, whole)
            table += shadows(name, mesh, whole)
        print_table(
            table + shadow_costs(where) + cube_outline() + thin_things() + smooth_meshes(where)
        )
