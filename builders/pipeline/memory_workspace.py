"""The workspace of `svo.voxelize`, which makes a model in memory and keeps no file."""

from __future__ import annotations

import io
import tempfile
from pathlib import Path

from svo.builders.scratch.files import TemporaryFolder
from svo.builders.tree.assembly import Progress
from svo.errors import DiskError
from svo.output import PathLike
from svo.treelets.description import Description
from svo.treelets.writer import ModelWriter, Position


class MemoryWorkspace:
    can_resume, written = False, 0

    def __init__(self, scratch: PathLike | None) -> None:
        """What does not fit in memory while it is built goes to a temporary folder in `scratch`."""
        parent = Path(scratch or tempfile.gettempdir()).absolute()
        self.scratch, self._file = TemporaryFolder(parent), io.BytesIO()
        self.output = parent / "model in memory"  # it is never made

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

    def start(self, plan: str) -> tuple[ModelWriter, Progress]:
        self._writer = ModelWriter(self._file, io.BytesIO(), Position())
        return self._writer, Progress()

    def save(self, progress: Progress) -> None:
        """Keep no checkpoint."""

    def publish(self, description: Description) -> None:
        """Finish the model, and leave it in `data`."""
        self._writer.finish(description)

    def abandon(self) -> None:
        """Delete nothing, for nothing was kept."""
