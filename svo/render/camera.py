"""A camera in world coordinates, in float64."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from svo.errors import OptionError
from svo.render.shapes import checked_size
from svo.treelets.grid import Vector, checked_vector, vector
from svo.vectors import add, cross, scale, subtract

if TYPE_CHECKING:
    from svo.model import Model

DEFAULT_FOV = 45.0
UP = {"y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
_OVERVIEW = {"y": (0.45, 0.35, 1.0), "z": (0.4, -1.0, 0.75)}  # from the front, right and above
FRAME_MARGIN = 1.05
_DISTANT = 8  # sizes of the model

Lens = tuple[float, float, float, float]


@dataclass(frozen=True, init=False)
class Camera:
    """A pinhole or orthographic camera in world coordinates. It cannot be changed once it is made.

    Args:
        eye: The camera's position.
        target: The point in the middle of the image.
        up: The direction that is up in the image. It need not be perpendicular to the view.
        fov: The vertical field of view in degrees, above 0 and below 180.
        ortho: The view's height in world units, for an orthographic camera. Its rays are parallel,
            and start in the plane of the eye.
        lens: What a calibration adds to a pinhole, as `from_matrices` finds it: the pixels' width
            over their height, their skew, and the principal point's offset to the right and
            downwards, in heights of the image.

    Raises:
        SvoError: A vector is not three finite numbers, `eye` equals `target`, `up` is zero, or
            `fov`, `ortho` or `lens` is out of range.
    """

    eye: Vector
    target: Vector
    up: Vector
    fov: float
    ortho: float | None
    lens: Lens | None

    def __init__(
        self,
        eye: ArrayLike,
        target: ArrayLike,
        up: ArrayLike = UP["y"],
        fov: float = DEFAULT_FOV,
        ortho: float | None = None,
        lens: ArrayLike | None = None,
    ) -> None:
        for name, value in (("eye", eye), ("target", target), ("up", up)):
            object.__setattr__(self, name, checked_vector(value, f"the camera's {name}"))
        object.__setattr__(self, "fov", _checked_fov(fov))
        object.__setattr__(self, "ortho", None if ortho is None else _checked_height(ortho))
        object.__setattr__(self, "lens", None if lens is None else _checked_lens(lens))
        if self.eye == self.target:
            raise OptionError("the camera's eye and target must differ")
        if not any(self.up):
            raise OptionError("the camera's up direction must not be zero")

    @classmethod
    def framing(
        cls, model: Model, size: tuple[int, int] = (1, 1), fov: float = DEFAULT_FOV
    ) -> Camera:
        """Make a camera that shows a whole model from the front, the right and above.

        Args:
            model: A model from `svo.open`.
            size: The image's width and height. Only their ratio matters.
            fov: The vertical field of view in degrees.

        Returns:
            A camera that looks at the centre of the model's bounds.

        Raises:
            SvoError: `fov` is out of range.
        """
        box = np.array(model.bounds)
        centre, back = box.mean(axis=0), unit(np.array(_OVERVIEW[model.up_axis]))
        right, up, _ = axes_of(cls(back, (0, 0, 0), UP[model.up_axis]))
        corners = corners_of(box) - centre
        tangent = math.tan(math.radians(_checked_fov(fov)) / 2) / FRAME_MARGIN
        across = np.maximum(np.abs(corners @ up), np.abs(corners @ right) * size[1] / size[0])
        distance = (across / tangent + corners @ back).max()
        return cls(centre + distance * back, centre, UP[model.up_axis], fov)

    @classmethod
    def from_matrices(
        cls, intrinsics: ArrayLike, world_from_camera: ArrayLike, size: tuple[int, int]
    ) -> Camera:
        """Make the camera of a calibrated photo, in OpenCV's convention.

        There, x points right, y down and z forward, and the first pixel's centre is at (0, 0).

        Args:
            intrinsics: The (3, 3) camera matrix, in pixels. Distortion must have been removed.
            world_from_camera: The camera's pose, as a (4, 4) or (3, 4) rotation and translation.
                It is the inverse of OpenCV's extrinsics.
            size: The photo's width and height. A picture of the same ratio shows the same view.

        Returns:
            A camera whose target lies one unit along the optical axis.

        Raises:
            SvoError: A matrix has the wrong shape, is not finite, or is not of its kind.
        """
        k, pose = _matrix(intrinsics, "intrinsics", 3), _matrix(world_from_camera, "pose", 4)
        (fx, skew, cx), (_, fy, cy), _ = k
        if not (fx > 0 < fy and np.array_equal(np.tril(k, -1), np.zeros((3, 3))) and k[2, 2] == 1):
            raise OptionError("the intrinsics must be [[fx, s, cx], [0, fy, cy], [0, 0, 1]]")
        turn, eye, (width, height) = pose[:3, :3], pose[:3, 3], checked_size(size)
        is_rigid = np.allclose(turn.T @ turn, np.eye(3), atol=1e-3) and np.linalg.det(turn) > 0
        if not (is_rigid and np.allclose(pose[3:], (0, 0, 0, 1))):
            raise OptionError(
                "the pose must be a rotation and a translation, which is its last column"
            )
        fov = math.degrees(2 * math.atan(height / 2 / fy))
        lens = fy / fx, skew / fy, (cx - (width - 1) / 2) / height, (cy - (height - 1) / 2) / height
        return cls(eye, eye + turn[:, 2], -turn[:, 1], fov, lens=lens)


def _numbers(values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError, OverflowError):
        return np.full(1, np.nan)


def _matrix(values: ArrayLike, name: str, width: int) -> np.ndarray:
    matrix = _numbers(values)
    if matrix.shape not in ((3, width), (width, width)) or not np.isfinite(matrix).all():
        raise OptionError(f"the {name} must be {width} × {width} finite numbers")
    return matrix


def _checked_height(height: float) -> float:
    if not (isinstance(height, Real) and 0 < height < math.inf):
        raise OptionError(f"the height of an orthographic view must be above zero, not {height!r}")
    return float(height)


def _checked_lens(lens: ArrayLike) -> Lens:
    numbers = _numbers(lens)
    if numbers.shape != (4,) or not (np.isfinite(numbers).all() and numbers[0] > 0):
        raise OptionError("a lens is four finite numbers, the first of them above zero")
    return tuple(numbers.tolist())


def _checked_fov(fov: float) -> float:
    if not (isinstance(fov, Real) and 1e-3 <= fov < 180):
        raise OptionError(f"the field of view must be from 0.001 to under 180 degrees, not {fov!r}")
    return float(fov)


def unit(direction: np.ndarray) -> np.ndarray:
    return direction / math.hypot(*direction)


def corners_of(box: np.ndarray) -> np.ndarray:
    """Return the (8, 3) corners of a box that is given by its lowest and highest one."""
    return box[np.arange(8)[:, None] >> np.arange(3) & 1, np.arange(3)]


def direction_of(way: Vector) -> Vector:
    length = math.hypot(*way)
    return way[0] / length, way[1] / length, way[2] / length


@lru_cache(maxsize=4)  # a frame asks several times
def basis_of(camera: Camera) -> tuple[Vector, Vector, Vector]:
    """Return right, up and forward. For a view along `up`, any perpendicular is taken.

    What every frame needs is worked out in tuples, for numpy is slow with three numbers.
    """
    forward = direction_of(subtract(camera.target, camera.eye))
    for up in (direction_of(camera.up), (0, 1, 0), (0, 0, -1)):
        right = cross(forward, up)
        if math.hypot(*right) > 1e-9:  # below that, rounding would choose the direction
            break
    right = direction_of(right)
    return right, cross(right, forward), forward


def axes_of(camera: Camera) -> np.ndarray:
    """Return the camera's basis as the rows of a matrix."""
    return np.array(basis_of(camera))


def pixel_size(camera: Camera, height: int) -> float:
    """Return the footprint of a pixel at distance 1."""
    return 2 * math.tan(math.radians(camera.fov) / 2) / height


def rays_from_pixels(camera: Camera, size: tuple[int, int]) -> np.ndarray:
    """Return the matrix that takes (column, row, 1) to the ray through that pixel's centre.

    The ray's component along the viewing direction is 1. For an orthographic camera, the result is
    the way from the eye to the ray's origin instead.
    """
    return np.array(projection_of(camera, size).rays).T


def map_from_pixels(camera: Camera, size: tuple[int, int]) -> np.ndarray | None:
    """Return the (2, 3) matrix from the pixels' corners to x and y, if the camera draws a map.

    It does if it is orthographic and looks straight down the z axis.
    """
    if camera.ortho is None or math.dist(basis_of(camera)[2], (0, 0, -1)) > 1e-9:
        return None
    across, down, first = rays_from_pixels(camera, size).T
    return np.column_stack([across, down, camera.eye + first - (across + down) / 2])[:2]


class Projection(NamedTuple):
    rays: tuple[Vector, Vector, Vector]  # the columns of `rays_from_pixels`
    # The rows of the matrix from a point (x, y, z, 1), seen from the eye, to its homogeneous pixel
    pixels: tuple[tuple[float, ...], ...]
    forward: Vector


def projection_of(
    camera: Camera, size: tuple[int, int], shift: tuple[float, float] = (0, 0), length: float = 1
) -> Projection:
    """Relate pixels to rays that are moved by `shift` pixels, in units of `length`."""
    right, up, forward = basis_of(camera)
    step = pixel_size(camera, size[1]) if camera.ortho is None else camera.ortho / size[1] / length
    aspect, skew, offset_x, offset_y = camera.lens or (1, 0, 0, 0)
    x = (size[0] - 1) / 2 + offset_x * size[1] - shift[0]  # the pixel on the camera's axis
    y = (size[1] - 1) / 2 + offset_y * size[1] - shift[1]
    across = scale(right, step * aspect)
    down = subtract(scale(up, -step), scale(across, skew))
    first = subtract(scale(across, -x), scale(down, y))
    to_y = scale(up, -1 / step)
    to_x = add(scale(right, 1 / (step * aspect)), scale(to_y, skew))
    if camera.ortho is not None:
        return Projection((across, down, first), ((*to_x, x), (*to_y, y), (0, 0, 0, 1)), forward)
    to_x, to_y = add(to_x, scale(forward, x)), add(to_y, scale(forward, y))
    pixels = (*to_x, 0), (*to_y, 0), (*forward, 0)
    return Projection((across, down, add(first, forward)), pixels, forward)


def pixel_rays(
    camera: Camera, size: tuple[int, int], columns: ArrayLike, rows: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Return the world origins and the unit directions of some pixels' rays. They broadcast."""
    rays = np.stack(np.broadcast_arrays(columns, rows, 1), -1) @ rays_from_pixels(camera, size).T
    if camera.ortho is not None:
        return camera.eye + rays, axes_of(camera)[2]
    return np.array(camera.eye), rays / np.linalg.norm(rays, axis=-1, keepdims=True)


def approached(camera: Camera, bounds: tuple[Vector, Vector]) -> tuple[Camera, float]:
    """Move a distant orthographic camera up to a box, and also return how far.

    It sees the same from there, and float32 can tell the distances apart.
    """
    if not camera.ortho:
        return camera, 0
    forward, size = axes_of(camera)[2], math.dist(*bounds)
    way = float((np.mean(bounds, axis=0) - camera.eye) @ forward) - size
    if way < _DISTANT * size:
        return camera, 0
    eye = camera.eye + way * forward
    return replace(camera, eye=vector(eye), target=vector(eye + size * forward)), way


def turned_about(camera: Camera, pivot: np.ndarray, angle: float) -> Camera:
    """Return a camera after its turn about the line through a pivot along its up direction."""
    axis, places = unit(np.array(camera.up)), np.array([camera.eye, camera.target])
    sideways = np.cross(axis, places - pivot)
    eye, target = (
        places + math.sin(angle) * sideways + (1 - math.cos(angle)) * np.cross(axis, sideways)
    )
    return replace(camera, eye=vector(eye), target=vector(target))
