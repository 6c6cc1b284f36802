"""Frames as files."""

from __future__ import annotations

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from svo.errors import OptionError
from svo.output import PathLike, replacing

_FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".webp": "WEBP",
    ".bmp": "BMP",
    ".tif": "TIFF",
    ".tiff": "TIFF",
}
_SETTINGS: dict[str, dict[str, Any]] = {
    "PNG": {"compress_level": 3},
    "JPEG": {"quality": 92},
    "WEBP": {"quality": 92},
}


def picture_format(path: PathLike) -> str:
    if Path(path).suffix.lower() not in _FORMATS:
        raise OptionError(f"{path}: the extension must be one of {', '.join(_FORMATS)}")
    return _FORMATS[Path(path).suffix.lower()]


def check_transparency(path: PathLike) -> None:
    if picture_format(path) in ("JPEG", "BMP"):
        raise OptionError(f"{path}: this format has no transparency; use .png, .webp or .tif")


def _image(color: np.ndarray) -> Image.Image:
    image = Image.fromarray(color)
    return image.convert("RGB") if color[..., 3].min() == 255 else image


def png_bytes(color: np.ndarray) -> bytes:
    _image(color).save(data := io.BytesIO(), "PNG", **_SETTINGS["PNG"])
    return data.getvalue()


def save_picture(
    color: np.ndarray, path: PathLike, depth: tuple[np.ndarray, PathLike] | None = None
) -> None:
    """Save a picture, and perhaps its depths. Either both files appear or neither."""
    image, kind = _image(color), picture_format(path)
    if image.mode == "RGBA":
        check_transparency(path)
    with contextlib.ExitStack() as files:
        image.save(files.enter_context(replacing(path)), kind, **_SETTINGS.get(kind, {}))
        if depth:
            np.save(files.enter_context(replacing(depth[1])), depth[0])


def numbered(path: PathLike, number: int, count: int) -> Path:
    """Add a frame's number to a path: `flight.png` becomes `flight-0007.png`."""
    path = Path(path)
    return path.with_name(f"{path.stem}-{number:0{max(len(str(count - 1)), 4)}d}{path.suffix}")
