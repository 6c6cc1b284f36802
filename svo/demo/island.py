"""The island of `svo demo`: fractal mountains, a forest and a sculpture, all from a seed."""

from __future__ import annotations

import numpy as np
import trimesh
from PIL import Image

from svo.builders.api import build
from svo.output import PathLike

EYE, TARGET = (0.62, -1.16, 0.56), (0.0, -0.1, 0.02)
SUN = -0.75, -0.35, 0.5
DEPTH = 11
SAMPLES = 769
TREES = 7000

_SAND, _GRASS, _DRY = (222, 204, 156), (92, 142, 58), (150, 156, 78)
_ROCK, _SNOW = (134, 122, 112), (246, 248, 252)
_SHALLOW, _DEEP = (96, 204, 200), (22, 78, 134)


def build_island(output: PathLike) -> None:
    random = np.random.default_rng(11)
    land, heights, slopes = _land(random)
    parts = [land, _forest(random, land.vertices, heights.ravel(), slopes.ravel()), _sculpture()]
    build(
        parts, output, depth=DEPTH, attributes="color,normal,contour,ao", up_axis="z", progress=True
    )


def _noise(random: np.random.Generator, cells: int) -> np.ndarray:
    """Return smooth noise from about -1 to 1, with this many bumps across."""
    coarse = Image.fromarray(random.uniform(-1, 1, (cells + 1, cells + 1)).astype(np.float32))
    return np.asarray(coarse.resize((SAMPLES, SAMPLES), Image.Resampling.BICUBIC))


def _mix(a: object, b: object, value: np.ndarray, start: float, end: float) -> np.ndarray:
    share = ((value - start) / (end - start)).clip(0, 1)[..., None]
    return np.asarray(a) * (1 - share) + np.asarray(b) * share


def _grid_faces(rows: int, columns: int) -> np.ndarray:
    corner = (np.arange(rows - 1)[:, None] * columns + np.arange(columns - 1)).reshape(-1, 1, 1)
    return (corner + np.array([[0, 1, columns + 1], [0, columns + 1, columns]])).reshape(-1, 3)


def _mesh(vertices: np.ndarray, faces: np.ndarray, colors: np.ndarray) -> trimesh.Trimesh:
    colors = colors.reshape(-1, 3).clip(0, 255).astype(np.uint8)
    return trimesh.Trimesh(vertices.reshape(-1, 3), faces, vertex_colors=colors, process=False)


def _land(random: np.random.Generator) -> tuple[trimesh.Trimesh, np.ndarray, np.ndarray]:
    u, v = np.meshgrid(*[np.linspace(-1, 1, SAMPLES)] * 2)
    x, y = u * np.sqrt(1 - v * v / 2), v * np.sqrt(1 - u * u / 2)  # the square bent into a disc
    ridges, weight = np.zeros_like(x), np.ones_like(x)
    for octave in range(7):  # each octave is rough only where the one before is high
        ridge = (1 - np.abs(_noise(random, 5 << octave))) ** 2 * weight
        ridges += ridge * 0.47**octave
        weight = (1.5 * ridge).clip(0, 1)
    coast = np.hypot(x, y - 0.08) + 0.13 * _noise(random, 6) + 0.04 * _noise(random, 19)
    inland = (1 - coast / 0.82).clip(-1, 1)
    heights = 0.06 * inland + 0.27 * ridges * inland.clip(0, 1) ** 1.4 + 0.012 * (ridges - 0.9)
    slopes = np.hypot(*np.gradient(heights, 2 / SAMPLES))

    patches = _noise(random, 40) + 0.5 * _noise(random, 170)
    colors = _mix(_GRASS, _DRY, heights + 0.03 * patches, 0.02, 0.14)
    colors = _mix(colors, _ROCK, slopes + 3 * heights + 0.1 * patches, 1.05, 1.35)
    colors = _mix(colors, _SNOW, heights - 0.02 * slopes + 0.012 * patches, 0.17, 0.19)
    colors = (
        _mix(_SAND, colors, heights, 0.003, 0.007) * (1 + 0.05 * _noise(random, 500))[..., None]
    )
    water = _mix(_SNOW, _mix(_SHALLOW, _DEEP, -heights, 0, 0.018), -heights, 0, 0.0008)
    colors = np.where(heights[..., None] > 0, colors, water)
    ripples = 0.00025 * _noise(random, 220)
    vertices = np.dstack([x, y, np.where(heights > 0, heights, ripples)])
    return _mesh(vertices, _grid_faces(SAMPLES, SAMPLES), colors), heights, slopes


def _forest(
    random: np.random.Generator, ground: np.ndarray, heights: np.ndarray, slopes: np.ndarray
) -> trimesh.Trimesh:
    groves = (_noise(random, 14) + 0.4 * _noise(random, 50)).ravel()
    fertile = (heights > 0.008) & (heights < 0.11) & (slopes < 0.8) & (groves > 0)
    roots = ground[random.choice(np.flatnonzero(fertile), TREES, replace=False)]
    outline = [
        (0.04, -0.1),
        (0.04, 0.2),
        (0.34, 0.18),
        (0.13, 0.48),
        (0.26, 0.46),
        (0.08, 0.74),
        (0.17, 0.72),
        (0, 1.1),
    ]
    radii, levels = np.array(outline).T[..., None]
    angles = np.linspace(0, 2 * np.pi, 9)
    tree = np.dstack(
        np.broadcast_arrays(radii * np.cos(angles), radii * np.sin(angles), levels)
    ).reshape(-1, 3)
    vertices = roots[:, None] + random.uniform(0.012, 0.026, (TREES, 1, 1)) * tree
    faces = _grid_faces(len(outline), len(angles)) + len(tree) * np.arange(TREES)[:, None, None]
    needles = _mix((34, 92, 52), (98, 138, 54), random.random(TREES), 0, 1)
    needles[random.random(TREES) < 0.07] = 206, 132, 44
    colors = needles[:, None] * (0.8 + 0.45 * tree[:, 2:])
    return _mesh(vertices, faces.reshape(-1, 3), colors)


def _sculpture() -> trimesh.Trimesh:
    """Make a torus knot that stands in the shallows."""
    along = np.linspace(0, 2 * np.pi, 721)[:, None]
    radius = 2 + np.cos(3 * along)
    path = np.hstack([radius * np.sin(2 * along), np.sin(3 * along), radius * np.cos(2 * along)])
    outward = np.hstack(
        [
            np.sin(2 * along) * np.cos(3 * along),
            np.sin(3 * along),
            np.cos(2 * along) * np.cos(3 * along),
        ]
    )
    sideways = np.cross(
        np.roll(path[:-1], -1, axis=0) - np.roll(path[:-1], 1, axis=0), outward[:-1]
    )
    sideways = np.vstack([sideways, sideways[:1]])
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    around = np.linspace(0, 2 * np.pi, 33)[:, None]
    tube = path[:, None] + 0.45 * (
        outward[:, None] * np.cos(around) + sideways[:, None] * np.sin(around)
    )
    colors = _mix((232, 72, 52), (250, 184, 58), tube[..., 2], -3, 3)
    return _mesh(0.027 * tube + (-0.2, -0.76, 0.07), _grid_faces(*tube.shape[:2]), colors)
