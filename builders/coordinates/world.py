"""The model's coordinates: those of `--crs`, or else of the first input that declares any."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from svo.builders.coordinates.conversion import ONES, UNCHANGED, Conversion
from svo.builders.sources.georeference import Georeference
from svo.errors import InputError, OptionError, install_advice, optional_import, reason, warn
from svo.treelets.description import Notes
from svo.treelets.grid import Vector, vector

if TYPE_CHECKING:
    from svo.builders.coordinates.systems import System

Anchor = Callable[[], tuple[float, float]]  # finds a place amid an input, which may take a read


class World:
    """Is shown the inputs' frames in their order, and says how each must be converted."""

    def __init__(self, crs: str | None) -> None:
        self._crs = crs
        self._system: System | None = None
        self._unit: float | None = None  # of all three axes, in metres
        self._latitude: float | None = None  # at which degrees are turned into true metres
        self._axes: str | None = None
        self._conversions: dict[Georeference, Conversion] = {}
        if crs is not None:
            optional_import("pyproj", "crs", "--crs")
            try:
                self._system = _systems().System.of(Georeference(crs))
            except _systems().ProjError as error:
                raise OptionError(
                    f"--crs {crs[:60]!r} is no coordinate system; give a code such as EPSG:32610, "
                    "WKT or a .prj file"
                ) from error
            self._unit = self._system.unit

    @property
    def has_system(self) -> bool:
        return self._system is not None

    @property
    def notes(self) -> Notes:
        if self._system and self._unit and (self._latitude is not None or not self._system.degrees):
            return Notes(crs=self._system.as_stored(self._unit, self._latitude))
        return Notes(patient_axes=self._axes, unit=self._unit)

    def conversion(self, georeference: Georeference, anchor: Anchor, path: Path) -> Conversion:
        if georeference not in self._conversions:
            declared = (
                georeference
                if georeference.crs or georeference.axes
                else replace(georeference, crs=self._crs)
            )
            system = system_of(declared, path) if declared.crs else None
            if system and system.horizontal.is_engineering:
                unit, height_unit = georeference.unit or system.unit, georeference.height_unit
                found = self._scaling(
                    Georeference(unit=unit, height_unit=height_unit or system.height_unit)
                )
            elif system and (found_on_map := self._on_map(georeference, system, anchor, path)):
                found = found_on_map
            else:
                found = self._scaling(georeference)
            self._conversions[georeference] = found
        return self._conversions[georeference]

    def _scaling(self, georeference: Georeference) -> Conversion:
        """Convert a georeference that is tied to no map."""
        self._unit, self._axes = self._unit or georeference.unit, self._axes or georeference.axes
        flips = ONES
        if georeference.axes and self._axes:
            flips = vector(
                [1 if a == b else -1 for a, b in zip(georeference.axes, self._axes, strict=True)]
            )
        if self._unit is None:
            return Conversion(flips)
        unit = georeference.unit or self._unit
        return Conversion(
            flips, _ratios(unit, georeference.height_unit or unit, self._unit, self._unit)
        )

    def _on_map(
        self, georeference: Georeference, own: System, anchor: Anchor, path: Path
    ) -> Conversion | None:
        target = self._system or own
        place = anchor() if own.degrees or own is not target else (0.0, 0.0)
        if own.degrees and not (
            abs(place[0] * own.degrees) <= 360 and abs(place[1] * own.degrees) <= 90
        ):
            warn(
                f"{path}: {own.whole.name} is in degrees, but ({place[0]:.10g}, {place[1]:.10g}) "
                "cannot be; its coordinates are used as they are"
            )
            return None
        self._system, self._unit = target, self._unit or georeference.unit or target.unit
        try:
            pipeline = _systems().find_pipeline(own, target, place, str(path))
        except _systems().ProjError as error:
            raise InputError(
                f"{path}: cannot convert {own.whole.name} to {target.whole.name}: {reason(error)}"
            ) from error
        unit = own.unit if own.degrees else georeference.unit or own.unit
        height_unit = georeference.height_unit or own.height_unit or unit
        # PROJ takes and gives each system's own units. A height that it leaves alone is in metres.
        taken, given = (own.height_unit or 1.0), (target.height_unit or 1.0)
        if pipeline is None or own.shares_heights_with(target):
            taken = given = 1.0
        before = _ratios(unit, height_unit, own.unit, taken)
        conversion = Conversion(
            ONES, before, pipeline, _ratios(target.unit, given, self._unit, self._unit)
        )
        if target.degrees:
            north = conversion.points(np.array([[*place, 0.0]]))[0, 1] * self._unit
            scales = self._metres_per_degree(float(north * target.degrees), path) * target.degrees
            conversion = replace(
                conversion, after=vector(np.multiply(conversion.after, [*scales, 1]))
            )
        if pipeline is None:
            conversion = Conversion(before=_rounded(np.multiply(before, conversion.after)))
        return conversion

    def _metres_per_degree(self, latitude: float, path: Path) -> np.ndarray:
        """Return them along x and y. A build has one latitude, so that its tiles still meet."""
        if self._latitude is None:
            if not abs(latitude) <= 90:
                raise InputError(f"{path}: its coordinates lie outside its coordinate system")
            self._latitude = latitude
            warn(f"{path}: its degrees are converted to metres, true at latitude {latitude:.2f}")
        return _systems().METRES_PER_DEGREE * np.array([math.cos(math.radians(self._latitude)), 1])


def conversion_between(
    source: Georeference, target: Georeference, place: tuple[float, float], path: Path
) -> Conversion:
    """Return the conversion of x and y from one map to another, if both are known."""
    ours, theirs = (
        system_of(georeference, path) if georeference.crs else None
        for georeference in (source, target)
    )
    if not (ours and theirs) or ours.horizontal.is_engineering or theirs.horizontal.is_engineering:
        return UNCHANGED
    flat = (replace(each, whole=each.horizontal, vertical=None) for each in (ours, theirs))
    return Conversion(pipeline=_systems().find_pipeline(*flat, place, str(path)))


def system_of(georeference: Georeference, path: Path) -> System | None:
    """Return the system that a georeference declares, or warn that it cannot be used."""
    try:
        systems = _systems()
    except ImportError as error:
        advice = install_advice("crs") if isinstance(error, ModuleNotFoundError) else reason(error)
        warn(f"{path}: its coordinate system is ignored without pyproj; {advice}")
        return None
    try:
        return systems.System.of(georeference)
    except systems.ProjError:
        warn(
            f"{path}: its coordinate system is not understood, and is ignored: "
            f"{georeference.crs!r:.60}"
        )
        return None


def _systems() -> Any:
    from svo.builders.coordinates import systems

    return systems


def _ratios(unit: float, height_unit: float, to_unit: float, to_height_unit: float) -> Vector:
    return _rounded(np.array([unit / to_unit, unit / to_unit, height_unit / to_height_unit]))


def _rounded(scales: np.ndarray) -> Vector:
    """Take a ratio of two spellings of the same unit for 1, so that nothing is converted."""
    return vector(np.where(np.abs(scales - 1) < 1e-12, 1, scales))
