"""The line to one page, which gets the newest state whenever it is ready for more.

Only one packet is under way at a time, so a slow line drops frames and never queues them. A
changing picture goes as JPEG. A final one follows without loss, in strips that a change cuts short.
"""

from __future__ import annotations

import io
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from svo.render.frame import png_bytes
from svo.viewer.web.messages import Size, packet

JPEG_QUALITY = 75
STRIP_PIXELS = 1 << 15  # which take fewer bytes than a whole JPEG
REST_SECONDS = 0.15  # before the first strip; in a drag, many a picture is final for a moment
WAITING_RESULTS = 4


class State(NamedTuple):
    """All that a page shows."""

    picture: np.ndarray | None
    is_final: bool
    parts: dict[str, Any]  # of the panel and the overlay; each is sent when it has changed


class Link:
    """`send` is called on a thread of the link's own, so frames are drawn while it compresses."""

    def __init__(self, send: Callable[[bytes], None]) -> None:
        self.size: Size | None = None  # that the page has room for
        self._send, self._changed = send, threading.Condition()
        self._state = self._sent = State(None, False, {})
        self._exact_rows = 0  # of the picture that was sent
        self._results: deque[bytes] = deque(maxlen=WAITING_RESULTS)
        self._is_ready, self._is_open = True, True
        threading.Thread(target=self._run, name="svo link", daemon=True).start()

    def show(self, state: State) -> None:
        with self._changed:
            self._state = state
            self._changed.notify()

    def hand_over(self, fields: dict[str, Any], data: bytes = b"") -> None:
        """Send a result that the user has asked for."""
        with self._changed:
            self._results.append(packet(fields, data))
            self._changed.notify()

    def acknowledge(self) -> None:
        with self._changed:
            self._is_ready = True
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._is_open = False
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: not self._is_open or (self._is_ready and self._has_news)
                )
                if self._is_open and not (self._has_changes or self._exact_rows):
                    self._changed.wait(REST_SECONDS)
                if not self._is_open:
                    return
                self._is_ready, state = False, self._state
                result = self._results.popleft() if self._results else None
            self._send(result or self._update(state))

    @property
    def _has_changes(self) -> bool:
        (picture, _, parts), sent = self._state, self._sent
        return bool(self._results) or picture is not sent.picture or parts != sent.parts

    @property
    def _has_news(self) -> bool:
        picture, is_final, _ = self._state
        lacks_strips = picture is not None and is_final and self._exact_rows < len(picture)
        return lacks_strips or self._has_changes

    def _update(self, state: State) -> bytes:
        """Return the packet that brings the page nearer to a state."""
        (picture, is_final, parts), before, self._sent = state, self._sent, state
        changed = {name: part for name, part in parts.items() if before.parts.get(name) != part}
        if picture is None:
            return packet({"parts": changed})
        height, width, _ = picture.shape
        if picture is not before.picture:
            self._exact_rows = 0
            return packet({"parts": changed, "size": (width, height), "top": 0}, _jpeg(picture))
        if not is_final or (top := self._exact_rows) >= height:
            return packet({"parts": changed})
        self._exact_rows += max(STRIP_PIXELS // width, 1)
        fields = {"parts": changed, "top": top, "isExact": self._exact_rows >= height}
        return packet(fields, png_bytes(picture[top : self._exact_rows]))


def _jpeg(picture: np.ndarray) -> bytes:
    image = Image.frombuffer("RGBX", picture.shape[1::-1], picture, "raw", "RGBX", 0, 1)  # type: ignore[arg-type]
    image.save(data := io.BytesIO(), "JPEG", quality=JPEG_QUALITY)
    return data.getvalue()
