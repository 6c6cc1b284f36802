"""Orbiting and flying, as plain geometry. Nothing here knows of windows or keys."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from svo.render.camera import UP, Camera, axes_of, pixel_size, unit
from svo.treelets.grid import vector

TURN_PER_HEIGHT = math.pi  # radians for a drag over the window's height
LEAST_TILT = 0.01  # radians from the up axis, so that the view never flips over a pole
ZOOM_PER_NOTCH = 0.8
FLIGHT_RATE = 1.0  # distances to the surface a second
BACKING_GAIN = 0.4  # how much faster one backs away from a surface that is very near
BOOST = 4.0
NEAREST_VOXELS = 2.0  # distances count as at least this, so one can pass through a surface
FARTHEST_SIZES = 1000.0
FRAMING = 1.1
# Where the eye is, for each up axis.
SIDES = {
    "top": {"y": (0, 1, 0), "z": (0, 0, 1)},
    "front": {"y": (0, 0, 1), "z": (0, -1, 0)},
    "side": {"y": (1, 0, 0), "z": (1, 0, 0)},
}


class Controls:
    """The camera's target is the pivot, and its `up` the axis to turn about."""

    def __init__(self, home: Camera, voxel_size: float, bounds: np.ndarray) -> None:
        self.home = self.camera = home
        self._bounds = bounds
        self._nearest = NEAREST_VOXELS * voxel_size
        self._farthest = FARTHEST_SIZES * math.dist(*bounds)

    @property
    def _offset(self) -> np.ndarray:
        """The vector from the eye to the pivot."""
        return np.subtract(self.camera.target, self.camera.eye)

    def reset(self) -> None:
        self.camera = self.home

    def orbit(self, right: float, down: float) -> None:
        """Turn about the pivot, so that the model follows a drag given in heights of the window."""
        self._place(self.camera.target - self._turned(right, down), self.camera.target)

    def look(self, right: float, down: float) -> None:
        """Turn the view towards a drag, more slowly through a narrow lens."""
        rate = math.radians(self.camera.fov) * 1.5 / TURN_PER_HEIGHT
        self._place(self.camera.eye, self.camera.eye + self._turned(right * rate, down * rate))

    def pan(self, right: float, down: float, grabbed: np.ndarray | None = None) -> None:
        """Move sideways, so that the grabbed point or else the pivot stays under the cursor."""
        across, up, forward = axes_of(self.camera)
        depth = (self._offset if grabbed is None else grabbed - self.camera.eye) @ forward
        height = self.camera.ortho or depth * pixel_size(self.camera, 1)
        self._move((up * down - across * right) * height)

    def zoom(self, notches: float, ray: np.ndarray, surface: np.ndarray | None) -> None:
        """Move along the cursor's unit ray, part of the way to the surface or the pivot."""
        forward = unit(self._offset)
        distance = math.dist(self.camera.target if surface is None else surface, self.camera.eye)
        distance = max(distance, self._nearest)
        left = min(
            distance * ZOOM_PER_NOTCH ** max(min(notches, 50), -50), max(distance, self._farthest)
        )
        eye = self.camera.eye + ray * (distance - left)
        self._place(eye, eye + forward * max(left * (ray @ forward), self._nearest))

    def magnify(self, notches: float, origin: np.ndarray) -> None:
        """Zoom an orthographic view about the ray that starts at a point."""
        before = self.camera.ortho or 1.0
        height = before * ZOOM_PER_NOTCH ** max(min(notches, 50), -50)
        height = min(max(height, min(self._nearest, before)), max(self._farthest, before))
        self._move((origin - self.camera.eye) * (1 - height / before))
        self.camera = replace(self.camera, ortho=height)

    def focus(self, point: np.ndarray) -> None:
        """Make a point of the surface the pivot, and face it."""
        forward = unit(self._offset)
        beside = point - forward * ((point - self.camera.eye) @ forward)
        self._place(beside if self.camera.ortho else self.camera.eye, point)

    def toggle_projection(self) -> None:
        """Change between perspective and orthographic, with the same scale at the pivot."""
        camera, slope = self.camera, pixel_size(self.camera, 1)
        if camera.ortho:
            self._place(camera.target - unit(self._offset) * camera.ortho / slope, camera.target)
        height = None if camera.ortho else slope * math.hypot(*self._offset)
        self.camera = replace(self.camera, ortho=height)

    def look_from(self, side: str, up_axis: str, size: tuple[int, int]) -> None:
        """Show the whole model from one of SIDES, orthographically."""
        centre, sides = self._bounds.mean(axis=0), np.ptp(self._bounds, axis=0)
        eye = centre + np.multiply(SIDES[side][up_axis], math.hypot(*sides))
        camera = Camera(eye, centre, UP[up_axis], self.camera.fov)
        width, height, _ = np.abs(axes_of(camera)) @ sides
        self.camera = replace(camera, ortho=FRAMING * max(height, width * size[1] / size[0]))

    def fly(
        self, heading: tuple[float, float, float], seconds: float, clearance: float, boost: bool
    ) -> None:
        """Fly along `heading` (right, up, forward), with `clearance` to the nearest visible
        surface.

        Speed is in proportion to that distance, which itself changes on the way. Solving that
        equation rather than stepping it makes the flight the same at any frame rate.
        """
        across, _, forward = axes_of(self.camera)
        direction = np.array(heading) @ [across, unit(np.array(self.camera.up)), forward]
        if not direction.any():
            return
        if math.isinf(clearance):
            clearance = max(
                math.dist(self.camera.eye, np.clip(self.camera.eye, *self._bounds)),
                math.hypot(*self._offset),
            )
        clearance = min(max(clearance, self._nearest), self._farthest)
        direction, time = unit(direction), FLIGHT_RATE * (BOOST if boost else 1) * seconds
        closing = heading[2] / math.hypot(*heading)
        if closing < 0:
            travel = (self._backed_away(clearance, -closing * time) - clearance) / -closing
        else:
            travel = clearance * (-math.expm1(-closing * time) / closing if closing else time)
        eye = self.camera.eye + direction * travel
        # The pivot comes along at the surface's distance, so an orbit turns about what is near.
        self._place(eye, eye + forward * max(clearance - closing * travel, self._nearest))

    def _backed_away(self, clearance: float, time: float) -> float:
        """Return the clearance after flying straight back for a time.

        With n the logarithm of the model's size over the clearance, dn/dt = -1 - gain × max(n, 0).
        So even from single voxels it takes only seconds to get an overview.
        """
        nearness = math.log(math.dist(*self._bounds) / clearance)
        rate = 1 + BACKING_GAIN * max(nearness, 0)
        near_time = min(time, math.log(rate) / BACKING_GAIN)
        gained = rate * -math.expm1(-BACKING_GAIN * near_time) / BACKING_GAIN
        return clearance * math.exp(gained + time - near_time)

    def _turned(self, right: float, down: float) -> np.ndarray:
        axis, (across, _, forward) = unit(np.array(self.camera.up)), axes_of(self.camera)
        tilt = math.acos(np.clip(forward @ axis, -1, 1)) + down * TURN_PER_HEIGHT
        tilt, turn = min(max(tilt, LEAST_TILT), math.pi - LEAST_TILT), right * TURN_PER_HEIGHT
        level = np.cross(axis, across) * math.cos(turn) + across * math.sin(turn)
        return (axis * math.cos(tilt) + level * math.sin(tilt)) * math.hypot(*self._offset)

    def _move(self, step: np.ndarray) -> None:
        self._place(self.camera.eye + step, self.camera.target + step)

    def _place(self, eye: np.ndarray | tuple, target: np.ndarray | tuple) -> None:
        if not np.array_equal(eye, target):
            self.camera = replace(self.camera, eye=vector(eye), target=vector(target))
