"""NRRD volumes. pynrrd reads the header; raw and compressed samples are read in bands."""

from __future__ import annotations

import bz2
import gzip
import io
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from svo.builders.readers.text.lines import decode_name, plain_copy
from svo.builders.scratch.files import new_scratch_file
from svo.builders.sources.colors import to_bytes
from svo.builders.sources.georeference import MILLIMETRE, Georeference, unit_named
from svo.builders.sources.labels import Color
from svo.builders.sources.primitives import Source
from svo.builders.sources.rasters import Layer, Raster, append_stream, raw_raster, scratch_raster
from svo.builders.sources.reading import Reading
from svo.builders.sources.volume import Volume

_TEXT = "ascii", "text", "txt"
_OLD_FIELDS = {
    "datafile": "data file",
    "lineskip": "line skip",
    "byteskip": "byte skip",
    "axismins": "axis mins",
    "axismaxs": "axis maxs",
    "centers": "centerings",
}
_UNPACKERS: dict[str, Any] = {
    "raw": lambda file: file,
    "gzip": gzip.open,
    "gz": gzip.open,
    "bzip2": bz2.open,
    "bz2": bz2.open,
}
_NAMES = {
    "char": "int8",
    "short": "int16",
    "int": "int32",
    "longlong": "int64",
    "float": "float32",
    "double": "float64",
}
_SPACES = {
    "rightanteriorsuperior": "RAS",
    "leftanteriorsuperior": "LAS",
    "leftposteriorsuperior": "LPS",
}
_LIST = re.compile(rb"data ?file: *LIST\b", re.IGNORECASE)
_PATTERN = re.compile(r"(.*%\d{0,2}[di].*?) +(-?\d+) +(-?\d+) +(-?\d+)( +\d+)?")
_MAX_HEADER_LINES = 1 << 17


def read(reading: Reading) -> Source:
    path = _plain_copy(reading) or reading.path
    header, names, offset = _header(path, reading)
    sizes = header["sizes"].tolist()
    axes = _spatial_axes(header, reading)
    files = [(_data_file(name, reading), 0) for name in names] or [(path, offset)]
    if not names and path != reading.path and header["encoding"].lower() not in _TEXT:
        raise reading.error("it holds binary samples, but was saved as text")
    # An axis that is not one of space is folded into the next slower one that is.
    x, y, z = axes
    steps = math.prod(sizes[y + 1 : z]), math.prod(sizes[x + 1 : y]), math.prod(sizes[:x])
    whole = math.prod(sizes[y + 1 :]), math.prod(sizes[x + 1 : y + 1]), math.prod(sizes[: x + 1])
    raster, shape = _raster(header, files, whole, reading), (sizes[z], sizes[y], sizes[x])
    if shape != whole:
        reading.warn(f"it holds {math.prod(whole) // math.prod(shape)} layers; the first is used")
        raster = Layer(raster, shape, steps)
    volume = Volume(raster, *_placement(header, axes))
    volume.label_colors = _segments(header, reading)
    return volume.source(reading)


def _plain_copy(reading: Reading) -> Path | None:
    """Copy a header to plain text if an editor gave it an encoding that pynrrd does not take."""
    with open(reading.path, "rb") as file:
        if re.match(rb"NRRD[^\r]*\r?\n", file.read(16)):
            return None
    return plain_copy(reading.path, new_scratch_file(reading.resources.scratch))


def _header(path: Path, reading: Reading) -> tuple[dict[str, Any], Sequence[str], int]:
    """Return the fields, the names of any data files, and where the header ends."""
    with open(path, "rb") as file:
        lines = iter(lambda: file.readline(1 << 20).rstrip(), b"")
        texts, offset = list(itertools.islice(lines, _MAX_HEADER_LINES)), file.tell()
    fields = list(itertools.takewhile(lambda line: not _LIST.match(line), texts))
    header = reading.module("nrrd", "volume").read_header(map(decode_name, fields))
    for old, new in _OLD_FIELDS.items():
        header |= {new: header.pop(old)} if old in header else {}
    if isinstance(header.get("centerings"), str):
        header["centerings"] = header["centerings"].split()
    names = [decode_name(line) for line in texts[len(fields) + 1 :]]
    if name := header.pop("data file", None):
        names = [name]
        if pattern := _PATTERN.fullmatch(name):
            first, last, step = map(int, pattern.group(2, 3, 4))
            numbers = range(first, last + (1 if step > 0 else -1), step)
            names = [pattern[1] % number for number in numbers[:_MAX_HEADER_LINES]]
    return header, names, offset


def _data_file(name: str, reading: Reading) -> Path:
    if (found := reading.find(name)) is None:
        raise reading.error(f"its data file {name} was not found")
    return found


def _spatial_axes(header: dict[str, Any], reading: Reading) -> list[int]:
    sizes = header["sizes"].tolist()
    axes = [axis for axis, size in enumerate(sizes) if size > 1 or len(sizes) == 3]
    if len(sizes) > 3 and "space directions" in header:
        rows = enumerate(header["space directions"])
        axes = [axis for axis, row in rows if row is not None and np.isfinite(row).all()][:3]
    elif len(axes) > 3:
        kinds = header.get("kinds", ["domain"] * len(sizes))
        axes = [axis for axis in axes if kinds[axis].lower() in ("domain", "space")][:3]
    if len(axes) != 3:
        raise reading.error(f"a volume has three axes, and this has sizes {sizes}")
    return axes


def _raster(
    header: dict[str, Any], files: list[tuple[Path, int]], shape: tuple[int, ...], reading: Reading
) -> Raster:
    """Return the samples, which each of the files holds an equal share of from an offset on."""
    dtype, encoding = _dtype(header), header["encoding"].lower()
    skips = header.get("line skip") or header.get("byte skip")
    if encoding == "raw" and not skips and len(files) == 1:
        return raw_raster(*files[0], shape, dtype, reading)
    raster = scratch_raster(shape, dtype, reading)
    share, rest = divmod(math.prod(shape), len(files))
    if rest:
        raise reading.error(f"its samples cannot be shared evenly among {len(files)} data files")
    for path, offset in files:
        with open(path, "rb") as file:
            file.seek(offset)
            if encoding in _UNPACKERS and not skips:
                stream = _UNPACKERS[encoding](file)
            else:
                reading.load_whole(3 * share * dtype.itemsize)
                flat = header | {"dimension": 1, "sizes": np.array([share])}
                samples = reading.module("nrrd", "volume").read_data(flat, file)
                stream = io.BytesIO(samples.astype(dtype).tobytes())
            if append_stream(stream, share * dtype.itemsize, raster.path):
                raise reading.error(f"it is cut short: {path.name} should hold {share:,} samples")
    return raster


def _dtype(header: dict[str, Any]) -> np.dtype:
    """Return the samples' type, which NRRD may spell by up to six of C's names."""
    name = header["type"].lower().removesuffix("_t").replace("long long", "longlong")
    unsigned = name.startswith("u")
    name = (
        name.removeprefix("unsigned ")
        .removeprefix("signed ")
        .removeprefix("u")
        .removesuffix(" int")
    )
    dtype = np.dtype(("u" if unsigned else "") + _NAMES.get(name, name))
    return dtype.newbyteorder(">" if header.get("endian") == "big" else "<")


def _placement(header: dict[str, Any], axes: list[int]) -> tuple[np.ndarray, Georeference]:
    def of_axes(field: str, default: object) -> np.ndarray:
        return np.array([header[field][axis] if field in header else default for axis in axes])

    transform = np.eye(4)
    if "space directions" in header:
        transform[:3, :3] = of_axes("space directions", None)[:, :3].T
        units = [unit_named(name) for name in header.get("space units", [None] * 3)[:3]]
    else:
        lows, is_node = of_axes("axis mins", np.nan), of_axes("centerings", "cell") == "node"
        steps = (of_axes("axis maxs", np.nan) - lows) / (of_axes("sizes", 0) - is_node)
        steps = np.nan_to_num(
            np.where(np.isnan(given := of_axes("spacings", np.nan)), steps, given), nan=1
        )
        transform[:3] = np.column_stack(
            [np.diag(steps), np.nan_to_num(lows + steps / 2 * ~is_node)]
        )
        units = [unit_named(name) for name in of_axes("units", None)]
    if "space origin" in header:
        transform[:3, 3] = np.nan_to_num(header["space origin"][:3])
    transform[:3] *= [[unit / units[0] if unit and units[0] else 1] for unit in units]
    space = re.sub(r"[^a-z]|time", "", header.get("space", "").lower())
    patient = space.upper() if space.upper() in _SPACES.values() else _SPACES.get(space)
    georeference = Georeference(unit=units[0] or (MILLIMETRE if patient else None), axes=patient)
    return transform[:, [2, 1, 0, 3]], georeference  # the first axis is the fastest


def _segments(header: dict[str, Any], reading: Reading) -> dict[float, Color] | None:
    """Return the colours of the labels if this is a segmentation of 3D Slicer, and else None."""
    names = [
        key.removesuffix("_LabelValue")
        for key in header
        if re.fullmatch(r"Segment\d+_LabelValue", key)
    ]
    colors = {}
    for name in names:
        if f"{name}_Name" in header and header.get(f"{name}_Layer", "0") == "0":
            reading.label_names[float(header[f"{name}_LabelValue"])] = header[f"{name}_Name"]
        words = header.get(f"{name}_Color", "").split()
        if len(words) == 3 and header.get(f"{name}_Layer", "0") == "0":
            red, green, blue = to_bytes(np.array(words, float), 1).tolist()
            colors[float(header[f"{name}_LabelValue"])] = red, green, blue
    return (
        colors if names or reading.path.name.lower().endswith((".seg.nrrd", ".seg.nhdr")) else None
    )
