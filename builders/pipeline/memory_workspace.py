"""The workspace of `svo.voxelize`, which makes a model in memory and keeps no file."""

from __future__ import annotations

import io
import shutil
import tempfile
from pathlib import Path

from svo.builders.tree.assembly import Progress
from svo.output import PathLike, write_error
from svo.treelets.writer import ModelWriter, Position


class MemoryWorkspace:
    can_resume, written = False, 0

    def __init__(self, scratch: PathLike | None) -> None:
        """What does not fit in memory while it is built goes to a temporary folder in `scratch`."""
        self._parent, self._file = scratch, io.BytesIO()

    def __enter__(self) -> MemoryWorkspace:
        try:
            self.scratch = Path(
                tempfile.mkdtemp(prefix="svo-scratch-", dir=self._parent)
            ).absolute()
        except OSError as error:
            raise write_error(self._parent or "the temporary folder", error) from error
        self.output = self.scratch / "model"  # it is never made
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)

    @property
    def data(self) -> bytes:
        return self._file.getvalue()

    def begin(self, fingerprint: str, resume: bool) -> Path:
        return self.scratch

    def start(self, plan: str) -> tuple[ModelWriter, Progress]:
        return ModelWriter(self._file, io.BytesIO(), Position()), Progress()

    def save(self, progress: Progress) -> None:
        """Keep no checkpoint."""

    def publish(self) -> None:
        """Leave the model in `data`."""

    def abandon(self) -> None:
        """Delete nothing, for nothing was kept."""
