"""`svo.Renderer`: checks the caller's arguments, and owns an engine."""

from __future__ import annotations

import contextlib
import math
import weakref
from collections.abc import Iterator
from numbers import Integral, Real

import pyopencl as cl

from svo.errors import DeviceError, OptionError, SvoError, reason
from svo.model import Model, file_of
from svo.render.camera import Camera
from svo.render.devices import choose_device
from svo.render.engine import Engine, Settings
from svo.render.frame import Frame
from svo.render.modes import check_mode
from svo.render.view import Size
from svo.sizes import parse_size

DEFAULT_SIZE = 1024, 1024
DEFAULT_INCORE_BYTES = 256 << 20
MAX_IMAGE_SIDE = 16384
SAMPLINGS = ("full", "checkerboard", "quarter", "corners", "supersample")


class Renderer:
    """Draws a model, streaming in what each view needs. Use it from one thread at a time.

    `size` is (width, height). `device` is a number from `svo.devices()`, `"gpu"`, `"cpu"` or a
    part of a name. With `target_ms`, a moving view gives up as little picture as holds that time.
    """

    def __init__(
        self,
        model: Model,
        size: tuple[int, int] = DEFAULT_SIZE,
        incore_bytes: int | str = DEFAULT_INCORE_BYTES,
        *,
        device: str | int | None = None,
        mode: str = "shaded",
        sampling: str = "full",
        target_ms: float | None = None,
    ) -> None:
        file = file_of(model)
        settings = Settings(checked_size(size), check_mode(mode, file.description))
        incore_bytes = parse_size(incore_bytes)
        if sampling not in SAMPLINGS:
            raise OptionError(
                f"there is no sampling {sampling!r}; choose from {', '.join(SAMPLINGS)}"
            )
        if target_ms is not None and not (isinstance(target_ms, Real) and 0 < target_ms < math.inf):
            raise OptionError(f"the target time must be above zero, not {target_ms}")
        chosen = choose_device(device)
        self._device = str(chosen.name).strip()
        with self._device_faults():
            self._engine: Engine | None = Engine(file, chosen, incore_bytes, settings)
        self._close = weakref.finalize(self, self._engine.close)
        if sampling != "full" or target_ms is not None:
            from svo.render.reuse.samplers import install_sampler

            install_sampler(self._engine, sampling, target_ms)

    def frame(self, camera: Camera) -> Frame:
        """One cycle with what is resident. It never waits for the disk."""
        with self._device_faults():
            return engine_of(self).frame(camera)

    def converge(self, camera: Camera) -> Frame:
        """Cycle until no pixel wants more, or until the buffer holds the best that it can."""
        with self._device_faults():
            return engine_of(self).converge(camera)

    @property
    def device(self) -> str:
        return self._device

    @property
    def size(self) -> tuple[int, int]:
        """May be set between frames; what is resident stays."""
        return engine_of(self).settings.size

    @size.setter
    def size(self, size: tuple[int, int]) -> None:
        engine_of(self).settings.size = checked_size(size)

    @property
    def mode(self) -> str:
        """May be set between frames."""
        return engine_of(self).settings.mode

    @mode.setter
    def mode(self, mode: str) -> None:
        engine = engine_of(self)
        engine.settings.mode = check_mode(mode, engine.file.description)

    @property
    def detail(self) -> float:
        """Rays stop at voxels no larger than a pixel over this. 1 at first; may be set."""
        return engine_of(self).settings.detail

    @detail.setter
    def detail(self, detail: float) -> None:
        engine_of(self).settings.detail = checked_detail(detail)

    def close(self) -> None:
        self._close()
        self._engine = None

    def __enter__(self) -> Renderer:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextlib.contextmanager
    def _device_faults(self) -> Iterator[None]:
        try:
            yield
        except (cl.Error, MemoryError) as error:
            advice = "try a smaller image or incore buffer"
            raise DeviceError(f"{self._device} failed: {reason(error)}; {advice}") from error


def engine_of(renderer: Renderer) -> Engine:
    """For the other parts of this package."""
    if renderer._engine is None:
        raise SvoError("the renderer is closed")
    return renderer._engine


MIN_DETAIL, MAX_DETAIL = 1 / 64, 4.0


def checked_detail(detail: float) -> float:
    if not (isinstance(detail, Real) and MIN_DETAIL <= detail <= MAX_DETAIL):
        raise OptionError(f"the detail must be from {MIN_DETAIL:g} to {MAX_DETAIL:g}, not {detail}")
    return float(detail)


def checked_size(size: tuple[int, int]) -> Size:
    with contextlib.suppress(TypeError, ValueError):
        width, height = size
        if all(isinstance(side, Integral) and 1 <= side <= MAX_IMAGE_SIDE for side in size):
            return int(width), int(height)
    raise OptionError(f"an image's width and height must be from 1 to {MAX_IMAGE_SIDE}, not {size}")
