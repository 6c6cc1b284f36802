"""Dear ImGui in our window: it is fed our events, and drawn with moderngl."""

from __future__ import annotations

import ctypes
from collections.abc import Callable

import moderngl
import numpy as np
from slimgui import imgui

from svo.viewer.events import Button, Cursor, Event, Key, Typed, Wheel

_VERTICES = """
#version 330 core
uniform vec2 size;
in vec2 position, uv;
in vec4 color;
out vec2 place;
out vec4 tint;
void main() {
    place = uv, tint = color;
    gl_Position = vec4((2 * position / size - 1) * vec2(1, -1), 0, 1);
}
"""
_FRAGMENTS = """
#version 330 core
uniform sampler2D atlas;
in vec2 place;
in vec4 tint;
out vec4 color;
void main() { color = tint * texture(atlas, place); }
"""
_BUTTONS = "left", "right", "middle"
_KEYS = {
    "control": imgui.Key.MOD_CTRL,
    "enter": imgui.Key.KEY_ENTER,
    "backspace": imgui.Key.KEY_BACKSPACE,
    "escape": imgui.Key.KEY_ESCAPE,
}
_STEP_SECONDS = 1 / 60  # it is laid out on demand and animates nothing, so its clock only counts


class Gui:
    """`build` makes the widgets. It runs whenever the layout has to follow an event."""

    def __init__(self, gl: moderngl.Context, scale: float, build: Callable[[], None]) -> None:
        self._gl, self._build, self._context = gl, build, imgui.create_context()
        imgui.set_current_context(self._context)
        self._io, style = imgui.get_io(), imgui.get_style()
        self._io.ini_filename, self._io.delta_time = None, _STEP_SECONDS
        self._io.mouse_double_click_time = 0
        self._io.backend_flags |= imgui.BackendFlags.RENDERER_HAS_TEXTURES
        style.window_rounding, style.frame_rounding, style.window_border_size = 0, 2, 0
        style.scale_all_sizes(scale)
        style.font_scale_main = scale
        self._program = gl.program(vertex_shader=_VERTICES, fragment_shader=_FRAGMENTS)
        self._vertices, self._indices = (gl.buffer(reserve=64, dynamic=True) for _ in range(2))
        layout = [(self._vertices, "2f 2f 4f1", "position", "uv", "color")]
        self._triangles = gl.vertex_array(self._program, layout, self._indices, imgui.INDEX_SIZE)
        self._textures: dict[int, moderngl.Texture] = {}

    def resize(self, size: tuple[int, int]) -> None:
        self._io.display_size = size

    def takes(self, event: Event) -> bool:
        """Pass an event on, and return whether it was meant for a widget."""
        io = self._io
        if isinstance(event, Cursor):
            io.add_mouse_pos_event(*event)
        elif isinstance(event, Button | Wheel):
            self.lay_out()  # so that it knows what the cursor is over by now
            is_taken = io.want_capture_mouse
            if isinstance(event, Wheel):
                io.add_mouse_wheel_event(0, event.notches)
            else:
                io.add_mouse_button_event(_BUTTONS.index(event.name), event.down)
            self.lay_out()
            self.lay_out()  # a list that opens needs a turn to find its size
            return is_taken and not (isinstance(event, Button) and not event.down)
        elif isinstance(event, Key | Typed):
            is_typing = io.want_text_input
            if isinstance(event, Typed) and is_typing:
                io.add_input_character(event.code)
            elif isinstance(event, Key) and event.name in _KEYS:
                io.add_key_event(_KEYS[event.name], event.down)
            if is_typing:
                self.lay_out()
            return is_typing and not (isinstance(event, Key) and not event.down)
        return False

    def lay_out(self) -> None:
        imgui.new_frame()
        self._build()
        imgui.render()

    def draw(self) -> None:
        """Draw the last layout."""
        data, gl, (width, height) = imgui.get_draw_data(), self._gl, self._io.display_size
        for texture in data.textures or ():
            self._update(texture)
        self._program["size"], gl.screen.viewport = (width, height), (0, 0, int(width), int(height))
        gl.enable(moderngl.BLEND)
        for drawn in data.commands_lists:
            _fill(self._vertices, drawn.vtx_buffer_data, drawn.vtx_buffer_size * imgui.VERTEX_SIZE)
            _fill(self._indices, drawn.idx_buffer_data, drawn.idx_buffer_size * imgui.INDEX_SIZE)
            for command in drawn.commands:
                left, top, right, bottom = map(int, command.clip_rect)
                gl.screen.scissor = left, int(height) - bottom, right - left, bottom - top
                self._textures[command.tex_ref.get_tex_id()].use()
                self._triangles.render(moderngl.TRIANGLES, command.elem_count, command.idx_offset)
        gl.disable(moderngl.BLEND)

    def close(self) -> None:
        imgui.destroy_context(self._context)

    def _update(self, texture: imgui.TextureData) -> None:
        """Keep a copy of the atlas of glyphs, which grows as they are needed."""
        if texture.status == imgui.TextureStatus.OK:
            return
        if old := self._textures.pop(texture.get_tex_id(), None):
            old.release()
        if texture.status in (imgui.TextureStatus.WANT_CREATE, imgui.TextureStatus.WANT_UPDATES):
            pixels = np.ascontiguousarray(texture.get_pixels())
            new = self._gl.texture((texture.width, texture.height), 4, pixels)
            self._textures[new.glo] = new
            texture.set_tex_id(new.glo)
            texture.set_status(imgui.TextureStatus.OK)
        else:
            texture.set_tex_id(0)
            texture.set_status(imgui.TextureStatus.DESTROYED)


def _fill(buffer: moderngl.Buffer, address: int, size: int) -> None:
    buffer.orphan(size)
    buffer.write(ctypes.string_at(address, size))
