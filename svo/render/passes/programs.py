"""The OpenCL C for one model: the kernel files, after constants and structs made from Python's."""

from __future__ import annotations

import re
from functools import cache
from importlib.resources import files

import numpy as np

from svo.render import modes
from svo.render.device.program import Shape
from svo.render.passes.analysis import SQUARES
from svo.render.passes.queries import QUERY
from svo.render.passes.view import (
    BEAM,
    CAST,
    CONTENT,
    EMPTY,
    REPROJECTION,
    SHADOW_COARSENING,
    SKIPPED,
    TILE,
    VIEW,
)
from svo.streaming.slots import ARRIVED, RELINKED
from svo.treelets.description import Description
from svo.treelets.grid import MAX_DEPTH
from svo.treelets.layout import FEEDBACK

_LANES = {"cpu/cast_packets": 8, "discs/loose_queries": 1}  # of the programs that end with these
_PRELUDE = "common/lanes", "common/view", "common/tree"
_STRUCTS = {
    "View": VIEW,
    "Shading": modes.SHADING,
    "Feedback": FEEDBACK,
    "Reprojection": REPROJECTION,
    "Query": QUERY,
}
_CONSTANTS = {
    "MAX_DEPTH": MAX_DEPTH,
    "TILE": TILE,
    "SQUARES": SQUARES,
    "BEAM": BEAM,
    "SHADOW_COARSENING": SHADOW_COARSENING,
    "SKIPPED": SKIPPED,
    "EMPTY": EMPTY,
    "CAST": CAST,
    "CONTENT": CONTENT,
    "RELINKED": RELINKED,
    "ARRIVED": ARRIVED,
}


def kernel_sources(description: Description, shape: Shape) -> list[str]:
    """Return the programs. Each is compiled when one of its kernels is first needed.

    A program is given only the constants that it names, so models with other attributes share most.
    OpenCL C has no modules, so each file may use whatever the files before it define.
    """
    contours = ["common/records", "common/contour"] if description.notes.has_contours else []
    rays = [*contours, "common/cast_ray"]
    if shape.lanes > 1:
        bricks = ["cpu/brick", "cpu/cast_brick", "cpu/tile"]
        camera = [*bricks, "cpu/outlines", "cpu/canvas", "cpu/cast_packets"]
        parallel, queries = [*bricks, "cpu/bundle", "cpu/parallel"], ["cpu/walks"]
    else:
        camera, parallel, queries = ["gpu/octants", "gpu/cast_beams"], [], []
    colors, surface = "shading/colors", "shading/surface"
    shading = ["shading/looks", *(["shading/blend"] if contours else []), "shading/shade"]
    reuse = [f"reuse/{name}" for name in ("reuse", "upsample", "expand", "amortise", "antialias")]
    loose = ["common/records", *rays, "discs/shapes", "discs/loose"]
    programs = [
        [*rays, "common/analysis", "gpu/scatter", *camera],
        ["common/records", *contours, colors, "shading/color_maps", surface, *shading],
        ["reuse/runs", colors, *reuse, "shading/finish"],
        ["common/records", *rays, *parallel, surface, "shading/shadows"],
        [*rays, *queries, "common/queries"],
        [*loose, *(["cpu/tile"] if shape.lanes > 1 else []), surface, "discs/cast_loose"],
        [*loose, "discs/loose_queries"],
    ]
    defines: dict[str, object] = {
        **description.layout.opencl_defines(),
        **modes.opencl_defines(description),
        **_CONSTANTS,
        "GROUP": shape.group,
    }
    return [
        _program((*_PRELUDE, *names), defines | {"LANES": _LANES.get(names[-1], shape.lanes)})
        for names in programs
    ]


def _program(names: tuple[str, ...], defines: dict[str, object]) -> str:
    text, words = _joined(tuple(dict.fromkeys(names)))
    return "\n".join(
        [
            *(f"#define {name} {value}" for name, value in defines.items() if name in words),
            *(_struct(name, dtype) for name, dtype in _STRUCTS.items()),
            text,
        ]
    )


@cache
def _joined(names: tuple[str, ...]) -> tuple[str, frozenset[str]]:
    """Return the text of some files, and the constants that its code names, contours aside."""
    folder = files("svo.kernels")
    texts = ((name, folder.joinpath(f"{name}.cl").read_text(encoding="utf-8")) for name in names)
    text = "\n".join(f'#line 1 "{name}.cl"\n{content}' for name, content in texts)
    code = re.sub(r"//.*|(?<=#if HAS_CONTOURS)(?s:.*?)#endif", "", text)
    return text, frozenset(re.findall(r"[A-Z][A-Z_0-9]+", code))


def _struct(name: str, dtype: np.dtype) -> str:
    """Return a dtype as a C struct. Our dtypes put their vectors first, so there is no padding."""
    members = []
    for field in dtype.names or ():
        base = {"f": "float", "i": "int", "u": "uint"}[dtype[field].base.kind]
        (count,) = dtype[field].shape or (1,)
        if count == 4:
            members.append(f"{base}4 {field};")
        else:
            members.append(f"{base} {field}[{count}];" if count > 1 else f"{base} {field};")
    return f"typedef struct {{ {' '.join(members)} }} {name};"
