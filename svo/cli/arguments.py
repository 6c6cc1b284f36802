"""The command line. It imports nothing heavy, so `svo --help` answers at once."""

from __future__ import annotations

import argparse
import re
from typing import Any

from svo import __version__
from svo.errors import OptionError
from svo.sizes import parse_size

POINT: dict[str, Any] = {"nargs": 3, "type": float, "metavar": ("X", "Y", "Z")}


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # argparse misses -1e-3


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
            sub.add_argument("model", metavar="MODEL", help="a path or a URL")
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
        "--json", action="store_true", help="for programs"
    )
    command("verify", "check every byte of a model")
    _render(command("render", "save the converged picture of a view"))
    _view(command("view", "fly through a model in a window"))
    _bench(command("bench", "run the streaming experiments, and write a report"))
    _export(command("export", "write a model's voxels in another format"))
    command("devices", "list the OpenCL devices, the default first", model=False)
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="DIR", default="svo-demo", help="default: svo-demo"
    )
    parser.add_argument("--no-view", action="store_true", help="do not open the viewer")


def _build(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="several inputs share one grid")
    add("-o", "--output", required=True, metavar="OUT.svo")
    add(
        "--attributes",
        metavar="NAMES",
        help="any of color, normal, ao, a field such as intensity, or none; default: color,normal",
    )
    add(
        "--builder",
        metavar="NAME",
        help="triangles, points, heightfield, volume or a plug-in; default: by the file",
    )
    add("--up-axis", choices=("y", "z"), help="which way is up; default: by the format")
    add("--treelet-size", type=size, metavar="BYTES", help="of a slot, 1K to 64K; default: 4K")
    add = parser.add_argument_group("grid").add_argument
    add(
        "--depth",
        type=int,
        metavar="N",
        help="2**N cells a side, 1 to 21; default: 10 for meshes, else by the data",
    )
    add("--voxel-size", type=float, metavar="S", help="in world units")
    add("--origin", **POINT, help="the grid's lowest corner; default: the input's")
    _samples(parser, "height fields and volumes")
    add = parser.add_argument_group("large builds").add_argument
    add("--threads", type=int, metavar="N", help="default: all cores")
    add(
        "--memory",
        type=size,
        metavar="BYTES",
        help="a limit on the process, from 512M; default: half the machine",
    )
    add("--scratch", metavar="DIR", help="for temporary files; default: beside the output")
    add("--resume", action="store_true", help="go on with an interrupted build")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, or local")


def _samples(parser: argparse.ArgumentParser, title: str) -> None:
    add = parser.add_argument_group(title).add_argument
    add("--iso", type=float, metavar="VALUE", help="a volume's surface lies at this value")
    add("--cell-size", type=float, metavar="S", help="the distance between samples")
    add(
        "--height-scale",
        type=float,
        metavar="S",
        help="multiplies heights, or a volume's spacing along z",
    )
    add("--color-image", metavar="IMAGE", help="a picture to drape over a height field")


def _device(parser: argparse.ArgumentParser, default_size: str) -> None:
    add = parser.add_argument
    add("--size", type=image_size, metavar="WxH", help=f"default: {default_size}")
    add(
        "--incore",
        type=size,
        metavar="BYTES",
        help="the device's buffer for treelets; default: 256M",
    )
    add(
        "--device", metavar="NAME", help="gpu, cpu, a number from `svo devices` or a part of a name"
    )


def _picture(parser: argparse.ArgumentParser, default_size: str) -> None:
    _device(parser, default_size)
    add = parser.add_argument
    add(
        "--mode",
        default="shaded",
        help="shaded, color, normal, depth, level, treelet, error, method, or a scalar attribute",
    )
    add(
        "--detail",
        type=float,
        default=1.0,
        metavar="F",
        help="above 1, voxels are finer than pixels; default: 1",
    )
    add = parser.add_argument_group(
        "camera", "Without these, the whole model is in view."
    ).add_argument
    add("--eye", **POINT)
    add("--target", **POINT)
    add("--up", **POINT)
    add("--fov", type=float, metavar="DEG", help="vertical; default: 45")


def _render(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="OUT.png")
    add("--depth-out", metavar="OUT.npy", help="also save each pixel's distance")
    add(
        "--sampling",
        default="full",
        help="full, checkerboard, quarter, corners, or supersample for anti-aliasing",
    )
    add("--path", metavar="PATH.json", help="a recorded flight; writes OUT-0000.png and so on")
    add("--fps", type=float, metavar="N", help="frames for each second of the path; default: 30")
    _picture(parser, "1024x1024")


def _view(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--target-ms",
        type=float,
        default=33.0,
        metavar="MS",
        help="the frame time to hold while moving; 0 casts every pixel; default: 33",
    )
    add(
        "--sampling",
        default="supersample",
        help="as for render; default: supersample, which smooths a still view",
    )
    add("--path", metavar="PATH.json", help="replay a recorded flight")
    _picture(parser, "1280x720")


def _bench(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="DIR")
    add(
        "--experiment",
        action="append",
        metavar="NAME",
        help=(
            "stages, treelet-size, upload, response, path or reuse; may be repeated; "
            "default: all that apply"
        ),
    )
    add("--quick", action="store_true", help="short runs of smaller images, about a minute")
    add("--path", metavar="PATH.json", help="a recorded flight, for the path and reuse experiments")
    add(
        "--source",
        metavar="INPUT",
        help="what the model was built from, for the treelet-size experiment",
    )
    add("--compare", metavar="DIR", help="an earlier run, to show beside this one")
    add("--seed", type=int, default=0, metavar="N")
    _device(parser, "1024x1024, and 1920x1080 for reuse")
    _samples(parser, "for --source, as for build")


def _export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="OUT.{npz,ply,vox,binvox}")
    add("--level", type=int, metavar="N", help="2**N cells a side; default: the leaves")
    add(
        "--region",
        nargs=6,
        type=float,
        metavar=("X0", "Y0", "Z0", "X1", "Y1", "Z1"),
        help="in world coordinates",
    )
