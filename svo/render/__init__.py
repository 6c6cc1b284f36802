"""The device side: the camera, the server buffer, the passes and the frame cycle.

A `Renderer` checks the caller's arguments, and owns an `Engine`. The engine owns a `RenderContext`
with the client and all that lies on the device, and a `Sampler`, which decides which rays a frame
casts. The viewer and the experiments reach an engine only through `interactive` and `instruments`.
"""

import platformdirs

from svo.caches import DRIVER_BYTES, has_room, temporary_variables

if not has_room(platformdirs.user_cache_path(), DRIVER_BYTES):  # pyopencl would fail on its cache
    with temporary_variables(PYOPENCL_NO_CACHE="1"):
        import pyopencl  # noqa: F401
