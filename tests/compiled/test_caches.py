"""The caches of compiled Python and of the OpenCL driver: whatever they hold, a run is right."""

import os
import subprocess
import sys
import time

import pytest

import svo
from support.models import run_svo
from svo.caches import cache_folder

MODULES = {
    "constants": "FACTOR = 2\n",
    "helper": """
from constants import FACTOR
from svo.compiled.jit import inline

@inline
def scaled(x):
    return FACTOR * x
""",
    "loop": """
from typing import NamedTuple
from helper import scaled
from svo.compiled.jit import jit

class Pair(NamedTuple):
    a: int
    b: int

@jit
def loop(pair):
    return scaled(pair.a)
""",
}
CALL = """
from svo.compiled.warm_up import on_first_compilation
with on_first_compilation(lambda: print("compiling")):
    print(loop.loop(loop.Pair(a=21, b=5)))
"""
FIRST, LATER = ["compiling", "42"], ["42"]


@pytest.fixture
def run(tmp_path):
    """Call it with what a process does before and after it imports the modules."""
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)

    def run(before="", after="", env=(), **settings):
        env = os.environ | {"SVO_CACHE_DIR": str(tmp_path / "cache")} | dict(env)
        command = sys.executable, "-B", "-c", f"{before}\nimport loop\n{after}\n{CALL}"
        return subprocess.check_output(
            command, cwd=tmp_path, env=env, text=True, **settings
        ).split()

    return run


def replace_in(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes(byte ^ 0xFF for byte in data[middle:][:64]) + data[middle + 64 :]


DAMAGE = {"empty": lambda _: b"", "cut": lambda data: data[: len(data) // 2], "flipped": flipped}


def test_damaged_machine_code_is_compiled_anew(run, tmp_path):
    assert [run(), run()] == [FIRST, LATER]
    (path,) = tmp_path.glob("cache/*/loop-*")
    for damage in DAMAGE.values():
        path.write_bytes(damage(path.read_bytes()))
        assert run() == FIRST
    assert run() == LATER


def test_a_change_in_anything_that_was_compiled_in_is_noticed(run, tmp_path):
    assert run() == FIRST
    replace_in(tmp_path / "helper.py", "@inline", "# A comment changes nothing.\n@inline")
    assert run() == LATER
    replace_in(tmp_path / "constants.py", "2", "3")
    assert run() == ["compiling", "63"]
    replace_in(tmp_path / "helper.py", "* x", "+ x")
    assert run() == ["compiling", "24"]
    replace_in(tmp_path / "loop.py", "a: int\n    b: int", "b: int\n    a: int")
    assert run() == ["compiling", "24"]


def test_an_upgrade_under_a_live_process_does_not_store_old_code_as_new(run):
    upgrade = "open('constants.py', 'w').write('FACTOR = 3')"
    assert run(after=upgrade) == FIRST
    assert run() == ["compiling", "63"]


@pytest.mark.parametrize("library", ["numba", "llvmlite", "numpy"])
def test_another_version_of_a_library_gets_other_code(run, library):
    assert run() == FIRST
    assert run(f"import numba, {library}; {library}.__version__ += '.1'") == FIRST


def test_a_cache_that_cannot_be_written_is_no_error(run, tmp_path):
    resource = pytest.importorskip("resource")
    assert run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))) == FIRST
    assert run() == FIRST
    assert run(env={"SVO_CACHE_DIR": str(tmp_path / "loop.py/cache")}) == FIRST


def test_bounds_checks_get_code_of_their_own(run):
    assert [run(), run(env={"NUMBA_BOUNDSCHECK": "1"}), run()] == [FIRST, FIRST, LATER]


def test_without_the_internals_numbas_own_cache_serves(run, tmp_path):
    hide = "import numba, pkgutil; pkgutil.resolve_name = lambda name: getattr(numba, name)"
    assert [run(hide), run(hide)] == [FIRST, LATER]
    assert len(list(tmp_path.glob("cache/**/*.nbc"))) == 1
    assert not list(tmp_path.glob("cache/*/loop-*"))


def test_only_our_own_unused_folders_are_pruned(run, tmp_path):
    ours = [f"{kind}{'a' * 16}" for kind in ("code-", "kernels-", "numba/")]
    kept = ["photos", "code-of-mine", f"code-{'b' * 16}"]
    for name in ours + kept:
        (tmp_path / "cache" / name).mkdir(parents=True)
        age = 0 if name == kept[-1] else 40 * 24 * 3600
        os.utime(tmp_path / "cache" / name, (time.time() - age,) * 2)
    run()
    assert [name for name in ours + kept if (tmp_path / "cache" / name).exists()] == kept


@pytest.fixture
def render(scene_path, tmp_path):
    def render(**variables):
        words = "render", scene_path, "-o", tmp_path / "a.png", "--size", "32x32"
        env = os.environ | {"POCL_CACHE_DIR": str(tmp_path / "pocl")} | variables
        result = run_svo(*words, env=env)
        assert (result.returncode, result.stderr) == (0, "")
        return (tmp_path / "a.png").read_bytes()

    if not any("pocl" in device["version"].lower() for device in svo.devices()[:1]):
        pytest.skip("the default device is not PoCL's")
    return render


def test_a_damaged_cache_of_the_driver_is_made_anew(render, tmp_path):
    picture = render()
    (shade,), (cast,) = (tmp_path.glob(f"pocl/**/{name}.so") for name in ("shade", "analyse"))
    for path in shade, cast.parents[2] / "program.bc":
        path.write_bytes(DAMAGE["cut"](path.read_bytes()))
    assert render() == picture


DEVICES = """
import os, shutil, sys, svo
usage = shutil.disk_usage(".")._replace(free=0)
if sys.argv[1] == "full":
    shutil.disk_usage = lambda _: usage
before = dict(os.environ)
assert svo.devices() and dict(os.environ) == before
os.system("env")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs PoCL")
@pytest.mark.parametrize("disk", ["ample", "full"])
def test_listing_devices_changes_nothing_for_child_processes(tmp_path, disk):
    env = {name: value for name, value in os.environ.items() if "POCL" not in name}
    env |= {"POCL_MAX_PTHREAD_COUNT": str(2 * os.cpu_count()), "SVO_CACHE_DIR": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-P", "-c", DEVICES, disk], env=env, text=True)
    assert [line for line in said.split("\n") if line.startswith(("POCL", "PYOPENCL_NO"))] == [
        f"POCL_MAX_PTHREAD_COUNT={2 * os.cpu_count()}"
    ]
    assert any(tmp_path.glob("*/pocl/*")) == (disk == "ample")  # else it had a temporary folder


@pytest.mark.skipif(sys.platform != "linux", reason="only there can a variable move that cache")
def test_a_damaged_cache_of_pyopencl_is_named(scene_path, tmp_path):
    program = "import sys, svo; svo.Renderer(svo.open(sys.argv[1]))"
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "SVO_CACHE_DIR": str(cache_folder())}
    env.pop("PYOPENCL_NO_CACHE", None)
    command = sys.executable, "-P", "-c", program, scene_path
    subprocess.run(command, env=env, check=True)
    for path in tmp_path.glob("pytools/*.sqlite"):
        path.write_bytes(b"no database" * 99)
    said = subprocess.run(command, env=env, capture_output=True, text=True).stderr
    assert "DeviceError: pyopencl cannot" in said and f"delete {tmp_path / 'pytools'}" in said
