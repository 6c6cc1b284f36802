"""Opening a model for a command, and the commands that only read one: info, verify and export."""

from __future__ import annotations

import json
import os
import re
import shlex
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import svo
from svo.errors import NotAModelError
from svo.progress import tell
from svo.sizes import format_size
from svo.treelets.description import crs_code, crs_name
from svo.urls import public_name


def shell_line(*words: object) -> str:
    """Return a command as the user's shell wants it, with the secrets of its URLs left out."""
    texts = [str(word) for word in words]
    shown = [public_name(text) for text in texts]
    is_windows = sys.platform == "win32"
    line = " ".join(map(_for_windows, shown)) if is_windows else shlex.join(shown)
    return (
        line if shown == texts or is_windows else f"{line}  # add the URL's query or password again"
    )


def _for_windows(word: str) -> str:
    """Quote a word for both cmd and PowerShell."""
    if re.fullmatch(r"[\w.:/\\+-]+", word):
        return word
    return '"' + re.sub(r"\\+$", r"\g<0>\g<0>", word) + '"'


def open_model(name: str) -> svo.Model:
    """Open a model. For a mesh or the like, the error gives the command that converts it."""
    try:
        return svo.open(name)
    except NotAModelError as error:
        if Path(name).suffix.lower() == ".svo" or not os.path.exists(name):
            raise
        command = shell_line("svo", "build", name, "-o", Path(name).with_suffix(".svo").name)
        raise NotAModelError(f"{error}; convert it first with:\n  {command}") from None


def info(arguments: Namespace) -> None:
    with open_model(arguments.model) as model:
        info = model.info()
    if arguments.json:
        print(json.dumps(info, indent=2))
        return
    rows = {
        "format version": info["format_version"],
        "depth": f"{info['depth']} ({2 ** info['depth']:,} cells a side)",
        "voxel size": f"{info['voxel_size']:.10g}",
        "origin": _point(info["origin"]),
        "bounds": " to ".join(map(_point, info["bounds"])),
        "up axis": info["up_axis"],
        "coordinates": _coordinates(info),
        "attributes": ", ".join(info["attributes"]) or "none",
        "leaf voxels": f"{info['leaf_voxels']:,} of {info['voxels']:,} voxels",
        "treelets": (
            f"{info['treelets']:,} of {format_size(info['treelet_size'])}, {info['fill']:.0%} full"
        ),
        "file": (
            f"{format_size(info['file_bytes'])}, "
            f"{info['file_bytes'] / info['leaf_voxels']:.2f} bytes a leaf"
        ),
    }
    for name, value in rows.items():
        if value:
            print(f"{name:15} {value}")


def _coordinates(info: dict[str, Any]) -> str:
    """Name the coordinate system, or else the patient's axes and the unit."""
    if wkt := info["crs"]:
        words = [crs_name(wkt), crs_code(wkt)]
    else:
        unit = info["unit"] and f"in units of {info['unit']:g} m"
        words = [info["patient_axes"] and f"patient axes {info['patient_axes']}", unit]
    return "".join(filter(str.isprintable, ", ".join(filter(None, words))))


def _point(point: list[float]) -> str:
    return "(" + ", ".join(f"{x:.10g}" for x in point) + ")"


def verify(arguments: Namespace) -> None:
    with open_model(arguments.model) as model:
        model.verify(progress=True)
        info = model.info()
    tell(
        f"{public_name(arguments.model)}: ok, {info['treelets']:,} treelets and "
        f"{info['voxels']:,} voxels checked"
    )


def export(arguments: Namespace) -> None:
    names = "level", "region", "solid", "upright", "smooth"
    options = {name: getattr(arguments, name) for name in names}
    with open_model(arguments.model) as model:
        count = svo.export_voxels(model, arguments.output, **options, progress=True)
    tell(f"{arguments.output}: {count:,} voxels")
