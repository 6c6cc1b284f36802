"""`svo render`."""

from __future__ import annotations

import math
import os
from argparse import Namespace
from importlib.util import find_spec

import numpy as np

import svo
from svo.cli.picture import open_picture
from svo.errors import ModelError, OptionError, install_advice, warn
from svo.output import PathLike, check_output
from svo.progress import progress_bar, tell
from svo.render.camera import map_from_pixels
from svo.render.camera_path import DEFAULT_FPS, CameraPath
from svo.render.frame import check_transparency, numbered, picture_format, save_picture
from svo.render.renderer import DEFAULT_SIZE
from svo.render.style import TRANSPARENT
from svo.urls import public_name


def run(arguments: Namespace) -> None:
    outputs = list(filter(None, [arguments.output, arguments.depth_out]))
    _check(arguments, outputs)
    with open_picture(arguments, DEFAULT_SIZE, outputs) as picture, picture.renderer() as renderer:
        size, device = picture.size, renderer.device
        if picture.path:
            stats, written = _flight(picture.model, renderer, picture.path, arguments)
        else:
            frame = renderer.converge(picture.camera)
            _save(picture.model, frame, arguments.output, arguments.depth_out)
            stats, written = [frame.stats], arguments.output
    if any(each.buffer_limited for each in stats):
        warn("the view wants more than the incore buffer holds, so it is coarser; raise --incore")
    last = stats[-1]
    tell(
        f"{written}: {size[0]}x{size[1]}, {last.resident:,} of {last.slots:,} slots in use, on "
        f"{device}"
    )
    if last.damaged:
        raise ModelError(
            f"{public_name(arguments.inputs[0])}: the picture is coarser where {last.damaged:,} "
            "damaged treelets belong"
        )


def _save(model: svo.Model, frame: svo.Frame, path: PathLike, depth_path: PathLike | None) -> None:
    assert frame.camera
    picture: np.ndarray | bytes = frame.color
    matrix = map_from_pixels(frame.camera, (frame.color.shape[1], frame.color.shape[0]))
    if matrix is not None and picture_format(path) == "TIFF" and model.up_axis == "z":
        if find_spec("rasterio"):
            from svo.export.geotiff import picture_bytes

            picture = picture_bytes(frame.color, matrix, model.crs)
        else:
            warn(f"{path}: it is not georeferenced without rasterio; {install_advice('raster')}")
    save_picture(picture, path, (frame.depth, depth_path) if depth_path else None)


def _check(arguments: Namespace, outputs: list[str]) -> None:
    for output in outputs:
        check_output(output, filter(None, [*arguments.inputs, arguments.path]))
    picture_format(arguments.output)
    if (arguments.background or "").strip().lower() == TRANSPARENT:
        check_transparency(arguments.output)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise OptionError(f"{arguments.output}: the picture and the depth need different files")
    if arguments.path and any(
        getattr(arguments, f) is not None for f in ("eye", "target", "up", "fov", "ortho")
    ):
        raise OptionError(
            "--path sets the camera; leave out --eye, --target, --up, --fov and --ortho"
        )
    if arguments.fps is not None and not (arguments.path and 0 < arguments.fps < math.inf):
        raise OptionError("--fps must be above zero, and needs --path")


def _flight(
    model: svo.Model, renderer: svo.Renderer, path: CameraPath, arguments: Namespace
) -> tuple[list[svo.Stats], str]:
    fps = arguments.fps or DEFAULT_FPS
    count, stats = path.frame_count(fps), []
    with progress_bar("rendering", count, True) as bar:
        for number in range(count):
            frame = renderer.converge(path.at(number / fps))
            depth = arguments.depth_out and numbered(arguments.depth_out, number, count)
            _save(model, frame, numbered(arguments.output, number, count), depth)
            stats.append(frame.stats)
            bar.update()
    return stats, " to ".join(str(numbered(arguments.output, n, count)) for n in (0, count - 1))
