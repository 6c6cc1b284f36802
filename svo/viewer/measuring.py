"""The tools that take clicks on the surface: the ruler and the profile, and a view's scale."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from svo.errors import SvoError, warn
from svo.model import Model, file_of
from svo.render.camera import UP, Camera, axes_of
from svo.render.renderer import Renderer
from svo.treelets.grid import vector
from svo.viewer.controls import Controls

_INSIDE = 1e-5  # of the distance: how far beyond a hit its voxel is looked up
PROFILE_FRAMING = 1.5  # the view's width over the distance between the clicks
PROFILE_WIDTH = 0.05  # of that distance, until one is given


class Mark(NamedTuple):
    point: np.ndarray
    attributes: dict[str, str]


class Measures(NamedTuple):
    length: float  # along the polyline
    rise: float  # from its first point to its last
    area: float  # that it encloses with the way back, in its own plane
    plan_area: float  # the same as seen from above


class Ruler:
    def __init__(self, model: Model, renderer: Renderer) -> None:
        self.is_on, self._model, self._renderer = False, model, renderer
        self.marks: list[Mark] = []

    def toggle(self) -> None:
        self.is_on, self.marks = not self.is_on, []

    @property
    def offset(self) -> np.ndarray | None:
        """The way from the first point to the last."""
        return self.marks[-1].point - self.marks[0].point if len(self.marks) > 1 else None

    @property
    def measures(self) -> Measures:
        """There must be a mark."""
        points = np.array([mark.point - self.marks[0].point for mark in self.marks])
        across, up = np.cross(points[:-1], points[1:]).sum(axis=0) / 2, UP[self._model.up_axis]
        length = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
        return Measures(length, points[-1] @ up, math.hypot(*across), abs(across @ up))

    def mark(self, origin: np.ndarray, point: np.ndarray) -> None:
        """Add the point that a ray from `origin` has hit."""
        try:
            found = self._attributes_at(origin, point)
        except SvoError as error:
            warn(str(error))
            found = {}
        self.marks.append(Mark(point, {name: _text(rows[0]) for name, rows in found.items()}))

    def _attributes_at(self, origin: np.ndarray, point: np.ndarray) -> dict[str, np.ndarray]:
        """Return those of the finest voxel there, since a picture shows coarser ones too."""
        if self._renderer.point_size and file_of(self._model).description.notes.has_radius:
            found = self._renderer.cast(origin, point - origin)  # a disc reaches beyond its cell
            if np.isfinite(found.pop("distance")[0]):
                return found
        for level in range(self._model.grid.depth, -1, -1):
            found = self._model.lookup([point + _INSIDE * (point - origin)], level)
            if found.pop("occupied")[0]:
                return found
        return {}


def _text(values: np.ndarray) -> str:
    digits = 15 if values.dtype == np.float64 else 3 if values.ndim else 7
    return "  ".join(f"{value:.{digits}g}" for value in np.ravel(values))


class Profile:
    """An upright slab through two clicked points, seen from its side. The camera's target lies in
    its middle, so the slab follows a pan or an orbit.
    """

    def __init__(self, controls: Controls, renderer: Renderer, up_axis: str) -> None:
        self.is_on, self._controls, self._renderer, self._up = (
            False,
            controls,
            renderer,
            UP[up_axis],
        )
        self.ends: list[np.ndarray] = []
        self.width = 0.0  # zero until it is given
        self._before: tuple[Camera, float | None] | None = None

    @property
    def is_picking(self) -> bool:
        return self.is_on and self._before is None

    def toggle(self) -> None:
        """Begin to take clicks, or go back to the view before the profile."""
        if self._before:
            self._controls.camera, self._renderer.far = self._before
        self.is_on, self.ends, self._before = not self.is_on, [], None

    def mark(self, point: np.ndarray) -> None:
        self.ends = [*self.ends[:1], point]
        way = self.ends[-1] - self.ends[0]
        forward = np.cross(self._up, way)
        if not (length := math.hypot(*forward)):
            self.ends = [point]
            return
        camera, (columns, rows) = self._controls.camera, self._renderer.size
        self._before, middle = (camera, self._renderer.far), point - way / 2
        height = PROFILE_FRAMING * max(length * rows / columns, abs(way @ self._up))
        self._controls.camera = Camera(middle - forward, middle, self._up, camera.fov, height)
        self.set_width(self.width or float(f"{PROFILE_WIDTH * length:.1g}"))

    def set_width(self, width: float) -> None:
        camera = self._controls.camera
        eye = vector(camera.target - axes_of(camera)[2] * width / 2)
        if 0 < width < math.inf and eye != camera.target:
            self.width = width
            if self._before:
                self._controls.camera, self._renderer.far = replace(camera, eye=eye), width


def round_length(most: float) -> float:
    """Return the greatest length up to this one that is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(most))
    return next(factor * power for factor in (5, 2, 1, 0.5) if factor * power <= most)


def height_marks(camera: Camera, up_axis: str) -> list[tuple[float, float]]:
    """Return round heights in a level orthographic view, each with its share of the way down it."""
    if not camera.ortho or axes_of(camera)[1] @ UP[up_axis] < 1 - 1e-9:
        return []
    step, top = round_length(camera.ortho / 5), np.dot(camera.eye, UP[up_axis]) + camera.ortho / 2
    steps = range(math.ceil((top - camera.ortho) / step), math.floor(top / step) + 1)
    return [(k * step, (top - k * step) / camera.ortho) for k in steps]
