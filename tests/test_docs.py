"""The snippets of the README and the docs."""

import base64
import inspect
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from PIL import Image

import svo
from support.models import voxels_of
from support.surveys import sheet, write_las
from svo.bench.runner import EXPERIMENTS
from svo.builders.readers.formats import BUILT_IN
from svo.cli.arguments import make_parser
from svo.render.camera_path import CameraPath
from svo.render.engine import SAMPLINGS
from svo.render.modes import MODES

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path for path in [*ROOT.glob("[RC]*.md"), *sorted((ROOT / "docs").rglob("*.md"))]
}


def snippets(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)


def run_shell(script, folder, **variables):
    if not shutil.which("sh"):
        pytest.skip("needs a POSIX shell")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path} | variables, check=True
    )


def test_the_api_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(snippets("api.md", "python")), {})
    assert (tmp_path / "top.ply").exists()


def test_the_readme_s_commands_run(tmp_path):
    trimesh = pytest.importorskip("trimesh")
    trimesh.creation.box((1, 0.02, 0.02)).export(tmp_path / "scan.ply")
    write_las(tmp_path / "survey.laz", sheet(20, (0, 0, 0), (1, 1, 0.1)))
    (script,) = (text for text in snippets("README.md", "sh") if "svo build" in text)
    run_shell(
        re.sub(r"(?m)^(svo view|uv ).*", "", script), tmp_path
    )  # the window has tests of its own
    assert (tmp_path / "scan.png").exists()


def test_the_plug_in_installs_and_builds(tmp_path):
    package, site = tmp_path / "package", tmp_path / "site"
    package.mkdir()
    for text in (*snippets("plugins.md", "toml"), *snippets("plugins.md", "python")):
        (package / text.split()[1]).write_text(text)
    install = "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--target"
    subprocess.run([sys.executable, "-m", "pip", *install, site, package], check=True)
    run_shell(*snippets("plugins.md", "sh"), tmp_path, PYTHONPATH=str(site))

    voxels = voxels_of(tmp_path / "ring.svo")
    x, y, z = voxels.centres.T
    i, j, k = (np.ogrid[:256, :256, :256][n] + 0.5 for n in range(3))
    size = 2.6 / 256
    off = np.hypot(np.hypot(i * size - 1.3, k * size - 1.3) - 1, j * size - 0.3) - 0.3
    assert voxels.cells == set(map(tuple, np.argwhere(np.abs(off) <= size * 3**0.5 / 2).tolist()))
    assert (
        np.abs(
            voxels["slope"] - np.degrees(np.arctan2(np.abs(np.hypot(x, z) - 1), np.abs(y)))
        ).max()
        < 0.6
    )


def follow_tutorial(page, folder, *inputs):
    """Runs its snippets in order, checks its pictures, and returns what its Python prints."""
    text, printed = PAGES[page].read_text("utf-8"), ""
    for path in inputs:
        shutil.copy(path, folder)
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "sh":
            run_shell(re.sub(r"(?m)^svo view.*", "", code), folder)
        else:
            printed += subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True)
    for name in re.findall(r"pictures/(\w+)\.jpg", text):
        made, shown = (
            np.array(Image.open(path).convert("RGB").reduce(4), float)
            for path in (folder / f"{name}.png", ROOT / f"docs/pictures/{name}.jpg")
        )
        assert np.abs(made - shown).mean() < 2, name
    return printed


def test_the_tutorial_of_a_scan(tmp_path, data):
    av, trimesh = pytest.importorskip("av"), pytest.importorskip("trimesh")
    follow_tutorial("scan.md", tmp_path, data / "bunny.ply")
    with av.open(tmp_path / "bunny.mp4") as film:
        assert film.streams.video[0].frames == 90
    assert trimesh.load(tmp_path / "bunny.stl").is_watertight


def test_the_tutorial_of_a_survey(tmp_path, data):
    rasterio = pytest.importorskip("rasterio")
    printed = follow_tutorial("survey.md", tmp_path, data / "autzen_trim.laz")
    assert 5 < int(printed.split("%")[0]) < 25
    with rasterio.open(tmp_path / "heights.tif") as a, rasterio.open(tmp_path / "ortho.tif") as b:
        assert a.crs == b.crs and a.bounds.left == pytest.approx(b.bounds.left, abs=40)


def test_the_tutorial_of_streaming(tmp_path):
    ample, tight = map(int, re.findall(r"\d+", follow_tutorial("streaming.md", tmp_path)))
    assert ample == 0 < tight and (tmp_path / "tight/report.html").exists()


def test_the_reference_has_every_public_name():
    listed = re.findall(r"(?m)^::: svo\.(\w+)", PAGES["reference.md"].read_text("utf-8"))
    assert sorted(listed) == sorted(svo.__all__)


def test_the_camera_path_loads(tmp_path):
    (tmp_path / "a.json").write_text(*snippets("pictures.md", "json"))
    assert CameraPath.load(tmp_path / "a.json").duration == 2.5


@pytest.mark.parametrize("page", PAGES)
def test_commands_parse_and_links_lead_somewhere(page):
    for line in re.findall(r"(?m)^svo (.*)", "\n".join(snippets(page, "sh"))):
        assert make_parser().parse_args(shlex.split(line, comments=True)).command
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", PAGES[page].read_text("utf-8")):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists()
        if anchor:
            assert anchor in [
                h.lower().replace(" ", "-")
                for h in re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            ]


def test_every_flag_says_what_it_does_and_its_default():
    commands = next(a for a in make_parser()._actions if a.dest == "command").choices
    for flag in (a for command in commands.values() for a in command._actions if a.dest != "help"):
        assert len(flag.help.split()) >= 4, flag
        if flag.option_strings:
            assert re.search(r"\((default: .*|required)\)$", flag.help), flag
        assert all(choice in flag.help for choice in flag.choices or ()), flag
    texts = {flag.dest: flag.help for c in commands.values() for flag in c._actions}
    named = {"mode": MODES, "sampling": SAMPLINGS, "experiment": EXPERIMENTS, "builder": BUILT_IN}
    for flag, choices in named.items():
        assert all(choice in texts[flag] for choice in choices)


@pytest.mark.parametrize("name", svo.__all__)
def test_public_docstrings_name_every_argument(name):
    owner = getattr(svo, name)
    members = vars(owner) if isinstance(owner, type) else {}
    for key, value in {name: owner, **members}.items():
        function = getattr(value, "__func__", getattr(value, "fget", value))
        if key.startswith("_") or not callable(function):
            continue
        assert function.__doc__, key
        if not (isinstance(function, type) and issubclass(function, Exception)):
            for argument in inspect.signature(function).parameters.keys() - {
                "self",
                "cls",
                "args",
                "kwargs",
            }:
                assert re.search(rf"`{argument}`|  {argument}: |[*]{argument}", function.__doc__), (
                    key,
                    argument,
                )


@pytest.mark.parametrize("example", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_the_examples_run_and_save_pictures(tmp_path, example):
    subprocess.run([sys.executable, ROOT / "examples" / example], cwd=tmp_path, check=True)
    (picture,) = [*tmp_path.glob("*.png"), *tmp_path.glob("*.gif")]
    assert len(np.unique(Image.open(picture).convert("L"))) > 50


def test_the_notebook_runs_and_shows_a_table_and_pictures(tmp_path):
    notebook = nbformat.read(ROOT / "examples/notebook.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    table, *frames = (output.data for output in outputs if "data" in output)
    assert "color, normal, contour" in table["text/html"] and len(frames) == 2
    for frame in frames:
        picture = Image.open(io.BytesIO(base64.b64decode(frame["image/png"])))
        assert picture.size == (640, 400) and len(np.unique(picture.convert("L"))) > 50
    (printed,) = (output.text for output in outputs if output.get("name") == "stdout")
    cells, mesh = map(float, printed.split(" against "))
    assert mesh < cells < 1.2 * mesh
