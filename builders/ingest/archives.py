"""Unpacking zip, tar and gzip files into the scratch folder, within a bound on their size."""

from __future__ import annotations

import gzip
import re
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from svo.builders.scratch.files import writing
from svo.builders.workers.executor import Resources
from svo.errors import InputError
from svo.sizes import format_size

# Scans shrink by 3 to 20 times. What goes far beyond that is meant to fill the disk.
MAX_RATIO = 200
FREE_BYTES = 256 << 20  # any archive may hold this much
MAX_MEMBERS = 100_000
_TAR = ".tar", ".tar.gz", ".tgz"
_BLOCK_BYTES = 1 << 20


def is_archive(path: Path) -> bool:
    name = path.name.lower()
    return name.endswith((".zip", ".zae", ".gz", *_TAR)) and not name.endswith(".nii.gz")


def is_one_file(archive: Path) -> bool:
    return archive.suffix.lower() == ".gz" and not archive.name.lower().endswith(_TAR)


class Unpacker:
    """Unpacks one archive, and those inside it, which all share its allowance."""

    def __init__(self, archive: Path, resources: Resources) -> None:
        self._archive, self._resources = archive, resources
        self._limit = max(MAX_RATIO * archive.stat().st_size, FREE_BYTES)
        self._bytes = self._members = 0

    def unpack(self, archive: Path, folder: Path) -> None:
        """Write the regular files. Links are left out, and no name can lead out of the folder."""
        folder.mkdir(parents=True)
        for name, size, stream in _members(archive):
            self._members += 1
            _check_count(self._members, self._archive)
            self._check(self._bytes + size)
            self._resources.limits.require_disk(scratch=size)
            parts = [part for part in re.split(r"[/\\:]", name) if part.strip(". ")]
            path = folder.joinpath(*parts or ["unnamed"])
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(b"")
            while block := stream.read(_BLOCK_BYTES):
                self._bytes += len(block)
                self._check(self._bytes)
                with writing(path) as file:
                    file.seek(0, 2)
                    file.write(block)

    def _check(self, size: int) -> None:
        if size > self._limit:
            raise InputError(
                f"{self._archive}: it unpacks to over {format_size(self._limit)}, which is too "
                "much for its size; if you trust it, unpack it yourself"
            )


def _check_count(members: int, archive: Path) -> None:
    if members > MAX_MEMBERS:
        raise InputError(f"{archive}: it holds over {MAX_MEMBERS:,} files")


def _members(archive: Path) -> Iterator[tuple[str, int, IO[bytes] | gzip.GzipFile]]:
    """Yield each file's name, its declared size or 0, and its content."""
    if is_one_file(archive):
        with gzip.open(archive) as unzipped:
            yield archive.stem, 0, unzipped
    elif archive.name.lower().endswith(_TAR):
        with tarfile.open(archive) as tar:
            for entry in tar:
                if entry.isfile() and (content := tar.extractfile(entry)):
                    yield entry.name, entry.size, content
    else:
        with zipfile.ZipFile(archive) as zipped:
            _check_count(sum(not member.is_dir() for member in zipped.infolist()), archive)
            for member in zipped.infolist():
                if member.flag_bits & 1:
                    raise InputError(f"{archive}: it needs a password; unpack it yourself")
                if not member.is_dir():
                    with zipped.open(member) as stream:
                        yield member.filename, member.file_size, stream
