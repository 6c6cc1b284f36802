"""Putting a frame on the screen."""

from __future__ import annotations

import ctypes

import moderngl
import numpy as np

from svo.viewer.window.window import Window

_TEXTURE_2D, _RGBA, _BGRA, _UNSIGNED_BYTE = 0x0DE1, 0x1908, 0x80E1, 0x1401
_TEX_IMAGE = ctypes.CFUNCTYPE(None, *[ctypes.c_int] * 8, ctypes.c_void_p)

_RECTANGLE = """
#version 330 core
// Two triangles, not a strip: Mesa's software renderer recognises these as a plain copy.
const vec2 CORNERS[6] = vec2[](
    vec2(0, 0), vec2(1, 0), vec2(0, 1), vec2(1, 0), vec2(1, 1), vec2(0, 1));
out vec2 uv;
void main() {
    uv = CORNERS[gl_VertexID];
    gl_Position = vec4(mix(vec2(-1, 1), vec2(1, -1), uv), 0, 1);
}
"""
_TEXTURED = """
#version 330 core
uniform sampler2D picture;
in vec2 uv;
out vec4 color;
void main() { color = texture(picture, uv); }
"""


class Screen:
    def __init__(self, window: Window) -> None:
        self._gl = gl = window.gl
        self._tex_image = _TEX_IMAGE(window.address_of("glTexImage2D"))
        self._textured = gl.program(vertex_shader=_RECTANGLE, fragment_shader=_TEXTURED)
        self._rectangle = gl.vertex_array(self._textured, [])
        self._texture = self._new_texture((1, 1))
        self._shown: np.ndarray | None = None

    def draw(self, viewport: tuple[int, int, int, int], picture: np.ndarray) -> None:
        self._gl.screen.scissor = self._gl.screen.viewport = viewport
        self._gl.screen.use()
        if self._texture.size != picture.shape[1::-1]:
            self._texture.release()
            self._texture = self._new_texture((picture.shape[1], picture.shape[0]))
        if picture is not self._shown:
            self._texture.write(picture)
        self._shown = picture
        self._texture.use()
        self._rectangle.render(moderngl.TRIANGLES, 6)

    def _new_texture(self, size: tuple[int, int]) -> moderngl.Texture:
        texture = self._gl.texture(size, 4)
        texture.filter = moderngl.NEAREST, moderngl.NEAREST
        texture.repeat_x = texture.repeat_y = False
        # Ask for storage in the window's own byte order, which moderngl has no words for. It means
        # nothing to a GPU, but a software renderer can then copy in place of drawing.
        texture.use()
        self._tex_image(_TEXTURE_2D, 0, _RGBA, *size, 0, _BGRA, _UNSIGNED_BYTE, None)
        return texture
