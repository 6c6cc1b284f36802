"""NIfTI volumes, placed by their affine. nibabel reads the header; samples are read in bands."""

from __future__ import annotations

import gzip
import math

from svo.builders.sources.georeference import MILLIMETRE, Georeference
from svo.builders.sources.primitives import Source
from svo.builders.sources.rasters import raw_raster, unpacked_raster
from svo.builders.sources.reading import Reading
from svo.builders.sources.volume import Volume

_UNITS = {1: 1.0, 2: MILLIMETRE, 3: 1e-6}  # a file that names none means millimetres
_LABEL_INTENTS = 1002, 1003


def read(reading: Reading) -> Source:
    image = reading.module("nibabel", "volume").load(reading.path)
    stored = image.dataobj
    shape = tuple(map(int, stored.shape[2::-1]))  # x is the fastest
    if math.prod(stored.shape[3:]) > 1:
        reading.warn(f"it holds {math.prod(stored.shape[3:])} volumes; the first is used")
    if reading.path.suffix.lower() == ".gz":
        with gzip.open(reading.path) as stream:
            stream.seek(stored.offset)
            raster = unpacked_raster(stream, shape, stored.dtype, reading)  # type: ignore[arg-type]
    else:
        raster = raw_raster(reading.path, stored.offset, shape, stored.dtype, reading)
    header = image.header
    is_placed = header["sform_code"] or header["qform_code"]
    georeference = Georeference(
        unit=_UNITS.get(int(header["xyzt_units"]) & 7, MILLIMETRE),
        axes="RAS" if is_placed else None,
    )
    volume = Volume(raster, image.affine[:, [2, 1, 0, 3]], georeference, stored.slope, stored.inter)
    volume.label_colors = {} if header["intent_code"] in _LABEL_INTENTS else None
    return volume.source(reading)
