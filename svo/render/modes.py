"""What the pixels show, and the settings that the shading kernel needs for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.errors import OptionError
from svo.render.camera import Camera, axes_of, basis_of, corners_of, direction_of
from svo.render.shapes import packer
from svo.render.style import Style, hideable
from svo.treelets.attributes import (
    CLASSES,
    DEFAULT_GREY,
    ENTRIES,
    OCTAHEDRAL_SCALE,
    PALETTES,
    Attribute,
    class_name,
    is_scalar,
    palette,
)
from svo.treelets.contours import (
    COLORED_CREASE,
    CONTOUR_STEPS,
    CREASE,
    ENDS_ABOVE,
    ENDS_BELOW,
    PLAIN_CREASE,
)
from svo.treelets.description import CHANGE, DISC_RADIUS, Description, Span
from svo.vectors import Vector, add, scale

# Those that read attributes come first; the kernel relies on it.
MODES = ("shaded", "color", "normal", "depth", "level", "treelet", "error", "method")
_COLORED = "shaded", "color", "method"
GUESSED_CODES = 32
ELEVATION = "elevation"  # a mode too, unless the model has an attribute of that name
# Full green, coarse yellow, coarser red, amortised blue, cached violet, kept grey.
METHOD_COLORS = np.array(
    [
        (0, 200, 0, 0),
        (240, 220, 0, 0),
        (240, 0, 0, 0),
        (0, 110, 255, 0),
        (210, 0, 240, 0),
        (128, 128, 128, 0),
    ],
    np.uint8,
)

SHADING = np.dtype(
    [
        ("key", "f4", (4,)),  # unit directions towards the lights
        ("fill", "f4", (4,)),
        ("up", "f4", (4,)),
        ("rise", "f4", (4,)),  # the up axis if height takes the place of the colour, and else zero
        ("mode", "i4"),
        ("voxel_size", "f4"),
        ("low", "f4"),  # (value - low) * scale is from 0 to 1, for a depth, a height or a scalar
        ("scale", "f4"),
        ("scalar_offset", "i4"),
        ("scalar_bytes", "i4"),  # 0 unless a scalar takes the place of the colour
        ("scalar_kind", "i4"),  # numpy's letter
        ("colors", "i4"),  # where its colour map or its palette begins in the table of them all
        ("base", "f4", (2,)),  # their sum is taken from a float64, so that a float holds the rest
        ("background", "u4"),
        ("has_shadows", "i4"),
        ("has_blending", "i4"),  # of the leaves with contours that are near
        ("gains", "f4", (2,)),  # the exposure's factor for linear light, and that for sRGB
        ("unused", "i4"),
    ]
)
_pack_shading = packer(SHADING)
# Even steps along each. The colourful ones are van der Walt and Smith's viridis, and Brewer's.
_MAPS = {
    "sequential": [
        (68, 1, 84), (71, 45, 123), (59, 82, 139), (44, 114, 142), (33, 145, 140),
        (40, 174, 128), (94, 201, 98), (173, 220, 48), (253, 231, 37),
    ],
    "grey": [(255, 255, 255), (64, 64, 64)],  # of the depth, as shade.cl draws it
    "diverging": [
        (33, 102, 172), (67, 147, 195), (146, 197, 222), (209, 229, 240), (247, 247, 247),
        (253, 219, 199), (244, 165, 130), (214, 96, 77), (178, 24, 43),
    ],
}  # fmt: skip
_STORED_BY = {
    **dict.fromkeys(("radius", "intensity", "classification"), "--keep-points, or "),
    "change": "--compare OTHER.svo, or ",
}
_KEY, _FILL = (-0.5, 0.62, -0.6), (0.85, -0.1, -0.5)  # along the camera's right, up and forward


def modes_of(description: Description) -> tuple[str, ...]:
    """Return the standard modes, and one for each of the model's scalar attributes."""
    scalars = [a.name for a in description.layout.attributes if is_scalar(a)]
    return tuple(dict.fromkeys([*MODES, *scalars, ELEVATION]))


def check_mode(mode: str, description: Description) -> str:
    if mode not in modes_of(description):
        names = ",".join([*(a.name for a in description.attributes), str(mode)])
        raise OptionError(
            f"there is no mode {mode!r}; choose from {', '.join(modes_of(description))}. To store "
            f"it, build with {_STORED_BY.get(str(mode), '')}--attributes {names} if the input has "
            "such a field"
        )
    return mode


class Legend(NamedTuple):
    """What a mode shows through a colour map."""

    name: str  # of an attribute, or ELEVATION
    span: Span  # the values at the ends of the map
    scalar: Attribute | None
    palette: str | None = None  # if the values are codes
    color_map: str = "sequential"  # if they are not


def depth_legend(style: Style, camera: Camera, description: Description) -> Legend:
    return Legend("depth", style.range or _distances(camera, description), None, color_map="grey")


def legend_of(mode: str, style: Style, description: Description) -> Legend | None:
    if scalar := _shown_scalar(mode, description):
        span, notes = _span_of(scalar, description), description.notes
        if scalar == CHANGE and notes.has_change:
            most = max(*map(abs, span), description.grid.voxel_size)
            return Legend(scalar.name, style.range or (-most, most), scalar, color_map="diverging")
        return Legend(scalar.name, style.range or span, scalar, notes.palettes.get(scalar.name))
    if mode == ELEVATION or (description.notes.colorless and mode in _COLORED):
        axis, grid = "xyz".index(description.up_axis), description.grid
        cells = description.notes.colorless or [corner[axis] for corner in description.cell_bounds]
        low, high = (grid.origin[axis] + grid.voxel_size * each for each in cells)
        return Legend(ELEVATION, style.range or (low, high), None)
    return None


def named_codes(attribute: str, description: Description) -> dict[int, str]:
    """Return the codes that occur, each with its name or nothing.

    Where the model does not list them, they are the first of those between its extremes.
    """
    notes, (low, high) = description.notes, description.ranges.get(attribute, (0, -1))
    codes = notes.codes.get(attribute) or range(int(low), int(high) + 1)[:GUESSED_CODES]
    own, is_class = notes.code_names.get(attribute, {}), notes.palettes.get(attribute) == CLASSES
    return {
        code: own.get(str(float(code)), class_name(code) if is_class else "")
        for code in map(int, codes)
    }


def key_light(style: Style, camera: Camera) -> np.ndarray:
    """Return the unit direction towards the key light."""
    return np.array(_lights(style, camera)[:3])


def _lights(style: Style, camera: Camera) -> tuple[float, ...]:
    """Return the numbers of the first three fields of SHADING."""
    right, up, forward = basis_of(camera)

    def turned(x: float, y: float, z: float) -> Vector:
        return add(add(scale(right, x), scale(up, y)), scale(forward, z))

    key, fill = direction_of(style.sun or turned(*_KEY)), direction_of(turned(*_FILL))
    return *key, 0, *fill, 0, *direction_of(camera.up), 0


def shading_settings(
    mode: str, style: Style, camera: Camera, description: Description
) -> np.ndarray:
    grid = description.grid
    drawn = "shaded" if mode == "method" else mode if mode in MODES else "color"
    looks = int.from_bytes(style.background_bytes, "little"), style.shadows and drawn == "shaded"
    blends = description.notes.has_contours and drawn in MODES[:3]
    gain = 2.0**style.exposure if mode in _COLORED else 1
    shading = _pack_shading(
        *_lights(style, camera), *[0] * 4, MODES.index(drawn), grid.voxel_size, *[0] * 8, *looks,
        blends, gain, gain ** (1 / 2.4), 0,
    )  # fmt: skip
    if mode == "depth":
        low, high = np.divide(depth_legend(style, camera, description).span, grid.voxel_size)
    elif not (legend := legend_of(mode, style, description)):
        return shading
    elif legend.scalar:
        dtype, (low, high) = np.dtype(legend.scalar.dtype), legend.span
        shading["scalar_offset"] = description.layout.record_offset(legend.name)
        shading["scalar_bytes"], shading["scalar_kind"] = dtype.itemsize, ord(dtype.kind)
        shading["colors"] = ENTRIES * [*_MAPS, *PALETTES].index(legend.palette or legend.color_map)
        if dtype == np.float64 and not legend.palette:
            with np.errstate(over="ignore"):
                shading["base"] = np.float32(low), low - float(np.float32(low))
            low, high = 0.0, high - low
    else:
        axis = "xyz".index(description.up_axis)
        shading["rise"][axis] = 1
        low, high = np.subtract(legend.span, camera.eye[axis]) / grid.voxel_size
    with np.errstate(over="ignore"):
        shading["low"], shading["scale"] = low, 1 / (high - low) if high > low else 0
    return shading


def _distances(camera: Camera, description: Description) -> Span:
    """Return the least and the greatest distance at which a camera can see the model."""
    box = np.subtract(description.bounds, camera.eye)
    if camera.ortho:
        along = corners_of(box) @ axes_of(camera)[2]
        return max(along.min(), 0), along.max()
    return float(np.linalg.norm(np.clip(0, *box))), np.linalg.norm(corners_of(box), axis=1).max()


def _span_of(scalar: Attribute, description: Description) -> Span:
    """Return the ends of a colour map. Release 0.1 stored no percentiles, only the extremes."""
    return (description.ranges | description.notes.spans).get(scalar.name, (0.0, 1.0))


def _shown_scalar(mode: str, description: Description) -> Attribute | None:
    """Return the scalar that the mode names, or the one that stands in for a missing colour."""
    attributes = description.layout.attributes
    has_color = "color" in [a.name for a in attributes]
    if mode in _COLORED and has_color and not description.notes.colorless:
        return None
    scalars = {a.name: a for a in attributes if is_scalar(a)}
    if mode not in _COLORED:
        return None if mode in MODES else scalars.get(mode)
    if not has_color:
        skipped = DISC_RADIUS if description.notes.has_radius else None
        return next((each for each in scalars.values() if each != skipped), None)
    low, high = description.ranges.get("intensity", (0, 0))
    return scalars.get("intensity") if low < high else None


def tinted_by_method(color: np.ndarray, methods: np.ndarray | None, patch: int) -> np.ndarray:
    """Mix a shaded picture evenly with the colour of each patch's method, for the `method` mode."""
    height, width = color.shape[:2]
    tints = METHOD_COLORS.view(np.uint32)[:, 0] >> 1 & 0x7F7F7F
    tint = (
        tints[0]
        if methods is None
        else tints[methods].repeat(patch, 1).repeat(patch, 0)[:height, :width]
    )
    mixed = ((color.view(np.uint32)[..., 0] >> 1 & 0x7F7F7F) + tint) | 0xFF000000
    return mixed.view(np.uint8).reshape(height, width, 4)


def color_map(name: str = "sequential") -> np.ndarray:
    """Return a map for amounts as (ENTRIES, 3) sRGB."""
    stops, places = np.array(_MAPS[name]), np.linspace(0, ENTRIES - 1, len(_MAPS[name]))
    channels = [np.interp(np.arange(ENTRIES), places, channel) for channel in stops.T]
    return np.rint(channels).astype(int).T


def opencl_defines(description: Description) -> dict[str, str]:
    layout = description.layout
    stored = {attribute.name for attribute in layout.attributes} & {"color", "normal", "ao"}
    stored |= {"contour"} if description.notes.has_contours else set()
    stored |= {"radius"} if description.notes.has_radius else set()
    color_maps = np.vstack([*map(color_map, _MAPS), *map(palette, PALETTES)])
    numbers = {
        "FIRST_PALETTE": ENTRIES * len(_MAPS),
        **{f"MODE_{mode.upper()}": i for i, mode in enumerate(MODES)},
        **{f"{name.upper()}_OFFSET": layout.record_offset(name) for name in sorted(stored)},
        "COLOR_MAP_ENTRIES": ",".join(map(str, color_maps @ (1, 1 << 8, 1 << 16))),
        "HAS_FLOAT64": int(any(a.dtype == "float64" for a in layout.attributes)),
        "DEFAULT_GREY": DEFAULT_GREY,
        "OCTAHEDRAL_SCALE": OCTAHEDRAL_SCALE,
        "HAS_CONTOURS": int(description.notes.has_contours),
        "CONTOUR_STEPS": CONTOUR_STEPS,
        "ENDS_BELOW": ENDS_BELOW,
        "ENDS_ABOVE": ENDS_ABOVE,
    }
    if description.notes.has_creases:
        numbers["CREASE_OFFSET"] = layout.record_offset(CREASE)
    if "color" in stored:
        numbers["SECOND_COLOR_OFFSET"] = numbers["COLOR_OFFSET"]
    if description.notes.has_creases and COLORED_CREASE in layout.attributes:
        numbers["SECOND_COLOR_OFFSET"] = layout.record_offset(CREASE) + PLAIN_CREASE.nbytes
    if code := hideable(description):
        numbers |= {"CODE_OFFSET": layout.record_offset(code.name), "CODE_BYTES": code.nbytes}
    return {name: str(number) for name, number in numbers.items()}
