"""The commands: results, messages and exit statuses."""

import json
import os
import shlex
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import svo
from support.files import TEXT_MESHES
from support.models import run_svo
from support.plain_format import PlainModel
from svo.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, scene_path):
    """In a folder with `a.obj`, `empty.ply`, `notes.pdf` and `scene.svo`."""
    monkeypatch.chdir(tmp_path)
    for name, content in {
        "a.obj": TEXT_MESHES["obj"],
        "empty.ply": "",
        "notes.pdf": "%PDF",
        "path.json": "{}",
    }.items():
        (tmp_path / name).write_text(content)
    (tmp_path / "scene.svo").write_bytes(scene_path.read_bytes())

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


def test_from_mesh_to_picture(run):
    status, out, _ = run("build a.obj -o a.svo --depth 6 --treelet-size 2K --origin -1e-1 -1 -6")
    info = json.loads(run("info a.svo --json")[1])
    assert status == 0 and out.count("\n") == 1 and f"{info['leaf_voxels']:,} leaf voxels" in out
    assert (info["origin"], info["treelet_size"], info["file_bytes"]) == (
        [-0.1, -1, -6],
        2048,
        os.path.getsize("a.svo"),
    )
    assert "2 KiB" in run("info a.svo")[1] and "ok" in run("verify a.svo")[1]
    assert run("export a.svo -o a.npz")[1] == f"a.npz: {info['leaf_voxels']:,} voxels\n"

    status, _, err = run(
        "render a.svo -o a.png --eye 9 8 9 --target 3 3 -1 --fov 50 --size 90x70 --depth-out "
        "d.npy --incore 1M"
    )
    with svo.open("a.svo") as model, svo.Renderer(model, (90, 70)) as renderer:
        frame = renderer.converge(svo.Camera((9, 8, 9), (3, 3, -1), fov=50))
    assert (status, err) == (0, "")
    assert np.array_equal(Image.open("a.png"), frame.color[..., :3]) and np.array_equal(
        np.load("d.npy"), frame.depth
    )
    assert svo.devices()[0]["name"] in run("devices")[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_path_becomes_numbered_frames(run, tmp_path, encoding):
    keys = [
        {"time": 5, "eye": [0, 0, 3], "target": [0, 0, 0]},
        {"time": 6, "eye": [2, 0, 3], "target": [0, 0, 0], "fov": 65},
    ]
    (tmp_path / "path.json").write_text(json.dumps({"keys": keys}), encoding)
    assert run("render scene.svo -o f.png --path path.json --fps 2 --size 50x40")[0] == 0
    run("render scene.svo -o middle.png --eye 1 0 3 --target 0 0 0 --fov 55 --size 50x40")
    assert sorted(path.name for path in tmp_path.glob("f*")) == [
        "f-0000.png",
        "f-0001.png",
        "f-0002.png",
    ]
    assert np.array_equal(Image.open("f-0001.png"), Image.open("middle.png"))


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("build gone.obj -o o.svo", 1, "gone.obj: cannot open: No such file"),
        ("build empty.ply -o o.svo", 1, "empty.ply: the file is empty"),
        ("build notes.pdf -o o.svo", 1, "notes.pdf: unknown kind of file"),
        ("build a.obj -o o.svo --color-image .", 1, "it is a folder"),
        ("build scene.svo -o scene.svo", 2, "would overwrite an input"),
        ("build a.obj -o no/o.svo", 1, "the folder no does not exist"),
        ("build a.obj -o o.svo --builder volume", 1, "the volume builder cannot use it"),
        ("build a.obj -o o.svo --scratch a.obj", 1, "cannot write"),
        ("build a.obj -o ./a.obj", 2, "would overwrite an input"),
        ("build a.obj -o o.svo --depth 22", 2, "from 1 to 21"),
        ("build a.obj -o o.svo --voxel-size 1e-9", 2, "too small"),
        ("build a.obj -o o.svo --voxel-size nan", 2, "finite"),
        ("build a.obj -o o.svo --treelet-size 100", 2, "from 1K to 64K"),
        ("build a.obj -o o.svo --memory 100M", 2, "needs 512 MiB"),
        ("build a.obj -o o.svo --threads 0", 2, "at least 1"),
        ("build a.obj -o o.svo --builder magic", 2, "no builder 'magic'"),
        ("build a.obj -o o.svo --attributes color,color", 2, "named twice"),
        ("info gone.svo", 1, "gone.svo: cannot open"),
        ("verify empty.ply", 1, "the file is empty"),
        ("info a.obj", 1, "convert it first with:\n  svo build a.obj -o a.svo"),
        ("view scene.svo --port 1", 2, "need --web"),
        ("view scene.svo --web --port 70000", 2, "from 0 to 65535"),
        ("render gone.ply -o o.png", 1, "gone.ply: cannot open"),
        ("render scene.svo -o o.txt", 2, "the extension must be"),
        ("render scene.svo -o o.png --depth-out scene.svo", 2, "would overwrite an input"),
        ("render scene.svo -o o.png --eye 0 0 0 --target 0 0 0", 2, "must differ"),
        ("render scene.svo -o o.png --eye 1e30 0 0", 2, "too far"),
        ("render scene.svo -o o.png --size 99999x1", 2, "from 1 to 16384"),
        ("render scene.svo -o o.png --incore 0", 2, "cannot hold one"),
        ("render scene.svo -o o.png --path path.json", 1, "path.json: cannot read the camera path"),
        ("export scene.svo -o scene.svo", 2, "would overwrite an input"),
        ("bench scene.svo -o o --experiment path", 2, "needs --path"),
    ],
)
def test_one_clear_message_and_nothing_left(run, tmp_path, line, status, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    got, out, err = run(line)
    assert (got, out, ("\n" + err).count("\nsvo: ")) == (status, "", 1) and message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "line",
    [
        "",
        "build a.obj",
        "render scene.svo -o a.png --size big",
        "render scene.svo -o a.png --incore lots",
    ],
)
def test_bad_usage(run, line):
    status, _, err = run(line)
    assert status == 2 and err.startswith("usage: svo")


def test_a_damaged_treelet_fails_render_and_export(run, tmp_path):
    data = bytearray((tmp_path / "scene.svo").read_bytes())
    plain = PlainModel(data)
    number = next(n for n, payload in enumerate(plain.payloads) if payload[0] == 3)
    data[plain.ranges[number][5]] ^= 1
    (tmp_path / "bad.svo").write_bytes(data)
    status, _, err = run("render bad.svo -o a.png --size 64x64")
    assert (status, err.count("warning"), (tmp_path / "a.png").exists()) == (1, 1, True)
    for line in ("export bad.svo -o a.npz", "verify bad.svo"):
        status, _, err = run(line)
        assert (
            status == 1
            and f"treelet {number} is damaged" in err
            and not (tmp_path / "a.npz").exists()
        )


def test_a_small_buffer_is_mentioned(run):
    status, _, err = run("render scene.svo -o a.png --incore 20K --size 200x200")
    assert status == 0 and "raise --incore" in err


def test_a_file_cannot_steer_the_terminal(run, tmp_path):
    (tmp_path / "b.obj").write_text("mtllib \x1b[2Jgone.mtl\n" + TEXT_MESHES["obj"])
    err = run("build b.obj -o b.svo --depth 2")[2]
    assert "gone.mtl" in err and "\x1b" not in err


@pytest.mark.parametrize(
    ("module", "name", "extra"),
    [
        ("laspy", "a.las", "las"),
        ("pye57", "a.e57", "e57"),
        ("tifffile", "a.tif", "tiff"),
        ("nrrd", "a.nrrd", "volume"),
    ],
)
def test_a_missing_extra_gives_the_install_command(run, tmp_path, monkeypatch, module, name, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_text("data")
    status, _, err = run(f"build {name} -o o.svo")
    assert status == 1 and name in err and f'pip install "svo-streamer[{extra}]"' in err


def test_without_a_driver(run, monkeypatch):
    monkeypatch.setattr("pyopencl.get_platforms", list)
    for line in ("devices", "render scene.svo -o a.png", "demo -o demo"):
        status, _, err = run(line)
        assert status == 1 and "no OpenCL driver" in err and "install" in err


def test_without_a_display(run, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    status, _, err = run("view scene.svo")
    assert status == 1 and "no display" in err and "svo render scene.svo" in err
    assert "svo view scene.svo --web" in err and "ssh -L 8765:127.0.0.1:8765 " in err


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", "numpy"),
        ("build a.obj -o a.svo --depth 3", "pyopencl"),
        ("export scene.svo -o a.npz", "pyopencl svo.builders"),
        ("info scene.svo", "pyopencl svo.builders"),
        ("render scene.svo -o a.png --size 8x8", "trimesh svo.builders glfw"),
    ],
)
def test_commands_import_only_what_they_need(run, line, unwanted):
    code = f"import sys; sys.modules.update(dict.fromkeys({unwanted.split()})); import svo.__main__"
    result = subprocess.run(
        [sys.executable, "-c", code, *line.split()], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    "line",
    [
        "build a.obj -o old.svo --depth 12",
        "export scene.svo -o old.ply",
        "render scene.svo -o old.bmp --size 1600x1600",
    ],
)
def test_a_write_that_fails_keeps_the_old_file(run, tmp_path, line):
    assert run(line)[0] == 0  # compiles, which the limit would not allow
    output = tmp_path / line.split()[3]
    output.write_text("old")
    resource = pytest.importorskip("resource")
    result = run_svo(
        *line.split(),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4 << 20, 4 << 20)),
    )
    assert (
        result.returncode == 1
        and f"{output.name}: cannot write" in result.stderr
        and "Traceback" not in result.stderr
    )
    assert output.read_text() == "old" and not list(tmp_path.rglob("*.tmp"))


def test_a_home_that_cannot_be_written(run, tmp_path):
    home = str(tmp_path / "a.obj" / "home")  # below a file, which stops root too
    settings = {name: value for name, value in os.environ.items() if "CACHE" not in name} | {
        "HOME": home
    }
    result = run_svo("render", "scene.svo", "-o", "a.png", "--size", "32x32", env=settings)
    assert result.returncode == 0, result.stderr
    assert len(np.unique(Image.open("a.png"))) > 20


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such name")
def test_names_are_escaped_on_standard_output_too(run):
    name = "a\x1b[2Jb"
    lines = (
        f"build a.obj -o {name}.svo --depth 2",
        f"verify {name}.svo",
        f"export {name}.svo -o {name}.npz",
    )
    for line in (*lines, f"render scene.svo -o {name}.png --size 8x8"):
        status, out, _ = run(line)
        assert status == 0 and "\x1b" not in out and "a\\x1b[2Jb" in out


def test_the_default_eye_stays_above_whichever_way_is_up(run):
    for name, flags in {"a": "--up 0 -1 0", "b": ""}.items():
        assert run(f"render scene.svo -o o.png --size 32x32 --depth-out {name}.npy {flags}")[0] == 0
    with svo.open("scene.svo") as model, svo.Renderer(model, (32, 32)) as renderer:
        whole = svo.Camera.framing(model)
        eye = whole.target + np.subtract(whole.eye, whole.target) * (1, -1, 1)
        assert np.allclose(
            np.load("a.npy"), renderer.converge(svo.Camera(eye, whole.target, (0, -1, 0))).depth
        )
        assert np.allclose(np.load("b.npy"), renderer.converge(whole).depth)


def test_a_path_without_up_takes_the_model_s(run, tmp_path):
    run("build a.obj -o z.svo --depth 4 --up-axis z")
    (tmp_path / "p.json").write_text(
        '{"keys": [{"time": 0, "eye": [3, 2, 2], "target": [0, 0, 0]}]}'
    )
    run("render z.svo -o path.png --size 32x32 --path p.json")
    run("render z.svo -o still.png --size 32x32 --eye 3 2 2 --target 0 0 0")
    assert (tmp_path / "path-0000.png").read_bytes() == (tmp_path / "still.png").read_bytes()
