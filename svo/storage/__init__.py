"""Ranges of bytes from disks, web servers and object stores. It knows nothing of voxels."""
