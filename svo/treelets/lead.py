"""Guessing which bytes of a remote file a view will want next.

A surface has four times as many treelets in each level, and each level halves the error. So a
treelet whose error is e pixels has about e² descendants in the level that the view ends at.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svo.treelets.layout import COUNT_SHIFT, LEVEL_MASK

NEAR_LEVELS = 2  # a treelet that lacks more levels than this has its descendants far and wide
LEAST_DESCENDANTS = 2
# The entries of a whole subtree are fetched at once where the view will want one in so many. Their
# own reads would be merged over most of it anyway, but at a round trip for each level.
DENSE_ENTRIES = 32
MOST_ENTRIES = 1 << 15  # much of a larger subtree may be out of sight
SIBLING_ALLOWANCE = 4  # the subtrees of its siblings may lie between a treelet and its own


class Lead(NamedTuple):
    """For each treelet, how many of those just before it in the file are soon wanted."""

    treelets: np.ndarray
    entries: np.ndarray  # of the index


def lead_of(
    links: np.ndarray, errors: np.ndarray, level_voxels: Sequence[int], all_treelets: int
) -> Lead:
    levels = np.floor(np.log2(np.maximum(errors, 1)))
    near = np.where(levels <= NEAR_LEVELS, 4 ** np.minimum(levels + 1, NEAR_LEVELS + 1) / 3, 0)
    in_level = np.take(np.array(level_voxels, float), links["header"] & LEVEL_MASK, mode="clip")
    below = (links["header"] >> COUNT_SHIFT) / np.maximum(in_level, 1) * all_treelets
    is_dense = (below <= MOST_ENTRIES) & (np.sqrt(below / DENSE_ENTRIES) <= errors)
    return Lead(np.maximum(near, LEAST_DESCENDANTS), SIBLING_ALLOWANCE * below * is_dense)
