"""The look of the shaded picture, which no geometric test sees.

`python tests/render/test_shading.py` writes the reference pictures anew.
"""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import svo

pytestmark = pytest.mark.kernels

PICTURES = Path(__file__).parents[1] / "data/shading"
SIZE = 96, 72
LEVEL, TILTED = (
    svo.Camera((0.5, 0.8, 2.6), (0, 0, 0)),
    svo.Camera((-1.5, 2, 1), (0, 0, 0), (1, 1, 0)),
)
VIEWS = {
    "level": ("color,normal", LEVEL, "shaded"),
    "tilted": ("color,normal", TILTED, "shaded"),
    "from-below": ("color,normal", svo.Camera((1, -2.4, 1), (0, 0, 0)), "shaded"),
    "occlusion": ("color,normal,ao", LEVEL, "shaded"),
    "no-normals": ("color", TILTED, "shaded"),
    "normals": ("color,normal", TILTED, "normal"),
}


def ball(count=60_000):
    """Unit vectors on a golden-angle spiral."""
    y, angle = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - 5**0.5)
    return np.column_stack(
        [np.sqrt(1 - y * y) * np.cos(angle), y, np.sqrt(1 - y * y) * np.sin(angle)]
    )


def draw(name, folder):
    """A coloured ball on a floor, from points with their own normals."""
    attributes, camera, mode = VIEWS[name]
    x, z = np.indices((128, 128)).reshape(2, -1) / 64 - 1
    floor = np.column_stack([x, np.full(len(x), -0.6), z])
    positions = np.vstack([0.6 * ball(), floor])
    normals = np.vstack([ball(), np.tile((0, 1, 0), (len(x), 1))])
    points = np.hstack([positions, np.rint(170 + 80 * positions), normals])
    svo.build(points, folder / "a.svo", depth=6, attributes=attributes)
    with svo.open(folder / "a.svo") as model, svo.Renderer(model, SIZE, mode=mode) as renderer:
        return renderer.converge(camera).color[..., :3]


@pytest.mark.parametrize("name", VIEWS)
def test_against_a_reference_picture(tmp_path, traversal, name):
    """Drivers round differently, and a ray along a voxel's edge may take either voxel."""
    error = np.abs(draw(name, tmp_path) - np.asarray(Image.open(PICTURES / f"{name}.png"), int))
    assert (error.max(axis=2) > 2).mean() < 0.005 and error.mean() < 0.3


def test_the_lights_turn_with_the_camera(tmp_path, traversal):
    """A grey ball looks the same from everywhere, and is brightest at its upper left."""
    points = ball(400_000)
    svo.build(np.hstack([points, np.full(points.shape, 200), points]), tmp_path / "a.svo", depth=7)
    random, pictures = np.random.default_rng(0), []
    with svo.open(tmp_path / "a.svo") as model, svo.Renderer(model, (64, 64)) as renderer:
        for back, side in [((0, 0, 1), (1, 0, 0)), *random.normal(size=(4, 2, 3))]:
            eye = 3 * np.divide(back, np.linalg.norm(back))
            color = renderer.converge(svo.Camera(eye, (0, 0, 0), np.cross(back, side))).color
            pictures.append(color[16:48, 16:48, :3].astype(float))
    assert max(np.abs(picture - pictures[0]).mean() for picture in pictures) < 2
    quarters = pictures[0].reshape(2, 16, 2, 16, 3).mean(axis=(1, 3, 4))
    assert quarters.argmax() == 0 and quarters.argmin() == 3


def test_a_steep_ridge_has_no_dark_specks(tmp_path, traversal):
    """The crest holds normals of the far slope, which must not turn to the ground."""
    x, y = np.indices((65, 65)) / 32 - 1
    svo.build(2 * 32 * (1 - np.abs(y + 0.23 * x)), tmp_path / "a.svo", depth=7, attributes="normal")
    camera = svo.Camera((32, -45, 75), (32, 32, 55), (0, 0, 1), fov=30)
    with svo.open(tmp_path / "a.svo") as model, svo.Renderer(model, (160, 120)) as renderer:
        frame = renderer.converge(camera)
    brightness = frame.color[np.isfinite(frame.depth), :3].mean(axis=1)
    assert brightness.min() > 0.7 * np.median(brightness)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in VIEWS:
            Image.fromarray(draw(name, Path(folder))).save(PICTURES / f"{name}.png", optimize=True)
