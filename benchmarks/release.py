"""Today's code against release 0.1: the same voxels and pictures, in no more time."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
from common import (
    Folders,
    Rows,
    bunny_model,
    folders,
    print_table,
    release_0_1,
    run_build,
    run_python,
)

import svo

BUILDS = {
    "bunny.ply": ("--depth", 10),
    "spot/spot.obj": ("--depth", 10, "--attributes", "color,normal,ao"),
    "formats/glTF2/2CylinderEngine-glTF-Binary/2CylinderEngine.glb": ("--depth", 10),
    "autzen_trim.laz": ("--attributes", "color,normal,intensity"),
    "jacksboro.png": ("--cell-size", 90, "--attributes", "height,normal"),
    "skull.nrrd": ("--iso", 2.9),
}
# The chooser depends on the clock, so only its time is compared, at a target that it cannot meet.
DRAW = """
import hashlib, json, math, statistics, sys, svo
from svo.render.renderer import engine_of

def orbit(n):
    return svo.Camera((3 * math.sin(n / 30), 0.5, 3 * math.cos(n / 30)), (0, 0, 0))

digests, times = {}, {}
with svo.open(sys.argv[1]) as model:
    for sampling in ("full", "checkerboard", "quarter", "corners", "supersample"):
        with svo.Renderer(model, (1024, 1024), sampling=sampling) as renderer:
            digest = hashlib.sha256()
            for n in (0, 6, 12):
                renderer.converge(orbit(n))
            frames = []
            for n in range(24):
                frames.append(renderer.frame(orbit(n / 2)))
                engine_of(renderer).client.loader.wait()
                digest.update(frames[-1].color.tobytes() + frames[-1].depth.tobytes())
            times[sampling] = statistics.median(frame.stats.frame_ms for frame in frames)
            for renderer.mode in ("shaded", "color", "normal", "depth", "level", "error"):
                digest.update(renderer.converge(orbit(0)).color.tobytes())
            digests[sampling] = digest.hexdigest()
    with svo.Renderer(model, (1024, 1024), target_ms=1e-3) as renderer:
        renderer.converge(orbit(0))
        spent = [renderer.frame(orbit(n)).stats.frame_ms for n in range(60)]
        times["cheapest"] = statistics.median(spent)
print(json.dumps([digests, times]))
"""


def voxels_of(path: Path) -> dict[str, np.ndarray]:
    with svo.open(path) as model:
        svo.export_voxels(model, path.with_suffix(".npz"))
    with np.load(path.with_suffix(".npz")) as arrays:
        return dict(arrays)


def difference(ours: Path, theirs: Path) -> tuple[str, bool]:
    """Describe how two models differ, and say whether their leaves are the same."""
    if ours.read_bytes() == theirs.read_bytes():
        return "the same bytes", True
    a, b = voxels_of(ours), voxels_of(theirs)
    if not np.array_equal(a["coords"], b["coords"]):
        return "other leaves", False
    changed = np.zeros(len(a["coords"]), bool)
    for name in b.keys() - {"origin", "voxel_size"}:
        changed |= (a[name] != b[name]).reshape(len(changed), -1).any(axis=1)
    return f"the same leaves, {100 * changed.mean():.3f} % with another value", True


def building(where: Folders, release: dict[str, str]) -> Rows:
    rows: Rows = []
    ours, theirs = where.work / "ours.svo", where.work / "theirs.svo"
    for name, flags in BUILDS.items():
        source = where.data / name
        ratios = [
            run_build(source, ours, *flags).seconds
            / run_build(source, theirs, *flags, env=release).seconds
            for _ in range(3)
        ]
        ratio, (text, same) = np.median(ratios[1:]), difference(ours, theirs)  # the first compiles
        measured = f"{text}; {ratio:.2f} × the time"
        rows.append((f"Building {source.name}", "no slower", measured, same and ratio <= 1.05))
    return rows


def drawing(where: Folders, release: dict[str, str]) -> Rows:
    path = bunny_model(where, 11)
    pairs = [
        [json.loads(run_python("-c", DRAW, path, env=env).output) for env in (None, release)]
        for _ in range(3)
    ]
    rows: Rows = []
    for way in pairs[0][0][1]:
        ratio = np.median([ours[1][way] / theirs[1][way] for ours, theirs in pairs])
        same = all(ours[0].get(way) == theirs[0].get(way) for ours, theirs in pairs)
        pictures = (
            ""
            if way not in pairs[0][0][0]
            else "the same pictures; "
            if same
            else "other pictures; "
        )
        measured = f"{pictures}{ratio:.2f} × the time"
        rows.append(
            (f"An orbit of the bunny, {way}", "no slower", measured, same and ratio <= 1.05)
        )
    return rows


if __name__ == "__main__":
    with folders(__doc__) as where:
        release = release_0_1(where)
        print_table([*building(where, release), *drawing(where, release)])
