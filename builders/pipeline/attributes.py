"""Choosing the generator of each attribute that a build is to store."""

from __future__ import annotations

from collections.abc import Sequence

from svo.builders.attributes.generators import (
    ColorGenerator,
    ContourGenerator,
    NormalGenerator,
    ScalarGenerator,
)
from svo.builders.attributes.occlusion import OcclusionGenerator
from svo.builders.plugins import find_generator
from svo.builders.protocols import AttributeGenerator
from svo.builders.stored.samples import KeptGenerator
from svo.errors import OptionError
from svo.treelets.description import Description

_BUILT_IN = {"color": ColorGenerator, "normal": NormalGenerator, "ao": OcclusionGenerator}


def choose_generators(
    attributes: str | Sequence[str | AttributeGenerator], first: Description | None, is_alone: bool
) -> list[AttributeGenerator]:
    """A name means what it means in the `first` model among the inputs, if that has it."""
    if isinstance(attributes, str):
        attributes = [name for name in attributes.split(",") if name.strip() not in ("", "none")]
    for each in attributes:
        if not isinstance(each, str | AttributeGenerator):
            raise OptionError(f"{each!r} is neither an attribute's name nor a generator")
    return [
        _named(each.strip().lower(), first, is_alone) if isinstance(each, str) else each
        for each in attributes
    ]


def _named(name: str, first: Description | None, is_alone: bool) -> AttributeGenerator:
    stored = next((a for a in first.layout.attributes if a.name == name), None) if first else None
    # Other inputs shade a model, so its ambient occlusion holds only while it is alone.
    if name in _BUILT_IN and not (name == "ao" and stored and is_alone):
        return _BUILT_IN[name]()  # type: ignore[return-value]
    if name == "contour" and first and first.notes.has_contours:
        return ContourGenerator()
    plugin = find_generator(name)
    if stored is None:
        return plugin or ScalarGenerator(name)
    if plugin is None and stored.components == 1 and stored.dtype.startswith("float"):
        return ScalarGenerator(name, stored.dtype)
    return KeptGenerator(stored, plugin if plugin and plugin.attribute == stored else None)


def can_be_copied(generator: AttributeGenerator) -> bool:
    """Whether a generator would give a model's voxels the values that they have."""
    kinds = ColorGenerator, NormalGenerator, ContourGenerator, ScalarGenerator, KeptGenerator
    return isinstance(generator, kinds)
