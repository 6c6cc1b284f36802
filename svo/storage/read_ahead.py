"""Guessing which bytes of a remote file a view will want next.

A surface has four times as many treelets in each level, and each level halves the error. So a
treelet whose error is e pixels has about e² descendants in the level that the view ends at.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

NEAR_LEVELS = 2  # a treelet that lacks more levels than this has its descendants far and wide
LEAST_DESCENDANTS = 2
# The entries of a whole subtree are fetched at once where the view will want one in so many. Their
# own reads would be merged over most of it anyway, but at a round trip for each level.
DENSE_ENTRIES = 32
MOST_ENTRIES = 1 << 15  # much of a larger subtree may be out of sight
SIBLING_ALLOWANCE = 4  # the subtrees of its siblings may lie between a treelet and its own


class ReadAhead(NamedTuple):
    """For each treelet, how many of those just before it in the file are soon wanted."""

    treelets: np.ndarray
    entries: np.ndarray  # of the index


def read_ahead(errors: np.ndarray, below: np.ndarray) -> ReadAhead:
    """Each treelet has an error in pixels, and about `below` descendants in all."""
    levels = np.floor(np.log2(np.maximum(errors, 1)))
    near = np.where(levels <= NEAR_LEVELS, 4 ** np.minimum(levels + 1, NEAR_LEVELS + 1) / 3, 0)
    is_dense = (below <= MOST_ENTRIES) & (np.sqrt(below / DENSE_ENTRIES) <= errors)
    return ReadAhead(np.maximum(near, LEAST_DESCENDANTS), SIBLING_ALLOWANCE * below * is_dense)
