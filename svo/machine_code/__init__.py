"""Keeping numba's machine code on disk, and running it without numba."""
