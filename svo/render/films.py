"""Writing pictures one after another into a film: MP4 and WebM through PyAV, and GIF."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

from svo.errors import OptionError, SvoError, optional_import, reason, warn
from svo.output import PathLike, replacing

FILMS = ".mp4", ".webm", ".gif"
MOST_FPS = 1000  # WebM counts in milliseconds
MOST_GIF_FPS = 50  # browsers play a faster GIF at ten frames a second
_CODECS = {
    ".mp4": ("libx264", {"crf": "18"}),
    ".webm": ("libvpx-vp9", {"crf": "24", "b": "0", "cpu-used": "4", "row-mt": "1"}),
}
_BT709, _SRGB, _LIMITED = 1, 13, 1  # FFmpeg's numbers for primaries and matrix, curve, and range


def is_film(path: PathLike) -> bool:
    return Path(path).suffix.lower() in FILMS


def check_film(path: PathLike, fps: float, is_transparent: bool) -> None:
    """Refuse what cannot be written, before any picture is drawn."""
    suffix = Path(path).suffix.lower()
    most = MOST_GIF_FPS if suffix == ".gif" else MOST_FPS
    if not 0.01 <= fps <= most:
        raise OptionError(f"{path}: this format takes from 0.01 to {most} frames a second")
    if is_transparent and suffix != ".webm":
        raise OptionError(f"{path}: this format has no transparency; use .webm or .png")
    if suffix in _CODECS:
        optional_import("av", "video", f"{path}: writing a film")


def write_film(
    path: PathLike, pictures: Iterable[np.ndarray], count: int, fps: float, is_transparent: bool
) -> None:
    """Take `count` pictures of (height, width, 4) uint8. The file appears only when it is whole."""
    with replacing(path) as file:
        if Path(path).suffix.lower() == ".gif":
            _write_gif(file, iter(pictures), count, fps)
        else:
            _write_video(file, path, iter(pictures), fps, is_transparent)


def _write_gif(file: BinaryIO, pictures: Iterator[np.ndarray], count: int, fps: float) -> None:
    """A GIF counts in hundredths of a second, so the frames share out the rounding."""
    images = (Image.fromarray(color).convert("RGB").quantize() for color in pictures)
    durations = (10 * np.diff(np.rint(100 / fps * np.arange(count + 1)))).tolist()
    next(images).save(
        file,
        "GIF",
        save_all=True,
        append_images=images,
        duration=durations if count > 1 else durations[0],
        loop=0,
    )


def _write_video(
    file: BinaryIO, path: PathLike, pictures: Iterator[np.ndarray], fps: float, is_transparent: bool
) -> None:
    import av

    suffix, first = Path(path).suffix.lower(), next(pictures)
    (codec, options), (height, width) = _CODECS[suffix], first.shape[:2]
    padding = [(0, side % 2 if suffix == ".mp4" else 0) for side in (height, width)]
    if np.any(padding):
        warn(f"{path}: MP4 needs even sides, so the last row or column is repeated")
    try:
        with av.open(file, "w", suffix[1:]) as container:
            stream = container.add_stream(codec, Fraction(fps).limit_denominator(1001), options)
            assert isinstance(stream, av.VideoStream)
            stream.height, stream.width = height + padding[0][1], width + padding[1][1]
            stream.pix_fmt = "yuva420p" if is_transparent else "yuv420p"
            coder = stream.codec_context
            coder.colorspace = coder.color_primaries = _BT709
            coder.color_trc, coder.color_range = _SRGB, _LIMITED
            for color in itertools.chain([first], pictures):
                frame = av.VideoFrame.from_ndarray(
                    np.pad(color, [*padding, (0, 0)], "edge"), "rgba"
                )
                frame = frame.reformat(
                    format=stream.pix_fmt, dst_colorspace="ITU709", dst_color_range="MPEG"
                )
                container.mux(stream.encode(frame))
            container.mux(stream.encode())
    except av.FFmpegError as error:
        raise SvoError(f"{path}: cannot write the film: {reason(error)}") from error
