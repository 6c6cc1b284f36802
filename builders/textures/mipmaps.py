"""Decoding a texture into the tiles of its mip levels.

The levels are those of Williams, "Pyramidal Parametrics", 1983. Only those from `finest` on are
stored, and a large JPEG is decoded at the reduced size straight away.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from svo.builders.scratch.store import NamedArrays
from svo.builders.sources.images import as_rgba, open_image
from svo.builders.sources.materials import Texture, Wrap
from svo.builders.textures.seams import Edges, seam_marks
from svo.builders.textures.texels import NO_TEXELS, OPAQUE, add_texel, sum_channel, unpremultiplied
from svo.compiled.jit import at, inline, jit, widen
from svo.errors import reason
from svo.treelets.attributes import byte_from_linear

if TYPE_CHECKING:  # a build without pictures does not import Pillow
    from PIL import Image

TILE_SHIFT = 5
TILE = 1 << TILE_SHIFT  # texels along one side of a tile, which then takes 4 KiB
BAND_ROWS = 8 * TILE
# A JPEG decoder can shrink by up to 8, but averages in sRGB, which darkens fine detail of high
# contrast. That is not worth the time that it saves on a picture with fewer pixels than this.
LEAST_REDUCED_PIXELS = 1 << 22
_EVEN = (np.float32(1),) * 4

Band = Callable[[int, int], np.ndarray]  # gives (rows, width) uint32 from a first row to an end


@dataclass(frozen=True)
class Decoding:
    """The task that decodes one texture."""

    texture: Texture
    finest: int  # the first mip level to store
    # Alpha is kept "always", "never", or only "if cut": if it lies on both sides of one half.
    keeps_alpha: str
    wrap: tuple[Wrap, Wrap]
    edges: Sequence[Edges]  # of its charts, if it has any
    seam_level: int  # the finest on which to mark those

    @property
    def sizes(self) -> list[tuple[int, int]]:
        """The width and height of every level, stored or not."""
        return level_sizes(self.texture)

    @property
    def decoded_level(self) -> int:
        """The level at which the picture comes out of the decoder."""
        (width, height), color = self.texture.size, self.texture.color
        if (
            self.texture.opacity
            or not (color and color.is_jpeg)
            or width * height < LEAST_REDUCED_PIXELS
        ):
            return 0
        return max(k for k in range(min(self.finest, 3) + 1) if (width | height) % (1 << k) == 0)

    @property
    def memory(self) -> int:
        """The bytes that the task needs: the file, the picture, its next level and a few bands."""
        (width, height), images = self.sizes[self.decoded_level], self.texture.images
        each = 6 if len(images) == 1 and not self.texture.opacity else 18
        return each * width * height + 16 * BAND_ROWS * width + sum(i.length for i in images)

    def arrays(self) -> NamedArrays:
        """Yield `alpha`, its least and greatest value, the tiles in bands, and the marks of seams.

        A picture that cannot be decoded yields only `fault`.
        """
        with contextlib.ExitStack() as stack:
            try:
                image = self._decode(stack)
                alpha = _alpha_range(image) if self.texture.has_alpha else (255, 255)
            except MemoryError:
                raise
            except Exception as error:  # Pillow's decoders raise many kinds
                yield "fault", np.frombuffer(reason(error).encode(errors="replace"), np.uint8)
                return
            yield "alpha", np.array(alpha)
            is_kept = self.keeps_alpha == "always" or (
                self.keeps_alpha == "if cut" and is_cut(*alpha)
            )
            for number, tiles in enumerate(self._tiles(_bands_of(image, is_kept))):
                yield f"tiles {number}", tiles
        marks = seam_marks(self.edges, self.sizes, self.seam_level, self.wrap) if self.edges else ()
        for level, bits in enumerate(marks, self.seam_level):
            yield f"marks {level}", bits

    def _decode(self, stack: contextlib.ExitStack) -> Image.Image:
        images = []
        for file in self.texture.images:
            image = stack.enter_context(open_image(file.path, file.offset, file.length))
            if self.decoded_level:
                image.draft(None, self.sizes[self.decoded_level])
            image.load()
            images.append(image)
        image = _with_opacity(images, self.texture.size) if self.texture.opacity else images[0]
        if image.size != self.sizes[self.decoded_level]:
            raise ValueError("it has changed since it was opened")
        return image

    def _tiles(self, band: Band) -> Iterator[np.ndarray]:
        """Yield the tiles of the stored levels, each level by rows, as (n, TILE²) uint32."""
        for level, (width, height) in list(enumerate(self.sizes))[self.decoded_level :]:
            smaller = np.empty((max(height >> 1, 1), max(width >> 1, 1)), np.uint32)
            for top in range(0, max(height - 1, 1), BAND_ROWS):
                # A last row of its own could not be halved, so it stays with the band before it.
                end = top + BAND_ROWS if top + BAND_ROWS < height - 1 else height
                texels = band(top, end)
                _halve(texels, smaller[top // 2 : max(end // 2, 1)])
                if level >= self.finest:
                    yield _as_tiles(texels)
            band = lambda top, end, texels=smaller: texels[top:end]  # type: ignore[misc]  # noqa: E731


def level_sizes(texture: Texture) -> list[tuple[int, int]]:
    width, height = texture.size
    levels = range(max(width, height).bit_length())
    return [(max(width >> level, 1), max(height >> level, 1)) for level in levels]


def is_cut(least_alpha: int, most_alpha: int) -> bool:
    return least_alpha < 255 / 2 <= most_alpha


def _crop(image: Image.Image, top: int, end: int) -> Image.Image:
    """Cut out rows. `crop` would take a band of a very wide picture for a decompression bomb."""
    from PIL import Image

    box = 0, top, image.width, end
    return image.resize((image.width, end - top), Image.Resampling.NEAREST, box)


def _bands_of(image: Image.Image, keeps_alpha: bool) -> Band:
    def band(top: int, end: int) -> np.ndarray:
        rows = _crop(image, top, end)
        is_plain = rows.mode == "RGB" and not keeps_alpha  # Pillow holds those in four bytes too
        data = rows.tobytes("raw", "RGBX") if is_plain else as_rgba(rows).tobytes()
        texels = np.frombuffer(data, "<u4").reshape(end - top, image.width)
        return texels | (0 if keeps_alpha else OPAQUE)

    return band


def _alpha_range(image: Image.Image) -> tuple[int, int]:
    bands = (
        as_rgba(_crop(image, top, min(top + BAND_ROWS, image.height)))
        for top in range(0, image.height, BAND_ROWS)
    )
    extremes = np.array([band.getchannel("A").getextrema() for band in bands])
    return int(extremes.min()), int(extremes.max())


def _with_opacity(images: list[Image.Image], size: tuple[int, int]) -> Image.Image:
    """Join an opacity map, which is last, to a picture. The map is its alpha, or else its grey."""
    from PIL import Image

    opacity = as_rgba(images[-1])
    alpha = opacity.getchannel("A" if _alpha_range(opacity)[0] < 255 else "R").resize(size)
    image = as_rgba(images[0]).resize(size) if len(images) > 1 else Image.new("RGBA", size, "white")
    image.putalpha(alpha)
    return image


def _as_tiles(texels: np.ndarray) -> np.ndarray:
    padding = [(0, -side % TILE) for side in texels.shape]
    padded = np.pad(texels, padding) if np.any(padding) else texels
    rows, columns = (side // TILE for side in padded.shape)
    return padded.reshape(rows, TILE, columns, TILE).swapaxes(1, 2).reshape(-1, TILE * TILE)


@inline
def _mean_byte(a: int, b: int, c: int, d: int, shift: int) -> int:
    """Average one channel of four texels in linear light, and leave it in its place."""
    total = sum_channel((a, b, c, d), _EVEN, shift)
    return widen(byte_from_linear(total * np.float32(0.25))) << shift


@jit
def _halve(image: np.ndarray, small: np.ndarray) -> None:
    """Apply a box filter that also covers the last row or column of an odd size.

    Alpha is the greatest, so that the thin parts of a cut-out stay, as those of a mesh would.
    """
    (height, width), (rows, columns) = image.shape, small.shape
    for y in range(rows):
        bottom = height if y == rows - 1 else 2 * y + 2
        for x in range(columns):
            right = width if x == columns - 1 else 2 * x + 2
            if bottom == 2 * y + 2 and right == 2 * x + 2:
                a, b = widen(image[at(2 * y), at(2 * x)]), widen(image[at(2 * y), at(right - 1)])
                c = widen(image[at(bottom - 1), at(2 * x)])
                d = widen(image[at(bottom - 1), at(right - 1)])
                if a & b & c & d >= OPAQUE:  # the usual case, which needs no weights
                    low = _mean_byte(a, b, c, d, 0) | _mean_byte(a, b, c, d, 8)
                    small[y, x] = low | _mean_byte(a, b, c, d, 16) | OPAQUE
                    continue
            total, alpha = NO_TEXELS, 0
            for j in range(2 * y, bottom):
                for i in range(2 * x, right):
                    total = add_texel(total, widen(image[at(j), at(i)]), np.float32(1))
                    alpha = max(alpha, widen(image[at(j), at(i)]) >> 24)
            red, green, blue, _ = unpremultiplied(total)
            low = byte_from_linear(red) | (byte_from_linear(green) << 8)
            small[y, x] = low | (byte_from_linear(blue) << 16) | (alpha << 24)
