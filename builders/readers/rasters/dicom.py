"""A DICOM series. Its slices are ordered and placed by their own positions."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from svo.builders.readers.isolated import run_isolated
from svo.builders.readers.rasters.dicom_files import DAMAGED, Slab, copy_slabs, read_slabs
from svo.builders.sources.georeference import MILLIMETRE, Georeference
from svo.builders.sources.primitives import Source
from svo.builders.sources.rasters import raw_raster, scratch_raster
from svo.builders.sources.reading import Reading
from svo.builders.sources.volume import Volume
from svo.errors import InputError, NoGeometryError

_SAME_PLACE = 1e-3  # in millimetres; positions are stored as text, with few digits
_EVEN = 0.01  # of a step, by which a slice may be off and still count as evenly spaced
# A gap is so many times as wide as both steps beside it, or as the usual step.
_GAP_OVER_NEIGHBOURS, _GAP_OVER_MEDIAN = 4.5, 20


def read(reading: Reading) -> Source:
    for package in ("SimpleITK", "pydicom"):
        reading.require(package, "medical")
    slabs = _ordered(_longest_series(reading), reading)
    headers, first = [slab.header for slab in slabs], slabs[0].header
    if first.channels > 1:
        reading.warn(f"it holds {first.channels} channels; the first is used")
    transform, places = np.eye(4), None
    transform[:3] = np.column_stack([first.steps[:, ::-1], first.origin])
    stack: list[Slab | None] = [*slabs]
    if len(slabs) > 1:  # a tilted gantry shears the stack, so the step need not be its normal
        offsets = np.array([each.origin - first.origin for each in headers])
        step = transform[:3, 0] = offsets[-1] / (len(slabs) - 1)
        places = _with_gaps(stack, offsets @ step / (step @ step), math.hypot(*step), reading)
        places = places if np.abs(places - np.arange(len(places))).max() > _EVEN else None

    dtype = np.result_type(*(each.dtype for each in headers))
    if any(not s or s.header.padding is not None or s.rescale != (1, 0) for s in stack):
        dtype = np.result_type(dtype, np.float32)
    shape = sum(slab.header.size[2] if slab else 1 for slab in stack), *first.size[1::-1]
    reading.load_whole(3 * max(s.header.nbytes * ((s.frame or 0) + 1) for s in slabs))
    raster = scratch_raster(shape, dtype, reading)
    run_isolated("SimpleITK", copy_slabs, stack, dtype, raster.path)
    raster = raw_raster(raster.path, 0, shape, dtype, reading)
    georeference = Georeference(unit=MILLIMETRE, axes="LPS")
    return Volume(raster, transform, georeference, slice_places=places).source(reading)


def _longest_series(reading: Reading) -> list[Slab]:
    paths = reading.slices or (reading.path,)
    found = run_isolated("SimpleITK", read_slabs, paths, Path(reading.resources.scratch))
    series: dict[object, list[Slab]] = {}
    for slab in (slab for slabs in found if not isinstance(slabs, str) for slab in slabs):
        header = slab.header
        key = header.series, header.size, *header.steps[:, :2].round(3).ravel()
        series.setdefault((key, header.size[2] > 1 and header.path), []).append(slab)
    unread = [(path, why) for path, why in zip(paths, found, strict=True) if isinstance(why, str)]
    if not series:
        path, why = max(unread, key=lambda each: each[1] == DAMAGED)
        raise (InputError if why == DAMAGED else NoGeometryError)(f"{path}: it {why}")
    if unread:
        path, why = unread[0]
        reading.warn(f"{len(unread):,} files are left out, such as {path.name}, which {why}")
    longest = max(series.values(), key=lambda slabs: sum(each.header.size[2] for each in slabs))
    if len(series) > 1:
        reading.warn(
            f"there are {len(series)} series beside each other, and the longest is built, that of "
            f"{longest[0].name}; for another, name its files"
        )
    elif len(longest) == longest[0].header.size[2] == 1:
        reading.warn("it is a single slice; for its whole series, name the folder")
    return longest


def _ordered(slabs: list[Slab], reading: Reading) -> list[Slab]:
    normal = np.cross(*slabs[0].header.steps[:, :2].T)
    depths = np.array([each.header.origin @ normal for each in slabs]) / np.linalg.norm(normal)
    order = np.argsort(depths, kind="stable")
    if len(slabs) > 1 and np.ptp(depths) < _SAME_PLACE:
        reading.warn(
            "its slices have no positions, so they are stacked in the order of their names"
        )
        origins = (s.header.origin + k * s.header.steps[:, 2] for k, s in enumerate(slabs))
        return [
            slab._replace(header=slab.header._replace(origin=origin))
            for slab, origin in zip(slabs, origins, strict=True)
        ]
    is_new = np.diff(depths[order], prepend=-np.inf) > _SAME_PLACE
    if not is_new.all():
        reading.warn("it has several slices at each place, as over time; the first are used")
    return [slabs[k] for k in order[is_new]]


def _with_gaps(
    stack: list[Slab | None], places: np.ndarray, millimetres: float, reading: Reading
) -> np.ndarray:
    """Close each side of a gap with a slice without values. Return the places of all slices."""
    steps = np.diff(places)
    beside, usual = np.pad(steps, 1), np.quantile(steps, 0.5, method="lower")
    is_wide = steps > _GAP_OVER_NEIGHBOURS * np.maximum(beside[:-2], beside[2:]).clip(usual)
    gaps = np.flatnonzero(is_wide | (steps > _GAP_OVER_MEDIAN * usual))
    if len(gaps):
        widest = steps.max() * millimetres
        reading.warn(f"slices are missing over as much as {widest:.3g} mm, where nothing is built")
    for k in gaps[::-1]:
        stack[k + 1 : k + 1] = None, None
        places = np.insert(places, k + 1, (places[k] + usual / 2, places[k + 1] - usual / 2))
    return places
