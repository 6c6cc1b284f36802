"""A model's voxels as arrays: a selection of them, their solid, and the values at points."""
