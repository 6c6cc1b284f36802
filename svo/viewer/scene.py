"""What the viewer shows: the camera, the renderer's settings, and the last frame of them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from svo.errors import warn
from svo.model import Model, file_of
from svo.render.camera import Camera
from svo.render.frame import Frame, Stats, depth_rows
from svo.render.interactive import Interactive
from svo.render.modes import modes_of
from svo.render.renderer import Renderer
from svo.render.shapes import MAX_IMAGE_SIDE
from svo.render.style import Style
from svo.treelets.description import unit_name
from svo.viewer.controls import Controls
from svo.viewer.events import Cursor
from svo.viewer.measuring import Profile, Ruler
from svo.viewer.picking import DepthImage

PLOTTED_FRAMES = 48
LOADER_SECONDS = 0.01  # a pause between frames that have nothing new to show
OUTAGE_SECONDS = 0.1  # the same while the server is away


class Scene:
    """The state that the loop, the key bindings and the panel share. It knows of no window."""

    def __init__(
        self,
        model: Model,
        renderer: Renderer,
        camera: Camera,
        framing: Callable[[tuple[int, int]], Camera] | None = None,
    ) -> None:
        """`framing` gives the first view for a picture of another size."""
        self._framing = framing
        self.renderer, self._live = renderer, Interactive(renderer)
        self.bounds, self.voxel_size = np.array(model.bounds), model.grid.voxel_size
        self._name, self.description = file_of(model).name, file_of(model).description
        self.modes, self.unit = modes_of(self.description), unit_name(self.description.notes)
        self.controls = Controls(camera, self.voxel_size, self.bounds)
        self.ruler = Ruler(model, renderer)
        self.profile = Profile(self.controls, renderer, model.up_axis)
        self.size = renderer.size  # that the next frame is to have; zero while minimised
        self.frame: Frame | None = None
        self.shown: Frame | None = None  # that, or the one before while its colours are under way
        self.history: deque[Stats] = deque(maxlen=PLOTTED_FRAMES)
        self.depths = DepthImage(camera, np.full((1, 1), np.inf, np.float32))
        self.frozen: tuple[Camera, tuple[int, int]] | None = None  # the view that stays loaded
        self.trouble: str | None = None  # why nothing arrives from the model's server
        self._drawn: object = None  # the settings of `frame`
        self._last: tuple[Frame, DepthImage] | None = None

    @property
    def style(self) -> Style:
        return self._live.style

    @property
    def target_ms(self) -> float | None:
        return self._live.target_ms

    @target_ms.setter
    def target_ms(self, target_ms: float | None) -> None:
        self._live.target_ms = target_ms

    @property
    def state(self) -> str:
        stats = self.frame.stats if self.frame else Stats()
        if self.frozen or stats.converged:
            return "frozen" if self.frozen else "converged"
        if stats.buffer_limited:
            return "limited by the buffer"
        return "waiting for the server" if self.trouble else "refining"

    def resize(self, size: tuple[int, int]) -> None:
        """Until the camera is moved, it goes on showing the whole model."""
        size = min(size[0], MAX_IMAGE_SIDE), min(size[1], MAX_IMAGE_SIDE)
        if size != self.size and all(size) and self._framing:
            controls, home = self.controls, self._framing(size)
            controls.camera = home if controls.camera == controls.home else controls.camera
            controls.home = home
        self.size = size

    def click(self, cursor: Cursor) -> None:
        if (point := self.depths.surface(*cursor)) is None:
            return
        if self.profile.is_picking:
            self.profile.mark(point)
        elif self.ruler.is_on:
            self.ruler.mark(self.depths.ray(self.depths.camera, *cursor)[0], point)

    def toggle_code(self, code: int) -> None:
        """Hide a class or a label, or show it again."""
        self.renderer.hide = set(self.renderer.hide or ()) ^ {code}

    @property
    def is_current(self) -> bool:
        """Whether another frame would look exactly like the last one."""
        stats = self.frame.stats if self.frame else None
        final = stats is not None and (stats.converged or stats.buffer_limited)
        return final and self._drawn == self._settings()

    def render(self) -> None:
        """Draw one frame."""
        is_same_view, self._drawn = self._drawn == self._settings(), self._settings()
        if is_same_view:
            self._live.wait_for_treelets(OUTAGE_SECONDS if self.trouble else LOADER_SECONDS)
        self.renderer.size, camera = self.size, self.controls.camera
        before, frame = self._last, self.renderer.frame(camera)
        self.frame = frame
        self._last = frame, DepthImage(camera, partial(depth_rows, frame), self.size)
        is_under_way = self._live.colors_come_late and not self.is_current
        self.shown, self.depths = before if before and is_under_way else self._last
        self.history.append(frame.stats)
        self._watch_server()

    def toggle_freeze(self) -> None:
        """Stop streaming at the current view, or let it go on."""
        self.frozen = None if self.frozen else (self.controls.camera, self.renderer.size)
        self._live.freeze(bool(self.frozen))

    def _watch_server(self) -> None:
        """Say when the model's server goes away, and when it is back."""
        before, self.trouble = self.trouble, self._live.trouble
        if self.trouble and not before:
            warn(f"{self._name}: {self.trouble}; showing what has arrived, and trying again")
        elif before and not self.trouble:
            warn(f"{self._name}: the server answers again")

    def _settings(self) -> object:
        look = self.renderer.mode, self.renderer.detail, self.style, self.target_ms
        return self.controls.camera, self.size, look, self.frozen
