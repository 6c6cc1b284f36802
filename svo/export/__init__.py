"""Voxels out to other formats."""
