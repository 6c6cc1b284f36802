"""The viewer as a widget in a notebook. It uses Jupyter's own line, and opens no port."""

from __future__ import annotations

import atexit
import contextlib
import threading
from functools import partial

import anywidget
import traitlets

from svo.errors import OptionError, SvoError
from svo.render.camera import Camera
from svo.viewer.web.app import WebApp, static_text


class NotebookViewer(anywidget.AnyWidget):
    """It draws on a thread of its own, so the kernel stays free. `close` frees its renderer."""

    _esm, _css = static_text("viewer.js", "widget.js"), static_text("viewer.css")
    _height = traitlets.Int().tag(sync=True)

    def __init__(self, app: WebApp, height: int, resources: contextlib.ExitStack) -> None:
        """`resources` are closed with the widget."""
        self._app, self._resources = app, resources
        self._thread = threading.Thread(target=self._run, name="svo viewer", daemon=True)
        self._thread.start()
        super().__init__(_height=height)
        self.on_msg(self._receive)
        atexit.register(self._stop)  # Python must not end while the device draws

    @property
    def camera(self) -> Camera:
        """The view, which may also be set."""
        return self._app.camera

    @camera.setter
    def camera(self, camera: Camera) -> None:
        if not isinstance(camera, Camera):
            raise OptionError(f"the camera must be a svo.Camera, not {type(camera).__name__}")
        self._app.camera = camera

    def close(self) -> None:
        """Stop drawing, and free the renderer."""
        atexit.unregister(self._stop)
        self._stop()
        super().close()

    def _stop(self) -> None:
        self._app.stop()
        self._thread.join()
        self._app.close()
        self._resources.close()

    def _run(self) -> None:
        with contextlib.suppress(SvoError):  # the page shows it
            self._app.run()

    def _receive(self, _: object, content: object, buffers: object) -> None:
        """The widget may be shown several times, and each view names itself."""
        match content:
            case {"view": str(view), "text": "open"}:
                self._app.connect(view, partial(self._send_packet, view))
            case {"view": str(view), "text": "close"}:
                self._app.disconnect(view)
            case {"view": str(view), "text": text}:
                self._app.receive(view, text)

    def _send_packet(self, view: str, data: bytes) -> None:
        self.send({"view": view}, [data])
