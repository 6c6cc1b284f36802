"""The device side: camera, server buffer, passes and the frame cycle."""

from svo.caches import relocate_opencl_caches

relocate_opencl_caches()
