"""The frames of DICOM files, in a process of its own: see `isolated`.

SimpleITK decodes them. pydicom adds what that does not tell: where each frame lies, and whether a
file is an image at all.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from svo.builders.readers.rasters import itk
from svo.builders.readers.rasters.itk import Header
from svo.builders.scratch.files import new_scratch_file

KIND = "GDCMImageIO"
DAMAGED = "is damaged"


class Slab(NamedTuple):
    """A frame with a place of its own, or all frames of a file that are evenly spaced."""

    header: Header  # as if the file held nothing else
    name: str
    frame: int | None = None
    rescale: tuple[float, float] = (1, 0)  # what must follow the rescaling of the first frame


def read_slabs(paths: Sequence[Path], scratch: Path) -> list[list[Slab] | str]:
    """Return each file's slabs, or why it has none as the rest of a sentence."""
    warnings.simplefilter("ignore")
    return [_slabs_of(path, scratch) for path in paths]


def copy_slabs(slabs: Sequence[Slab | None], dtype: np.dtype, target: Path) -> None:
    """Write the first channel of each as raw samples. None stands for a slice without values."""
    assert slabs[0]
    decode = lru_cache(maxsize=1)(itk.read_samples)
    blank = np.full((1, *slabs[0].header.size[1::-1]), np.nan)
    with open(target, "wb") as file:
        for slab in slabs:
            layers = blank if slab is None else decode(slab.header.path, KIND)
            if slab and slab.frame is not None:
                layers = layers[slab.frame : slab.frame + 1]
            for layer in layers:
                if slab and slab.header.padding is not None:
                    layer = np.where(layer == slab.header.padding, np.nan, layer)
                if slab and slab.rescale != (1, 0):
                    layer = layer * float(slab.rescale[0]) + slab.rescale[1]
                file.write(layer.astype(dtype).tobytes())


def _slabs_of(path: Path, scratch: Path) -> list[Slab] | str:
    import pydicom

    file: Any
    try:
        file = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        if "DirectoryRecordSequence" in file:
            return "is the index of a disc, and holds no image"
        if "SOPClassUID" in file and "Rows" not in file and file.get("Modality") not in _SCANNERS:
            return "holds no image"
        if file.get("BitsAllocated") == 1:
            return (
                "has one bit a pixel, as a segmentation does, which is not read; convert it to NRRD"
            )
        is_big_endian = file.file_meta.get("TransferSyntaxUID") == pydicom.uid.ExplicitVRBigEndian
        plain = _little_endian(path, scratch) if is_big_endian and file.BitsAllocated > 16 else path
    except Exception:  # GDCM forgives other faults than pydicom does
        file, plain = pydicom.Dataset(), path
    (header,) = itk.read_headers([plain], KIND)
    if isinstance(header, str):
        return DAMAGED
    frames, shared = file.get("PerFrameFunctionalGroupsSequence") or (), _first(file, _SHARED)
    is_placed = all(_first(frame, "PlanePositionSequence").get(_POSITION) for frame in frames)
    if len(frames) != header.size[2] or not is_placed:
        return [Slab(header, path.name)]
    rescales = [_rescale_of(frame, shared) for frame in frames]
    return [
        Slab(_placed(header, frame), path.name, number, _after(rescales[0], rescale))
        for number, (frame, rescale) in enumerate(zip(frames, rescales, strict=True))
    ]


_SCANNERS = None, "CT", "MR", "PT"  # a file of theirs without an image is cut short
_SHARED, _POSITION = "SharedFunctionalGroupsSequence", "ImagePositionPatient"


def _first(holder: Any, sequence: str) -> Any:
    return (holder.get(sequence) or [{}])[0]


def _placed(header: Header, frame: Any) -> Header:
    steps, origin = header.steps, _first(frame, "PlanePositionSequence").get(_POSITION)
    if axes := _first(frame, "PlaneOrientationSequence").get("ImageOrientationPatient"):
        across, down = np.array(axes, float).reshape(2, 3)
        directions = np.column_stack([across, down, np.cross(across, down)])
        steps = directions * np.linalg.norm(steps, axis=0)
    return header._replace(size=(*header.size[:2], 1), origin=np.array(origin, float), steps=steps)


def _rescale_of(frame: Any, shared: Any) -> tuple[float, float]:
    name = "PixelValueTransformationSequence"
    own = _first(shared, name) or _first(frame, name)
    return float(own.get("RescaleSlope") or 1), float(own.get("RescaleIntercept") or 0)


def _after(applied: tuple[float, float], wanted: tuple[float, float]) -> tuple[float, float]:
    slope = wanted[0] / applied[0]
    return slope, wanted[1] - slope * applied[1]


def _little_endian(path: Path, scratch: Path) -> Path:
    """GDCM swaps the bytes of 32-bit samples in pairs, so it is given a copy."""
    import pydicom

    file, copy = pydicom.dcmread(path), new_scratch_file(scratch)
    samples = file.pixel_array
    file.PixelData = samples.astype(samples.dtype.newbyteorder("<")).tobytes()
    file.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    pydicom.dcmwrite(copy, file, implicit_vr=False, little_endian=True, force_encoding=True)
    return copy
