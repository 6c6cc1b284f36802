"""A DICOM series through SimpleITK. Its slices are ordered and placed by their own positions."""

from __future__ import annotations

import numpy as np

from svo.builders.readers.isolated import run_isolated
from svo.builders.readers.rasters import itk
from svo.builders.readers.rasters.itk import Header
from svo.builders.sources.georeference import MILLIMETRE, Georeference
from svo.builders.sources.primitives import Source
from svo.builders.sources.rasters import raw_raster, scratch_raster
from svo.builders.sources.reading import Reading
from svo.builders.sources.volume import Volume

_KIND = "GDCMImageIO"
_SAME_PLACE = 1e-3  # in millimetres; positions are stored as text, with few digits
_EVEN = 0.01  # of a step, by which a slice may be off and still count as evenly spaced


def read(reading: Reading) -> Source:
    reading.require("SimpleITK", "medical")
    slices = _ordered(_longest_series(reading), reading)
    first = slices[0]
    if first.channels > 1:
        reading.warn(f"it holds {first.channels} channels; the first is used")
    shape = sum(each.size[2] for each in slices), first.size[1], first.size[0]
    has_padding = any(each.padding is not None for each in slices)
    dtype = np.result_type(*(each.dtype for each in slices))
    if has_padding:
        dtype = np.result_type(dtype, np.float32)
    reading.load_whole(3 * max(each.nbytes for each in slices))
    raster = scratch_raster(shape, dtype, reading)
    run_isolated("SimpleITK", itk.copy_samples, slices, _KIND, False, dtype, raster.path)

    transform, places = np.eye(4), None
    transform[:3] = np.column_stack([first.steps[:, ::-1], first.origin])
    if len(slices) > 1:  # a tilted gantry shears the stack, so the step need not be its normal
        offsets = np.array([each.origin - first.origin for each in slices])
        step = transform[:3, 0] = offsets[-1] / (len(slices) - 1)
        places = offsets @ step / (step @ step)
        places = places if np.abs(places - np.arange(len(slices))).max() > _EVEN else None
    raster = raw_raster(raster.path, 0, shape, dtype, reading)
    georeference = Georeference(unit=MILLIMETRE, axes="LPS")
    return Volume(raster, transform, georeference, slice_places=places).source(reading)


def _longest_series(reading: Reading) -> list[Header]:
    paths = reading.slices or (reading.path,)
    found = run_isolated("SimpleITK", itk.read_headers, paths, _KIND)
    series: dict[object, list[Header]] = {}
    for header in found:
        if not isinstance(header, str):
            key = header.series, header.size, *header.steps[:, :2].round(3).ravel()
            series.setdefault((key, header.size[2] > 1 and header.path), []).append(header)
    unread = [path for path, header in zip(paths, found, strict=True) if isinstance(header, str)]
    if not series:
        raise reading.error("it is damaged, or a DICOM file without an image")
    if unread:
        reading.warn(
            f"{len(unread):,} files are damaged or hold no image, such as {unread[0].name}"
        )
    longest = max(series.values(), key=lambda headers: sum(each.size[2] for each in headers))
    if len(series) > 1:
        reading.warn(
            f"there are {len(series)} series beside each other, and the longest is built, that of "
            f"{longest[0].path.name}; for another, name its files"
        )
    elif len(longest) == longest[0].size[2] == 1:
        reading.warn("it is a single slice; for its whole series, name the folder")
    return longest


def _ordered(slices: list[Header], reading: Reading) -> list[Header]:
    normal = np.cross(*slices[0].steps[:, :2].T)
    depths = np.array([each.origin @ normal for each in slices]) / np.linalg.norm(normal)
    order = np.argsort(depths, kind="stable")
    if len(slices) > 1 and np.ptp(depths) < _SAME_PLACE:
        reading.warn(
            "its slices have no positions, so they are stacked in the order of their names"
        )
        return [
            each._replace(origin=each.origin + k * each.steps[:, 2])
            for k, each in enumerate(slices)
        ]
    is_new = np.diff(depths[order], prepend=-np.inf) > _SAME_PLACE
    if not is_new.all():
        reading.warn("it has several slices at each place, as over time; the first are used")
    return [slices[k] for k in order[is_new]]
