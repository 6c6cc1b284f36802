"""The description of a model: the JSON at the end of its file. See docs/format.md."""

from __future__ import annotations

import json
import math
import re
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from svo.treelets.attributes import PALETTES, Attribute
from svo.treelets.contours import COLORED_CREASE, CONTOUR, CREASE, PLAIN_CREASE
from svo.treelets.grid import MAX_DEPTH, Grid, Vector, vector
from svo.treelets.layout import Layout

UP_AXES = ("y", "z")
DISC_RADIUS, CHANGE = Attribute("radius", "float32"), Attribute("change", "float32")

Span = tuple[float, float]


@dataclass(frozen=True)
class Notes:
    """What a description may say of a model's meaning. Each is left out where it says nothing."""

    crs: str | None = None  # WKT
    patient_axes: str | None = None  # where x, y and z point in a medical scan, such as "LPS"
    unit: float | None = None  # of the coordinates in metres, where there is no `crs` to tell it
    spans: dict[str, Span] = field(default_factory=dict)  # of the scalars' colour maps
    palettes: dict[str, str] = field(default_factory=dict)  # of the scalars that are codes
    colorless: Span | None = None  # of a cloud without colour: the heights, in cells, to map
    has_contours: bool = False  # whether the attribute `contour` is the built-in one
    has_creases: bool = False  # the same for `contour_crease`
    has_radius: bool = False  # for `radius`
    has_change: bool = False  # and for `change`
    has_standard_gps_time: bool = False  # whether `gps_time` is known not to count within a week
    codes: dict[str, list[float]] = field(default_factory=dict)  # that occur, unless they are many
    code_names: dict[str, dict[str, str]] = field(default_factory=dict)  # a file's own, by code

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Notes:
        palettes = dict(fields.get("palettes", {}).items())
        if not set(palettes.values()) <= set(PALETTES):
            raise ValueError("a palette is unknown")
        crs, axes = (fields.get(key) for key in ("crs", "patient_axes"))
        if not all(text is None or isinstance(text, str) for text in (crs, axes)):
            raise TypeError
        unit = _real(fields["unit"]) if "unit" in fields else None
        spans = {name: _span(span) for name, span in fields.get("spans", {}).items()}
        colorless = _span(fields["colorless"]) if "colorless" in fields else None
        marked = "contours", "creases", "radius", "change", "standard_gps_time"
        marks = (fields.get(f"has_{name}") is True for name in marked)
        codes = {name: [*map(_real, each)] for name, each in fields.get("codes", {}).items()}
        names = {
            name: {str(_real(float(code))): str(text) for code, text in each.items()}
            for name, each in fields.get("code_names", {}).items()
        }
        notes = cls(crs, axes, unit, spans, palettes, colorless, *marks)  # type: ignore[arg-type]
        return replace(notes, codes=codes, code_names=names)


@dataclass(frozen=True)
class Description:
    """All that is known of a model without reading a treelet."""

    grid: Grid
    layout: Layout
    up_axis: str
    level_voxels: tuple[int, ...]  # for levels 0 to depth
    cell_bounds: tuple[tuple[int, ...], tuple[int, ...]]  # lowest leaf, and one past the highest
    ranges: dict[str, Span]  # least and greatest value of each scalar attribute
    notes: Notes = field(default_factory=Notes)

    @property
    def version(self) -> int:
        """The oldest format version that holds this model."""
        return 2 if any(a.dtype == "float64" for a in self.layout.attributes) else 1

    @property
    def attributes(self) -> tuple[Attribute, ...]:
        """Those that users see."""
        return tuple(each for each in self.layout.attributes if each.name != CREASE)

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        low, high = self.grid.world_from_grid(self.cell_bounds)
        return vector(low), vector(high)

    def to_bytes(self) -> bytes:
        fields = {
            **asdict(self.grid),
            "treelet_size": self.layout.slot_bytes,
            "attributes": [asdict(attribute) for attribute in self.layout.attributes],
            "up_axis": self.up_axis,
            "level_voxels": self.level_voxels,
            "cell_bounds": self.cell_bounds,
            "ranges": self.ranges,
            **{key: value for key, value in asdict(self.notes).items() if value},
        }
        return json.dumps(fields, separators=(",", ":"), allow_nan=False).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Description:
        """Parse a description. Raise ValueError for what no writer could have meant."""
        try:
            return cls._from_fields(json.loads(data))
        except KeyError as error:
            raise ValueError(f"{error} is missing") from error
        except (TypeError, AttributeError, OverflowError, RecursionError) as error:
            raise ValueError("a field has the wrong type") from error

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Description:
        depth = _integer(fields["depth"], 1, MAX_DEPTH)
        grid = Grid(
            vector([_real(x) for x in fields["origin"]]), _real(fields["voxel_size"]), depth
        )
        if not is_representable(grid):
            raise ValueError("the grid is impossible")
        attributes = tuple(
            Attribute(a["name"], a["dtype"], _integer(a["components"], 1, 255))
            for a in fields["attributes"]
        )
        layout = Layout(_integer(fields["treelet_size"], 1, 1 << 32), attributes)
        if fields["up_axis"] not in UP_AXES:
            raise ValueError("the up axis is unknown")
        level_voxels = tuple(_integer(n, 1, 8**depth) for n in fields["level_voxels"])
        if len(level_voxels) != depth + 1:
            raise ValueError("the voxel counts do not match the depth")
        low, high = (
            tuple(_integer(c, 0, grid.resolution) for c in corner)
            for corner in fields["cell_bounds"]
        )
        if len(low) != 3 or any(a >= b for a, b in zip(low, high, strict=True)):
            raise ValueError("the bounds are impossible")
        ranges = {name: _span(span) for name, span in fields["ranges"].items()}
        notes = Notes.from_fields(fields)
        if notes.has_contours and not {CONTOUR, Attribute("normal", "int8", 2)} <= set(attributes):
            raise ValueError("its contours lack their attributes")
        crease = COLORED_CREASE if COLORED_CREASE in attributes else PLAIN_CREASE
        if notes.has_creases and not (notes.has_contours and crease in attributes):
            raise ValueError("its creases lack their attributes")
        if notes.has_radius and DISC_RADIUS not in attributes:
            raise ValueError("its radii lack their attribute")
        return cls(grid, layout, fields["up_axis"], level_voxels, (low, high), ranges, notes)


def is_representable(grid: Grid) -> bool:
    """Whether world distances in this grid fit the float32 of a depth image, with room to spare."""
    return 1e-25 <= grid.voxel_size <= 1e25 and all(abs(x) <= 1e30 for x in grid.origin)


def _integer(value: Any, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise ValueError(f"{str(value)[:30]!r} is not a whole number from {low} to {high}")
    return value


def _real(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{str(value)[:30]!r} is not a finite number")
    return float(value)


def _span(values: Any) -> Span:
    low, high = values
    return _real(low), _real(high)


def crs_name(wkt: str) -> str:
    match = re.search(r'"((?:[^"]|"")*)"', wkt)
    return match[1].replace('""', '"') if match else "unnamed"


def crs_code(wkt: str) -> str | None:
    """Return the code of the whole system, such as "EPSG:32610", if it has one."""
    match = re.search(r'\bID\["(\w+)",(\d+)\]\]$', wkt)
    return f"{match[1]}:{match[2]}" if match else None


def crs_line(wkt: str) -> str:
    """Return a system's code, or else its WKT, as one line of ASCII."""
    return re.sub(r"[^ -~]", "_", crs_code(wkt) or wkt)


_UNIT_NAMES = {1.0: "m", 0.3048: "ft", 0.3048006: "US ft", 1e-2: "cm", 1e-3: "mm", 1e-6: "µm"}


def unit_of(notes: Notes) -> float | None:
    """Return the unit of a model's coordinates in metres, if that is known."""
    match = re.search(r'\bAXIS\[.*?LENGTHUNIT\["[^"]*",(\d[\d.]*)', notes.crs or "", re.DOTALL)
    return float(match[1]) if match else notes.unit


def unit_name(notes: Notes) -> str:
    """Return the symbol of that unit, or nothing."""
    return _UNIT_NAMES.get(round(unit_of(notes) or 0, 7), "")
