"""A camera as the kernels see it: a lattice of rays in the model's grid, in float32, and the way
back to the pixels of an earlier frame.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from svo.errors import OptionError
from svo.render.camera import Camera, Projection, axes_of, pixel_size, projection_of
from svo.render.shapes import Size, divide_up, packer
from svo.render.style import Style
from svo.streaming.frustum import Frustum, Motion
from svo.treelets.description import Description
from svo.treelets.grid import CellBox, Grid, Vector, vector
from svo.vectors import subtract

TILE = 32  # rays along one side of the packet kernel's tiles; hit buffers are padded to whole tiles
BEAM = 8  # the same for the beams of the one-ray kernel
# A shadow ray takes voxels of this many footprints at its hit, which makes it much cheaper.
SHADOW_COARSENING = 2
PATCH = 64  # pixels along one side of a part of the image that is drawn by one method
# The states of a packet. Hits are stored from CAST on; CONTENT says that no ray wants more.
SKIPPED, EMPTY, CAST, CONTENT = range(4)
PINHOLE_SETBACK = 200  # in heights of an orthographic view
MAX_EYE_CELL = 1 << 30  # so that a cell minus the eye's fits an int
MAX_EYE_DISTANCE = 1e15  # in cells; its square must fit a float
_FLOAT32_MAX = float(np.finfo(np.float32).max)


VIEW = np.dtype(
    [
        ("eye_cell", "i4", (4,)),
        ("eye_fraction", "f4", (4,)),
        ("ray_origin", "f4", (4,)),  # the ray of pixel (x, y) is origin + x * ray_x + y * ray_y
        ("ray_x", "f4", (4,)),
        ("ray_y", "f4", (4,)),
        ("forward", "f4", (4,)),
        # A point (p, 1) is at (p . to_x, p . to_y) / (p . to_z) in the lattice.
        ("to_x", "f4", (4,)),
        ("to_y", "f4", (4,)),
        ("to_z", "f4", (4,)),
        ("clip_low", "i4", (4,)),  # the lowest leaf cell that rays can hit
        ("clip_high", "i4", (4,)),  # and one past the highest
        ("footprint", "f4"),  # a ray stops at a voxel no larger than this times its distance,
        ("width_at_eye", "f4"),  # plus this
        ("width", "i4"),  # of the lattice
        ("height", "i4"),
        ("stride", "i4"),  # the padded width
        ("step", "i4"),
        ("phase_x", "i4"),
        ("phase_y", "i4"),
        ("masked", "i4"),
        ("depth", "i4"),  # of the tree; not a constant, so that models share compiled kernels
        ("coarsening", "i4"),  # by which the footprint exceeds a pixel's
        ("detail", "f4"),  # and by which it is smaller again
        ("is_parallel", "i4"),
        ("is_clipped", "i4"),
        ("unused", "i4", (3,)),
        ("disc_scale", "f4"),  # from a stored radius to leaf cells, or 0 if no disc is drawn
        ("far", "f4"),  # the distance at which the camera's rays end
        ("hidden", "i4"),  # the number of codes that are not drawn
    ]
)
_pack_view = packer(VIEW)


class Loose(NamedTuple):
    """The last fields of a view. With other values than these it needs the loose traversal."""

    disc_scale: float = 0.0
    far: float = math.inf
    hidden: int = 0

    @classmethod
    def of(cls, style: Style, description: Description) -> Loose:
        size = description.grid.voxel_size
        scale = style.point_size / size if description.notes.has_radius else 0.0
        far = min(style.far / size, MAX_EYE_DISTANCE) if style.far else math.inf
        return cls(min(scale, _FLOAT32_MAX), far, len(style.hidden_keys(description)))


TIGHT = Loose()


def is_loose(view: np.ndarray) -> bool:
    return bool(view["disc_scale"] or view["hidden"]) or float(view["far"]) < math.inf


@dataclass(frozen=True)
class Viewport:
    """A camera with an image size and a level of detail. Equal viewports have equal rays."""

    camera: Camera
    grid: Grid
    size: Size
    detail: float = 1.0  # voxels may be as large as a pixel's footprint over this
    clip: CellBox | None = None
    shift: tuple[float, float] = (0.0, 0.0)  # of every ray from its pixel's centre, in pixels
    border: int = 0  # pixels added on the right and below, at the same scale
    loose: Loose = TIGHT

    def __post_init__(self) -> None:
        if not max(map(abs, self._eye)) < MAX_EYE_DISTANCE:
            raise OptionError(f"the camera at {self.camera.eye} is too far from the model")
        if self.is_parallel and not 1e-6 < self.camera.ortho / self.grid.voxel_size < 1e12:  # type: ignore[operator]
            raise OptionError(
                f"a view of height {self.camera.ortho} is out of scale with the model"
            )

    @property
    def pixels(self) -> Size:
        return self.size[0] + self.border, self.size[1] + self.border

    @property
    def is_parallel(self) -> bool:
        return self.camera.ortho is not None

    @cached_property
    def eye(self) -> np.ndarray:
        """The camera's position in grid coordinates."""
        return np.array(self._eye)

    @cached_property
    def rays_from_pixels(self) -> np.ndarray:
        return np.array(self._projection.rays).T

    @cached_property
    def pixels_from_points(self) -> np.ndarray:
        """The (3, 4) matrix from a point, in cells from the eye, to its homogeneous pixel."""
        return np.array(self._projection.pixels)

    @property
    def pixel_size(self) -> float:
        """The footprint of a pixel at distance 1, if the camera is a pinhole."""
        return pixel_size(self.camera, self.size[1])

    @property
    def setback(self) -> float:
        """How far `pinhole` stands behind the eye, in world units."""
        return PINHOLE_SETBACK * (self.camera.ortho or 0)

    @cached_property
    def pinhole(self) -> Viewport:
        """This viewport, or a distant pinhole that sees much the same. Only estimates use it."""
        if not self.is_parallel:
            return self
        eye = self.camera.eye - self.setback * axes_of(self.camera)[2]
        camera = replace(
            self.camera, eye=vector(eye), fov=math.degrees(1 / PINHOLE_SETBACK), ortho=None
        )
        return replace(self, camera=camera)

    @property
    def box(self) -> CellBox:
        """The leaf cells that rays can hit."""
        return self.clip or ((0,) * 3, (self.grid.resolution,) * 3)

    @property
    def frustum(self) -> Frustum:
        """The four planes through the eye and the outer edges of the image, in the grid."""
        pinhole = self.pinhole
        (to_x, to_y, to_z), (width, height) = pinhole.pixels_from_points[:, :3], self.pixels
        left, right = to_x + to_z / 2, (width - 0.5) * to_z - to_x
        top, bottom = to_y + to_z / 2, (height - 0.5) * to_z - to_y
        normals = np.array([left, right, top, bottom])
        return Frustum(pinhole.eye, normals, pinhole.pixel_size / self.detail, np.array(self.box))

    def motion_since(self, before: Viewport) -> Motion:
        """Return how the camera has moved and turned since an earlier frame."""
        turn, now = axes_of(before.camera).T @ axes_of(self.camera), self.pinhole
        return Motion(now.eye - before.pinhole.eye, turn, math.radians(now.camera.fov))

    def shifted(self, x: float, y: float) -> Viewport:
        return replace(self, shift=(self.shift[0] + x, self.shift[1] + y))

    def view(
        self, step: int = 1, phase: tuple[int, int] = (0, 0), coarsening: int = 1
    ) -> np.ndarray:
        """Return the `View` struct for the lattice of every `step`th pixel from `phase` on.

        Its rays stop at voxels of up to `coarsening` pixels.
        """
        (across, down, first), (to_x, to_y, to_z), forward = self._projection
        (x, y, z), (low, high) = self._eye, self.box
        cell = _eye_cell(x), _eye_cell(y), _eye_cell(z)
        if step > 1 or phase != (0, 0):
            to_x, to_y = (
                tuple((number - offset * z) / step for number, z in zip(row, to_z, strict=True))
                for row, offset in zip((to_x, to_y), phase, strict=True)
            )
        width, height = divide_up(self.pixels, step)
        pixel = (self.camera.ortho or 0) / self.size[1] / self.grid.voxel_size
        spread, base = (0, pixel) if self.is_parallel else (self.pixel_size, 0)
        return _pack_view(
            *cell, 0, *subtract(self._eye, cell), 0, *first, 0, *across, 0, *down, 0, *forward, 0,
            *to_x, *to_y, *to_z, *low, 0, *high, 0,
            spread * coarsening / self.detail, base * coarsening / self.detail,
            width, height, -(-width // TILE) * TILE, step, *phase, False, self.grid.depth,
            coarsening, self.detail, self.is_parallel, self.clip is not None, 0, 0, 0, *self.loose,
        )  # fmt: skip

    @cached_property
    def _projection(self) -> Projection:
        return projection_of(self.camera, self.size, self.shift, self.grid.voxel_size)

    @cached_property
    def _eye(self) -> Vector:
        (x, y, z), size = subtract(self.camera.eye, self.grid.origin), self.grid.voxel_size
        return x / size, y / size, z / size


def _eye_cell(coordinate: float) -> int:
    return min(max(math.floor(coordinate), -MAX_EYE_CELL), MAX_EYE_CELL)


REPROJECTION = np.dtype(
    [
        ("to_x", "f4", (4,)),  # as in a view, but for the earlier picture's pixels
        ("to_y", "f4", (4,)),
        ("to_z", "f4", (4,)),
        ("moved", "f4", (4,)),  # from the earlier eye to this one, in world units
        ("pixel_size", "f4"),  # a pixel's footprint is this times its distance,
        ("pixel_width", "f4"),  # plus this, which is zero unless the rays are parallel
        ("voxel_size", "f4"),
        ("width", "i4"),  # of the picture being written
        ("height", "i4"),
        ("methods", "u4"),  # a bit for each method whose patches are written
        ("patch_shift", "i4"),
        ("patches_x", "i4"),
        ("repair_stride", "i4"),
        ("has_changes", "i4"),
        ("unused", "i4", (2,)),
    ]
)


def reprojection_settings(viewport: Viewport, history: Viewport | None) -> np.ndarray:
    """The two cameras must be of one kind. If they are orthographic, `to_z` gives the distance."""
    settings, ortho = np.zeros((), REPROJECTION), viewport.camera.ortho
    settings["width"], settings["height"] = viewport.pixels
    if ortho:
        settings["pixel_width"] = ortho / viewport.size[1]
        settings["voxel_size"] = viewport.grid.voxel_size
    else:
        settings["pixel_size"] = viewport.pixel_size
    if history:
        to_x, to_y, to_z = history.pixels_from_points
        if ortho:
            to_x, to_y = (to_x, to_y) / np.array([*[viewport.grid.voxel_size] * 3, 1])
            to_z = np.append(axes_of(history.camera)[2], 0)
        settings["to_x"], settings["to_y"], settings["to_z"] = to_x, to_y, to_z
        settings["moved"][:3] = np.subtract(viewport.camera.eye, history.camera.eye)
    return settings
