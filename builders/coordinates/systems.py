"""Coordinate reference systems, through pyproj: their parts and units, and PROJ's pipelines."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyproj
from pyproj.crs import CompoundCRS
from pyproj.exceptions import ProjError as ProjError
from pyproj.transformer import TransformerGroup

from svo.builders.sources.georeference import FOOT, US_FOOT, Georeference
from svo.errors import warn

METRES_PER_DEGREE = 111_195  # on a sphere of the Earth's mean radius
_UNIT_NAMES = {1.0: "metre", FOOT: "foot", US_FOOT: "US survey foot"}


@dataclass(frozen=True)
class System:
    """A coordinate system, taken apart. x is east and y is north, whatever its own order."""

    whole: Any  # the pyproj.CRS as it was declared
    horizontal: Any  # of two axes, or of three around the Earth's centre
    vertical: Any | None

    @classmethod
    def of(cls, georeference: Georeference) -> System:
        """Raise a ProjError if the georeference's `crs` is none that PROJ knows."""
        whole = pyproj.CRS.from_user_input(georeference.crs)
        if georeference.vertical_crs and len(whole.axis_info) == 2:
            with contextlib.suppress(ProjError):  # many files put the code of a datum there
                vertical = pyproj.CRS.from_user_input(georeference.vertical_crs)
                whole = CompoundCRS(f"{whole.name} + {vertical.name}", [whole, vertical])
                whole = pyproj.CRS(whole.to_wkt())
        horizontal, *others = whole.sub_crs_list or [whole]
        if len(horizontal.axis_info) < 2:
            raise ProjError("it has no horizontal axes")
        if len(horizontal.axis_info) == 3 and not horizontal.is_geocentric:
            return cls(whole, horizontal.to_2d(), None)
        return cls(whole, horizontal, next((crs for crs in others if crs.is_vertical), None))

    @property
    def degrees(self) -> float | None:
        """The degrees in one unit of x and y, if they are angles."""
        size = self.horizontal.axis_info[0].unit_conversion_factor
        return round(math.degrees(size), 12) if self.horizontal.is_geographic else None

    @property
    def unit(self) -> float:
        """The metres in one unit of x and y. Angles become metres."""
        return 1.0 if self.degrees else self.horizontal.axis_info[0].unit_conversion_factor

    @property
    def height_unit(self) -> float | None:
        """The metres in one unit of z, if the system has that axis. It is negative for depths."""
        for axis in self.whole.axis_info[2:]:
            return axis.unit_conversion_factor * (-1 if axis.direction == "down" else 1)
        return None

    def shares_heights_with(self, other: System) -> bool:
        """Whether heights start from the same surface in both, as far as they say."""
        if self.horizontal.is_geocentric or other.horizontal.is_geocentric:
            return False
        if None in (self.height_unit, other.height_unit):
            return True
        ours, theirs = (each.vertical and each.vertical.datum for each in (self, other))
        return bool(ours == theirs)

    def as_stored(self, unit: float, latitude: float | None) -> str:
        """Return the WKT of a model in this system, whose axes all have this unit."""
        horizontal = self.horizontal
        if latitude is not None:
            fields = pyproj.CRS(
                proj="eqc",
                lat_ts=latitude,
                R=math.degrees(METRES_PER_DEGREE),
                pm=math.degrees(_meridian_of(horizontal)),
            ).to_json_dict()
            name = f"{horizontal.name}, equirectangular at latitude {latitude:.2f}"
            horizontal = pyproj.CRS(fields | {"name": name})
        elif math.isclose(unit, self.unit) and math.isclose(unit, self.height_unit or unit):
            return str(self.whole.to_wkt())
        parts = [_in_unit(crs, unit) for crs in (horizontal, self.vertical) if crs]
        name = " + ".join(crs.name for crs in parts)
        return str((CompoundCRS(name, parts) if len(parts) > 1 else parts[0]).to_wkt())


def _meridian_of(crs: Any) -> float:
    return float(crs.prime_meridian.longitude * crs.prime_meridian.unit_conversion_factor)


def _in_unit(crs: Any, unit: float) -> Any:
    """Return a system whose axes have another unit, and whose heights rise."""
    axis, fields = crs.axis_info[0], crs.to_json_dict()
    if math.isclose(axis.unit_conversion_factor, unit) and axis.direction != "down":
        return crs
    own = fields.get("source_crs", fields)
    name = next((n for size, n in _UNIT_NAMES.items() if math.isclose(size, unit)), f"{unit:g} m")
    own["name"] = f"{own['name'].partition(' (')[0]} ({name})"
    for holder in (own, own["coordinate_system"]):
        holder.pop("id", None)
    for each in own["coordinate_system"]["axis"]:
        each["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": unit}
        each["direction"] = "up" if each["direction"] == "down" else each["direction"]
    return pyproj.CRS(fields)


def find_pipeline(
    source: System, target: System, anchor: tuple[float, float], name: str
) -> str | None:
    """Return PROJ's best pipeline at a place, with the grids at hand, or None if none is needed.

    Unless the systems share their heights, it converts z too, between their own units of height.
    """
    if source.whole.equals(target.whole, ignore_axis_order=True):
        return None
    if source.shares_heights_with(target):
        ends = source.horizontal, target.horizontal
    else:
        ends = source.whole.to_3d(), target.whole.to_3d()
    with _offline(), warnings.catch_warnings(action="ignore"):
        # A group names what is missing, but lacks the detours that PROJ takes around that.
        group = TransformerGroup(*ends, always_xy=True, area_of_interest=_around(anchor, source))
        chooser = pyproj.Transformer.from_crs(*ends, always_xy=True)
        chooser.transform(*anchor, 0)
        try:
            chosen = chooser.get_last_used_operation()
        except ProjError:  # there was no choice
            chosen = chooser
    if not group.best_available:
        grids = [g.short_name for g in group.unavailable_operations[0].grids if not g.available]
        accuracy = chosen.accuracy
        warn(
            f"{name}: the best conversion from {source.whole.name} to {target.whole.name} needs "
            f"the grid {' and '.join(grids)}, which is not installed. The one that is used "
            + (f"is good to {accuracy:g} m" if accuracy >= 0 else "may be off by many metres")
            + "; `pyproj sync` installs grids"
        )
    definition = str(chosen.definition)
    if "proj=" not in definition:
        raise ProjError("its coordinates lie outside its coordinate system")
    return None if definition.startswith("proj=noop") else definition


def _around(anchor: tuple[float, float], system: System) -> Any:
    if system.horizontal.is_geocentric:
        return None
    to_degrees = pyproj.Transformer.from_crs(system.horizontal, "EPSG:4326", always_xy=True)
    east, north = to_degrees.transform(*anchor)
    is_known = abs(east) <= 180 and abs(north) <= 90
    return pyproj.aoi.AreaOfInterest(east, north, east, north) if is_known else None


@contextlib.contextmanager
def _offline() -> Iterator[None]:
    """Keep PROJ from choosing a grid that it would have to download, whatever its settings."""
    network: Any = pyproj.network
    was_online = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was_online)
