"""What a reader is given: the file, the build's wishes, and a way to the files beside it."""

from __future__ import annotations

import importlib.util
import itertools
import os
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from svo.builders.options import Options
from svo.builders.scratch.store import Stored
from svo.builders.sources.stamps import Stamps, stamps_of
from svo.builders.workers.executor import Resources
from svo.errors import InputError, missing_extra, optional_import, warn

MAX_FOLDERS = 32
LFS_CAUSE = "is only a Git LFS pointer to the real file; fetch that with `git lfs pull`"
_LFS_START = b"version https://git-lfs.github.com/spec/"
_TEXTURE_FOLDERS = "textures", "texture", "tex", "maps", "images"


@dataclass
class Reading:
    path: Path  # for an object in memory, a name for messages
    options: Options
    samples: frozenset[str]  # columns outside this set need not be read
    resources: Resources
    slices: tuple[Path, ...] = ()  # all files of a volume that has one for each slice
    beside: Path | None = None  # where other files lie, if `path` was unpacked from there
    field_names: list[str] = field(default_factory=list)  # of all fields that the file has
    stamps: Stamps = field(default_factory=dict)  # of all files that were read or looked for
    label_names: dict[float, str] = field(default_factory=dict)  # of a segmentation
    has_standard_gps_time: bool | None = None  # in place of seconds of a week, if the file says
    used_options: set[str] = field(default_factory=set)
    temporaries: list[Stored] = field(default_factory=list)  # discarded once all parts are read
    whole_bytes: int = 0  # the most that was announced to `load_whole`

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    @property
    def wanted(self) -> frozenset[str]:
        """The samples, and the fields that points are filtered by."""
        return self.samples if self.options.classes is None else self.samples | {"classification"}

    def depends_on(self, *paths: Path) -> None:
        """Note the state of some files before they are read, so that a change is noticed."""
        self.stamps.update(stamps_of(path for path in paths if path not in self.stamps))

    def sidecar(self, *suffixes: str) -> Path | None:
        """Find a file of the same name but for one of these suffixes, in either letter case."""
        for path in filter(None, (self.path, self.beside)):
            for suffix in (*suffixes, *map(str.upper, suffixes)):
                self.depends_on(found := path.with_name(path.stem + suffix))
                if found.is_file():
                    return found
        return None

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def warn(self, message: str) -> None:
        warn(f"{self.path}: {message}")

    def uses(self, *options: str) -> None:
        self.used_options.update(options)

    def load_whole(self, size: float) -> None:
        """Announce that about this many bytes will be loaded. Tasks must not call this."""
        self.resources.limits.require_memory(size, f"{self.path}: this file")
        self.whole_bytes = max(self.whole_bytes, int(size))

    def module(self, name: str, extra: str) -> Any:
        return optional_import(name, extra, f"{self.path}: this kind of file")

    def require(self, name: str, extra: str) -> None:
        """Check that a package is there for another process to import."""
        if importlib.util.find_spec(name) is None:
            raise missing_extra(name, extra, f"{self.path}: this kind of file")

    def find(self, name: str, beside: Path | None = None) -> Path | None:
        """Find a file that is named in another one, which may have been written on another system.

        Backslashes and letter case are forgiven. If the folders lead nowhere, they are dropped from
        the left, which finds what was moved together with the model. Last come the folders for
        textures that downloads have, beside the model, its folder or its archive.
        """
        name = name.strip().strip('"').replace("\\", "/")
        parts = [part for part in name.split("/") if part not in ("", ".")]
        folders = dict.fromkeys([(beside or self.path).parent, self.path.parent])
        attempts = [(Path("/"), parts)] if name.startswith("/") else []
        for first in range(max(len(parts) - MAX_FOLDERS, 0), len(parts)):
            attempts += [(folder, parts[first:]) for folder in folders]
        homes = [self.path.parent, *([self.beside.parent] if self.beside else [])]
        for home, rest in itertools.product(homes, ([], [".."])):
            attempts += [(home, [*rest, folder, *parts[-1:]]) for folder in _TEXTURE_FOLDERS]
        for folder, rest in attempts:
            if found := _follow(folder, rest):
                self.depends_on(found)
                return found
        self.depends_on(*(folder.joinpath(*rest) for folder, rest in attempts))
        return None


def is_lfs_pointer(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(len(_LFS_START)) == _LFS_START


def _follow(path: Path, parts: list[str]) -> Path | None:
    try:
        for part in parts:
            if not (path / part).exists():
                alike = [name for name in sorted(os.listdir(path)) if _plain(name) == _plain(part)]
                part = alike[0] if alike else part
            path /= part
        return path if path.is_file() else None
    except (OSError, ValueError):
        return None


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
