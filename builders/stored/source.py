"""A model as a source. Where its cells do not nest in the new ones, their centres are points."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from svo.arrays.selection import Selection
from svo.builders.scratch.columns import SLAB
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.primitives import Points, Source
from svo.builders.stored.samples import samples_of
from svo.model import Model, file_of
from svo.treelets.morton import cells_of
from svo.treelets.walk import walk

PART_LEAVES = 1 << 19


def source_of(model: Model, samples: frozenset[str]) -> Source:
    description = file_of(model).description
    notes = description.notes
    georeference = Georeference(
        notes.crs, unit=notes.unit, axes=notes.patient_axes, anchor=model.bounds[0][:2]
    )
    parts = partial(_parts, model, samples - {SLAB})
    return Source(
        parts, description.up_axis, spacing=model.grid.voxel_size, georeference=georeference
    )


def _parts(
    model: Model, samples: frozenset[str], is_wanted: object
) -> list[partial[Iterator[Points]]]:
    file = file_of(model)
    counts, depth = file.description.level_voxels, file.grid.depth
    level = next(k for k, count in enumerate(counts) if count * PART_LEAVES >= counts[-1])
    keys = np.concatenate([each.keys for each in walk(file, level) if each.level == level])
    boxes = (cells_of(keys)[:, None] + np.array([[0], [1]])) << (depth - level)
    return [partial(_centres, model, samples, box) for box in boxes]


def _centres(model: Model, samples: frozenset[str], box: np.ndarray) -> Iterator[Points]:
    file = file_of(model)
    for cells, attributes in Selection(file, file.grid.depth, box).batches():
        found = samples_of(attributes, samples, file.description)
        plain = {n: v if v.ndim > 1 else v.astype(np.float64) for n, v in found.items()}
        yield Points(plain | {"position": file.grid.world_from_grid(cells + 0.5)})
