"""The names that files give to the fields of a point, and what each means."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from svo.builders.scratch.columns import Columns
from svo.builders.sources.georeference import Georeference, unit_named
from svo.builders.sources.reading import Reading

# For each column: the ways to name its components, best first.
_SPELLINGS = {
    "position": (
        "x y z",
        "easting northing elevation",
        "easting northing height",
        "easting northing z",
        "east north up",
        "east north height",
        "x y elevation",
        "x y height",
        "points_0 points_1 points_2",
        "position_x position_y position_z",
        "pos_x pos_y pos_z",
    ),
    "color": (
        "red green blue",
        "r g b",
        "rf gf bf",
        "diffuse_red diffuse_green diffuse_blue",
        "color_red color_green color_blue",
        "color_r color_g color_b",
    ),
    "normal": ("nx ny nz", "normal_x normal_y normal_z", "normals_0 normals_1 normals_2"),
    "uv": ("s t", "u v", "texture_u texture_v", "texture_s texture_t"),
    "classification": ("classification", "class"),
}
# Failing those, each axis of the position is looked for by itself, under any of these names.
_LONGITUDES, _LATITUDES = ("longitude", "lon", "long", "lng"), ("latitude", "lat")
_DEPTHS = "depth", "tiefe"
AXIS_NAMES = (
    ("x", "easting", "east", "e", "rechtswert", "ostwert", "ost", *_LONGITUDES),
    ("y", "northing", "north", "n", "hochwert", "nordwert", "nord", *_LATITUDES),
    ("z", "elevation", "elev", "height", "altitude", "alt", "h", "rl", "hoehe", "höhe", *_DEPTHS),
)
_AFFIXES = re.compile(
    r"^(point|pos|position|coord|coordinate|utm|gps|ellipsoidal|orthometric)_"
    r"|_(coordinates?|coord|value|utm|deg|degrees?|dd|wgs84|k?m|[cm]m|met(er|re)s?|(us_?)?f(ee|oo)?t|ftus)$"
)
_UNIT = re.compile(r"[(\[].*?[)\]]")


def plain_name(name: str) -> str:
    """Normalise a field's name.

    `//X` becomes `x`, and `scalar_Intensity (dB)` becomes `intensity`.
    """
    name = _UNIT.sub("", unicodedata.normalize("NFKC", name)).casefold()
    return re.sub(r"[\W_]+", "_", name).strip("_").removeprefix("scalar_")


def find_fields(names: Sequence[str], wanted: frozenset[str]) -> dict[str, list[int]]:
    """Return where the components of the position and of each wanted column are among `names`."""
    squeezed = [plain_name(name).replace("_", "") for name in names]
    found = {}
    for column in sorted(wanted | {"position"}):
        for spelling in _SPELLINGS.get(column, (column,)):
            parts = spelling.replace("_", "").split()
            if all(part in squeezed for part in parts):
                found[column] = [squeezed.index(part) for part in parts]
                break
    if "position" not in found:
        bare = [_axis_name(name) for name in names]
        places = [next((bare.index(n) for n in axis if n in bare), -1) for axis in AXIS_NAMES]
        found |= {"position": places} if min(places) >= 0 else {}
    return found


def offer_fields(names: Sequence[str], reading: Reading) -> dict[str, list[int]]:
    """Find the fields of points that the build wants, and note the others for its messages."""
    parts = find_fields(names, frozenset(["color", "normal", "uv"])).values()
    taken = {place for places in parts for place in places}
    reading.field_names += [plain_name(n) for i, n in enumerate(names) if i not in taken and n]
    return find_fields(names, reading.wanted)


def georeference_of_names(axes: Sequence[str], reading: Reading) -> Georeference:
    """Return what the names of a table's x, y and z columns declare: degrees, and units."""
    x, y, z = map(_axis_name, axes)
    unit, _, height_unit = (_unit_in(name) for name in axes)
    if z in _DEPTHS:
        reading.warn(f"{axes[2]!r} is taken to grow downwards; to keep it as z, use --columns")
    if x in _LONGITUDES and y in _LATITUDES:
        has_own = reading.sidecar(".prj") is not None
        return Georeference(None if has_own else "EPSG:4326", height_unit=height_unit)
    return Georeference(unit=unit, height_unit=height_unit)


def is_depth(name: str) -> bool:
    return _axis_name(name) in _DEPTHS


def _axis_name(name: str) -> str:
    return _AFFIXES.sub("", plain_name(name))


def _unit_in(name: str) -> float | None:
    """Read the unit of `Z (ft)` or `Z_ft`."""
    bracketed = _UNIT.search(name)
    return unit_named(bracketed[0] if bracketed else plain_name(name).partition("_")[2])


def gather_fields(fields: dict[str, list[int]], field: Callable[[int], np.ndarray]) -> Columns:
    """Assemble columns from fields.

    Positions and unsigned colours keep their type. A scalar that float32 might not hold becomes
    float64, and the rest is float32.
    """
    columns = {}
    for name, places in fields.items():
        parts = [field(place) for place in places]
        dtype = np.result_type(*parts) if name in ("position", "color") else np.dtype(np.float32)
        if name == "color" and dtype not in (np.uint8, np.uint16):
            dtype = np.dtype(np.float32)
        if len(parts) == 1 and not np.can_cast(parts[0].dtype, np.float32):
            dtype = np.dtype(np.float64)
        column = np.empty((len(parts[0]), len(parts)), dtype.newbyteorder("="))
        for k, part in enumerate(parts):
            column[:, k] = part
        columns[name] = column if len(parts) > 1 else column[:, 0]
    return columns
