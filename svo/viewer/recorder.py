"""Recording and replaying flights."""

from __future__ import annotations

import time
from collections.abc import Callable

from svo.render.camera import Camera
from svo.render.camera_path import CameraPath

VIEW_SECONDS = 2.0  # from one single view to the next


class Recorder:
    """Collects the cameras of a flight, and saves them as a camera path when it stops.

    It takes either every frame's camera with its time, or single views for a smooth path.
    """

    def __init__(self, save: Callable[[str, bytes], None]) -> None:
        self._save = save
        self._path: CameraPath | None = None

    @property
    def is_recording(self) -> bool:
        return self._path is not None

    @property
    def views(self) -> int:
        """How many single ones have been added."""
        return len(self._path.times) if self._path and self._path.smooth else 0

    def note(self, seconds: float, camera: Camera) -> None:
        """Add a key at a time of the monotonic clock, if a recording is running."""
        if self._path and not self._path.smooth:
            self._path.append(seconds, camera)

    def add_view(self, camera: Camera) -> None:
        """Add a key to a smooth path, which this starts unless a recording is running."""
        path = self._path = self._path or CameraPath(smooth=True)
        if path.smooth:
            path.append(path.times[-1] + VIEW_SECONDS if path.times else 0, camera)

    def toggle(self, camera: Camera) -> None:
        """Start a recording, or end the running one at this camera and save it."""
        path, self._path = self._path, None if self._path else CameraPath()
        if path:
            if not path.smooth:
                path.append(time.monotonic(), camera)
            path.times = [round(t - path.times[0], 4) for t in path.times]
            self._save("path.json", path.to_json())


class Replay:
    """Plays a camera path once."""

    def __init__(self, path: CameraPath | None) -> None:
        self._path, self._seconds = path, 0.0

    @property
    def is_playing(self) -> bool:
        return self._path is not None

    def stop(self) -> None:
        self._path = None

    def advance(self, seconds: float) -> Camera:
        """Return the camera of so much later. The replay stops after the path's last key."""
        assert self._path
        self._seconds += seconds
        camera = self._path.at(self._seconds)
        if self._seconds >= self._path.duration:
            self.stop()
        return camera
