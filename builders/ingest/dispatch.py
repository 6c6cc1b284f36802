"""Choosing who opens an input: a plug-in, or one of the built-in readers."""

from __future__ import annotations

import contextlib
import importlib
import os
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from svo.builders.plugins import find_builder
from svo.builders.protocols import TreeletBuilder
from svo.builders.readers.formats import BUILT_IN, choose_reader, yields_to_plugin
from svo.builders.readers.isolated import Refusal
from svo.builders.sources.primitives import Passes, Source
from svo.builders.sources.reading import LFS_CAUSE, Reading, is_lfs_pointer
from svo.builders.stored.source import source_of
from svo.errors import InputError, SvoError, SvoWarning, reason
from svo.model import Model, file_of
from svo.output import expanded
from svo.urls import is_url, public_name


@dataclass(frozen=True)
class Located(os.PathLike[str]):
    """A file to read, with what `Reading` must know of where it was found."""

    path: Path
    slices: tuple[Path, ...] = ()
    beside: Path | None = None

    def __fspath__(self) -> str:
        return str(self.path)


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def name_of(source: object) -> str:
    if isinstance(source, Model):
        return file_of(source).name
    return (
        os.fspath(source) if isinstance(source, str | os.PathLike) else f"<{type(source).__name__}>"
    )


def listed_inputs(inputs: object) -> list[object]:
    """Return what was given to `svo.build` as a list of single inputs."""
    if isinstance(inputs, tuple) and (joined := _as_one_input(inputs)) is not None:
        return [joined]
    is_unordered = isinstance(inputs, Iterator | Set) and not hasattr(inputs, "voxelize")
    if not (is_unordered or isinstance(inputs, list | tuple)):
        inputs = [inputs]
    assert isinstance(inputs, Iterable)
    listed = [_checked_path(name_of(each)) if is_path(each) else each for each in inputs]
    # A folder lists its files in any order, but the same files must give the same bytes.
    return sorted(listed, key=name_of) if is_unordered and all(map(is_path, listed)) else listed


def _checked_path(name: str) -> str:
    if is_url(name) and not os.path.exists(name):
        raise InputError(f"{public_name(name)}: an input must be a local file; download it first")
    return expanded(name)


def _as_one_input(pair: tuple[object, ...]) -> object:
    """Return the mesh of `(vertices, faces)`, the cloud of `(points, colours)`, or else None."""
    tables = [each for each in pair if isinstance(each, np.ndarray) and each.shape[1:] == (3,)]
    if not len(tables) == len(pair) == 2:
        return None
    positions, numbers = tables
    if positions.dtype.kind != "f" or numbers.dtype.kind not in "iu" or len(numbers) == 0:
        return None
    import trimesh

    if numbers.dtype == np.uint8 and len(numbers) == len(positions):
        return trimesh.PointCloud(positions, numbers)
    if numbers.min() >= 0 and numbers.max() < len(positions):
        return trimesh.Trimesh(positions, numbers, process=False)
    return None


def check_input(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path}: it is a folder; name a file")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: it is not a regular file")
        with open(path, "rb") as file:
            if not file.read(1):
                raise InputError(f"{path}: the file is empty")
        if is_lfs_pointer(path):
            raise InputError(f"{path}: it {LFS_CAUSE}")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot open: {reason(error)}") from error


def open_input(given: object, reading: Reading) -> Source | Passes[Source] | TreeletBuilder:
    """Return the builder that an input is or names, or the source that a reader makes of it."""
    # On Python 3.11 `isinstance` alone may run a property, such as a trimesh's `bounds`.
    if hasattr(given, "voxelize") and isinstance(given, TreeletBuilder):
        return given
    if isinstance(given, Source):
        return given
    if isinstance(given, Model):
        return source_of(given, reading.wanted)
    if isinstance(given, np.ndarray):
        return importlib.import_module("svo.builders.readers.npy").read_array(given, reading)
    if not is_path(given):
        objects = importlib.import_module("svo.builders.readers.meshes.trimesh_objects")
        return objects.read_object(given, reading)
    name, path = reading.options.builder, reading.path
    is_built_in = name in BUILT_IN or (name is None and not yields_to_plugin(path))
    if not is_built_in and (factory := find_builder(name, path)):
        return factory(path)
    return choose_reader(reading)(reading)


@contextlib.contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Turn any failure of a reader into an error that names the file.

    Floating-point warnings are silenced, because primitives with NaN are counted and dropped later.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except (SvoError, SvoWarning):  # a caller's filter may raise the warnings
        raise
    except Refusal as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path}: there is not enough memory to read it") from error
    except BaseException as error:
        # A panic in a Rust library is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else reason(error)
        raise InputError(f"{path}: cannot read: {cause}") from error
