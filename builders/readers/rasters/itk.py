"""What SimpleITK does for DICOM and MetaImage. It runs in a process of its own: see `isolated`."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from svo.builders.readers.isolated import Refusal

BAND_BYTES = 16 << 20
_SERIES, _PADDING, _SLOPE, _INTERCEPT = "0020|000e", "0028|0120", "0028|1053", "0028|1052"


class Header(NamedTuple):
    path: Path
    size: tuple[int, ...]  # x first
    channels: int
    dtype: np.dtype
    origin: np.ndarray  # (3,), in LPS
    steps: np.ndarray  # (3, 3): a column for each axis
    series: str
    padding: float | None  # the value of the pixels outside the scanned field

    @property
    def nbytes(self) -> int:
        return int(np.prod(self.size, dtype=object)) * self.channels * self.dtype.itemsize


def in_folder(folder: Path, function: Callable[..., Any], *arguments: object) -> Any:
    """Call a function there, so that ITK need not know the folder's name."""
    os.chdir(folder)
    return function(*arguments)


def read_headers(paths: Sequence[Path], kind: str) -> list[Header | str]:
    """Return each file's header, or why it has none."""
    headers: list[Header | str] = []
    for path in paths:
        try:
            headers.append(_header(path, kind))
        except RuntimeError as error:
            headers.append(_cause(error))
    return headers


def read_samples(path: Path, kind: str, slices: range | None = None) -> np.ndarray:
    """Return the first channel of a file's first volume, or of some of its slices."""
    import SimpleITK

    reader = _reader(path, kind)
    reader.ReadImageInformation()
    (columns, rows, count), others = (*reader.GetSize(), 1)[:3], reader.GetDimension() - 3
    slices = slices or range(count)
    if len(slices) < count or others > 0:
        reader.SetExtractIndex([0, 0, slices.start, *[0] * others])
        reader.SetExtractSize([columns, rows, len(slices), *[0] * others])
    try:
        image = reader.Execute()
    except RuntimeError as error:
        raise Refusal(f"cannot read {path.name}: {_cause(error)}") from error
    return SimpleITK.GetArrayFromImage(image).reshape(len(slices), rows, columns, -1)[..., 0]


def copy_samples(header: Header, kind: str, in_bands: bool, target: Path) -> None:
    """Write those as raw samples."""
    count = (*header.size, 1)[2]
    step = max(BAND_BYTES * count // header.nbytes, 1) if in_bands else count
    with open(target, "wb") as file:
        for first in range(0, count, step):
            for layer in read_samples(header.path, kind, range(count)[first : first + step]):
                file.write(layer.tobytes())


def _reader(path: Path, kind: str) -> Any:
    import SimpleITK

    reader = SimpleITK.ImageFileReader()
    reader.SetImageIO(kind)
    reader.SetFileName(str(path))
    return reader


def _header(path: Path, kind: str) -> Header:
    import SimpleITK

    reader = _reader(path, kind)
    reader.ReadImageInformation()
    axes, count = reader.GetDimension(), min(reader.GetDimension(), 3)
    steps, origin = np.eye(3), np.zeros(3)
    directions = np.reshape(reader.GetDirection(), (axes, axes)) * reader.GetSpacing()
    steps[:count, :count], origin[:count] = directions[:count, :count], reader.GetOrigin()[:count]
    dtype = SimpleITK.GetArrayViewFromImage(SimpleITK.Image([1, 1], reader.GetPixelID())).dtype
    tags = {
        key: reader.GetMetaData(key).strip("\0 ")
        for key in (_SERIES, _PADDING, _SLOPE, _INTERCEPT)
        if reader.HasMetaDataKey(key)
    }
    try:
        slope, intercept = float(tags.get(_SLOPE) or 1), float(tags.get(_INTERCEPT) or 0)
        padding = slope * float(tags[_PADDING]) + intercept
    except (KeyError, ValueError):
        padding = None
    channels = reader.GetNumberOfComponents()
    return Header(
        path, reader.GetSize(), channels, dtype, origin, steps, tags.get(_SERIES, ""), padding
    )


def _cause(error: RuntimeError) -> str:
    """ITK's messages begin with the place in its source, and the address of an object."""
    lines = [line for line in str(error).splitlines() if "ERROR" in line] or str(error).splitlines()
    return re.sub(r"^.*ERROR: *(\w+\(\w+\): *)?", "", lines[-1]).strip()
