"""What happens to an input between its reader and the spool: conversion, cropping and filtering."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from svo.builders.coordinates.conversion import UNCHANGED, Conversion
from svo.builders.coordinates.world import World
from svo.builders.options import Move
from svo.builders.readers.text.lines import read_text
from svo.builders.scratch.columns import FACES, count_rows, take
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.heightfield import finished_surface
from svo.builders.sources.instances import Chunk, placed
from svo.builders.sources.primitives import Points, Source, Triangles
from svo.builders.sources.reading import Reading
from svo.builders.sources.udim import split_into_tiles
from svo.builders.sources.vertices import selected
from svo.treelets.grid import vector

Step = Callable[[Any], Any]  # from a chunk to a chunk; picklable
# As OpenDroneMap writes it: the zone, and the easting and northing.
_SITE = re.compile(r"\s*WGS84 UTM (\d\d?)([NS])\s+(-?\d+\.?\d*)\s+(-?\d+\.?\d*)\s*", re.IGNORECASE)
_SITE_BYTES = 1024


def settle(source: Source, reading: Reading, world: World) -> tuple[Source, Conversion]:
    """Return a source with its wanted parts and its spacing in the model, and their conversion."""
    georeference = source.georeference
    if not (georeference.crs or georeference.axes) and (path := _projection_file(source, reading)):
        georeference = replace(georeference, crs=read_text(path).strip() or None)
    move = None if georeference.crs else reading.options.move
    if world.has_system and not (georeference.crs or move):
        georeference = _with_site_file(georeference, reading)
    conversion = world.conversion(
        georeference, partial(_anchor, source, georeference), reading.path
    )
    parts, spacing = source.parts, source.spacing
    if callable(parts):
        region = None if move or any(georeference.offset) else reading.options.region
        parts = parts(partial(_is_wanted, region, conversion))
    if source.steps is not None:
        steps = conversion.steps(np.array([*(georeference.anchor or (0, 0)), 0.0]), source.steps)
        spacing = float(np.linalg.norm(steps, axis=1).min())
    up_axis = source.up_axis or ("z" if georeference.crs else None)
    source = replace(
        source, parts=parts, spacing=spacing, up_axis=up_axis, georeference=georeference
    )
    return _moved(source, move, reading) if move else source, conversion


def _moved(source: Source, move: Move, reading: Reading) -> Source:
    """Cells stay cells unless they are turned obliquely. A model's are then only points."""
    origin, spacing = (
        source.lattice or source.own_origin,
        source.spacing and source.spacing * move.scale,
    )
    if origin is None or (source.own_origin and reading.options.sets_grid):
        return replace(source, spacing=None if source.own_origin else spacing, is_moved=True)
    lattice = vector((move.matrix @ (*origin, 1))[:3])
    return replace(source, spacing=spacing, lattice=lattice, is_moved=True)


def _with_site_file(georeference: Georeference, reading: Reading) -> Georeference:
    """Photogrammetry gives a mesh small coordinates, and writes their origin beside it."""
    path = reading.sidecar(".txt") if reading.path.is_file() else None
    is_short = path and path.stat().st_size < _SITE_BYTES
    if not (path and is_short and (site := _SITE.fullmatch(read_text(path)))):
        return georeference
    zone, side, east, north = site.groups()
    code = (32600 if side.upper() == "N" else 32700) + int(zone)
    return replace(georeference, crs=f"EPSG:{code}", offset=(float(east), float(north), 0.0))


def preparations(source: Source, conversion: Conversion, reading: Reading) -> Sequence[Step]:
    options = reading.options
    steps: list[Step] = [_visible, split_into_tiles]
    if options.classes is not None:
        steps.append(partial(_of_classes, reading))
    if any(source.georeference.offset):
        steps.append(
            partial(placed, transforms=Move(1, (0, 0, 0), source.georeference.offset).matrix)
        )
    if conversion != UNCHANGED:
        steps.append(conversion.apply)
    if source.surface:
        steps.append(partial(finished_surface, options.up_axis, "height" in reading.samples))
    if options.move and source.is_moved:
        steps.append(partial(placed, transforms=options.move.matrix))
    if options.region is not None:
        steps.append(partial(_cropped, np.array(options.region)))
    return steps


def _projection_file(source: Source, reading: Reading) -> Any:
    is_on_no_map = source.lattice or (source.steps is not None and not source.georeference.anchor)
    return reading.path.is_file() and not is_on_no_map and reading.sidecar(".prj")


def _anchor(source: Source, georeference: Georeference) -> tuple[float, float]:
    """Return a place amid an input: the one that it names, or the middle of its first chunk."""
    if source.georeference.anchor:
        return source.georeference.anchor
    parts = source.parts(lambda _: True) if callable(source.parts) else source.parts
    for part in parts:
        for chunk in part():
            positions = chunk.columns["position"].reshape(-1, 3)
            if len(positions := positions[np.isfinite(positions).all(axis=1)]):
                x, y, _ = (np.median(positions, axis=0) + georeference.offset).tolist()
                return x, y
    return 0.0, 0.0


def _is_wanted(region: Any, conversion: Conversion, box: np.ndarray) -> bool:
    if region is None:
        return True
    low, high = conversion.box(box)
    return not ((high < region[0]) | (region[1] < low)).any()


def _visible(chunk: Chunk) -> Chunk:
    """Drop the triangles of invisible materials now, so that they do not widen the grid."""
    if not (isinstance(chunk, Triangles) and any(m.is_invisible for m in chunk.materials)):
        return chunk
    numbers = chunk.columns.get("material", np.zeros(count_rows(chunk.columns), np.intp))
    is_kept = np.array([not material.is_invisible for material in chunk.materials])[numbers]
    return replace(chunk, columns=selected(chunk.columns, np.flatnonzero(is_kept)))


def _of_classes(reading: Reading, chunk: Chunk) -> Chunk:
    if not isinstance(chunk, Points):
        return chunk
    if "classification" not in chunk.columns:
        reading.warn("its points have no field named classification, so --classes keeps them all")
        return chunk
    is_kept = np.isin(chunk.columns["classification"], reading.options.classes or ())
    return replace(chunk, columns=take(chunk.columns, np.flatnonzero(is_kept)))


def _cropped(region: np.ndarray, chunk: Chunk) -> Chunk:
    """Drop what lies wholly beyond a face of the box. The rest is cut when its leaves are known."""
    columns = chunk.columns
    below, above = columns["position"] < region[0], columns["position"] > region[1]
    if FACES in columns:
        below, above = below[columns[FACES]], above[columns[FACES]]
    if below.ndim == 3:
        below, above = below.all(axis=1), above.all(axis=1)
    return replace(chunk, columns=selected(columns, np.flatnonzero(~(below | above).any(axis=1))))
