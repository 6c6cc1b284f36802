"""A stored model's attributes as samples, and the generator that stores them again as they are."""

from __future__ import annotations

import numpy as np

from svo.builders.protocols import AttributeGenerator, Leaves
from svo.builders.scratch.columns import SLAB, Columns
from svo.builders.tree.averages import average_numbers
from svo.treelets.attributes import Attribute
from svo.treelets.description import Description
from svo.treelets.grid import Grid


def kept_names(attribute: Attribute) -> tuple[str, ...]:
    """Return the float64 samples that hold an attribute's components. No field has such a name."""
    return tuple(f"kept {attribute.name} {k}" for k in range(attribute.components))


def sample_names(description: Description) -> set[str]:
    attributes = description.layout.attributes
    plain = {a.name for a in attributes if a.components == 1 or a.name in ("color", "normal")}
    return plain | {name for attribute in attributes for name in kept_names(attribute)}


def samples_of(attributes: Columns, wanted: frozenset[str], description: Description) -> Columns:
    found = {name: attributes[name] for name in sample_names(description) & attributes.keys()}
    for attribute in description.layout.attributes:
        if attribute.name != "normal":
            columns = attributes[attribute.name].reshape(-1, attribute.components).T
            found |= zip(kept_names(attribute), columns, strict=True)
    if description.notes.has_contours:
        found[SLAB] = attributes["contour"]
    return {name: values for name, values in found.items() if name in wanted}


class KeptGenerator:
    """Keeps a stored attribute. New leaves get it from its plug-in, if that is installed."""

    def __init__(self, attribute: Attribute, maker: AttributeGenerator | None) -> None:
        self.attribute, self._maker = attribute, maker
        self.samples = (*kept_names(attribute), *(maker.samples if maker else ()))

    def leaves(self, grid: Grid, leaves: Leaves) -> np.ndarray:
        values = np.column_stack([leaves.samples[name] for name in kept_names(self.attribute)])
        if self._maker and np.isnan(values).any():
            made = np.reshape(self._maker.leaves(grid, leaves), values.shape)
            values = np.where(np.isnan(values), made, values)
        return values

    def average(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return (
            self._maker.average(values, starts) if self._maker else average_numbers(values, starts)
        )
