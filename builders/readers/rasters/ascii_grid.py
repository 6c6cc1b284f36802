"""Esri's ASCII grid, checked and made plain for GDAL, which reads what is no number as zero."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from svo.builders.readers.text.lines import read_lines
from svo.builders.readers.text.tokens import TEXT, tokenize
from svo.builders.scratch.files import new_scratch_file, writing
from svo.builders.sources.reading import Reading

_KEYWORDS = {
    *("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter"),
    *("cellsize", "dx", "dy", "nodata_value"),
}


def plain_grid(reading: Reading) -> Path:
    """Return a copy in scratch space, in ASCII with decimal points, whose samples are all there."""
    header: dict[str, float] = {}
    count = 0
    with writing(copy := new_scratch_file(reading.resources.scratch)) as file:
        for lines in read_lines(reading.path):
            tokens, first = tokenize(reading.path, lines), 0
            while not count and first + 1 < len(tokens.kinds) and tokens.kinds[first] == TEXT:
                if (keyword := tokens.text(first).lower()) not in _KEYWORDS:
                    raise tokens.error(first, f"{keyword[:40]!r} is no keyword of an ASCII grid")
                header[keyword] = tokens.numbers(np.array([first + 1]))[0]
                file.write(f"{keyword} {tokens.text(first + 1).replace(',', '.')}\n".encode())
                first += 2
            if len(samples := tokens.numbers(np.arange(first, len(tokens.kinds)))):
                if b"#" in (data := lines.data[tokens.spans[first, 0] :]):
                    data = " ".join(map(repr, samples.tolist())).encode() + b"\n"
                file.write(data.replace(b",", b".").lower())
                count += len(samples)
    if count != (declared := header.get("ncols", 0) * header.get("nrows", 0)):
        raise reading.error(
            f"it holds {count:,} samples in place of the {declared:,.0f} that it declares"
        )
    return copy
