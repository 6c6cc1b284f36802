"""A stored model as a source: its attributes as samples, and the generator that stores them again.

Where its cells do not nest in the new ones, their centres are points.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from svo.arrays.selection import Selection
from svo.builders.protocols import AttributeGenerator, Leaves
from svo.builders.scratch.columns import FOLD, RADIUS, SLAB, Columns
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.primitives import Points, Source
from svo.builders.tree.averages import average_numbers
from svo.model import Model, file_of
from svo.treelets.attributes import DEFAULT_GREY, Attribute
from svo.treelets.contours import CREASE, CREASE_BYTES
from svo.treelets.description import Description
from svo.treelets.grid import Grid
from svo.treelets.morton import cells_of
from svo.treelets.walk import walk


def kept_names(attribute: Attribute) -> tuple[str, ...]:
    """Return the float64 samples that hold an attribute's components. No field has such a name."""
    return tuple(f"kept {attribute.name} {k}" for k in range(attribute.components))


def sample_names(description: Description) -> set[str]:
    attributes = description.attributes
    plain = {a.name for a in attributes if a.components == 1 or a.name in ("color", "normal")}
    plain |= {RADIUS} if description.notes.has_radius else set()
    return plain | {name for attribute in attributes for name in kept_names(attribute)}


def samples_of(attributes: Columns, wanted: frozenset[str], description: Description) -> Columns:
    found = {name: attributes[name] for name in sample_names(description) & attributes.keys()}
    for attribute in description.attributes:
        if attribute.name != "normal":
            columns = attributes[attribute.name].reshape(-1, attribute.components).T
            found |= zip(kept_names(attribute), columns, strict=True)
    if description.notes.has_contours:
        found[SLAB] = attributes["contour"]
    if description.notes.has_creases and FOLD in wanted:
        missing = CREASE_BYTES - attributes[CREASE].shape[1]  # the colour
        found[FOLD] = np.pad(
            attributes[CREASE], ((0, 0), (0, missing)), constant_values=DEFAULT_GREY
        )
    if description.notes.has_radius:
        found[RADIUS] = attributes["radius"]
    return {name: values for name, values in found.items() if name in wanted}


class KeptGenerator:
    """Keeps a stored attribute. New leaves get it from its plug-in, if that is installed."""

    def __init__(self, attribute: Attribute, plugin: AttributeGenerator | None) -> None:
        self.attribute, self.plugin = attribute, plugin
        self.samples = (*kept_names(attribute), *(plugin.samples if plugin else ()))

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        values = np.column_stack([leaves.samples[name] for name in kept_names(self.attribute)])
        if self.plugin and np.isnan(values).any():
            made = np.reshape(self.plugin.leaves(grid, leaves), values.shape)
            values = np.where(np.isnan(values), made, values)
        return values

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return (
            self.plugin.average(values, starts) if self.plugin else average_numbers(values, starts)
        )


PART_LEAVES = 1 << 19


def source_of(model: Model, samples: frozenset[str]) -> Source:
    description = file_of(model).description
    notes = description.notes
    georeference = Georeference(
        notes.crs, unit=notes.unit, axes=notes.patient_axes, anchor=model.bounds[0][:2]
    )
    parts = partial(_parts, model, samples - {SLAB, RADIUS})
    return Source(
        parts,
        description.up_axis,
        spacing=model.grid.voxel_size,
        own_origin=model.grid.origin,
        georeference=georeference,
    )


def _parts(
    model: Model, samples: frozenset[str], is_wanted: object
) -> list[partial[Iterator[Points]]]:
    file = file_of(model)
    counts, depth = file.description.level_voxels, file.grid.depth
    if counts[-1] <= PART_LEAVES:
        return [partial(_centres, model, samples, np.array([[0] * 3, [1 << depth] * 3]))]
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
