"""Models that were built only to be looked at, kept for as long as their inputs are unchanged.

Each has a folder with the model and a note. The note has the size and time of every file that
shaped the model, and the warnings of its build. The note's own time tells when it was last used.
"""

from __future__ import annotations

import contextlib
import json
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import filelock
import xxhash

from svo import __version__
from svo.builders.api import build
from svo.builders.ingest.dispatch import listed_inputs, name_of
from svo.builders.pipeline.suited import Suited
from svo.builders.sources.stamps import Stamps, stamps_of
from svo.caches import cache_folder, read_checked, write_checked
from svo.errors import DiskError, collecting_warnings, reason, warn
from svo.output import PathLike

CACHE_BYTES = 10 << 30
_NOTE = "note"


class Cached(NamedTuple):
    path: Path
    is_new: bool
    sources: list[str]  # the files that it was made of


def cached_model(inputs: Sequence[PathLike]) -> Cached:
    """Return the model of some files, and build it first if need be. Warnings are repeated."""
    paths = [Path(name_of(each)).absolute() for each in listed_inputs(list(inputs))]
    key = xxhash.xxh3_64_hexdigest(ascii((__version__, [*map(str, paths)])).encode())
    folder = cache_folder().absolute() / "models" / key
    model, lock = folder / f"{paths[0].stem[:40] or 'model'}.svo", _lock_of(folder)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()  # another process may be building the same
    except OSError as error:
        advice = "set SVO_CACHE_DIR to another folder"
        raise DiskError(f"{folder.parent}: cannot write: {reason(error)}; {advice}") from error
    try:
        note, stamps = json.loads(read_checked(folder / _NOTE) or "{}"), stamps_of(_within(paths))
        if note and _as_json(stamps_of(map(Path, note["files"])) | stamps) == note["files"]:
            os.utime(folder / _NOTE)
            for message in note["warnings"]:
                warn(message)
            return Cached(model, False, note["sources"])
        sources = _build(inputs, model, stamps)
        _prune(folder)
        return Cached(model, True, sources)
    finally:
        lock.release()


def _build(inputs: Sequence[PathLike], model: Path, stamps: Stamps) -> list[str]:
    """Return the sources. `stamps` are those of the inputs, with all that is in their folders."""
    suited, folder = Suited(), model.parent
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(exist_ok=True)
    try:
        with collecting_warnings() as warnings:
            build(list(inputs), model, attributes=suited, progress=True)  # type: ignore[arg-type]
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    finally:
        for message in warnings:
            warn(message)
    read = {path.absolute(): stamp for path, stamp in suited.stamps.items()}
    files, sources = _as_json(stamps_of([model]) | read | stamps), [*map(str, read)]
    note = {"files": files, "sources": sources, "warnings": warnings}
    write_checked(folder / _NOTE, json.dumps(note).encode())
    return sources


def _within(paths: Iterable[Path]) -> list[Path]:
    """Replace each folder by the files in it and below it."""
    return [
        file
        for path in paths
        for file in (filter(os.path.isfile, path.rglob("*")) if path.is_dir() else [path])
    ]


def _as_json(stamps: Stamps) -> dict[str, list[int] | None]:
    return {str(path): list(stamp) if stamp else None for path, stamp in stamps.items()}


def _lock_of(folder: Path) -> filelock.BaseFileLock:
    return filelock.FileLock(folder.with_suffix(".lock"))


def _prune(newest: Path) -> None:
    """Delete the models that were used longest ago, until the rest fit."""

    def last_use(folder: Path) -> float:
        return max((note.stat().st_mtime for note in folder.glob(_NOTE)), default=0)

    def size_of(folder: Path) -> int:
        return sum(stamp[0] for stamp in stamps_of(_within([folder])).values() if stamp)

    others = [each for each in newest.parent.glob("[0-9a-f]" * 16) if each != newest]
    total = size_of(newest)
    for folder in sorted(others, key=last_use, reverse=True):
        if (total := total + size_of(folder)) > CACHE_BYTES:
            with contextlib.suppress(OSError), _lock_of(folder).acquire(blocking=False):
                shutil.rmtree(folder)
