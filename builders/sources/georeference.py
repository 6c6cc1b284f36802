"""What a file declares about its coordinates, and the files beside a picture that do so for it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

FOOT, US_FOOT = 0.3048, 1200 / 3937
MILLIMETRE = 1e-3

_UNITS = {
    "km|kilomet(er|re)s?": 1e3,
    "m|met(er|re)s?": 1.0,
    "dm|decimet(er|re)s?": 0.1,
    "cm|centimet(er|re)s?": 1e-2,
    "mm|millimet(er|re)s?": MILLIMETRE,
    "[uμ]m|u00b5m|microns?|micromet(er|re)s?": 1e-6,
    "nm|nanomet(er|re)s?": 1e-9,
    "å|angstroms?": 1e-10,
    "in|inch(es)?": 0.0254,
    "i?ft|f[eo]{2}t|internationalf[eo]{2}t": FOOT,
    "ftus|us(survey)?(ft|f[eo]{2}t)|footus|sft": US_FOOT,
}


@dataclass(frozen=True)
class Georeference:
    """Each field is None where the file does not say."""

    crs: str | None = None  # WKT, or a code such as "EPSG:32610"
    vertical_crs: str | None = None  # where it is declared apart
    unit: float | None = None  # in metres; it overrides that of the `crs`
    height_unit: float | None = None  # the same for z alone
    axes: str | None = None  # where x, y and z point in a patient: "LPS", "RAS" or the like
    offset: tuple[float, float, float] = (0.0, 0.0, 0.0)  # to add to the file's own coordinates
    anchor: tuple[float, float] | None = field(default=None, compare=False)  # amid the data


def unit_named(name: object) -> float | None:
    """Return the metres of a unit of length such as "mm" or "US survey foot", or else None."""
    plain = re.sub(r"[\W_]+", "", str(name).casefold())
    return next((size for pattern, size in _UNITS.items() if re.fullmatch(pattern, plain)), None)


def world_file_of(path: Path) -> Path | None:
    """Return the `.tfw`, `.tifw` or `.wld` of a `.tif`, and the like for other pictures."""
    suffix = path.suffix.lower()
    endings = [f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld"] if suffix else [".wld"]
    names = (path.with_suffix(case(ending)) for ending in endings for case in (str, str.upper))
    return next(filter(Path.is_file, names), None)


def has_georeference(path: Path) -> bool:
    return bool(world_file_of(path)) or path.with_name(f"{path.name}.aux.xml").is_file()
