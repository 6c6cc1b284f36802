"""From the mouse and the held keys to movements of the camera."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from svo.viewer.controls import Controls
from svo.viewer.events import Button, Cursor, Event, Key, Wheel
from svo.viewer.picking import DepthImage

DOUBLE_CLICK_SECONDS = 0.4
CLICK_PIXELS = 4
_HEADINGS = {
    "d": (1, 0, 0),
    "a": (-1, 0, 0),
    "e": (0, 1, 0),
    "q": (0, -1, 0),
    "w": (0, 0, 1),
    "s": (0, 0, -1),
}


class Gestures:
    def __init__(
        self, controls: Controls, on_click: Callable[[Cursor], None] | None = None
    ) -> None:
        """`on_click` is told of a left click that was no drag."""
        self.controls, self._on_click = controls, on_click
        self.cursor = Cursor(-1, -1)
        self._held: set[str] = set()
        self._drag: str | None = None
        self._pressed_at: Cursor | None = None  # until the press becomes a drag
        self._grabbed: np.ndarray | None = None
        self._last_click = -math.inf, self.cursor

    @property
    def flying(self) -> bool:
        return not self._held.isdisjoint(_HEADINGS)

    def release(self) -> None:
        """Let go of all keys and buttons, for their front end has gone away."""
        self._held, self._drag, self._pressed_at = set(), None, None

    def handle(self, event: Event, depths: DepthImage) -> None:
        if isinstance(event, Key):
            (self._held.add if event.down else self._held.discard)(event.place)
        elif isinstance(event, Button):
            self._press(event, depths)
        elif isinstance(event, Wheel):
            origin, ray = depths.ray(self.controls.camera, *self.cursor)
            if self.controls.camera.ortho:
                self.controls.magnify(event.notches, origin)
            else:
                self.controls.zoom(event.notches, ray, depths.surface(*self.cursor))
        elif isinstance(event, Cursor):
            before, self.cursor = self._pressed_at or self.cursor, event
            if self._pressed_at and math.dist(before, event) < CLICK_PIXELS:
                return  # the hand trembles in a click, which must not move the view
            self._pressed_at = None
            right, down = np.subtract(event, before) / depths.height
            if self._drag == "pan":
                self.controls.pan(right, down, self._grabbed)
            elif self._drag == "look" or (self._drag and self.flying):
                self.controls.look(right, down)
            elif self._drag:
                self.controls.orbit(right, down)

    def advance(self, seconds: float, depths: DepthImage) -> None:
        if self.flying:
            right, up, forward = np.sum(
                [_HEADINGS[key] for key in self._held & _HEADINGS.keys()], axis=0
            )
            self.controls.fly(
                (right, up, forward), seconds, depths.clearance(), "shift" in self._held
            )

    def _press(self, button: Button, depths: DepthImage) -> None:
        is_click = self._drag == "orbit" and self._pressed_at is not None
        self._drag, self._pressed_at = None, self.cursor if button.down else None
        if not button.down:
            if is_click and self._on_click:
                self._on_click(self.cursor)
            return
        self._grabbed = depths.surface(*self.cursor)
        pans = button.name == "middle" or (
            button.name == "left" and button.shift and not self.flying
        )
        self._drag = "pan" if pans else "look" if button.name == "right" else "orbit"
        if button.name == "left":
            (time, place), self._last_click = self._last_click, (button.time, self.cursor)
            double = (
                button.time - time < DOUBLE_CLICK_SECONDS
                and math.dist(place, self.cursor) < CLICK_PIXELS
            )
            if double and self._grabbed is not None:
                self.controls.focus(self._grabbed)
