"""The device side: camera, server buffer, passes and the frame cycle."""
