"""Turning a reader's triangles into the indexed meshes that are spooled."""

from __future__ import annotations

import numpy as np

from svo.builders.scratch.columns import FACES, Columns, bounds_of, take_rows
from svo.builders.scratch.indexing import weld
from svo.builders.sources.vertices import selected


def indexed_mesh(columns: Columns) -> Columns:
    """Weld a triangle soup. Drop the triangles with a corner that is not finite."""
    positions = columns["position"]
    positions = positions.astype(
        np.float32 if positions.dtype == np.float32 else np.float64, copy=False
    )
    if FACES in columns:
        mesh = columns | {"position": positions}
    else:
        corners = positions.reshape(-1, 3)
        firsts, places = weld(corners)
        mesh = columns | {"position": take_rows(corners, firsts), FACES: places.reshape(-1, 3)}
    if np.isfinite(bounds_of(mesh["position"])).all():
        return mesh
    is_finite = np.asarray(np.isfinite(mesh["position"]).all(axis=1))
    return selected(mesh, np.flatnonzero(is_finite[mesh[FACES]].all(axis=1)))
