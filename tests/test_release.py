"""What every later release must keep. Add to this file; change nothing in it."""

import importlib.metadata
import inspect
import shlex
from pathlib import Path

import numpy as np
import pytest
from packaging.version import Version

import svo
from support.models import voxels_of
from svo.builders import plugins
from svo.cli.arguments import make_parser

VERSION_1 = Path(__file__).parent / "data/version-1.svo"

# What may be given by position, in its order; then the keywords with their defaults.
CALLS = {
    "open": ("path", {}),
    "devices": ("", {}),
    "show": ("model", {}),
    "build": (
        "inputs output",
        dict.fromkeys(("depth", "voxel_size", "origin", "builder", "up_axis", "threads", "memory"))
        | dict.fromkeys(("scratch", "scheduler", "iso", "cell_size", "height_scale", "color_image"))
        | {"treelet_size": 4096, "attributes": ("color", "normal")}
        | {"resume": False, "progress": False},
    ),
    "export_voxels": ("model output", {"level": None, "region": None, "progress": False}),
    "Model.info": ("self", {}),
    "Model.verify": ("self", {"progress": False}),
    "Model.close": ("self", {}),
    "Renderer": (
        "model size incore_bytes",
        {"size": (1024, 1024), "incore_bytes": 256 << 20, "device": None, "mode": "shaded"}
        | {"sampling": "full", "target_ms": None},
    ),
    "Renderer.frame": ("self camera", {}),
    "Renderer.converge": ("self camera", {}),
    "Renderer.close": ("self", {}),
    "Camera": ("eye target up fov", {"up": (0, 1, 0), "fov": 45}),
    "Camera.framing": ("model size fov", {"size": (1, 1), "fov": 45}),
    "Frame": ("color depth stats", {}),
    "Grid": ("origin voxel_size depth", {}),
    "Grid.grid_from_world": ("self points", {}),
    "Grid.world_from_grid": ("self points", {}),
    "Grid.at_level": ("self level", {}),
    "Attribute": ("name dtype components", {"components": 1}),
    "Block": ("grid level corner", {"level": 0, "corner": (0, 0, 0)}),
    "Block.children": ("self", {}),
    "Leaves": ("cells samples", {}),
    "TreeletBuilder.bounds": ("self", {}),
    "TreeletBuilder.estimate": ("self block", {}),
    "TreeletBuilder.voxelize": ("self block samples", {}),
    "AttributeGenerator.leaves": ("self grid leaves", {}),
    "AttributeGenerator.average": ("self values starts", {}),
}
_STYLE = dict.fromkeys(("sun", "clip", "range", "background")) | {"shadows": False, "edges": False}
CALLS |= {
    "voxelize": ("inputs", {}),
    "Model.voxels": ("self level region", {"level": None, "region": None}),
    "Model.dense": ("self level region solid", {"level": None, "region": None, "solid": False}),
    "Model.lookup": ("self points level", {"level": None}),
    "Renderer.cast": ("self origins directions", {}),
    "Camera.from_matrices": ("intrinsics world_from_camera size", {}),
    "Frame.points": ("self", {}),
    "Frame.save": ("self path", {}),
}
MEMBERS = {
    "Model": "grid bounds up_axis attributes __enter__",
    "Renderer": "device size mode detail __enter__",
    "Camera": "eye target up fov",
    "Grid": "resolution",
    "Attribute": "nbytes",
    "Block": "size",
    "AttributeGenerator": "attribute samples",
    "Stats": "requested inserted evicted uploaded_slots copies resident slots damaged converged "
    "buffer_limited load_ms client_ms server_ms raycast_ms analysis_ms presort_ms shade_ms "
    "reuse_ms readback_ms frame_ms",
    "SvoError": "args",
    "SvoWarning": "args",
}
_SAMPLES = "--iso 1 --cell-size 1 --height-scale 1 --color-image a.png"
_DEVICE = "--size 4x3 --incore 1M --device cpu"
_VIEW = (
    f"{_DEVICE} --eye 0 0 3 --target 0 0 0 --up 0 1 0 --fov 40 --mode color --detail 2 "
    "--sampling quarter --path a.json"
)
COMMANDS = [
    "demo -o a --output a --no-view",
    f"build a.ply b.ply -o a.svo --output a.svo {_SAMPLES} --depth 3 --voxel-size 1 --origin 0 0 0 "
    "--treelet-size 1K --attributes color --builder points --up-axis z --threads 1 --memory 1G "
    "--scratch a --resume --scheduler local",
    "info a.svo --json",
    "verify a.svo",
    f"render a.svo -o a.png --output a.png {_VIEW} --depth-out a.npy --fps 24",
    f"view a.svo {_VIEW} --target-ms 20",
    f"bench a.svo -o a --output a {_DEVICE} {_SAMPLES} --experiment stages --quick --path a.json "
    "--source a.ply --compare b --seed 1",
    "export a.svo -o a.npz --output a.npz --level 2 --region 0 0 0 1 1 1",
    "devices",
]


def test_every_public_name_is_pinned():
    assert set(svo.__all__) == {name.split(".")[0] for name in [*CALLS, *MEMBERS]}
    assert (plugins.BUILDERS, plugins.GENERATORS) == ("svo.builders", "svo.attributes")


@pytest.mark.parametrize("name", CALLS)
def test_arguments(name):
    owner, _, method = name.partition(".")
    function = getattr(getattr(svo, owner), method) if method else getattr(svo, owner)
    signature, (positional, defaults) = inspect.signature(function), CALLS[name]
    required = [word for word in positional.split() if word not in defaults]
    assert list(signature.bind(*positional.split()).arguments) == positional.split()
    bound = signature.bind(**dict.fromkeys(required))
    bound.apply_defaults()
    assert {key: bound.arguments[key] for key in defaults} == defaults


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name):
    owner = getattr(svo, name)
    assert set(MEMBERS[name].split()) <= {*dir(owner), *inspect.get_annotations(owner)}


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.split()[0])
def test_flags(line):
    assert make_parser().parse_args(shlex.split(line)).command == line.split()[0]


def test_names_added_in_0_2():
    for function in (svo.open, svo.Model):
        assert inspect.signature(function).parameters["storage_options"].default is None
    extras = importlib.metadata.metadata("svo-streamer").get_all("Provides-Extra")
    released = "cpu las e57 draco meshes tiff volume remote cluster bench all dev s3"
    assert set(released.split()) <= set(extras)


def test_names_added_for_surveys():
    parameters = inspect.signature(svo.build).parameters
    assert [parameters[n].default for n in ("crs", "columns", "classes", "region")] == [None] * 4
    line = "build a -o a.svo --crs EPSG:4326 --columns x,y,z --classes 2,6 --region 0 0 0 1 1 1"
    assert make_parser().parse_args(line.split()).crs == "EPSG:4326"
    with svo.open(VERSION_1) as model:
        assert model.crs is model.info()["crs"] is None
    extras = importlib.metadata.metadata("svo-streamer").get_all("Provides-Extra")
    assert {"crs", "pcd", "raster", "medical"} <= set(extras)


def test_names_added_for_inspecting_and_exporting():
    keywords = {
        svo.Renderer: _STYLE,
        svo.Camera: {"ortho": None, "lens": None},
        svo.Frame: {"camera": None},
        svo.export_voxels: {"solid": False, "upright": False},
    }
    for function, defaults in keywords.items():
        parameters = inspect.signature(function).parameters
        assert {name: parameters[name].default for name in defaults} == defaults
    assert set(_STYLE) <= set(dir(svo.Renderer))
    looks = (
        "--shadows --sun 1 2 3 --clip 0 0 0 1 1 1 --ortho 2 --range 0 1 --background none --edges"
    )
    for line in (f"render a -o a.png {looks}", f"view a {looks}", "devices --check"):
        assert make_parser().parse_args(line.split())
    assert make_parser().parse_args(["export", "a", "-o", "a.glb", "--solid", "--upright"]).solid


def test_contours_in_format_version_1_are_drawn():
    """The file holds the plane z = 0.3 x + 0.2 y + 2.1, on cells of 1."""
    with svo.open(VERSION_1.with_name("version-1-contours.svo")) as model:
        model.verify()
        assert model.info()["format_version"] == 1
        with svo.Renderer(model, (32, 32)) as renderer:
            x, y, z = renderer.converge(svo.Camera((4, 4, 9), (4, 4, 0))).points().T
    assert np.abs(0.3 * x + 0.2 * y + 2.1 - z).max() < 0.07


def test_names_added_for_budgets():
    assert inspect.signature(svo.Renderer).parameters["budget"].default == "frame"
    for line in ("render a -o a.png --budget regions", "view a --budget frame"):
        assert make_parser().parse_args(line.split()).budget == line.split()[-1]


def test_names_added_for_point_clouds():
    keywords = {
        svo.build: {"keep_points": False, "compare": None},
        svo.Renderer: {"point_size": 1, "hide": None, "far": None},
        svo.Model.distance: {"signed": False, "limit": None},
    }
    for function, defaults in keywords.items():
        parameters = inspect.signature(function).parameters
        assert {name: parameters[name].default for name in defaults} == defaults
    assert list(inspect.signature(svo.Model.distance).parameters)[1:4] == [
        "points",
        "signed",
        "limit",
    ]
    assert set(keywords[svo.Renderer]) <= set(dir(svo.Renderer))
    looks = "--point-size 2 --hide 3,4 --far 5"
    for line in (
        f"render a -o a.tif {looks}",
        f"view a {looks}",
        "build a -o b --keep-points --compare c",
    ):
        assert make_parser().parse_args(line.split())


def test_discs_in_format_version_1_are_drawn():
    """The file holds points 4 apart on the plane z = 2.5, on cells of 1. Those from x = 16 on are
    of class 6.
    """
    with svo.open(VERSION_1.with_name("version-1-discs.svo")) as model:
        model.verify()
        assert model.info()["format_version"] == 1
        with svo.Renderer(model, (24, 24), hide=6) as renderer:
            depth = renderer.converge(svo.Camera((16, 16, 9), (16, 16, 0), ortho=24)).depth
    assert np.allclose(depth[:, :12], 6.5) and np.isinf(depth[:, 20:]).all()


def test_names_added_for_browsers():
    assert "web" in importlib.metadata.metadata("svo-streamer").get_all("Provides-Extra")
    for line in ("view a.laz b.laz --web --host localhost --port 0", "render a b -o a.png"):
        assert make_parser().parse_args(line.split())


def test_names_added_for_scenes():
    extras = importlib.metadata.metadata("svo-streamer").get_all("Provides-Extra")
    assert {"fbx", "usd"} <= set(extras)


@pytest.mark.parametrize("suffix", ["pcd", "zip", "dcm", "img", "fbx", "usdz"])
def test_a_plug_in_wins_over_a_reader_that_came_after_it(build, monkeypatch, suffix):
    class OneCell:
        def bounds(self):
            return (0, 0, 0), (1, 1, 1)

        def estimate(self, block):
            return 1

        def voxelize(self, block, samples):
            return svo.Leaves(np.array([(1, 2, 3)]), {})

    build.write("mine-1.dist-info/METADATA", "Name: mine\nVersion: 1\n")
    build.write("mine-1.dist-info/entry_points.txt", f"[svo.builders]\n{suffix} = svo:mine\n")
    monkeypatch.setattr(svo, "mine", lambda path: OneCell(), raising=False)
    monkeypatch.syspath_prepend(build.folder)
    assert build.file(f"a.{suffix}", "its own format", depth=2).cells == {(1, 2, 3)}


def frozen_leaves():
    """What `version-1.svo` was built from, as one point in the middle of each cell."""
    cells = np.argwhere(np.ones((16, 16, 16)))
    cells = cells[cells @ (1, 2, 3) % 13 == 0]
    normals = cells - 7.5
    return {
        "coords": cells,
        "color": 17 * cells,
        "normal": normals / np.linalg.norm(normals, axis=1, keepdims=True),
        "intensity": cells[:, 0] - cells[:, 2] / 4,
    }


def test_format_version_1_opens_whole():
    with svo.open(VERSION_1) as model:
        model.verify()
        assert model.grid == svo.Grid((1000, -2, 0.5), 0.25, 4) and model.up_axis == "z"
        assert model.attributes == ("color", "normal", "intensity")
        assert set(model.info()) >= {
            *("format_version", "depth", "origin", "voxel_size", "bounds", "up_axis"),
            *("leaf_voxels", "voxels", "treelets", "treelet_size", "fill", "file_bytes"),
            "attributes",
        }
    voxels, expected = voxels_of(VERSION_1), frozen_leaves()
    order = np.lexsort(voxels["coords"].T[::-1])
    for name in ("coords", "color", "intensity"):
        assert np.array_equal(voxels[name][order], expected[name])
    assert (voxels["normal"][order] * expected["normal"]).sum(axis=1).min() > np.cos(np.radians(2))
    for level in range(4):
        parents = set(map(tuple, (expected["coords"] >> 4 - level).tolist()))
        assert voxels_of(VERSION_1, level=level).cells == parents


@pytest.mark.kernels
@pytest.mark.parametrize("mode", ["shaded", "normal", "depth", "level", "treelet", "error"])
@pytest.mark.parametrize("sampling", ["full", "checkerboard", "quarter"])
def test_format_version_1_is_drawn(mode, sampling):
    """Straight down on the column (2, 3), whose highest leaf is (2, 3, 6)."""
    camera = svo.Camera((1000.625, -1.125, 10), (1000.625, -1.125, 0), fov=1)
    with (
        svo.open(VERSION_1) as model,
        svo.Renderer(model, (1, 1), mode=mode, sampling=sampling) as renderer,
    ):
        assert renderer.converge(camera).depth[0, 0] == pytest.approx(10 - 0.5 - 7 * 0.25)
        renderer.mode = "color"
        assert renderer.converge(camera).color[0, 0].tolist() == [34, 51, 102, 255]


def test_format_version_2_opens_whole():
    """It has the cells of version 1, with times that float32 cannot hold, and classes."""
    with svo.open(VERSION_1.with_name("version-2.svo")) as model:
        model.verify()
        assert model.info()["format_version"] == 2 and "UTM zone 10N" in model.crs
        assert model.grid == svo.Grid((500_000, 4_000_000, 0), 1, 4)
    voxels, cells = voxels_of(VERSION_1.with_name("version-2.svo")), frozen_leaves()["coords"]
    order = np.lexsort(voxels["coords"].T[::-1])
    assert np.array_equal(voxels["coords"][order], cells)
    assert np.array_equal(voxels["gps_time"][order], 3e8 + cells @ (1, 1 / 16, 1 / 256))
    assert np.array_equal(voxels["classification"][order], cells[:, 2])


def test_names_added_for_placing():
    parameters = inspect.signature(svo.build).parameters
    assert [parameters[name].default for name in ("scale", "rotate", "translate")] == [None] * 3
    line = "build a -o b --scale 2 --rotate 0 -90 0 --translate 1 2 3"
    assert make_parser().parse_args(line.split()).rotate == [0, -90, 0]
    assert "exr" in importlib.metadata.metadata("svo-streamer").get_all("Provides-Extra")


def test_names_added_in_0_3():
    assert Version(svo.__version__) >= Version("0.3")
    keywords = {
        svo.Renderer: {"exposure": 0, "fit": False, "legend": False},
        svo.export_voxels: {"smooth": False},
    }
    for function, defaults in keywords.items():
        parameters = inspect.signature(function).parameters
        assert {name: parameters[name].default for name in defaults} == defaults
    with svo.open(VERSION_1) as model, svo.Renderer(model, (1, 1)) as renderer:
        assert [getattr(renderer, name) for name in keywords[svo.Renderer]] == [0, False, False]
        found = renderer.converge(svo.Camera.framing(model)).attributes()
        assert set(found) == {"occupied", *model.attributes}
    for line in (
        "render a -o a.mp4 --exposure -1.5 --fit --legend --turntable 4",
        "view a --exposure 2",
        "export a -o a.stl --smooth",
    ):
        assert make_parser().parse_args(line.split())
    extras = importlib.metadata.metadata("svo-streamer").get_all("Provides-Extra")
    assert {"video", "docs"} <= set(extras)


@pytest.mark.kernels
def test_creases_in_format_version_1_are_drawn():
    """The file holds the roof z = 5.3 - |x - 3.4| on cells of 1. It is red up to its ridge, and
    blue beyond.
    """
    with svo.open(VERSION_1.with_name("version-1-creases.svo")) as model:
        model.verify()
        assert model.info()["format_version"] == 1
        assert model.attributes == ("color", "normal", "contour")
        with svo.Renderer(model, (32, 32), mode="color") as renderer:
            frame = renderer.converge(svo.Camera((4, 4, 9), (4, 4, 0), ortho=4))
    x, _, z = np.moveaxis(frame.points(), 2, 0)
    assert np.abs(5.3 - np.abs(x - 3.4) - z).max() < 0.07
    assert np.array_equal(frame.color[..., 0] == 255, x < 3.4)
    assert np.array_equal(frame.color[..., 2] == 255, x > 3.4)
