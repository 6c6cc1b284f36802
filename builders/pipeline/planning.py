"""Making the plan from the options and from what was read: the attributes, and the grid."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from svo.builders.attributes.generators import (
    ColorGenerator,
    ContourGenerator,
    CreaseGenerator,
    NormalGenerator,
    RadiusGenerator,
    ScalarGenerator,
)
from svo.builders.attributes.occlusion import OcclusionGenerator
from svo.builders.ingest.inputs import Inputs
from svo.builders.pipeline.suited import suited_depth
from svo.builders.plan import Plan
from svo.builders.plugins import find_generator
from svo.builders.points.spacing import closed_voxel_size, keeping_depth
from svo.builders.protocols import AttributeGenerator
from svo.builders.stored.builder import grown_grid
from svo.builders.stored.source import KeptGenerator
from svo.builders.workers.executor import Resources
from svo.errors import InputError, OptionError, warn
from svo.treelets.attributes import is_scalar
from svo.treelets.description import Description, is_representable
from svo.treelets.grid import EPSILON, MAX_DEPTH, Grid, Vector, rounding_error, vector
from svo.treelets.layout import Layout, least_slot_bytes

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


def with_built_in(
    generators: Sequence[AttributeGenerator], added: AttributeGenerator, flag: str
) -> list[AttributeGenerator]:
    """Add the attribute that a flag stands for, unless it is there."""
    others = [each for each in generators if type(each) is not type(added)]
    if any(each.attribute.name == added.attribute.name for each in others):
        raise OptionError(
            f"{flag} stores its own {added.attribute.name}, so leave that out of the attributes"
        )
    return [*others, added]


def _named(name: str, first: Description | None, is_alone: bool) -> AttributeGenerator:
    stored = next((a for a in first.layout.attributes if a.name == name), None) if first else None
    # Other inputs shade a model, so its ambient occlusion holds only while it is alone.
    if name in _BUILT_IN and not (name == "ao" and stored and is_alone):
        return _BUILT_IN[name]()  # type: ignore[return-value]
    if name == "contour" and first and first.notes.has_contours:
        return ContourGenerator()
    if name == "radius" and first and first.notes.has_radius:
        return RadiusGenerator()
    plugin = find_generator(name)
    if stored is None:
        return plugin or ScalarGenerator(name)
    if plugin is None and stored.components == 1 and stored.dtype.startswith("float"):
        return ScalarGenerator(name, stored.dtype)
    return KeptGenerator(stored, plugin if plugin and plugin.attribute == stored else None)


def is_built_in(generator: AttributeGenerator) -> bool:
    if isinstance(generator, KeptGenerator):
        return generator.plugin is None
    return type(generator).__module__.startswith("svo.")


def can_be_copied(generator: AttributeGenerator) -> bool:
    """Whether a generator would give a model's voxels the values that they have."""
    kinds = ColorGenerator, NormalGenerator, ContourGenerator, ScalarGenerator, KeptGenerator
    return isinstance(generator, (*kinds, CreaseGenerator, RadiusGenerator))


MESH_DEPTH = 10
LEAST_SAMPLED_DEPTH = 9  # a small height field or volume still gets a smooth surface


def make_plan(
    name: str,
    inputs: Inputs,
    generators: Sequence[AttributeGenerator],
    slot_bytes: int,
    resources: Resources,
) -> Plan:
    """`name` stands for the inputs in messages."""
    if inputs.options.keep_points and not inputs.has_discs:
        generators = [each for each in generators if not isinstance(each, RadiusGenerator)]
    if inputs.options.is_suited and not (inputs.geometry.triangles.count or inputs.geometry.models):
        generators = [each for each in generators if each.attribute.name != "contour"]
    generators = [*generators, *map(ScalarGenerator, inputs.optional_fields)]
    names = [generator.attribute.name for generator in generators]
    settled = tuple(_settled(generator, names, inputs, name) for generator in generators)
    settled = _with_creases(settled, inputs, slot_bytes)
    layout = Layout(slot_bytes, tuple(generator.attribute for generator in settled))
    grid, geometry = _choose_grid(inputs, resources, name), inputs.geometry
    region = inputs.options.region
    is_plain = all(type(each) in (ColorGenerator, NormalGenerator) for each in settled)
    has_only_triangles = geometry.builders == [geometry.triangles]
    return Plan(
        grid,
        inputs.up_axis,
        settled,
        layout,
        inputs.wide,
        box=_cells_of_region(region, grid) if region else None,
        is_lean=is_plain and has_only_triangles and geometry.triangles.is_lean,
        needs_percentiles=inputs.is_colorless_cloud or any(map(is_scalar, layout.attributes)),
    )


def _settled(
    generator: AttributeGenerator, names: list[str], inputs: Inputs, name: str
) -> AttributeGenerator:
    """Decide what the name of a scalar stands for, now that the inputs' fields are known."""
    if not isinstance(generator, ScalarGenerator):
        return generator
    if generator.attribute.name in inputs.wide:
        return ScalarGenerator(generator.attribute.name, "float64")
    if generator.attribute.name != "contour" or not inputs.lacks_contour_field:
        return generator
    if "normal" not in names:
        raise OptionError("a contour lies across the normal, so add that attribute")
    if inputs.geometry.builders == [inputs.geometry.points]:
        warn(f"{name}: it has no surface, so its contours are whole cubes")
    return ContourGenerator()


def _with_creases(
    generators: tuple[AttributeGenerator, ...], inputs: Inputs, slot_bytes: int
) -> tuple[AttributeGenerator, ...]:
    """Contours get creases if any input has some, and the slots have room for them."""
    kinds, geometry = set(map(type, generators)), inputs.geometry
    is_given = any(each.description.notes.has_creases for each in geometry.models)
    if ContourGenerator not in kinds or not (geometry.triangles.count or is_given):
        return generators
    creased = *generators, CreaseGenerator(ColorGenerator in kinds)
    fits = least_slot_bytes([each.attribute for each in creased]) <= slot_bytes
    return creased if fits else generators


def _choose_grid(inputs: Inputs, resources: Resources, name: str) -> Grid:
    options, up_axis = inputs.options, inputs.up_axis
    low, high = inputs.geometry.bounds(name)
    if options.region:
        low, high = np.clip([low, high], *options.region)
    if models := inputs.geometry.models:
        return grown_grid(models[0].description.grid, np.array([low, high]), options, name)
    origin, voxel_size, depth = options.origin, options.voxel_size, options.depth
    lattices = [(s.lattice, s.spacing) for s in inputs.sources if s.lattice and s.spacing]
    if lattices and not options.sets_grid:  # voxels stay the voxels that they are
        (start, _), voxel_size = lattices[0], min(spacing for _, spacing in lattices)
        origin = vector(start + np.minimum(np.floor((low - start) / voxel_size), 0) * voxel_size)
    origin = origin or vector(low)
    with np.errstate(over="ignore"):
        extents = high - origin
    side = float(extents.max()) if extents.max() > 0 else 1.0
    if voxel_size is None:
        depth = depth or _natural_depth(
            inputs, resources, origin, side, float(np.delete(extents, "xyz".index(up_axis)).max())
        )
        voxel_size = side / 2**depth
    elif depth is None:
        rounding = 4 * EPSILON * float(np.abs([origin, high]).max())
        cells = (float(extents.max()) - rounding) / voxel_size
        if cells > 2**MAX_DEPTH:
            raise OptionError(
                f"{name}: voxels of {voxel_size:g} are too small for its extent of {side:g}; "
                f"at depth {MAX_DEPTH}, the most, they are {side / 2**MAX_DEPTH:g}"
            )
        depth = _depth_for(cells)
    grid = Grid(origin, float(voxel_size), int(depth))
    if not is_representable(grid):
        raise InputError(
            f"{name}: a grid at {origin} with voxels of {voxel_size:g} is out of range"
        )
    return grid


def _cells_of_region(region: tuple[Vector, Vector], grid: Grid) -> np.ndarray:
    """Return the lowest cell that holds a point of a box, and one past the highest."""
    error, last = rounding_error(grid), grid.resolution - 1
    low, high = np.floor(grid.grid_from_world(region) + error).clip(0, last).astype(int)
    return np.array([low, high + 1])


def _depth_for(cells: float) -> int:
    return math.ceil(math.log2(min(max(cells, 2), 2**MAX_DEPTH)))


def _natural_depth(
    inputs: Inputs, resources: Resources, origin: Vector, side: float, width: float
) -> int:
    """Return the greatest depth that any input's spacing calls for."""
    depths = [
        max(_depth_for((width if s.surface else side) / s.spacing), LEAST_SAMPLED_DEPTH)
        for s in inputs.sources
        if s.spacing
    ]
    if inputs.loose_points:
        pieces = inputs.geometry.points.pieces
        if inputs.options.keep_points:
            finest = Grid(origin, side / 2**MAX_DEPTH, MAX_DEPTH)
            depths.append(keeping_depth(pieces, finest, resources))
        else:
            size = closed_voxel_size(pieces, resources)
            depths.append(_depth_for(side / size / 2) if size else 1)
        if inputs.geometry.triangles.count or inputs.geometry.plugins:
            depths.append(MESH_DEPTH)
    has_meshes = inputs.geometry.triangles.count and not all(s.spacing for s in inputs.sources)
    if inputs.options.is_suited and has_meshes:
        depth = suited_depth(inputs.geometry.triangles, side, resources)
        depths.append(min(max(depth, MESH_DEPTH), MAX_DEPTH))
    return max(depths, default=MESH_DEPTH)
