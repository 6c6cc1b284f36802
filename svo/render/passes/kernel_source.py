"""The OpenCL C for one model: the kernel files, after constants and structs made from Python's."""

from __future__ import annotations

from importlib.resources import files

import numpy as np

from svo.render import modes
from svo.render.passes.reprojection import REPROJECTION
from svo.render.passes.view import CAST, CONTENT, EMPTY, SKIPPED, TILE, VIEW
from svo.streaming.slots import ARRIVED, RELINKED
from svo.treelets.description import Description
from svo.treelets.grid import MAX_DEPTH
from svo.treelets.layout import FEEDBACK

# OpenCL C has no modules, so each file may use whatever the files before it define.
_FILES = "lanes", "runs", "view", "tree", "cast_ray", "analysis", "shade"
_SAMPLING_FILES = "reuse", "upsample", "expand", "amortise", "antialias"
_PACKET_FILES = "brick", "cast_packets"
_STRUCTS = {
    "View": VIEW,
    "Shading": modes.SHADING,
    "Feedback": FEEDBACK,
    "Reprojection": REPROJECTION,
}
_CONSTANTS = {
    "MAX_DEPTH": MAX_DEPTH,
    "TILE": TILE,
    "SKIPPED": SKIPPED,
    "EMPTY": EMPTY,
    "CAST": CAST,
    "CONTENT": CONTENT,
    "RELINKED": RELINKED,
    "ARRIVED": ARRIVED,
}


def kernel_source(description: Description, is_plain: bool, lanes: int) -> str:
    """Return the program. A plain one can only cast every pixel, and so compiles sooner."""
    defines: dict[str, object] = {
        **description.layout.opencl_defines(),
        **modes.opencl_defines(description),
        **_CONSTANTS,
        "LANES": lanes,
    }
    names = [*_FILES, *_SAMPLING_FILES * (not is_plain), *_PACKET_FILES * (lanes > 1)]
    return "\n".join(
        [
            *(f"#define {name} {value}" for name, value in defines.items()),
            *(_struct(name, dtype) for name, dtype in _STRUCTS.items()),
            *(f'#line 1 "{name}.cl"\n{_read(name)}' for name in names),
        ]
    )


def _read(name: str) -> str:
    return files("svo.kernels").joinpath(f"{name}.cl").read_text(encoding="utf-8")


def _struct(name: str, dtype: np.dtype) -> str:
    """Return a dtype as a C struct. Our dtypes put their vectors first, so there is no padding."""
    members = []
    for field in dtype.names or ():
        base = {"f": "float", "i": "int", "u": "uint"}[dtype[field].base.kind]
        (count,) = dtype[field].shape or (1,)
        members.append(
            f"{base}4 {field};" if count == 4 else f"{base} {field}{f'[{count}]' * (count > 1)};"
        )
    return f"typedef struct {{ {' '.join(members)} }} {name};"
