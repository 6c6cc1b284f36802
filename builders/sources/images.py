"""Opening pictures, and describing them as textures without decoding them."""

from __future__ import annotations

import importlib.util
import io
import math
import threading
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xxhash

from svo.builders.scratch.files import new_scratch_file, writing
from svo.builders.sources.colors import to_bytes
from svo.builders.sources.materials import ImageFile
from svo.builders.sources.reading import LFS_CAUSE, Reading, is_lfs_pointer
from svo.errors import SvoError, install_advice, reason
from svo.treelets.attributes import bytes_from_linear

if TYPE_CHECKING:  # a build without pictures does not import Pillow
    from PIL import Image

MAX_IMAGE_SIDE = 1 << 16
_EXR_MAGIC = b"v/1\x01"

Extent = tuple[Path, int, int]  # a file, and the offset and length of some of its bytes

_limit_lock = threading.Lock()


def whole_file(path: Path) -> Extent:
    return path, 0, path.stat().st_size


def in_scratch(data: bytes, reading: Reading) -> Extent:
    """Put embedded data where any task can read it. Equal data gets one file."""
    path = reading.resources.scratch / xxhash.xxh3_128_hexdigest(data)
    if not path.exists():  # another task may be making it too, so it appears whole or not at all
        with writing(temporary := new_scratch_file(reading.resources.scratch)) as file:
            file.write(data)
        temporary.replace(path)
    return path, 0, len(data)


def read_extent(path: Path, offset: int, length: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(offset)
        return file.read(length)


def open_image(path: Path, offset: int = 0, length: int = 0) -> Image.Image:
    """Read only a picture's header. The caller checks its size against the build's memory."""
    from PIL import Image

    source = io.BytesIO(read_extent(path, offset, length)) if offset else path
    with _limit_lock:
        theirs, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            return Image.open(source)
        finally:
            Image.MAX_IMAGE_PIXELS = theirs


def as_rgba(image: Image.Image) -> Image.Image:
    from PIL import Image

    if image.mode.startswith("I"):  # Pillow would clip 16-bit grey rather than scale it
        image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
    return image if image.mode == "RGBA" else image.convert("RGBA")


def describe_image(extent: Extent, name: str, reading: Reading) -> ImageFile:
    """Read a picture's header. Pillow's own errors are left to the caller."""
    with open_image(*extent) as image:
        if max(image.size) > MAX_IMAGE_SIDE:
            raise reading.error(f"texture {name} is over {MAX_IMAGE_SIDE:,} pixels a side")
        kind = image.has_transparency_data, image.format in ("JPEG", "MPO")
        return ImageFile(*extent, image.size, *kind, f"{reading.path}: texture {name}")


def find_image(source: Path | Extent | None, name: str, reading: Reading) -> ImageFile | None:
    """Describe a texture, or warn and return None if it is missing or no picture."""
    if source is None:
        reading.warn(f"texture {name} was not found; the material's plain colour is used")
        return None
    if is_lfs_pointer(source if isinstance(source, Path) else source[0]):
        reading.warn(f"texture {name} {LFS_CAUSE}")
        return None
    extent = whole_file(source) if isinstance(source, Path) else source
    is_exr = read_extent(*extent[:2], len(_EXR_MAGIC)) == _EXR_MAGIC
    if is_exr and not importlib.util.find_spec("OpenEXR"):
        reading.warn(
            f"texture {name} is left out without the package OpenEXR; {install_advice('exr')}"
        )
        return None
    try:
        if is_exr:
            return store_image(_from_exr(extent, reading), name, reading)
        return describe_image(extent, name, reading)
    except SvoError:
        raise
    except Exception as error:  # Pillow's decoders raise many kinds
        reading.warn(f"texture {name} cannot be read ({reason(error)}); its plain colour is used")
        return None


def _from_exr(extent: Extent, reading: Reading) -> Image.Image:
    """Its light is linear, and its colours are multiplied by alpha."""
    import OpenEXR
    from PIL import Image

    path = str(in_scratch(read_extent(*extent), reading)[0] if extent[1] else extent[0])
    low, high = OpenEXR.File(path, header_only=True).header()["dataWindow"]
    reading.load_whole(32 * math.prod(int(b) - int(a) + 1 for a, b in zip(low, high, strict=True)))
    channels = OpenEXR.File(path).channels()
    pixels = channels[
        next((n for n in ("RGBA", "RGB", "Y") if n in channels), min(channels))
    ].pixels
    rgba = np.full((*pixels.shape[:2], 4), 255, np.uint8)
    for row, linear in zip(rgba, np.atleast_3d(pixels), strict=True):
        light, alpha = linear[:, :3].astype(np.float32), linear[:, 3:]
        if alpha.size:
            light, row[:, 3:] = light / np.where(alpha > 0, alpha, 1), to_bytes(alpha, 1)
        row[:, :3] = bytes_from_linear(light)
    return Image.fromarray(rgba)


def store_image(image: Image.Image, name: str, reading: Reading) -> ImageFile:
    """Describe a picture that another library has opened, by way of a copy in scratch space."""
    reading.load_whole(12 * image.width * image.height)
    data = io.BytesIO()
    as_rgba(image).save(data, "PNG", compress_level=0)
    return describe_image(in_scratch(data.getvalue(), reading), name, reading)


def flip_v(uvs: np.ndarray) -> np.ndarray:
    """Count v from the top of the picture, as the builders do.

    Most formats count from the bottom.
    """
    return np.stack([uvs[..., 0], 1 - uvs[..., 1]], axis=-1).astype(np.float32)
