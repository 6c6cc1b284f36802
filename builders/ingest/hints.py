"""Warnings about inputs that can be built, but whose shape suggests that a flag is missing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from svo.builders.binning.spool import SpooledPiece
from svo.builders.options import Options
from svo.builders.points.spacing import find_strays
from svo.builders.scratch.columns import bounds_of
from svo.builders.sources.primitives import Source
from svo.builders.workers.executor import Resources
from svo.errors import warn
from svo.treelets.description import Notes, unit_of

STEEPEST_TERRAIN = 4  # its relief over its width
EMPTY_SHARE = 7 / 8  # of the grid's side, which costs three levels
NEEDLE = 50  # the height of a survey over its width, where that is in degrees


class Taken(NamedTuple):
    """An input that gave geometry."""

    path: Path
    source: Source  # without its parts
    bounds: np.ndarray  # (2, 3), in the model
    points: list[SpooledPiece]


def warn_of_shapes(inputs: Sequence[Taken], options: Options) -> None:
    unplaced = [
        each for each in inputs if each.source.surface and not each.source.georeference.anchor
    ]
    pictures = [each for each in unplaced if each.path.suffix.lower() not in ("", ".npy")]
    if len(pictures) > 1:
        warn(
            f"{pictures[0].path} and {len(pictures) - 1} more: they have no georeference, so they "
            "are built as height fields on top of each other; if they are the slices of a volume, "
            "give --builder volume or --iso"
        )
    elif (options.cell_size, options.height_scale, options.voxel_size) == (None, None, None):
        for each in unplaced:
            extents = np.ptp(each.bounds, axis=0)
            relief = extents[up := "xyz".index(options.up_axis or "z")]
            if relief > STEEPEST_TERRAIN * (width := np.delete(extents, up).max()) > 0:
                warn(
                    f"{each.path}: its heights span {relief:g} over a width of {width:g}, for it "
                    "does not say how far apart its samples are; give --cell-size or --height-scale"
                )
    for each in inputs:
        if options.crs is None and _looks_like_degrees(each):
            warn(
                f"{each.path}: x and y look like degrees of longitude and latitude, so the model "
                "is a needle; if they are, give --crs EPSG:4326"
            )
            break


def _looks_like_degrees(each: Taken) -> bool:
    georeference, (east, north, _) = each.source.georeference, np.abs(each.bounds).max(axis=0)
    *widths, height = np.ptp(each.bounds, axis=0)
    is_survey = (each.points or each.source.surface) and not (georeference.crs or georeference.unit)
    is_small_and_far = 0 < 5 * max(widths) < max(east, north) and east <= 360 and north <= 90
    return bool(is_survey and is_small_and_far and height > NEEDLE * max(widths))


def warn_of_places(inputs: Sequence[Taken], notes: Notes, name: str) -> bool:
    """Warn of a system that is unfit for cubes, or of inputs far apart. Return whether it did."""
    if not inputs:
        return False
    boxes = np.array([each.bounds for each in inputs], np.float64)
    fault = None
    if notes.crs:
        from svo.builders.coordinates.fitness import fault_of

        fault = fault_of(notes.crs, bounds_of(boxes.reshape(-1, 3)))
    if message := f"{name}: {fault}" if fault else _far_apart(inputs, boxes, unit_of(notes)):
        warn(message)
    return bool(message)


def _far_apart(inputs: Sequence[Taken], boxes: np.ndarray, metres: float | None) -> str | None:
    """Look at the gaps between the inputs, along the grid's longest side."""
    sides = np.ptp(boxes, axis=(0, 1))
    order = np.argsort(boxes[:, 0, sides.argmax()], kind="stable")
    lows, highs = boxes[order, :, sides.argmax()].T
    gaps = (lows[1:] - np.maximum.accumulate(highs)[:-1]).clip(0)
    if not EMPTY_SHARE * sides.max() < gaps.sum() < sides.max():
        return None
    pair = [inputs[k] for k in order[gaps.argmax() : gaps.argmax() + 2]]
    home, stray = sorted(pair, key=lambda each: not each.source.georeference.crs)
    way = np.mean(home.bounds, axis=0) - np.mean(stray.bounds, axis=0)
    length = math.hypot(*way)
    distance = (
        f"{length * metres / 1e3:,.0f} km"
        if metres and length * metres > 1e4
        else f"{length:,.6g} units"
    )
    advice = "if that is wrong, move one with --translate; else build them apart or give --region"
    if home.source.georeference.crs and not stray.source.georeference.crs:
        advice = (
            f"{stray.path.name} has no coordinate system, so give it a .prj file, or its offset as "
            f"--translate, which is near {' '.join(f'{x:.0f}' for x in way)}"
        )
    return (
        f"{home.path} and {stray.path} lie {distance} apart, so most of the grid is empty; {advice}"
    )


def warn_of_strays(inputs: Sequence[Taken], resources: Resources) -> None:
    strays = find_strays([piece for each in inputs for piece in each.points], resources)
    if strays is None:
        return
    path = next(each.path for each in inputs if any(p is strays.piece for p in each.points))
    digits = 4 - math.floor(math.log10(np.ptp(strays.others, axis=0).max()))
    corners = np.round(strays.others + np.array([[-1], [1]]) * 10.0**-digits, digits)
    example = " ".join(f"{x:.10g}" for x in strays.example)
    count = f"a stray point at {example} lies"
    if strays.number > 1:
        count = f"{strays.number:,} stray points, such as {example}, lie"
    warn(
        f"{path}: {count} so far from the rest that most of the grid is wasted; to keep only the "
        f"rest, give --region {' '.join(f'{x:.15g}' for x in corners.ravel())}"
    )
