"""`svo render`."""

from __future__ import annotations

import math
import os
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

import svo
from svo.cli.picture import Picture, open_picture
from svo.errors import ModelError, OptionError, install_advice, warn
from svo.model import file_of
from svo.output import PathLike, check_output, replacing
from svo.progress import progress_bar, tell
from svo.render.camera import map_from_pixels, turned_about
from svo.render.camera_path import DEFAULT_FPS, MAX_SECONDS
from svo.render.films import FILMS, check_film, is_film, write_film
from svo.render.fitting import fitted, outline_points, swept
from svo.render.frame import check_transparency, numbered, picture_format, save_picture
from svo.render.renderer import DEFAULT_SIZE
from svo.render.style import TRANSPARENT, Style
from svo.urls import public_name


def run(arguments: Namespace) -> None:
    outputs = list(filter(None, [arguments.output, arguments.depth_out]))
    _check(arguments, outputs)
    with open_picture(arguments, DEFAULT_SIZE, outputs) as picture, picture.renderer() as renderer:
        size, device, shoot = picture.size, renderer.device, _Shoot(picture, renderer)
        renderer.legend = arguments.legend
        if picture.path or arguments.turntable:
            written = shoot.flight()
        else:
            renderer.fit, written = arguments.fit, arguments.output
            _save(picture.model, shoot.frame(picture.camera), written, arguments.depth_out)
        shoot.warn_if_empty()
    stats = shoot.stats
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


class _Shoot:
    """Draws the frames of one command, and keeps count of them."""

    def __init__(self, picture: Picture, renderer: svo.Renderer) -> None:
        self._picture, self._renderer, self._flags = picture, renderer, picture.arguments
        self.stats: list[svo.Stats] = []
        self._empty = 0

    def frame(self, camera: svo.Camera) -> svo.Frame:
        frame = self._renderer.converge(camera)
        self.stats.append(frame.stats)
        self._empty += not np.isfinite(frame.depth).any()
        return frame

    def flight(self) -> str:
        """Write a film or numbered pictures, and return their names."""
        flags, path, fps = self._flags, self._picture.path, self._flags.fps or DEFAULT_FPS
        count = path.frame_count(fps) if path else max(round(flags.turntable * fps), 1)
        cameras = (path.at(n / fps) for n in range(count)) if path else self._turntable(count)
        with progress_bar("rendering", count, True) as bar:

            def pictures() -> Iterator[np.ndarray]:
                for number, camera in enumerate(cameras):
                    frame = self.frame(camera)
                    depth = flags.depth_out and numbered(flags.depth_out, number, count)
                    if not is_film(flags.output):
                        output = numbered(flags.output, number, count)
                        _save(self._picture.model, frame, output, depth)
                    elif depth:
                        with replacing(depth) as file:
                            np.save(file, frame.depth)
                    bar.update()
                    yield frame.color

            if is_film(flags.output):
                write_film(flags.output, pictures(), count, fps, _is_transparent(flags))
                return f"{flags.output}, {count:,} frames"
            deque(pictures(), maxlen=0)
        return " to ".join(str(numbered(flags.output, n, count)) for n in (0, count - 1))

    def _turntable(self, count: int) -> Iterator[svo.Camera]:
        """Circle the target. Unless the eye is given, the whole model stays in view all the way."""
        flags, camera, file = self._flags, self._picture.camera, file_of(self._picture.model)
        pivot = np.array(camera.target)
        if flags.fit or (flags.eye is None and flags.target is None and flags.ortho is None):
            clip = Style(clip=self._renderer.clip).clipped_cells(file.description)
            points = outline_points(file, clip)
            if flags.target is None:
                pivot = (points.min(axis=0) + points.max(axis=0)) / 2
            camera = fitted(camera, self._picture.size, swept(points, pivot, np.array(camera.up)))
        return (turned_about(camera, pivot, math.tau * n / count) for n in range(count))

    def warn_if_empty(self) -> None:
        if not self._empty:
            return
        low, high = (", ".join(f"{x:.7g}" for x in each) for each in self._picture.model.bounds)
        frames = f" in {self._empty:,} of {len(self.stats):,} frames" if len(self.stats) > 1 else ""
        cuts = [f"--{n}" for n in ("clip", "far", "hide") if getattr(self._flags, n) is not None]
        checked = ["--path"] if self._flags.path else ["--eye", "--target"]
        warn(
            f"the camera sees nothing{frames}; the model spans ({low}) to ({high}), so check "
            f"{', '.join(checked + cuts)}"
            + ("" if self._flags.path or self._flags.fit else ", or add --fit")
        )


def _is_transparent(arguments: Namespace) -> bool:
    return (arguments.background or "").strip().lower() == TRANSPARENT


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
    _check_flight(arguments)
    if is_film(arguments.output):
        check_film(arguments.output, arguments.fps or DEFAULT_FPS, _is_transparent(arguments))
    else:
        picture_format(arguments.output, FILMS)
        if _is_transparent(arguments):
            check_transparency(arguments.output)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise OptionError(f"{arguments.output}: the picture and the depth need different files")


def _check_flight(arguments: Namespace) -> None:
    is_flight = arguments.path or arguments.turntable is not None
    if is_film(arguments.output) and not is_flight:
        raise OptionError(f"{arguments.output}: a film needs --turntable SECONDS or --path")
    if arguments.turntable is not None and not 0 < arguments.turntable <= MAX_SECONDS:
        raise OptionError("--turntable must be above zero seconds, and a day at most")
    if arguments.path and (arguments.fit or arguments.turntable):
        raise OptionError("--path sets the camera; leave out --fit and --turntable")
    if arguments.path and any(
        getattr(arguments, f) is not None for f in ("eye", "target", "up", "fov", "ortho")
    ):
        raise OptionError(
            "--path sets the camera; leave out --eye, --target, --up, --fov and --ortho"
        )
    if arguments.fps is not None and not (is_flight and 0 < arguments.fps < math.inf):
        raise OptionError("--fps must be above zero, and needs --path or --turntable")
