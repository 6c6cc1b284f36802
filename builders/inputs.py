"""From what the user names to treelet builders: choosing readers, and running them."""

from __future__ import annotations

import contextlib
import importlib
import os
import pickle
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xxhash

from svo.builders.binned import BinnedBuilder
from svo.builders.columns import count_rows
from svo.builders.options import Options
from svo.builders.plugins import find_builder
from svo.builders.points.builder import PointBuilder
from svo.builders.primitives import Material, Points, Source, Triangles
from svo.builders.protocols import TreeletBuilder
from svo.builders.readers.formats import BUILT_IN, choose_reader, reader_for_suffix
from svo.builders.readers.reading import Reading
from svo.builders.resources import Resources
from svo.builders.triangles.builder import TriangleBuilder
from svo.errors import InputError, SvoError, reason
from svo.progress import progress_bar


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def name_of(source: object) -> str:
    return (
        os.fspath(source) if isinstance(source, str | os.PathLike) else f"<{type(source).__name__}>"
    )


def check_input(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path}: it is a folder; name the files in it")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: it is not a regular file")
        with open(path, "rb") as file:
            if not file.read(1):
                raise InputError(f"{path}: the file is empty")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot open: {reason(error)}") from error


@dataclass
class Inputs:
    """Everything that was read. All triangles share one builder, and so do all points."""

    options: Options
    samples: frozenset[str]
    resources: Resources
    sources: list[Source] = field(default_factory=list)
    companions: list[Path] = field(default_factory=list)
    found_samples: set[str] = field(default_factory=set)
    used_options: set[str] = field(default_factory=set)
    plugins: list[TreeletBuilder] = field(default_factory=list)
    empty: list[Path] = field(default_factory=list)  # inputs without geometry
    loose_points: bool = False  # whether there are points that are not the centres of voxels

    def __post_init__(self) -> None:
        self.triangles = TriangleBuilder(self.resources)
        self.points = PointBuilder(self.resources)
        self.digest = xxhash.xxh3_128()  # of the content, so that a resumed build can trust it
        self._digested: weakref.WeakSet[Material] = weakref.WeakSet()
        self._shared: dict[str, object] = {}

    @property
    def binned(self) -> list[BinnedBuilder]:
        return [builder for builder in (self.triangles, self.points) if builder.count]

    @property
    def builders(self) -> Sequence[TreeletBuilder]:
        return [*self.binned, *self.plugins]

    def add(self, source: object) -> None:
        reading = Reading(
            Path(name_of(source)), self.options, self.samples, self.resources, self._shared
        )
        with _blamed_on(reading.path):
            if plugin := self._plugin_for(source, reading.path):
                self.plugins.append(plugin)
            elif is_path(source):
                self._read(reading, choose_reader(reading)(reading))
            else:
                objects = importlib.import_module("svo.builders.readers.objects")
                self._read(reading, objects.read_object(source, reading))
        self.companions += reading.companions
        self.used_options |= reading.used_options

    def _plugin_for(self, source: object, path: Path) -> TreeletBuilder | None:
        # On Python 3.11 `isinstance` alone may run a property, such as a trimesh's `bounds`.
        if hasattr(source, "voxelize") and isinstance(source, TreeletBuilder):
            with contextlib.suppress(Exception):  # what cannot be pickled is known by its bounds
                self.digest.update(pickle.dumps(source))
            return source
        name = self.options.builder
        if not is_path(source) or name in BUILT_IN or (name is None and reader_for_suffix(path)):
            return None
        factory = find_builder(name, path)
        if factory is None:
            return None
        with open(path, "rb") as file:
            while block := file.read(1 << 20):
                self.digest.update(block)
        return factory(path)

    def _read(self, reading: Reading, source: Source) -> None:
        self.resources.require_disk(scratch=2 * source.scratch)  # spooled, then binned
        rows = dropped = 0
        with progress_bar(f"reading {reading.path.name}", None, self.resources.progress) as bar:
            for chunk in source.chunks:
                if isinstance(chunk, Triangles) and self.options.builder == "points":
                    chunk = _corners_as_points(chunk)
                self._digest(chunk)
                self.found_samples |= chunk.columns.keys()
                if isinstance(chunk, Triangles):
                    dropped += self.triangles.add(chunk)
                elif self.options.builder == "triangles":
                    raise reading.error("it holds points but no faces; use --builder points")
                else:
                    dropped += self.points.add(chunk, self.samples)
                    self.loose_points |= source.lattice is None
                rows += count_rows(chunk.columns)
                bar.update(count_rows(chunk.columns))
        if dropped:
            reading.warn(
                f"dropped {dropped:,} of {rows:,} primitives with NaN or infinite coordinates"
            )
        if rows > dropped:
            self.sources.append(Source((), source.up_axis, 0, source.spacing, source.lattice))
        else:
            self.empty.append(reading.path)

    def _digest(self, chunk: Points | Triangles) -> None:
        for name, column in sorted(chunk.columns.items()):
            self.digest.update(name.encode())
            self.digest.update(np.ascontiguousarray(column).reshape(-1).view(np.uint8).data)
        for material in chunk.materials if isinstance(chunk, Triangles) else ():
            if material not in self._digested:
                self._digested.add(material)
                self.digest.update(repr((material.color, material.wrap, material.cutoff)).encode())
                if material.texture is not None:
                    self.digest.update(np.ascontiguousarray(material.texture).data)


def _corners_as_points(triangles: Triangles) -> Points:
    columns = {
        name: column.reshape(3 * len(column), *column.shape[2:])
        for name, column in triangles.columns.items()
        if name not in ("material", "uv")
    }
    if "tint" in columns:
        columns["color"] = columns.pop("tint")[:, :3]
    return Points(columns)


@contextlib.contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    """Other people's readers fail in every way there is. NaN in the data is dealt with later."""
    try:
        with np.errstate(all="ignore"):
            yield
    except SvoError:
        raise
    except MemoryError as error:
        raise InputError(f"{path}: there is not enough memory to read it") from error
    except Exception as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else reason(error)
        raise InputError(f"{path}: cannot read: {cause}") from error
