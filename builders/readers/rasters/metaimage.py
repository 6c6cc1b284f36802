"""MetaImage volumes, `.mha` and `.mhd`, through SimpleITK. They are copied to scratch space."""

from __future__ import annotations

import math
import re
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np

from svo.builders.readers.isolated import run_isolated
from svo.builders.readers.rasters import itk
from svo.builders.readers.text.lines import read_text
from svo.builders.scratch.files import new_scratch_file, writing
from svo.builders.sources.georeference import MILLIMETRE, Georeference
from svo.builders.sources.primitives import Source
from svo.builders.sources.rasters import raw_raster, scratch_raster
from svo.builders.sources.reading import Reading
from svo.builders.sources.volume import Volume

_KIND = "MetaImageIO"
_DATA_FILE = re.compile(r"^[ \t]*ElementDataFile\s*=[ \t]*(.*?)[ \t]*$", re.MULTILINE)


def read(reading: Reading) -> Source:
    reading.require("SimpleITK", "medical")
    text = read_text(reading.path)
    if not (data_file := _DATA_FILE.search(text)):
        raise reading.error("it has no MetaImage header, which ends with ElementDataFile")
    path, text = reading.path, text[: data_file.start()]
    data: Path | None = path
    if data_file[1].upper() != "LOCAL":
        is_one_file = not (data_file[1].upper().startswith("LIST") or "%" in data_file[1])
        data = reading.find(data_file[1]) if is_one_file else None
        if is_one_file and data is None:
            raise reading.error(f"its data file {data_file[1]} was not found")
        if data:  # ITK takes neither the encodings of editors, nor the paths of other systems
            path = new_scratch_file(reading.resources.scratch).with_suffix(".mhd")
            with writing(path, "wb") as file:
                numbers = re.sub(r"(?<=\d),(?=\d)", ".", text)
                file.write(f"{numbers}ElementDataFile = {_plain_name(data, reading)}\n".encode())
    elif not path.name.isascii():
        path = Path(reading.resources.scratch, _plain_name(path, reading))
    here = partial(run_isolated, "SimpleITK", itk.in_folder, path.parent)
    (header,) = here(itk.read_headers, [Path(path.name)], _KIND)
    if isinstance(header, str):
        raise reading.error("its MetaImage header is not valid")
    is_packed = bool(re.search(r"^\s*CompressedData\s*=\s*[Tt1]", text, re.MULTILINE))
    if data and not is_packed and data.stat().st_size < header.nbytes:
        raise reading.error(
            f"it is cut short: the header promises {header.nbytes:,} bytes of samples"
        )
    if (layers := math.prod(header.size[3:]) * header.channels) > 1:
        reading.warn(f"it holds {layers} volumes or channels; the first is used")
    reading.load_whole(2 * header.nbytes if is_packed else 4 * itk.BAND_BYTES)
    shape = (*header.size, 1)[2::-1]
    raster = scratch_raster(shape, header.dtype, reading)
    here(itk.copy_samples, header, _KIND, not is_packed, raster.path.absolute())
    transform = np.eye(4)
    transform[:3] = np.column_stack([header.steps[:, ::-1], header.origin])
    raster = raw_raster(raster.path, 0, shape, header.dtype, reading)
    return Volume(raster, transform, Georeference(unit=MILLIMETRE, axes="LPS")).source(reading)


def _plain_name(path: Path, reading: Reading) -> str:
    """Return a path to a file from the scratch folder. On Windows, MetaIO takes only ASCII."""
    if sys.platform != "win32" or str(path.absolute()).isascii():
        return str(path.absolute())
    link = new_scratch_file(reading.resources.scratch).with_suffix(".mha")
    try:
        link.hardlink_to(path)
    except OSError:  # it is on another disk
        shutil.copyfile(path, link)
    return link.name
