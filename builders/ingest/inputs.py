"""Reading the inputs into the builders, and checking that they hold what the build asks for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from svo.builders.coordinates.conversion import Conversion
from svo.builders.coordinates.world import World
from svo.builders.ingest.digest import Digest
from svo.builders.ingest.dispatch import Located, blamed_on, is_path, name_of
from svo.builders.ingest.geometry import Geometry
from svo.builders.ingest.hints import Taken, warn_of_places, warn_of_shapes, warn_of_strays
from svo.builders.ingest.opening import Input, read_all
from svo.builders.ingest.parts import PartRead
from svo.builders.options import Options
from svo.builders.plugins import Contoured, adapted
from svo.builders.scratch.columns import RADIUS, SLAB, bounds_of
from svo.builders.sources.colors import full_scale
from svo.builders.sources.primitives import Source
from svo.builders.sources.reading import Reading
from svo.builders.sources.stamps import Stamps
from svo.builders.sources.stitching import seam_parts
from svo.builders.stored.builder import lattice_of
from svo.builders.stored.source import sample_names
from svo.builders.tree.kinds import Precision
from svo.builders.workers.executor import Resources
from svo.errors import InputError, NoGeometryError, warn
from svo.model import Model, file_of
from svo.progress import ticking
from svo.treelets.description import Notes

_OPTIONS = "iso", "cell_size", "height_scale", "color_image", "columns", "classes"
_LISTED_FIELDS = 40
KEPT_FIELDS = "intensity", "classification"  # which `--keep-points` stores where an input has them
SUITED_FIELDS = *KEPT_FIELDS, "label"
LARGE_BYTES = 64 << 20  # of input files, from which worker processes are worth their start

_Tiles = dict[Conversion | None, list[tuple[Source, Reading]]]


class Inputs:
    """Feeds each input to the geometry and to the digest, and remembers what it said of itself."""

    def __init__(self, options: Options, samples: frozenset[str], resources: Resources) -> None:
        kept = SUITED_FIELDS if options.is_suited else KEPT_FIELDS if options.keep_points else ()
        self._optional = frozenset(kept) - samples
        samples |= self._optional
        self.code_names: dict[str, dict[str, str]] = {}  # as in a model's notes
        self.options, self._samples, self._resources = options, samples, resources
        self.geometry, self.digest, self.world = Geometry(samples), Digest(), World(options.crs)
        self._stamps: list[Stamps] = []  # of each input
        self.loose_points = False  # whether there are points that are not the centres of voxels
        self._taken: list[Taken] = []
        self._precisions: dict[str, Precision] = {}
        self._field_names: dict[str, None] = {}  # in the order of the files
        self._found_samples: set[str] = set()
        self._used_options: set[str] = set()
        self._empty: list[Path] = []
        self._refusals: list[NoGeometryError] = []
        self._clocks: set[bool] = set()  # for each kind of GPS time, whether it is standard
        self._wide: set[str] = set()  # the float64 attributes of models

    @property
    def sources(self) -> list[Source]:
        """Those with geometry, without their parts."""
        return [each.source for each in self._taken]

    @property
    def stamps(self) -> Stamps:
        """Those of the inputs and of the files that they refer to, from before they were read."""
        return {path: stamp for own in reversed(self._stamps) for path, stamp in own.items()}

    @property
    def up_axis(self) -> str:
        """That of the options, or else of the first input that has one, or else y.

        An input that was moved takes that of the others.
        """
        sources = sorted(self.sources, key=lambda source: source.is_moved)
        stated = (source.up_axis for source in sources if source.up_axis)
        return self.options.up_axis or next(stated, "y")

    @property
    def wide(self) -> frozenset[str]:
        """The fields whose values float32 would spoil."""
        found = frozenset(name for name, p in self._precisions.items() if p.needs_float64(name))
        return found | self._wide | {name for name in self._samples if name.startswith("kept ")}

    @property
    def has_discs(self) -> bool:
        return self.loose_points or RADIUS in self._found_samples

    @property
    def optional_fields(self) -> list[str]:
        """Those that were found, although no attribute asked for them."""
        return [name for name in SUITED_FIELDS if name in self._optional & self._found_samples]

    @property
    def unconfirmed_fields(self) -> frozenset[str]:
        """Those that only a plug-in's builder could give. The build shows whether it does."""
        return self._samples - self._found_samples if self.geometry.plugins else frozenset()

    @property
    def lacks_contour_field(self) -> bool:
        """Whether that name is free for the built-in contour. A plug-in may have any field."""
        are_contours = all(isinstance(each, Contoured) for each in self.geometry.plugins)
        return "contour" not in self._found_samples and are_contours

    @property
    def is_colorless_cloud(self) -> bool:
        geometry = self.geometry
        if not geometry.models:
            return self.is_cloud and not geometry.points.has_colors
        has_others = geometry.triangles.count or geometry.plugins or geometry.points.has_colors
        return not has_others and all(each.description.notes.colorless for each in geometry.models)

    @property
    def is_cloud(self) -> bool:
        return self.loose_points and self.geometry.builders == [self.geometry.points]

    @property
    def notes(self) -> Notes:
        """What is known of the coordinates. A map's axes do not fit a turned surface."""
        is_turned = self.options.up_axis == "y" and any(source.surface for source in self.sources)
        notes, move = Notes() if is_turned else self.world.notes, self.options.move
        if move and all(source.is_moved for source in self.sources):
            notes = replace(notes, unit=notes.unit if move.scale == 1 else None)
            notes = replace(notes, patient_axes=None if any(move.rotate) else notes.patient_axes)
        has_standard_times = "gps_time" in self._found_samples and self._clocks == {True}
        return replace(notes, has_standard_gps_time=has_standard_times)

    def read(self, inputs: Sequence[object]) -> None:
        is_shown = self._resources.executor.progress
        with ticking("inputs", len(inputs), is_shown) as count:
            tiles = self._read_each(inputs, count)
        with ticking("stitching", None, is_shown and bool(tiles)):
            self._stitch(tiles)

    def _read_each(self, inputs: Iterable[object], count: Callable[[], None]) -> _Tiles:
        tiles: _Tiles = {}
        for each in read_all(self._opened(inputs), self._resources):
            if each.source and each.source.surface and each.source.georeference.anchor:
                tile = replace(each.source, parts=()), each.reading
                tiles.setdefault(each.conversion, []).append(tile)
            self._finish(each)
            count()
        return tiles

    def _stitch(self, tiles: _Tiles) -> None:
        for alike in tiles.values():
            seams = seam_parts([source.surface for source, _ in alike if source.surface])
            stitches = (
                Input(replace(source, parts=parts, scratch=0), reading, self.world)
                for (source, reading), parts in zip(alike, seams, strict=True)
                if parts
            )
            for each in read_all(stitches, self._resources):
                self._add_parts(each.parts, each.source or Source(()))

    def check(self, name: str) -> None:
        """Refuse inputs that give nothing or lack a field, and warn of likely mistakes."""
        options, geometry = self.options, self.geometry
        filters = [f"--{n}" for n in ("region", "classes") if getattr(options, n) is not None]
        if not geometry.builders and self._refusals:
            raise self._refusals[0]
        for refusal in self._refusals:
            warn(str(refusal))
        if not geometry.builders:
            cause = f"nothing is left by {' and '.join(filters)}, so " if filters else ""
            raise InputError(f"{name}: {cause}there is no geometry to build from")
        missing = self._samples - self._found_samples - {"color", "normal", "contour", SLAB, RADIUS}
        missing -= self._optional
        if missing and not geometry.plugins:
            fields = ", ".join(list(self._field_names)[:_LISTED_FIELDS])
            raise InputError(
                f"{name}: it has no field named {min(missing)!r}, and no attribute generator has "
                "that name; the built-in ones are color, normal, ao and contour"
                + (f", and its fields are {fields}" if fields else "")
            )
        if not filters:
            for path in self._empty:
                warn(f"{path}: it holds no geometry")
        for option in _OPTIONS:
            if getattr(options, option) is not None and option not in self._used_options:
                warn(f"{name}: --{option.replace('_', '-')} does not apply to this kind of input")
        if options.keep_points and not (self.has_discs or options.is_suited):
            warn(f"{name}: --keep-points does not apply to this kind of input")
        if options.move and (geometry.plugins or not any(s.is_moved for s in self.sources)):
            warn(
                f"{name}: --scale, --rotate and --translate move neither a plug-in's builder nor "
                "an input that declares a coordinate system"
            )
        if len(self._clocks) > 1:
            warn(f"{name}: some GPS times count from the start of a week, and others do not")
        warn_of_shapes(self._taken, options)
        is_torn = warn_of_places(self._taken, self.notes, name)
        if not is_torn and self.is_cloud and options.voxel_size is None:
            warn_of_strays(self._taken, self._resources)
        self._taken = [each._replace(points=[]) for each in self._taken]

    def _opened(self, inputs: Iterable[object]) -> Iterator[Input]:
        before = lattice = None
        size = 0
        for given in inputs:
            reading = Reading(Path(name_of(given)), self.options, self._samples, self._resources)
            if isinstance(given, Located):
                reading.slices, reading.beside = given.slices, given.beside
            if is_path(given):
                reading.depends_on(reading.path, *reading.slices)
            self._stamps.append(reading.stamps)
            if is_path(given) and reading.path.is_file():
                size += reading.size
                if size >= LARGE_BYTES:
                    self._resources.executor.use_processes()
            if isinstance(given, Model):
                lattice = lattice or lattice_of(given.grid, self.options)
            yield (before := Input(given, reading, self.world, before, lattice=lattice))

    def _finish(self, each: Input) -> None:
        reading = each.reading
        with blamed_on(reading.path):
            if isinstance(each.given, Model):
                self._note_model(each.given)
            if each.refusal:
                self._refusals.append(each.refusal)
            elif each.stored and each.source:
                if each.stored.is_filtered:
                    reading.uses("classes")
                self.geometry.models.append(each.stored)
                source, bounds = replace(each.source, parts=()), np.array(each.stored.bounds())
                self._taken.append(Taken(reading.path, source, bounds, []))
            elif each.source:
                self._take(reading, each.source, each.parts)
            elif is_path(each.given):
                self.digest.add_file(reading.path)
            else:
                self.digest.add_object(each.plugin)
        if each.plugin is not None:
            self.geometry.plugins.append(adapted(each.plugin))
        if "gps_time" in self._samples and reading.has_standard_gps_time is not None:
            self._clocks.add(reading.has_standard_gps_time)
        if reading.label_names:
            self._add_names({"label": {str(k): text for k, text in reading.label_names.items()}})
        self._used_options |= reading.used_options
        self._field_names |= dict.fromkeys(reading.field_names)
        for stored in reading.temporaries:
            self._resources.store.discard(stored)
        each.source, each.parts = None, []  # the group outlives this, and they may be large

    def _note_model(self, model: Model) -> None:
        file = file_of(model)
        self.digest.add_values(file.digest, file.storage.size, self.options.classes)
        self._found_samples |= sample_names(file.description)
        if file.description.notes.has_standard_gps_time:
            self._clocks.add(True)
        self._field_names |= dict.fromkeys(model.attributes)
        self._add_names(file.description.notes.code_names)
        self._wide |= {each.name for each in file.layout.attributes if each.dtype == "float64"}

    def _add_names(self, names: dict[str, dict[str, str]]) -> None:
        for attribute, own in names.items():
            self.code_names[attribute] = own | self.code_names.get(attribute, {})

    def _take(self, reading: Reading, source: Source, parts: list[PartRead]) -> None:
        self._add_parts(parts, source)
        points = [piece for part in parts for piece in part.points]
        pieces = [*points, *(piece for part in parts for piece in part.triangles)]
        kept, rows = sum(piece.count for piece in pieces), sum(part.rows for part in parts)
        if withheld := sum(part.withheld for part in parts):
            reading.warn(f"dropped {withheld:,} of its points, which are marked as withheld")
        if kept < rows:
            reading.warn(
                f"dropped {rows - kept:,} of {rows:,} primitives with NaN or infinite coordinates"
            )
        if points:
            reading.uses("classes")
        if kept:
            bounds = bounds_of(np.vstack([piece.bounds for piece in pieces]))
            self._taken.append(Taken(reading.path, replace(source, parts=()), bounds, points))
        else:
            self._empty.append(reading.path)

    def _add_parts(self, parts: list[PartRead], source: Source) -> None:
        triangles, points = self.geometry.triangles, self.geometry.points
        scale = _color_scale(source, max((part.greatest_color for part in parts), default=0))
        for part in parts:
            self.digest.add_values(part.digest, scale)
            for material in part.materials:
                self.digest.add_material(material)
            for piece in part.points:
                piece.color_scale = scale
            triangles.add_with_materials(part.triangles, list(part.materials))
            points.add(part.points)
            points.lacks_normals |= part.lacks_normals
            self.loose_points |= bool(part.points) and source.lattice is None
            self._found_samples |= part.names
            for name, precision in part.precisions.items():
                self._precisions[name] = precision.plus(self._precisions.get(name, Precision()))


def _color_scale(source: Source, most: float) -> float | None:
    """Return the value that means white among a source's colours, or None if they are unused."""
    if source.has_whole_colors:
        return max(full_scale(most), 255) if most else None
    return full_scale(most)
