"""`svo.Renderer`, which checks the caller's arguments and owns an engine."""

from __future__ import annotations

import contextlib
import math
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from numbers import Real
from typing import Any

import numpy as np
import pyopencl as cl
from numpy.typing import ArrayLike

from svo.arrays.records import checked_points
from svo.errors import DeviceError, OptionError, SvoError, reason, warn
from svo.model import Model, file_of
from svo.render.camera import Camera
from svo.render.device.devices import check_process, choose_device
from svo.render.engine import BUDGETS, SAMPLINGS, Engine, Sampling, Settings
from svo.render.fitting import fitted, outline_points
from svo.render.frame import ATTRIBUTES, Frame
from svo.render.legend import with_legend
from svo.render.modes import check_mode, depth_legend, legend_of
from svo.render.passes.queries import cast_rays, least_slots
from svo.render.passes.shown import ShownVoxels
from svo.render.shapes import checked_size
from svo.render.style import Color, Style
from svo.sizes import parse_size

DEFAULT_SIZE = 1024, 1024
DEFAULT_INCORE_BYTES = 256 << 20
_SPARE_SLOTS = 256


class _StyleOption:
    """An attribute of a renderer that is a field of its style."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, renderer: Renderer | None, owner: type) -> Any:
        return self if renderer is None else getattr(engine_of(renderer).settings.style, self._name)

    def __set__(self, renderer: Renderer, value: object) -> None:
        engine = engine_of(renderer)
        style = engine.settings.style.changed(engine.file.description, **{self._name: value})
        engine.settings.style = style


class Renderer:
    """Draws a model, and streams in the treelets that each view needs.

    Use it from one thread at a time, and close it or use it in a `with` block.

    Args:
        model: A model from `svo.open`. It must stay open while the renderer is in use.
        size: The image's width and height in pixels.
        incore_bytes: The size of the buffer for treelets, in bytes or as text such as "256M". It is
            held once on the host, and once more on a GPU.
        device: A number from `svo.devices()`, "gpu", "cpu" or a part of a device's name. By default
            it is `$SVO_DEVICE`, or else the first device.
        mode: What the pixels show: "shaded", "color", "normal", "depth", "level", "treelet",
            "error", "method", "elevation" or the name of a scalar attribute.
        sampling: Which rays a frame casts: "full", "checkerboard", "quarter", or for anti-aliasing
            "corners" or "supersample".
        target_ms: A frame time to hold while the camera moves, by casting fewer rays.
        budget: How that time is held: "frame" takes one lattice of rays for the whole frame and
            refines it, and "regions" chooses a method for each region of the model.
        shadows: Whether the key light casts shadows, in the mode "shaded".
        sun: The direction towards the key light, in the world. By default it moves with the camera.
        clip: (x0, y0, z0, x1, y1, z1) in world coordinates. Only the leaves that overlap this box
            are drawn, cast shadows or are hit by `cast`.
        range: The two values at the ends of the colour map, or the two distances of "depth".
        background: A name such as "white", "#rrggbb", three numbers up to 255, or "none" for a
            transparent one. By default it is dark grey.
        edges: Whether to darken what lies behind its neighbours, which is eye-dome lighting.
        point_size: A factor for the discs of a model that was built with `keep_points`. With 0,
            its cells are drawn.
        hide: The classes or labels that are not drawn, cast no shadow and are not hit by `cast`,
            such as (3, 4, 5) or "3,4,5". A code that does not occur gets a warning.
        far: The distance at which the camera's rays end, in world units. With an orthographic
            camera that cuts a profile.
        exposure: The stops by which "shaded" and "color" are brightened. Each doubles the light.
        fit: Whether each camera is moved until the model fills its picture. It keeps its direction
            and its angle but no `lens`, and `frame.camera` is the one that was used.
        legend: Whether the mode's colour map or its codes are drawn into the picture.

    All from `shadows` on are also attributes, and may be set between frames.

    Raises:
        SvoError: An argument is impossible, there is no such device, or it cannot hold the buffer.
    """

    shadows, sun, clip = _StyleOption(), _StyleOption(), _StyleOption()
    range, background, edges = _StyleOption(), _StyleOption(), _StyleOption()
    point_size, hide, far = _StyleOption(), _StyleOption(), _StyleOption()
    exposure = _StyleOption()
    fit: bool
    legend: bool

    def __init__(
        self,
        model: Model,
        size: tuple[int, int] = DEFAULT_SIZE,
        incore_bytes: int | str = DEFAULT_INCORE_BYTES,
        *,
        device: str | int | None = None,
        mode: str = "shaded",
        sampling: str = "full",
        target_ms: float | None = None,
        budget: str = "frame",
        shadows: bool = False,
        sun: ArrayLike | None = None,
        clip: ArrayLike | None = None,
        range: tuple[float, float] | None = None,
        background: Color | None = None,
        edges: bool = False,
        point_size: float = 1.0,
        hide: str | int | Iterable[int] | None = None,
        far: float | None = None,
        exposure: float = 0.0,
        fit: bool = False,
        legend: bool = False,
    ) -> None:
        file = file_of(model)
        style = Style().changed(
            file.description, shadows=shadows, sun=sun, clip=clip, range=range,
            background=background, edges=edges, point_size=point_size, hide=hide, far=far,
            exposure=exposure,
        )  # fmt: skip
        self.fit, self.legend = fit, legend
        self._without_legend: set[str] = set()  # the modes that have been warned of
        self._outline = lru_cache(maxsize=1)(partial(outline_points, file))
        self._shown: ShownVoxels | None = None  # by the last frame
        self._frame: Callable[[], Frame | None] = lambda: None  # that, while anyone holds it
        settings = Settings(checked_size(size), check_mode(mode, file.description), style=style)
        incore_bytes = parse_size(incore_bytes)
        if sampling not in SAMPLINGS:
            raise OptionError(
                f"there is no sampling {sampling!r}; choose from {', '.join(SAMPLINGS)}"
            )
        if target_ms is not None and not (isinstance(target_ms, Real) and 0 < target_ms < math.inf):
            raise OptionError(f"the target time must be above zero, not {target_ms}")
        if budget not in BUDGETS:
            raise OptionError(f"there is no budget {budget!r}; choose from {', '.join(BUDGETS)}")
        chosen = choose_device(device)
        self._device = str(chosen.name).strip()
        with self._device_faults():
            self._engine: Engine | None = Engine(file, chosen, incore_bytes, settings)
            self._close = weakref.finalize(self, self._engine.close)
            self._engine.use(Sampling(sampling, target_ms and float(target_ms), budget))

    def frame(self, camera: Camera) -> Frame:
        """Draw one frame with what is resident, and request what is missing. It never waits for the
        disk.

        Args:
            camera: The view to draw.

        Returns:
            The picture, which gets finer in later frames until `stats.converged` is true.

        Raises:
            SvoError: The renderer is closed, the device fails, or the model can no longer be read.
        """
        return self._draw(engine_of(self).frame, camera)

    def converge(self, camera: Camera) -> Frame:
        """Draw frames until no pixel wants more, or until the buffer holds the best that it can.

        Args:
            camera: The view to draw.

        Returns:
            The final picture. Either `stats.converged` or `stats.buffer_limited` is true.

        Raises:
            SvoError: The renderer is closed, the device fails, or the model can no longer be read.
        """
        return self._draw(engine_of(self).converge, camera)

    def cast(self, origins: ArrayLike, directions: ArrayLike) -> dict[str, np.ndarray]:
        """Find the first leaf on each of some rays. It waits for the treelets that they need.

        The answers do not depend on the size of the buffer. The clip box, contours, discs and
        hidden codes apply.

        Args:
            origins: (n, 3) world positions, or one for all rays.
            directions: (n, 3) directions of any length, or one for all rays. A ray whose direction
                is zero, or that has a number that is not finite, misses.

        Returns:
            `distance`, which is (n,) float64 in world units and inf for a miss, and a row of each
            attribute for each ray. For a miss that row is zero, or NaN for floats. An attribute
            that is itself named `distance` gets a trailing underscore.

        Raises:
            SvoError: The arrays do not fit each other, the renderer is closed, the device fails, or
                the model cannot be read where a ray needs it.
        """
        starts, ways = checked_points(origins, "origins"), checked_points(directions, "directions")
        if 1 not in (len(starts), len(ways)) and len(starts) != len(ways):
            raise OptionError(f"there are {len(starts):,} origins but {len(ways):,} directions")
        count = len(ways) if len(starts) == 1 else len(starts)
        starts, ways = (np.broadcast_to(each, (count, 3)) for each in (starts, ways))
        engine = engine_of(self)
        with self._device_faults(), contextlib.ExitStack() as stack:
            self._keep_attributes()
            file, device = engine.file, engine.context.program.device
            least = min(least_slots(engine.settings.style, file.description), file.treelets)
            if len(engine.client.slots.parents) < least:
                size = max(least, _SPARE_SLOTS) * file.layout.slot_bytes
                spare = Engine(file, device, size, engine.settings)
                engine = spare
                stack.callback(spare.close)
            return cast_rays(engine.context, engine.settings.style, starts, ways)

    @property
    def device(self) -> str:
        """The name of the OpenCL device in use."""
        return self._device

    @property
    def size(self) -> tuple[int, int]:
        """The image's width and height.

        It may be set between frames, and what is resident stays.
        """
        return engine_of(self).settings.size

    @size.setter
    def size(self, size: tuple[int, int]) -> None:
        engine_of(self).settings.size = checked_size(size)

    @property
    def mode(self) -> str:
        """What the pixels show, as in the constructor. It may be set between frames."""
        return engine_of(self).settings.mode

    @mode.setter
    def mode(self, mode: str) -> None:
        engine = engine_of(self)
        engine.settings.mode = check_mode(mode, engine.file.description)

    @property
    def detail(self) -> float:
        """The level of detail, from 1/64 to 4. It is 1 at first, and may be set between frames.

        A ray stops at the first voxel that is no larger than its pixel's footprint divided by this.
        """
        return engine_of(self).settings.detail

    @detail.setter
    def detail(self, detail: float) -> None:
        engine_of(self).settings.detail = checked_detail(detail)

    def close(self) -> None:
        """Stop the loader's threads and free the device's buffers. Earlier frames stay valid."""
        try:
            with contextlib.suppress(SvoError), self._device_faults():
                self._keep_attributes()
        finally:
            self._close()
            self._engine = None

    def __enter__(self) -> Renderer:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _draw(self, draw: Callable[[Camera], Frame], camera: Camera) -> Frame:
        engine = engine_of(self)
        description, settings = engine.file.description, engine.settings
        if self.fit:
            points = self._outline(settings.style.clipped_cells(description))
            camera = fitted(camera, settings.size, points)
        if self._shown:
            self._shown.forget()
        with self._device_faults():
            frame = draw(camera)
        if self.legend:
            frame = replace(frame, color=self._with_legend(frame.color, camera))
        assert engine.viewport
        self._shown, self._frame = ShownVoxels(engine.context, engine.viewport), weakref.ref(frame)
        vars(frame)[ATTRIBUTES] = self._shown.attributes
        return frame

    def _with_legend(self, color: np.ndarray, camera: Camera) -> np.ndarray:
        engine = engine_of(self)
        description, mode, style = engine.file.description, self.mode, engine.settings.style
        if mode == "depth":
            return with_legend(color, depth_legend(style, camera, description), style, description)
        if legend := legend_of(mode, style, description):
            return with_legend(color, legend, style, description)
        if mode not in self._without_legend:
            self._without_legend.add(mode)
            warn(f"there is no legend, for the mode {mode} shows neither a colour map nor codes")
        return color

    def _keep_attributes(self) -> None:
        """Let the last frame find its attributes before the buffer changes, if anyone holds it."""
        if self._shown and self._frame():
            self._shown.keep()
        elif self._shown:
            self._shown.forget()

    @contextlib.contextmanager
    def _device_faults(self) -> Iterator[None]:
        check_process()
        try:
            yield
        except (cl.Error, MemoryError) as error:
            advice = "try a smaller image or incore buffer"
            raise DeviceError(f"{self._device} failed: {reason(error)}; {advice}") from error


def engine_of(renderer: Renderer) -> Engine:
    """Return the engine of an open renderer. This is for the other parts of this package."""
    if renderer._engine is None:
        raise SvoError("the renderer is closed")
    return renderer._engine


MIN_DETAIL, MAX_DETAIL = 1 / 64, 4.0


def checked_detail(detail: float) -> float:
    if not (isinstance(detail, Real) and MIN_DETAIL <= detail <= MAX_DETAIL):
        raise OptionError(f"the detail must be from {MIN_DETAIL:g} to {MAX_DETAIL:g}, not {detail}")
    return float(detail)
