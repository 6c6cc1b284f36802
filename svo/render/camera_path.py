"""A recorded flight: cameras at times, stored as JSON."""

from __future__ import annotations

import bisect
import json
import math
import os
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from svo.errors import InputError, OptionError, reason
from svo.output import PathLike, replacing
from svo.render.camera import DEFAULT_FOV, UP, Camera
from svo.render.splines import Spline
from svo.sizes import format_size

MAX_PATH_BYTES = 64 << 20
MAX_SECONDS = 24 * 3600
DEFAULT_FPS = 30.0


@dataclass
class CameraPath:
    times: list[float] = field(default_factory=list)  # in seconds, ascending
    cameras: list[Camera] = field(default_factory=list)
    smooth: bool = False  # whether it runs along a spline; its keys must then not change

    @property
    def duration(self) -> float:
        return self.times[-1] - self.times[0]

    def append(self, time: float, camera: Camera) -> None:
        """Add a key. A camera that stands still keeps two keys, however long it stands."""
        if self.cameras[-2:] == [camera, camera]:
            self.times[-1] = time
        else:
            self.times.append(time)
            self.cameras.append(camera)

    def at(self, seconds: float) -> Camera:
        """Return the camera so long after the start.

        It rests after the last key.
        """
        time = self.times[0] + seconds
        after = bisect.bisect_right(self.times, time)
        if after in (0, len(self.times)):
            return self.cameras[max(after - 1, 0)]
        segment = after - 1
        share = (time - self.times[segment]) / (self.times[after] - self.times[segment])
        if self.smooth:
            segment, share = self._spline.locate(seconds)
        before, following = self.cameras[segment : segment + 2]
        if before == following:
            return before
        ours, theirs = _fields(before), _fields(following)
        between = {n: a + share * np.subtract(theirs.get(n, a), a) for n, a in ours.items()}
        if self.smooth:
            between["eye"], between["target"] = self._spline.places(segment, share)
        try:
            return Camera(**between)
        except OptionError:  # halfway through a turn on the spot, the target passes the eye
            return before

    @cached_property
    def _spline(self) -> Spline:
        return Spline(self.times, self.cameras)

    def frame_count(self, fps: float) -> int:
        """Return how many frames it takes for the last one to show the last key."""
        return math.ceil(round(self.duration * fps, 6)) + 1

    def to_json(self) -> bytes:
        keys = [
            json.dumps({"time": t, **_fields(c)})
            for t, c in zip(self.times, self.cameras, strict=True)
        ]
        start = '{"smooth": true, "keys": [\n' if self.smooth else '{"keys": [\n'
        return (start + ",\n".join(keys) + "\n]}\n").encode()

    def save(self, path: PathLike) -> None:
        with replacing(path) as file:
            file.write(self.to_json())

    @classmethod
    def load(cls, path: PathLike, up_axis: str = "y") -> CameraPath:
        """A key without `up` gets that axis."""
        try:
            if os.path.exists(path) and not os.path.isfile(path):
                raise ValueError("it is not a regular file")
            with open(path, "rb") as file:
                data = file.read(MAX_PATH_BYTES + 1)
            if len(data) > MAX_PATH_BYTES:
                raise ValueError(f"it is over {format_size(MAX_PATH_BYTES)}")
            return cls._parse(data, up_axis)
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"{path}: cannot read the camera path: {reason(error)}") from error

    @classmethod
    def _parse(cls, data: bytes, up_axis: str) -> CameraPath:
        # Nothing that is read lies outside ASCII, so a remark in a legacy encoding does no harm.
        document = json.loads(data.decode(json.detect_encoding(data), "replace"))
        keys = document.get("keys") if isinstance(document, dict) else None
        if not isinstance(keys, list) or not keys:
            raise ValueError('it needs a list of "keys", each with "time", "eye" and "target"')
        if "smooth" in {name.lower() for name in document} - set(document):
            raise ValueError('"smooth" must be in lower case')
        if document.get("smooth", False) not in (True, False):
            raise ValueError('"smooth" must be true or false')
        path = cls(smooth=bool(document.get("smooth")))
        for number, key in enumerate(keys, 1):
            try:
                if unknown := {name.lower() for name in key} & {"up", "fov", "ortho"} - set(key):
                    raise ValueError(f"{unknown.pop()!r} must be in lower case")
                path.times.append(float(key["time"]))
                path.cameras.append(
                    Camera(
                        key["eye"],
                        key["target"],
                        key.get("up", UP[up_axis]),
                        key.get("fov", DEFAULT_FOV),
                        key.get("ortho"),
                        key.get("lens"),
                    )
                )
            except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
                cause = f"{error} is missing" if isinstance(error, KeyError) else error
                raise ValueError(f"key {number}: {cause}") from error
        if not all(a <= b for a, b in pairwise(path.times)) or not path.duration <= MAX_SECONDS:
            raise ValueError("the times must ascend, and span a day at most")
        return path


def _fields(camera: Camera) -> dict[str, Any]:
    return {name: value for name, value in asdict(camera).items() if value is not None}
