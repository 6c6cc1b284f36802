"""`svo info`."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

from svo.cli.models import open_model
from svo.sizes import format_size
from svo.wkt import crs_code, crs_name


def run(arguments: Namespace) -> None:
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
