"""What is drawn over the picture: the marks of the ruler, a scale, and the frozen frustum."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from svo.viewer.measuring import height_marks, round_length
from svo.viewer.picking import frustum_lines, pixel_of
from svo.viewer.scene import Scene
from svo.viewer.widgets import Rgb

YELLOW, BLACK, WHITE = (255, 217, 26), (0, 0, 0), (255, 255, 255)
EM = 13  # the height of a label at scale 1

Pixel = Sequence[float]


@dataclass
class Line:
    start: Pixel
    end: Pixel
    width: float
    color: Rgb = YELLOW


@dataclass
class Dot:
    centre: Pixel
    radius: float
    color: Rgb = YELLOW


@dataclass
class Label:
    """White on black."""

    text: str
    top_right: Pixel
    height: float


Shape = Line | Dot | Label


def overlay_of(scene: Scene, with_measures: bool, scale: float) -> Iterator[Shape]:
    """`scale` is the number of the picture's pixels to one of an ordinary screen."""
    camera, size = scene.depths.camera, (scene.depths.width, scene.depths.height)
    if scene.frozen:
        for start, end in frustum_lines(*scene.frozen, scene.bounds, camera, size).tolist():
            yield Line(start, end, 2 * scale)
    if not with_measures:
        return
    if camera.ortho:
        yield from _scale(scene, EM * scale)
    ends = scene.profile.ends if scene.profile.is_picking else []
    places = [pixel_of(camera, size, mark.point) for mark in scene.ruler.marks]
    for place in filter(None, [*places, *(pixel_of(camera, size, end) for end in ends)]):
        yield Dot(place, EM * scale / 3)
    for k, end in enumerate(places):  # the way back to the first is drawn thinner
        if end and (start := places[k - 1]):
            yield Line(start, end, (2 if k else 0.5) * scale)


def _scale(scene: Scene, em: float) -> Iterator[Shape]:
    """Yield the scale bar of an orthographic view, and heights along its edge if it is level."""
    camera, width, height = scene.depths.camera, scene.depths.width, scene.depths.height
    assert camera.ortho
    length = round_length(camera.ortho * width / height / 5)
    right, y = width - 8 * em, height - 1.2 * em
    left = right - length * height / camera.ortho
    yield Line((left - 1, y), (right + 1, y), em / 2, BLACK)
    yield Line((left, y), (right, y), em / 3, WHITE)
    yield Label(f"{length:g} {scene.unit}".strip(), (right, y - 1.4 * em), em)
    for value, share in height_marks(camera, scene.description.up_axis):
        y = share * height
        yield Line((width - em / 2, y), (width, y), em / EM, WHITE)
        yield Label(f"{value:.12g} {scene.unit}".strip(), (width - em, y - em / 2), em)
