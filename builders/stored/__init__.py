"""Finished models as inputs, to merge, crop, thin or repack them."""
