"""The command line. It imports nothing heavy, so `svo --help` answers at once."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from svo import __version__
from svo.errors import OptionError
from svo.progress import printable
from svo.sizes import parse_size
from svo.urls import without_secrets

POINT: dict[str, Any] = {"nargs": 3, "type": float, "metavar": ("X", "Y", "Z")}


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # argparse misses -1e-3

    def error(self, message: str) -> NoReturn:
        """Print the usage and a message, which may quote a URL, and exit."""
        super().error(without_secrets(printable(message)))


def size(text: str) -> int:
    try:
        return parse_size(text)
    except OptionError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def image_size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})[xX×](\d{1,9})", text.strip())
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size; write it like 1280x720")
    return int(match[1]), int(match[2])


def make_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="svo", description="Convert models to sparse voxel octrees, and fly through them."
    )
    parser.add_argument("--version", action="version", version=f"svo-streamer {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *, model: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + "."
        )
        if model:
            sub.add_argument("model", metavar="MODEL", help="the path or URL of an .svo file")
        return sub

    _demo(
        command(
            "demo", "build a generated scene, save a picture of it and open the viewer", model=False
        )
    )
    _build(
        command("build", "convert meshes, points, height fields or volumes to a model", model=False)
    )
    command("info", "describe a model").add_argument(
        "--json", action="store_true", help="print JSON for programs to read (default: a table)"
    )
    command("verify", "check every byte of a model")
    _render(command("render", "save the converged picture of a view", model=False))
    _view(command("view", "fly through a model in a window or a browser", model=False))
    _bench(command("bench", "run the streaming experiments, and write a report"))
    _export(command("export", "write a model's voxels in another format"))
    devices = command("devices", "list the OpenCL devices, the default first", model=False)
    Flags(devices).switch("--check", "draw a small model on each, compare the picture and time it")
    return parser


class Flags:
    """Adds flags to a parser or a group. Each must say what it does, and what its default is."""

    def __init__(self, parser: argparse.ArgumentParser, group: str | None = None) -> None:
        self._add = (parser.add_argument_group(group) if group else parser).add_argument

    def __call__(
        self, flag: str, metavar: str | tuple[str, ...], text: str, default: str, **settings: Any
    ) -> None:
        self._add(flag, metavar=metavar, help=f"{text} (default: {default})", **settings)

    def point(self, flag: str, text: str, default: str) -> None:
        self._add(flag, help=f"{text} (default: {default})", **POINT)

    def region(self, text: str, flag: str = "--region") -> None:
        corners = "X0", "Y0", "Z0", "X1", "Y1", "Z1"
        self._add(flag, nargs=6, type=float, metavar=corners, help=f"{text} (default: all)")

    def switch(self, flag: str, text: str) -> None:
        self._add(flag, action="store_true", help=f"{text} (default: off)")

    def output(self, metavar: str, text: str) -> None:
        self._add("-o", "--output", required=True, metavar=metavar, help=f"{text} (required)")


def _demo(parser: argparse.ArgumentParser) -> None:
    text = "the folder for the model and its picture (default: svo-demo)"
    parser.add_argument("-o", "--output", metavar="DIR", default="svo-demo", help=text)
    Flags(parser).switch("--no-view", "save the picture, but do not open the viewer")


def _build(parser: argparse.ArgumentParser) -> None:
    text = "a mesh, point cloud, height field, volume, model, folder or archive; all share one grid"
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=text)
    add = Flags(parser)
    add.output("OUT.svo", "the model file to write")
    text = "what each voxel stores: color, normal, ao, contour, fields such as intensity, or none"
    add("--attributes", "NAMES", text, "color,normal, or those of a model as first input")
    text = "how to treat the input: triangles, points, heightfield, volume or a plug-in's name"
    add("--builder", "NAME", text, "chosen by the file")
    text = "the axis that cameras treat as up: y or z"
    add("--up-axis", "{y,z}", text, "the format's own", choices=("y", "z"))
    add(
        "--treelet-size",
        "BYTES",
        "the size of a treelet's slot, 1K to 64K",
        "4K, or that model's",
        type=size,
    )

    add = Flags(parser, "grid")
    text = "the grid has 2**N cells a side, with N from 1 to 21"
    add("--depth", "N", text, "10 for meshes, else chosen by the data's spacing", type=int)
    text = "the side of a leaf voxel, in world units"
    add("--voxel-size", "S", text, "the input's longest extent over the cells a side", type=float)
    add.point("--origin", "the grid's lowest corner", "the input's lowest corner")

    add = Flags(parser, "placing the inputs that declare no coordinate system, in this order")
    add("--scale", "S", "a factor for their size", "1", type=float)
    text = "degrees by which to turn them about x, then y, then z"
    add("--rotate", ("RX", "RY", "RZ"), text, "0 0 0", nargs=3, type=float)
    add.point("--translate", "the way by which to move them", "0 0 0")

    add = Flags(parser, "surveys")
    text = (
        "the model's coordinate system, as a code such as EPSG:32610, WKT or a .prj file; inputs "
        "that declare another are converted, and the others are taken to be in it"
    )
    add("--crs", "CRS", text, "the first input's")
    text = "the names of a table's columns, such as id,y,x,z,intensity"
    add("--columns", "NAMES", text, "its header, or else a guess")
    add("--classes", "CODES", "the classes of points or the labels to keep, such as 2,6", "all")
    text = (
        "keep a cloud's points on a fine grid, with intensity and classes, and draw them as discs"
    )
    add.switch("--keep-points", text)
    add("--compare", "OTHER.svo", "store each leaf's distance to this model as change", "none")
    add.region("build only what lies in this box, in the model's coordinates")

    _samples(parser, "height fields and volumes")

    add = Flags(parser, "large builds")
    add("--threads", "N", "the most threads to build on", "all cores", type=int)
    text = "the most memory that the process may use, at least 512M"
    add("--memory", "BYTES", text, "half of the machine's", type=size)
    add("--scratch", "DIR", "the folder for temporary files", "beside the output")
    add.switch("--resume", "go on with an interrupted build of the same input and options")
    text = "build on a Dask cluster: its scheduler's address, or local to start one"
    add("--scheduler", "ADDRESS", text, "build on threads")


def _samples(parser: argparse.ArgumentParser, title: str) -> None:
    add = Flags(parser, title)
    text = "the value at which a volume's surface lies"
    add("--iso", "VALUE", text, "chosen from the values", type=float)
    text = "the distance between neighbouring samples, in world units"
    add("--cell-size", "S", text, "the file's own, or else 1", type=float)
    text = "a factor for a height field's heights, or for a volume's spacing along z"
    add("--height-scale", "S", text, "1", type=float)
    add("--color-image", "IMAGE", "a picture to drape over a height field", "none")


def _device(parser: argparse.ArgumentParser, default_size: str) -> None:
    add = Flags(parser)
    add("--size", "WxH", "the image's width and height in pixels", default_size, type=image_size)
    add("--incore", "BYTES", "the size of the device's buffer for treelets", "256M", type=size)
    text = "the OpenCL device: gpu, cpu, a number from `svo devices` or a part of its name"
    add("--device", "NAME", text, "$SVO_DEVICE, or else the first in that list")


def _picture(parser: argparse.ArgumentParser, default_size: str, default_sampling: str) -> None:
    text = (
        "the path or URL of an .svo file; or any inputs of svo build, which are built with "
        "settings that suit them and kept in a cache"
    )
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=text)
    _device(parser, default_size)
    parser.set_defaults(mode="shaded", detail=1.0, sampling=default_sampling, budget="frame")
    add = Flags(parser)
    text = (
        "what the pixels show: shaded, color, normal, depth, level, treelet, error, method, "
        "elevation, or the name of a scalar attribute"
    )
    add("--mode", "NAME", text, "shaded")
    text = "the level of detail, from 1/64 to 4: rays stop at voxels of 1/F of a pixel"
    add("--detail", "F", text, "1", type=float)
    text = (
        "which rays a frame casts: full, checkerboard, quarter, or for anti-aliasing corners or "
        "supersample"
    )
    add("--sampling", "NAME", text, default_sampling)
    text = "how a target time is held: one lattice for the frame, or a method for its regions"
    add("--budget", "NAME", text, "frame", choices=("frame", "regions"))

    add = Flags(parser, "light and colour")
    add.switch("--shadows", "let the key light cast shadows")
    add.point("--sun", "the direction towards the key light", "it moves with the camera")
    add.switch("--edges", "darken what lies behind its neighbours (eye-dome lighting)")
    parser.set_defaults(exposure=0.0)
    text = "brighten the picture, or darken it; each stop doubles the light"
    add("--exposure", "STOPS", text, "0", type=float)
    text = "the values at the ends of the colour map"
    add("--range", ("LOW", "HIGH"), text, "most of the model's values", nargs=2, type=float)
    text = "a name such as white, #rrggbb or R,G,B; or none for a transparent one"
    add("--background", "COLOR", text, "dark grey")
    add.region("draw only the voxels that overlap this box, in world coordinates", "--clip")

    add = Flags(parser, "point clouds and classes")
    parser.set_defaults(point_size=1.0)
    text = "a factor for the discs of a model that was built with --keep-points; 0 draws the cells"
    add("--point-size", "FACTOR", text, "1", type=float)
    add("--hide", "CODES", "the classes or labels that are not drawn, such as 3,4,5", "none")

    add = Flags(parser, "camera")
    add.point("--eye", "the camera's position", "far enough back to show the whole model")
    add.point("--target", "the point that the camera looks at", "the model's centre")
    add.point("--up", "the direction that is up in the image", "the model's up axis")
    add("--fov", "DEG", "the vertical field of view in degrees", "45", type=float)
    text = "make the view orthographic, and so high in world units"
    add("--ortho", "HEIGHT", text, "a perspective view", type=float)
    text = "the distance at which the camera's rays end; with --ortho it cuts a profile"
    add("--far", "DISTANCE", text, "no limit", type=float)


def _render(parser: argparse.ArgumentParser) -> None:
    add = Flags(parser)
    text = "the picture to write: .png, .jpg, .webp, .bmp or .tif; or a film: .mp4, .webm or .gif"
    add.output("OUT.png", text)
    add("--depth-out", "OUT.npy", "also save each pixel's distance from the eye", "not saved")
    add.switch("--fit", "move the camera until the model fills the picture from this direction")
    add.switch("--legend", "draw the mode's colour map or its codes into the picture")

    add = Flags(parser, "films, or pictures named OUT-0000.png and so on")
    add("--path", "PATH.json", "draw a recorded flight", "one picture")
    text = "circle the model once in so many seconds"
    add("--turntable", "SECONDS", text, "one picture", type=float)
    add("--fps", "N", "the pictures for each second", "30", type=float)
    _picture(parser, "1024x1024", "full")


def _view(parser: argparse.ArgumentParser) -> None:
    add = Flags(parser)
    parser.set_defaults(target_ms=33.0)
    text = "the frame time to hold while the camera moves, in milliseconds; 0 turns that off"
    add("--target-ms", "MS", text, "33", type=float)
    add("--path", "PATH.json", "replay a recorded flight", "none")
    _picture(parser, "1280x720 with the panel", "supersample")

    add = Flags(parser, "in a browser")
    add.switch("--web", "serve the viewer to a browser, at the address that is printed first")
    text = "the address to listen on; on any but this machine's own, the line is not encrypted"
    add("--host", "HOST", text, "127.0.0.1")
    add("--port", "PORT", "the port to listen on, or 0 for any", "8765 if that is free", type=int)


def _bench(parser: argparse.ArgumentParser) -> None:
    add = Flags(parser)
    parser.set_defaults(seed=0)
    add.output("DIR", "the folder for the CSV files, results.json and report.html")
    text = "stages, treelet-size, upload, response, path or reuse; may be repeated"
    add("--experiment", "NAME", text, "all that have what they need", action="append")
    add.switch("--quick", "make short runs with smaller images, in about a minute")
    add("--path", "PATH.json", "a recorded flight, for the path and reuse experiments", "none")
    text = "the file that the model was built from, for the treelet-size experiment"
    add("--source", "INPUT", text, "none")
    add("--compare", "DIR", "an earlier run's folder, to show beside this one", "none")
    add("--seed", "N", "the seed of the random warm-up views", "0", type=int)
    _device(parser, "1024x1024, and 1920x1080 for reuse")
    _samples(parser, "for --source, as for build")


def _export(parser: argparse.ArgumentParser) -> None:
    add = Flags(parser)
    add.output(
        "OUT",
        "the file to write: .npz, .vox, .binvox, .ply, .las, .laz, .glb, .obj or .stl, or .tif for "
        "the heights of the top surface",
    )
    add("--level", "N", "the octree level, which has 2**N cells a side", "the leaves", type=int)
    add.region("keep the voxels that overlap this box, in world coordinates")
    add.switch("--solid", "add the cells that the surface encloses")
    text = "make a .glb, .obj, .ply or .stl mesh a watertight shell on the true surface"
    add.switch("--smooth", text)
    add.switch("--upright", "turn the model so that its up axis becomes the format's")
