"""Sparse voxel octrees: build them from scans, and stream them through an OpenCL raycaster.

The public API is `__all__`. Names are imported on first use, so that viewing a model loads no
builder and `svo --help` loads nothing.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from svo.errors import SvoError, SvoWarning

if TYPE_CHECKING:
    from svo.builders.api import build, voxelize
    from svo.builders.protocols import AttributeGenerator, Block, Leaves, TreeletBuilder
    from svo.cli.show import show
    from svo.export.api import export_voxels
    from svo.model import Model, open
    from svo.render.camera import Camera
    from svo.render.device.devices import devices
    from svo.render.frame import Frame, Stats
    from svo.render.renderer import Renderer
    from svo.treelets.attributes import Attribute
    from svo.treelets.grid import Grid

__version__ = "0.3.0"

__all__ = [
    "Attribute",
    "AttributeGenerator",
    "Block",
    "Camera",
    "Frame",
    "Grid",
    "Leaves",
    "Model",
    "Renderer",
    "Stats",
    "SvoError",
    "SvoWarning",
    "TreeletBuilder",
    "build",
    "devices",
    "export_voxels",
    "open",
    "show",
    "voxelize",
]

_HOMES = {
    "builders.api": ["build", "voxelize"],
    "builders.protocols": ["AttributeGenerator", "Block", "Leaves", "TreeletBuilder"],
    "cli.show": ["show"],
    "export.api": ["export_voxels"],
    "model": ["Model", "open"],
    "render.camera": ["Camera"],
    "render.device.devices": ["devices"],
    "render.frame": ["Frame", "Stats"],
    "render.renderer": ["Renderer"],
    "treelets.attributes": ["Attribute"],
    "treelets.grid": ["Grid"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"svo.{home}"), name)
    raise AttributeError(f"module 'svo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
