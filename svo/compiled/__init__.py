"""Compiling Python with numba: the decorators, their disk cache, and the first run."""
