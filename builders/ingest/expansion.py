"""Turning folders and archives into the files to read, and slices into stacks."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from svo.builders.ingest.archives import Unpacker, is_archive, is_one_file
from svo.builders.ingest.dispatch import Located, blamed_on, check_input, is_path, name_of
from svo.builders.options import Options
from svo.builders.plugins import builder_names
from svo.builders.readers.formats import (
    BUILT_IN,
    FOLDER_ORDER,
    is_dicom,
    is_slice,
    reader_for_suffix,
    yields_to_plugin,
)
from svo.builders.sources.stamps import check_unchanged, stamps_of
from svo.builders.workers.executor import Resources
from svo.errors import InputError, warn
from svo.output import PathLike
from svo.progress import tell

MAX_NESTED_ARCHIVES = 3
NAMED_FILES = 10  # of those that are taken from a folder
_PLUGIN, _ARCHIVE, _USD = "plug-in", "archive", "meshes.scenes.usd"
_SKIPPED_FOLDERS = re.compile(r"\..*|__MACOSX|.*\.partial(-\d+)?|svo-scratch-.*")
_SKIPPED_FILES = re.compile(r"\..*|DICOMDIR|(read.?me|licen[cs]e|credits|copying).*\.txt", re.I)
# Beside other files these are textures, previews and reports, so leaving them out is no news.
_USUAL_EXTRAS = ".png", ".jpg", ".jpeg", ".txt"


class Expansion:
    """`aliases` is given the name that messages should use for each folder of unpacked files."""

    def __init__(self, options: Options, resources: Resources, aliases: dict[str, str]) -> None:
        self._options, self._resources, self._aliases = options, resources, aliases
        self._unpacked = 0

    def expand(self, inputs: Sequence[object]) -> list[object]:
        if self._options.builder not in (None, *BUILT_IN):
            return list(inputs)
        expanded: list[object] = []
        for each in inputs:
            expanded += self._files(Path(name_of(each)), None, 0) if is_path(each) else [each]
        return self._stacked(expanded)

    def _files(self, path: Path, unpacker: Unpacker | None, nesting: int) -> Iterator[Located]:
        if path.is_dir():
            for file in self._chosen(path):
                yield from self._files(file, unpacker, nesting)
            return
        check_input(path)
        if _kind(path, self._options.builder) != _ARCHIVE:
            yield Located(path)
            return
        if nesting == MAX_NESTED_ARCHIVES:
            raise InputError(f"{path}: archives are nested over {MAX_NESTED_ARCHIVES} deep")
        unpacker = unpacker or Unpacker(path, self._resources)
        folder = self._resources.scratch / f"archive-{self._unpacked}-files"
        self._unpacked += 1
        inside = folder / path.stem if is_one_file(path) else folder
        self._aliases[str(inside)] = str(path)
        stamps = stamps_of([path])
        try:
            with blamed_on(path):
                unpacker.unpack(path, folder)
        finally:
            check_unchanged(stamps)
        beside = path.with_name(path.stem) if is_one_file(path) else path if nesting else None
        for found in self._files(inside, unpacker, nesting + 1):
            yield Located(found.path, beside=found.beside or beside)

    def _chosen(self, folder: Path) -> list[Path]:
        """Return a folder's files of the one kind that is most likely to be its content."""
        kinds: dict[str, list[Path]] = {}
        with blamed_on(folder):
            for path in _listed(folder, self._options.color_image):
                if kind := _kind(path, self._options.builder):
                    kinds.setdefault(kind, []).append(path)
        order = [kind for kind in (_PLUGIN, *FOLDER_ORDER) if kind in kinds]
        if not order:
            raise InputError(f"{folder}: it holds no file of a kind that can be read")
        chosen = kinds[order[0]]
        if order[0] == _USD:  # the layers that a stage refers to lie in the folders below it
            chosen = [p for p in chosen if len(p.parts) == min(len(p.parts) for p in chosen)]
        extras = (*_USUAL_EXTRAS, ".tif", ".tiff") if "meshes" in order[0] else _USUAL_EXTRAS
        others = [p for kind in order[1:] for p in kinds[kind] if p.suffix.lower() not in extras]
        if others:
            warn(
                f"{folder}: it holds several kinds of file. Those like {chosen[0].name} are built, "
                f"and {len(others):,} like {others[0].name} are not; name the files to choose"
            )
        if self._resources.executor.progress and len(chosen) > 1:
            names = ", ".join(str(path.relative_to(folder)) for path in chosen[:NAMED_FILES])
            more = f" and {len(chosen) - NAMED_FILES:,} more" if chosen[NAMED_FILES:] else ""
            tell(f"{self._aliases.get(str(folder), folder)}: building {names}{more}", sys.stderr)
        return chosen

    def _stacked(self, inputs: list[object]) -> list[object]:
        """Join the DICOM files of each folder and, for a volume, its pictures of one suffix."""
        wants_volume = self._options.builder == "volume" or self._options.iso is not None
        stacks: dict[object, list[object]] = {}
        for number, each in enumerate(inputs):
            key: object = number
            if isinstance(each, Located) and _kind(each.path, self._options.builder) != _PLUGIN:
                with blamed_on(each.path):
                    if is_dicom(each.path):
                        key = each.path.parent
                    elif wants_volume and is_slice(each.path):
                        key = each.path.parent, each.path.suffix.lower()
            stacks.setdefault(key, []).append(each)
        return [alike[0] if len(alike) == 1 else _stack_of(alike) for alike in stacks.values()]


def models_in(given: object, output: PathLike) -> Sequence[object]:
    """Return the models in a folder that holds nothing else that can be read."""
    if not (is_path(given) and (folder := Path(name_of(given))).is_dir()):
        return []
    with blamed_on(folder):
        paths = _listed(folder, output)
        models = [str(path) for path in paths if path.suffix.lower() == ".svo"]
        return [] if not models or any(_kind(path, None) for path in paths) else models


def _kind(path: Path, builder: str | None) -> str | None:
    if yields_to_plugin(path) and not builder and path.suffix.lower()[1:] in builder_names():
        return _PLUGIN
    if is_archive(path):
        return _ARCHIVE
    return reader_for_suffix(path) or ("rasters.dicom" if is_dicom(path) else None)


def _listed(folder: Path, but: PathLike | None) -> list[Path]:
    paths, skipped = [], but and os.path.realpath(but)
    for parent, folders, names in os.walk(folder, onerror=_raise):
        folders[:] = [name for name in folders if not _SKIPPED_FOLDERS.fullmatch(name)]
        paths += [Path(parent, name) for name in names if not _SKIPPED_FILES.fullmatch(name)]
    files = (path for path in paths if path.is_file() and os.path.realpath(path) != skipped)
    return sorted(files, key=_by_number)


def _stack_of(files: list[object]) -> Located:
    paths = sorted((Path(name_of(each)) for each in files), key=_by_number)
    return Located(paths[0], tuple(paths))


def _by_number(path: Path) -> tuple[list[str], str]:
    """Sort `s2` before `s10`."""
    return [re.sub(r"\d+", lambda number: number[0].zfill(20), p) for p in path.parts], str(path)


def _raise(error: OSError) -> None:
    raise error
