"""numpy's `.npz`. The columns pass through temporary files, so memory stays small."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from svo.arrays.gathering import facts_of
from svo.arrays.selection import Selection


def write(selection: Selection, file: BinaryIO) -> None:
    empty = selection.empty_batch()
    columns = {"coords": empty.cells, **empty.attributes}
    with contextlib.ExitStack() as stack, zipfile.ZipFile(file, "w") as archive:
        folder = Path(file.name).parent
        spools = {name: stack.enter_context(tempfile.TemporaryFile(dir=folder)) for name in columns}
        for batch in selection.batches():
            for name, values in {"coords": batch.cells, **batch.attributes}.items():
                spools[name].write(values.tobytes())
        for name, values in columns.items():
            shape = (selection.count, *values.shape[1:])
            header = {"descr": values.dtype.str, "fortran_order": False, "shape": shape}
            with (
                archive.open(f"{name}.npy", "w", force_zip64=True) as member,
                spools[name] as spool,
            ):
                np.lib.format.write_array_header_1_0(member, header)
                spool.seek(0)
                shutil.copyfileobj(spool, member, 1 << 20)
        for name, value in facts_of(selection).items():
            if name in columns:  # an attribute may be named `crs`
                continue
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, np.array(value))
