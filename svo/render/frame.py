"""What one cycle of a renderer returns, and how its picture is saved."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from svo.errors import OptionError
from svo.output import PathLike, expanded, replacing
from svo.render.camera import Camera, pixel_rays


@dataclass(frozen=True, eq=False)
class Stats(Mapping[str, Any]):
    """The counts and times of one frame. Read them as `stats.resident` or `stats["resident"]`.

    A stage's time is that of its own Python plus the device's for its commands. The two overlap, so
    the stages need not add up to the frame.

    Attributes:
        requested: The distinct treelets that rays asked for, up to the cap of one frame.
        inserted: The treelets that were put into slots.
        evicted: The treelets that gave up their slots.
        uploaded_slots: The slots that changed: those that were filled, and their parents.
        copies: The transfers that took those slots to the device.
        resident: All treelets that are in the buffer now.
        slots: All slots of the buffer.
        damaged: All treelets so far that could not be loaded.
        converged: Whether the picture is final because no pixel wants more detail.
        buffer_limited: Whether it is final because the buffer holds the best that it can.
        load_ms: The time on the loader's threads since the previous frame.
        client_ms: The time to insert and evict treelets on the host.
        server_ms: The time to upload the changed slots.
        raycast_ms: The time to cast the rays.
        analysis_ms: The time to collect the rays' feedback on the device.
        presort_ms: The time to turn that feedback into requests.
        shade_ms: The time to turn hits into colours.
        reuse_ms: The time to plan the sampling, and to make pixels from other pixels.
        readback_ms: The time to bring the feedback and the picture to the host.
        frame_ms: The time of the whole frame.
    """

    requested: int = 0
    inserted: int = 0
    evicted: int = 0
    uploaded_slots: int = 0
    copies: int = 0
    resident: int = 0
    slots: int = 0
    damaged: int = 0
    converged: bool = False
    buffer_limited: bool = False
    load_ms: float = 0.0
    client_ms: float = 0.0
    server_ms: float = 0.0
    raycast_ms: float = 0.0
    analysis_ms: float = 0.0
    presort_ms: float = 0.0
    shade_ms: float = 0.0
    reuse_ms: float = 0.0
    readback_ms: float = 0.0
    frame_ms: float = 0.0

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))


ATTRIBUTES = "_attributes"  # where a renderer leaves the function that finds those of its frame


class _OnDemand:
    """A field that holds an array, or a function that fetches it when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, frame: Frame | None, owner: type) -> np.ndarray:
        if frame is None:
            raise AttributeError(self._name)  # so the field has no default
        if callable(value := vars(frame)[self._name]):
            value = vars(frame)[self._name] = value()
        return value

    def __set__(self, frame: Frame, value: np.ndarray | Callable[[], np.ndarray]) -> None:
        vars(frame)[self._name] = value


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture from a renderer. Its arrays stay valid after later frames.

    They are read-only if the renderer has a sampling or a target time, because later frames are
    then made from them. From a GPU, the depths are fetched only if they are read.

    Attributes:
        color: (height, width, 4) uint8 sRGB. Row 0 is at the top. It is opaque unless the
            background is "none", and its colours are not multiplied by alpha.
        depth: (height, width) float32 distances along the rays in world units, and inf for a miss.
        stats: The counts and times of this frame.
        camera: The camera that it shows.
    """

    color: _OnDemand = _OnDemand()
    depth: _OnDemand = _OnDemand()
    stats: Stats  # type: ignore[misc]
    camera: Camera | None = None

    def points(self) -> np.ndarray:
        """Find what each pixel shows.

        Returns:
            (height, width, 3) float64 world positions, and NaN for a miss.

        Raises:
            SvoError: The frame has no camera.
        """
        if self.camera is None:
            raise OptionError("this frame has no camera")
        height, width = self.depth.shape
        rows, columns = np.ogrid[:height, :width]
        origins, directions = pixel_rays(self.camera, (width, height), columns, rows)
        return origins + directions * np.where(np.isinf(self.depth), np.nan, self.depth)[..., None]

    def attributes(self) -> dict[str, np.ndarray]:
        """Find the values of the voxel that each pixel shows, at the level at which it is drawn.

        Call this before the renderer's next frame. The arrays then stay valid.

        Returns:
            `occupied`, which is (height, width) bool, and a (height, width, ...) array for each
            attribute, as `Model.lookup` gives them. Normals are unit vectors. For a miss the values
            are zero, or NaN for floats.

        Raises:
            SvoError: The renderer has drawn another frame since, or has been dropped.
        """
        if (found := vars(self).get(ATTRIBUTES, lambda: None)()) is None:
            raise OptionError(
                "a frame has its attributes only until its renderer draws the next, or is dropped"
            )
        return found

    def save(self, path: PathLike) -> None:
        """Save the picture.

        Args:
            path: The file to write: .png, .jpg, .webp, .bmp or .tif. JPEG and BMP cannot hold a
                transparent background.

        Raises:
            SvoError: The extension does not fit, or the file cannot be written.
        """
        save_picture(self.color, expanded(path))

    def _repr_png_(self) -> bytes:
        """Return the picture, for a notebook to show."""
        return png_bytes(self.color)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


def depth_rows(frame: Frame, rows: slice) -> np.ndarray:
    """Return some rows of a frame's depths, without fetching the others from a GPU."""
    depth = vars(frame)["depth"]
    return np.asarray(depth(rows) if callable(depth) else depth[rows])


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


def picture_format(path: PathLike, others: Sequence[str] = ()) -> str:
    """The error also names the `others`, which are extensions that the caller takes too."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise OptionError(f"{path}: the extension must be one of {', '.join([*_FORMATS, *others])}")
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
    color: np.ndarray | bytes, path: PathLike, depth: tuple[np.ndarray, PathLike] | None = None
) -> None:
    """Save a picture or its file's bytes, and perhaps its depths. Both files appear or neither."""
    kind = picture_format(path)
    with contextlib.ExitStack() as files:
        file = files.enter_context(replacing(path))
        if isinstance(color, bytes):
            file.write(color)
        else:
            if (image := _image(color)).mode == "RGBA":
                check_transparency(path)
            image.save(file, kind, **_SETTINGS.get(kind, {}))
        if depth:
            np.save(files.enter_context(replacing(depth[1])), depth[0])


def numbered(path: PathLike, number: int, count: int) -> Path:
    """Add a frame's number to a path: `flight.png` becomes `flight-0007.png`."""
    path = Path(path)
    return path.with_name(f"{path.stem}-{number:0{max(len(str(count - 1)), 4)}d}{path.suffix}")
