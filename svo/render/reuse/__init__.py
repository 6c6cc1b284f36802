"""Holding a frame time by reusing work: sparse lattices, reprojection and cached pictures."""
