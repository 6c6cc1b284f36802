"""The folders in which a model is made, and what an unfinished build leaves in them.

`OUT.svo.partial/` lies beside the output, so the finished model is moved into place by a rename.
It holds the lock, the model so far, its checkpoint, and a note of the build's fingerprint.

The scratch folder holds `work/`, which never outlives a run, and `kept-FINGERPRINT/` with the bins
and textures that a resumed build need not make again.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import itertools
import json
import os
import re
import shutil
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import numpy as np

from svo.builders.scratch.files import TemporaryFolder
from svo.builders.tree.assembly import Progress
from svo.builders.tree.levels import Level
from svo.builders.tree.packing import Stem
from svo.builders.tree.summary import Summary
from svo.builders.workers.limits import Destination
from svo.errors import DiskError, InputError, reason, warn
from svo.output import PathLike, replacing, write_error
from svo.sharing import replace
from svo.treelets.container import INDEX_ENTRY
from svo.treelets.description import Description
from svo.treelets.writer import ModelWriter, Position, open_to_continue

_KEPT_PATH = re.compile(r"svo-scratch-[0-9a-f]{16}/kept-[0-9a-f]{32}")


class Workspace:
    def __init__(
        self, output: PathLike, scratch: PathLike | None, is_resumable: bool = True
    ) -> None:
        self.output, self._is_resumable = Path(output), is_resumable
        self._target = Path(os.path.realpath(output))
        self.folder = self._target.with_name(self._target.name + ".partial")
        self._model, self._index, self._checkpoint, self._note, self._scratch_note, lock = (
            self.folder / name
            for name in ("model", "index", "checkpoint.npz", "kept.json", "scratch-path", "lock")
        )
        # It is named after the output, so that the next build finds what a killed one left behind.
        tag = hashlib.sha256(os.fsencode(self._target)).hexdigest()[:16]
        self._root = Path(scratch or self.folder).absolute() / f"svo-scratch-{tag}"
        self.scratch = self._root / "work"
        self._lock = filelock.FileLock(lock, blocking=False)
        self._writer: ModelWriter | None = None
        self._resume, self._blocks_key = False, ""

    def __enter__(self) -> Workspace:
        try:
            self.folder.mkdir(exist_ok=True)
            self._lock.acquire()
        except filelock.Timeout:
            raise DiskError(f"{self.output}: another build is writing this model") from None
        except OSError as error:
            raise write_error(self.output, error) from error
        try:
            self._remove_work()
            self.scratch.mkdir(parents=True)
            self._scratch_note.write_bytes(os.fsencode(self._root))
        except OSError as error:
            self.__exit__()
            raise write_error(self._root.parent, error) from error
        return self

    def __exit__(self, *_: object) -> None:
        """Keep what a later run can resume from, and nothing else."""
        with contextlib.suppress(OSError):
            if self._writer:
                self._writer.close()
        if not self.can_resume:
            self.abandon()
        self._remove_work()
        for path in [*self.folder.glob(".*.tmp"), self._scratch_note, Path(self._lock.lock_file)]:
            with contextlib.suppress(OSError):
                path.unlink()
        self._lock.release()
        with contextlib.suppress(OSError):
            self.folder.rmdir()

    @property
    def can_resume(self) -> bool:
        """Whether there is work worth keeping: a finished block, bin or texture."""
        kept = self._kept()
        has_kept = bool(kept and kept.is_dir() and any(kept.iterdir()))
        return self._is_resumable and (self._checkpoint.exists() or has_kept)

    @property
    def destination(self) -> Destination:
        return Destination(self.output, self._written)

    @property
    def _written(self) -> int:
        return self._model.stat().st_size if self._model.exists() else 0

    def begin(self, fingerprint: str, resume: bool) -> Path:
        """Take over an unfinished build with this fingerprint, and return the folder to keep."""
        kept, earlier, self._resume = self._root / f"kept-{fingerprint}", self._kept(), resume
        if not self.can_resume:
            self.abandon()
            if resume:
                warn(f"{self.output}: there is no unfinished build to resume; starting anew")
        elif earlier is None or earlier.name != kept.name:
            self._refuse_or_set_aside("the input or the options have changed")
        else:
            if earlier != kept and earlier.exists() and not kept.exists():
                shutil.move(earlier, kept)
                _remove_if_empty(earlier.parent)
            if not resume:
                warn(f"{self.output}: going on with its unfinished build")
        kept.mkdir(exist_ok=True)
        self._note_kept(kept)
        return kept

    def start(self, blocks_key: str) -> tuple[ModelWriter, Progress]:
        """Open the model after its last checkpoint. The key stands for the list of its blocks."""
        self._blocks_key, position, progress = blocks_key, Position(), Progress()
        try:
            if self._checkpoint.exists():
                position, progress = load_checkpoint(self._checkpoint, blocks_key)
                index_bytes = position.treelets * INDEX_ENTRY.itemsize
                if self._written < position.offset or self._index.stat().st_size < index_bytes:
                    raise ValueError("the unfinished model is cut short")
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            self._refuse_or_set_aside(reason(error), with_bins=False)
            position, progress = Position(), Progress()
        self._writer = ModelWriter(
            open_to_continue(self._model), open_to_continue(self._index), position
        )
        return self._writer, progress

    def save(self, progress: Progress) -> None:
        """Write a checkpoint, after the treelets that it counts have reached the disk."""
        if self._writer and progress.summary:
            save_checkpoint(self._checkpoint, self._blocks_key, self._writer.flush(), progress)

    def publish(self, description: Description) -> None:
        """Finish the model, and move it into place."""
        assert self._writer
        # Both sides wait for the disk. Should finishing fail, a resumed build makes its bins anew.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(self._remove_kept)
            self._writer.finish(description)
            self._writer.close()
            try:
                replace(self._model, self._target)
            except PermissionError as error:  # as on Windows, while another program has it open
                names = (
                    self._target.with_stem(f"{self._target.stem}-{n}") for n in itertools.count(1)
                )
                kept = self._model.rename(next(name for name in names if not name.exists()))
                self.abandon()
                raise DiskError(
                    f"{self.output}: cannot replace it: {reason(error)}; the new model is {kept}"
                ) from error
        self.abandon()

    def abandon(self) -> None:
        """Delete all that a later run could have resumed from."""
        self._remove_kept()
        for path in (self._checkpoint, self._model, self._index, self._note):
            with contextlib.suppress(OSError):
                path.unlink()

    def _remove_kept(self) -> None:
        if kept := self._kept():
            shutil.rmtree(kept, ignore_errors=True)
            _remove_if_empty(kept.parent)

    def _kept(self) -> Path | None:
        """Return the folder of the unfinished build's bins, whose name holds its fingerprint."""
        try:
            path = self.folder / json.loads(self._note.read_bytes())
        except (OSError, ValueError, TypeError):
            return None
        return path if _KEPT_PATH.fullmatch("/".join(path.parts[-2:])) else None

    def _note_kept(self, kept: Path) -> None:
        """Note the path, relative to this folder if it lies inside, so that both can move."""
        inside = kept.is_relative_to(self.folder)
        with replacing(self._note) as file:
            file.write(json.dumps(str(kept.relative_to(self.folder) if inside else kept)).encode())

    def _refuse_or_set_aside(self, cause: str, with_bins: bool = True) -> None:
        """Deal with an unfinished build that this one cannot go on from."""
        if self._resume:
            raise InputError(
                f"{self.output}: cannot resume, for {cause}; build again without --resume"
            )
        names = (self.folder.with_name(f"{self.folder.name}-{n}") for n in itertools.count(1))
        aside, kept = next(name for name in names if not name.exists()), self._kept()
        paths, elsewhere = [self._model, self._index, self._checkpoint], ""
        if with_bins and kept:
            paths += [self._note, kept] if kept.is_relative_to(self.folder) else [self._note]
            elsewhere = "" if kept in paths else f", and its bins are in {kept}"
        for path in filter(Path.exists, paths):
            (target := aside / path.relative_to(self.folder)).parent.mkdir(
                parents=True, exist_ok=True
            )
            path.rename(target)
        warn(
            f"{self.output}: an unfinished build cannot be used, for {cause}. It was moved to "
            f"{aside}{elsewhere}. Delete it, or rename it to {self.folder.name} to resume it"
        )

    def _remove_work(self) -> None:
        roots = [self._root]
        with contextlib.suppress(OSError):  # a killed build may have used another folder
            roots.append(Path(os.fsdecode(self._scratch_note.read_bytes())))
        for root in roots:
            if root.name == self._root.name:
                shutil.rmtree(root / self.scratch.name, ignore_errors=True)
                for stray in root.glob("[0-9a-f]" * 16):  # release 0.1 kept its files right here
                    stray.unlink()
                _remove_if_empty(root)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


class MemoryWorkspace:
    """The workspace of `svo.voxelize`, which makes a model in memory and keeps no file."""

    can_resume = False

    def __init__(self, scratch: PathLike | None) -> None:
        """What does not fit in memory while it is built goes to a temporary folder in `scratch`."""
        parent = Path(scratch or tempfile.gettempdir()).absolute()
        self.scratch, self._file = TemporaryFolder(parent), io.BytesIO()
        self.output = parent / "model in memory"  # it is never made
        self.destination = Destination(self.output, is_in_memory=True)

    def __enter__(self) -> MemoryWorkspace:
        if not self.output.parent.is_dir():
            raise DiskError(f"{self.output.parent}: cannot write: there is no such folder")
        return self

    def __exit__(self, *_: object) -> None:
        self.scratch.remove()

    @property
    def data(self) -> bytes:
        return self._file.getvalue()

    def begin(self, fingerprint: str, resume: bool) -> TemporaryFolder:
        return self.scratch

    def start(self, blocks_key: str) -> tuple[ModelWriter, Progress]:
        self._writer = ModelWriter(self._file, io.BytesIO(), Position())
        return self._writer, Progress()

    def save(self, progress: Progress) -> None:
        """Keep no checkpoint."""

    def publish(self, description: Description) -> None:
        """Finish the model, and leave it in `data`."""
        self._writer.finish(description)

    def abandon(self) -> None:
        """Delete nothing, for nothing was kept."""


def save_checkpoint(path: Path, blocks_key: str, position: Position, progress: Progress) -> None:
    """Write a checkpoint. `blocks_key` stands for the list of blocks that `progress` counts in."""
    assert progress.summary
    arrays = {
        "plan": np.array(blocks_key),
        "counts": np.array([*position, progress.blocks]),
        "stems": np.array(
            [(s.top, len(s.levels), len(s.levels[0].values)) for s in progress.stems]
        ),
    }
    parts = list(progress.summary)
    for stem in progress.stems:
        parts.append(stem.links)
        for level in stem.levels:
            parts += [level.keys, level.masks, *level.values]
    with replacing(path) as file:
        np.savez(file, *parts, allow_pickle=False, **arrays)
        file.flush()
        os.fsync(file.fileno())


def load_checkpoint(path: Path, blocks_key: str) -> tuple[Position, Progress]:
    """Read a checkpoint. For a damaged one, numpy's and zipfile's errors are left to the caller."""
    with np.load(path) as saved:
        if saved["plan"] != blocks_key:
            raise ValueError("the input or the options have changed")
        treelets, offset, blocks = saved["counts"].tolist()
        parts = (saved[f"arr_{i}"] for i in range(len(saved.files)))
        progress = Progress(blocks, [], Summary(*(next(parts) for _ in Summary._fields)))
        for top, length, attributes in saved["stems"].tolist():
            links = next(parts)
            levels = [
                Level(next(parts), next(parts), tuple(next(parts) for _ in range(attributes)))
                for _ in range(length)
            ]
            progress.stems.append(Stem(top, tuple(levels), links))
    return Position(treelets, offset), progress
