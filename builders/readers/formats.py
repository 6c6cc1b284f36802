"""Which reader a file needs. Readers are imported only when they are chosen."""

from __future__ import annotations

import importlib
import importlib.util
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from svo.builders.readers.text.lines import wide_encoding
from svo.builders.sources.primitives import Passes, Source
from svo.builders.sources.reading import Reading
from svo.errors import optional_import

BUILT_IN = ("triangles", "points", "heightfield", "volume")

_MESH = "triangles", "points"
_GDAL_SUFFIXES = (
    ".img .hgt .dem .dt0 .dt1 .dt2 .bil .flt .adf .grd .bt .ter .sdat .rst .ers .jp2 .nc .bag "
    ".gpkg .vrt"
)
# The reader's module: its extensions, how such files begin, and the builders that it can feed.
# Of several kinds in one folder, the first in this order is built.
_FORMATS = {
    "meshes.gltf.reader": (".gltf .glb", rb"glTF", _MESH),
    "meshes.obj": (".obj", None, _MESH),
    "meshes.scenes.fbx": (".fbx", rb"Kaydara FBX Binary", _MESH),
    "meshes.scenes.usd": (".usd .usda .usdc .usdz", None, _MESH),
    "meshes.scenes.collada": (".dae", None, _MESH),
    "meshes.scenes.threemf": (".3mf", None, _MESH),
    "meshes.trimesh_objects": (".3dxml .xaml .step .stp", None, _MESH),
    "points.las": (".las .laz", rb"LASF", ("points",)),
    "points.e57": (".e57", rb"ASTM-E57", ("points",)),
    "meshes.ply": (".ply", rb"\s*ply\s", _MESH),
    "meshes.stl": (".stl", rb"solid.*\s+facet ", _MESH),
    "meshes.off": (".off .coff .noff", rb"C?N?OFF\s", _MESH),
    "points.splats": (".splat .spz", rb"NGSP", ("points",)),
    "points.ptx": (".ptx", None, ("points",)),
    "points.pcd": (".pcd", rb"# \.PCD", ("points",)),
    "rasters.dicom": (".dcm .ima", rb"(?s).{128}DICM", ("volume",)),
    "rasters.nrrd": (".nrrd .nhdr", rb"NRRD", ("volume",)),
    "rasters.nifti": (".nii .nii.gz", None, ("volume",)),
    "rasters.metaimage": (".mha .mhd", None, ("volume",)),
    "rasters.vox": (".vox", rb"VOX ", ("volume",)),
    "rasters.binvox": (".binvox", rb"#binvox", ("volume",)),
    "archive": ("", None, ()),
    "rasters.tiff": (".tif .tiff", rb"II[*+]\0|MM\0[*+]", ("heightfield", "volume")),
    "rasters.gdal": (_GDAL_SUFFIXES, None, ("heightfield",)),
    "points.xyz": (".xyz .xyzn .xyzrgb .pts .csv .tsv .txt .asc", None, ("points",)),
    "npy": (".npy", rb"\x93NUMPY", BUILT_IN),
    "rasters.png": (".png", rb"\x89PNG", ("heightfield", "volume")),
}
FOLDER_ORDER = tuple(_FORMATS)
# For any other suffix, a plug-in of that name wins. Released plug-ins rely on that, so add none.
_RESERVED_SUFFIXES = (
    ".ply .obj .stl .off .coff .noff .gltf .glb .las .laz .e57 .xyz .xyzn .xyzrgb .pts .csv .tsv "
    ".txt .asc .npy .png .tif .tiff .nrrd .nhdr .nii .nii.gz .vox .binvox .3mf .dae .3dxml .xaml "
    ".zae .step .stp"
)
_SLICE_SUFFIXES = ".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp"
_ASCII_GRID = re.compile(r"\s*(ncols|nrows)\s+\d", re.IGNORECASE)
_HEAD_BYTES = 512


def yields_to_plugin(path: Path) -> bool:
    return not path.name.lower().endswith(tuple(_RESERVED_SUFFIXES.split()))


def reader_for_suffix(path: Path) -> str | None:
    name = path.name.lower()
    return next(
        (r for r, (ends, *_) in _FORMATS.items() if name.endswith(tuple(ends.split()))), None
    )


def is_dicom(path: Path) -> bool:
    return _reader_for(path) == "rasters.dicom"


def is_slice(path: Path) -> bool:
    """Whether a file is a single picture."""
    if path.suffix.lower() not in _SLICE_SUFFIXES:
        return False
    if _reader_for(path) != "rasters.tiff":
        return True
    with optional_import("tifffile", "tiff", f"{path}: this kind of file").TiffFile(path) as tiff:
        return (
            bool(tiff.series)
            and len(tiff.series) == len(tiff.pages) == 1
            and set(tiff.series[0].axes) <= set("YXS")
        )


def is_ascii_grid(head: bytes) -> bool:
    text = head.decode(wide_encoding(head) or "utf-8", "ignore")
    return bool(_ASCII_GRID.match(text.lstrip("\ufeff")))


def _head_of(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(_HEAD_BYTES)


def _reader_for(path: Path) -> str | None:
    """A signature in a file's content wins over its extension, but STL's header is free text."""
    head, by_suffix = _head_of(path), reader_for_suffix(path)
    if by_suffix == "meshes.stl":
        return by_suffix
    if is_ascii_grid(head):
        return "rasters.gdal"
    signed = (r for r, (_, start, _) in _FORMATS.items() if start and re.match(start, head))
    return next(signed, by_suffix)


def choose_reader(reading: Reading) -> Callable[[Reading], Source | Passes[Source]]:
    reader, builder = _reader_for(reading.path), reading.options.builder
    if _head_of(reading.path).startswith(b"\x89SVO"):
        raise reading.error(
            "it is a model, which is read only if it is named itself; unpack it first"
        )
    if reading.path.suffix.lower() == ".mnc":  # GDAL would take its first slice for heights
        raise reading.error("it is a MINC volume, which is not read; convert it with mnc2nii")
    if reading.slices and reader != "rasters.dicom":
        return _module("rasters.slices").read
    if reader is None and builder == "points":
        reader = "points.xyz"
    if reader is None and (builder == "heightfield" or _gdal_opens(reading.path)):
        reader = "rasters.gdal"
    if reader is None:
        known = " ".join(ends for ends, *_ in _FORMATS.values() if ends)
        raise reading.error(f"unknown kind of file; these are read: {known}")
    if builder not in (None, *_FORMATS[reader][2]):
        raise reading.error(
            f"the {builder} builder cannot use it; try {' or '.join(_FORMATS[reader][2])}"
        )
    return _module(reader).read


def _gdal_opens(path: Path) -> bool:
    return bool(importlib.util.find_spec("rasterio") and _module("rasters.datasets").can_open(path))


def _module(reader: str) -> Any:
    return importlib.import_module(f"svo.builders.readers.{reader}")
