"""The glfw window with its OpenGL 3.3 context, and its events as plain values."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from svo.caches import temporary_variables
from svo.errors import DisplayError, reason, without_wheel
from svo.viewer.events import Button, Cursor, Dropped, Event, Exposed, Key, Typed, Wheel

USUAL_HERTZ = 60
IDLE_SECONDS = 0.25  # Python sees Ctrl-C only when the wait for events returns


def check_display() -> None:
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        raise DisplayError("there is no display")
    for package in ("moderngl", "slimgui"):
        if not find_spec(package):
            advice = without_wheel(package) or f"install it with: pip install {package}"
            raise DisplayError(f"a window needs the package {package}; {advice}")


def _glfw_variant() -> dict[str, str]:
    """pyGLFW has a library for each display server, and looks only at XDG_SESSION_TYPE."""
    has_x11, has_wayland = (bool(os.environ.get(each)) for each in ("DISPLAY", "WAYLAND_DISPLAY"))
    if has_x11 == has_wayland or "PYGLFW_LIBRARY_VARIANT" in os.environ:
        return {}
    return {"PYGLFW_LIBRARY_VARIANT": "wayland" if has_wayland else "x11"}


class Window:
    def __init__(self, title: str, size: tuple[int, int]) -> None:
        check_display()
        self._events: list[Event] = []
        self._glfw: Any = None
        self._period = self._due = 0.0  # of swaps, where nothing else paces them
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:  # glfw only warns
                self._open(title, size)
        except Exception as error:  # moderngl raises the bare class
            self.close()
            cause = reason(caught[-1].message if caught else error)  # type: ignore[arg-type]
            raise DisplayError(f"cannot open a window with OpenGL 3.3: {cause}") from error
        self._listen()

    def _open(self, title: str, size: tuple[int, int]) -> None:
        with temporary_variables(**_glfw_variant()):
            import glfw
        import moderngl

        self._glfw = glfw
        if not glfw.init():
            raise RuntimeError("glfw did not start")
        # macOS gives 3.3 only as a forward-compatible core profile, asked for before the window.
        glfw.window_hint(glfw.CONTEXT_VERSION_MAJOR, 3)
        glfw.window_hint(glfw.CONTEXT_VERSION_MINOR, 3)
        glfw.window_hint(glfw.OPENGL_PROFILE, glfw.OPENGL_CORE_PROFILE)
        glfw.window_hint(glfw.OPENGL_FORWARD_COMPAT, True)
        glfw.window_hint(glfw.SCALE_TO_MONITOR, True)
        glfw.window_hint(glfw.DEPTH_BITS, 0)
        glfw.window_hint(glfw.STENCIL_BITS, 0)
        self._handle = glfw.create_window(*size, "", None, None)
        if not self._handle:
            raise RuntimeError("the driver refused")
        self.set_title(title)
        glfw.make_context_current(self._handle)
        # Wayland never tears, and would let a hidden window wait for the blank for ever.
        is_wayland = glfw.get_platform() == glfw.PLATFORM_WAYLAND
        glfw.swap_interval(0 if is_wayland else 1)
        if is_wayland:
            rates = [glfw.get_video_mode(each).refresh_rate for each in glfw.get_monitors()]
            self._period = 1 / max([USUAL_HERTZ, *rates])
        # Loading through glfw takes whatever context it made: GLX, EGL on Wayland, or another.
        moderngl.init_context(_Loader(self.address_of))
        self.gl = moderngl.get_context()

    def _listen(self) -> None:
        glfw, handle, post = self._glfw, self._handle, self._events.append
        named = {
            glfw.KEY_ESCAPE: "escape",
            glfw.KEY_LEFT_SHIFT: "shift",
            glfw.KEY_RIGHT_SHIFT: "shift",
            glfw.KEY_LEFT_CONTROL: "control",
            glfw.KEY_RIGHT_CONTROL: "control",
            glfw.KEY_ENTER: "enter",
            glfw.KEY_KP_ENTER: "enter",
            glfw.KEY_BACKSPACE: "backspace",
        }
        arrows = {glfw.KEY_UP: "w", glfw.KEY_LEFT: "a", glfw.KEY_DOWN: "s", glfw.KEY_RIGHT: "d"}
        buttons = {
            glfw.MOUSE_BUTTON_LEFT: "left",
            glfw.MOUSE_BUTTON_RIGHT: "right",
            glfw.MOUSE_BUTTON_MIDDLE: "middle",
        }

        def on_key(_: Any, key: int, scancode: int, action: int, mods: int) -> None:
            if action == glfw.REPEAT or key == glfw.KEY_UNKNOWN:
                return
            place = named.get(key) or arrows.get(key) or (chr(key).lower() if key < 128 else "")
            name = (
                place if place.isdigit() or key in named else glfw.get_key_name(key, scancode) or ""
            )
            post(Key(name if name.isascii() else place, place, action == glfw.PRESS))

        def on_button(_: Any, button: int, action: int, mods: int) -> None:
            if button in buttons:
                post(
                    Button(
                        buttons[button],
                        action == glfw.PRESS,
                        bool(mods & glfw.MOD_SHIFT),
                        time.monotonic(),
                    )
                )

        def on_cursor(_: Any, x: float, y: float) -> None:
            density = self.size[0] / max(glfw.get_window_size(handle)[0], 1)
            post(Cursor(x * density, y * density))

        glfw.set_key_callback(handle, on_key)
        glfw.set_mouse_button_callback(handle, on_button)
        glfw.set_cursor_pos_callback(handle, on_cursor)
        glfw.set_scroll_callback(handle, lambda _, x, y: post(Wheel(y)))
        glfw.set_window_refresh_callback(handle, lambda _: post(Exposed()))
        glfw.set_window_content_scale_callback(handle, lambda *_: post(Exposed()))
        glfw.set_char_callback(handle, lambda _, code: post(Typed(code)))
        glfw.set_drop_callback(handle, lambda _, paths: post(Dropped(paths)))

    @property
    def size(self) -> tuple[int, int]:
        """The framebuffer's size, which exceeds the window's on a dense display.

        It is 0 if minimised.
        """
        if self._glfw.get_window_attrib(self._handle, self._glfw.ICONIFIED):
            return 0, 0
        return self._glfw.get_framebuffer_size(self._handle)

    @property
    def scale(self) -> float:
        """The factor by which text should be enlarged on this display."""
        return self._glfw.get_window_content_scale(self._handle)[0]

    @property
    def closing(self) -> bool:
        return bool(self._glfw.window_should_close(self._handle))

    def set_title(self, title: str) -> None:
        self._glfw.set_window_title(self._handle, title.encode(errors="replace").decode())

    def request_close(self) -> None:
        self._glfw.set_window_should_close(self._handle, True)

    def events(self, wait: bool) -> list[Event]:
        if wait:
            self._glfw.wait_events_timeout(IDLE_SECONDS)
        else:
            self._glfw.poll_events()
        events = self._events.copy()
        self._events.clear()
        return events

    def address_of(self, gl_function: str) -> int:
        return self._glfw.get_proc_address(gl_function) or 0

    def swap(self) -> None:
        time.sleep(max(self._due - time.monotonic(), 0))
        self._due = time.monotonic() + self._period
        self._glfw.swap_buffers(self._handle)

    def close(self) -> None:
        if self._glfw:
            self._glfw.terminate()

    def __enter__(self) -> Window:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Loader:
    def __init__(self, address_of: Callable[[str], int]) -> None:
        self.load_opengl_function = address_of

    def __enter__(self) -> None: ...
    def __exit__(self, *_: object) -> None: ...
    def release(self) -> None: ...
