"""What a process leaves behind: its cache of compiled code, and its files when it is terminated."""

import os
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest

from support.models import run_svo, voxels_of
from svo.builders.pipeline import rehearsals
from svo.machine_code.compilers import Compilers

DOUBLE = """
from svo.caches import on_first_miss
from svo.jit import kernel

@kernel
def double(x):
    return 2 * x

with on_first_miss(lambda: print("compiling")):
    print(double(21))
"""


@pytest.fixture
def run_double(tmp_path):
    (tmp_path / "double.py").write_text(DOUBLE)
    settings = {"env": os.environ | {"SVO_CACHE_DIR": str(tmp_path / "cache")}, "text": True}
    command = [sys.executable, tmp_path / "double.py"]
    return lambda **more: subprocess.check_output(command, **settings, **more).split()


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_cache_file_is_compiled_anew(run_double, tmp_path, suffix):
    assert run_double() == ["compiling", "42"]
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(b"")
    assert [run_double(), run_double()] == [["compiling", "42"], ["42"]]


def test_a_cache_that_takes_no_byte_is_no_error(run_double):
    def full():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    assert run_double(preexec_fn=full) == ["compiling", "42"]
    assert run_double() == ["compiling", "42"]


def test_a_first_build_says_that_it_compiles_and_a_second_does_not(tmp_path):
    np.save(tmp_path / "a.npy", np.argwhere(np.ones((4, 4, 1))) + 0.5)
    words = (
        "build",
        tmp_path / "a.npy",
        "-o",
        tmp_path / "a.svo",
        "--attributes",
        "none",
        "--depth",
        3,
    )
    env = os.environ | {"SVO_CACHE_DIR": str(tmp_path / "cache")}
    assert [run_svo(*words, env=env).compiled for _ in range(2)] == [1, 0]
    assert len(voxels_of(tmp_path / "a.svo").cells) == 16


def test_a_helper_rehearses_every_stage():
    compilers = Compilers(rehearsals.__name__)
    compilers.assign(rehearsals.STAGES.names)
    compilers.start(1)
    assert compilers._helpers[0].wait(300) == 0
    compilers.close()


RENDER = """
import sys
from svo.cli.main import main
from svo.machine_code.functions import Kernel
from svo.render import start

def noted(kernel, *arguments, compile=Kernel._compile):
    print("compiled", kernel.py_func.__module__)
    return compile(kernel, *arguments)

def helped(compilers, count, begin=start.Compilers.start):
    begin(compilers, count)
    print("helpers", [helper.wait() for helper in compilers._helpers])

Kernel._compile, start.Compilers.start, start.available_cores = noted, helped, lambda: 8
main(["render", sys.argv[1], "-o", sys.argv[2], "--size", "64x64"])
assert "scipy" not in sys.modules
import scipy.linalg
"""


def test_a_helper_compiles_all_streaming_of_a_first_picture(scene_path, tmp_path):
    env = os.environ | {"SVO_CACHE_DIR": str(tmp_path / "cache"), "SVO_TRAVERSAL": "packet"}
    env = {name: value for name, value in env.items() if not name.startswith("NUMBA_")}
    command = sys.executable, "-P", "-c", RENDER, scene_path, tmp_path / "a.png"
    said = subprocess.check_output(command, env=env, text=True)
    assert "helpers [0]" in said and (tmp_path / "a.png").exists()
    assert "compiled svo.treelets" in said and "compiled svo.streaming" not in said


EXPORT = """
import os, signal, sys, svo
from svo.cli.main import main
from svo.arrays.selection import Selection

Selection.batches = lambda _: os.kill(os.getpid(), int(sys.argv[3])) or iter(())
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize(
    "call",
    [
        "main(['export', sys.argv[1], '-o', sys.argv[2]])",
        "svo.export_voxels(svo.open(sys.argv[1]), sys.argv[2])",
    ],
    ids=["command", "library"],
)
def test_nothing_stays_of_a_terminated_export(scene_path, tmp_path, number, call):
    words = scene_path, tmp_path / "a.ply", str(number.value)
    result = subprocess.run(
        [sys.executable, "-c", EXPORT + call, *words],
        capture_output=True,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    )
    assert (result.returncode, list(tmp_path.iterdir())) == (-number, [])
    assert b"Traceback" not in result.stderr


SIGNAL_IN_A_DESTRUCTOR = """
import signal, sys, time
from svo.cli import info, main

class Doomed:
    def __del__(self):
        signal.raise_signal(int(sys.argv[1]))

def run(arguments):
    Doomed()
    for _ in range(300):
        time.sleep(0.1)

signal.signal(signal.SIGINT, getattr(signal, sys.argv[2]))
info.run = run
sys.exit(main.main(["info", "a.svo"]))
"""


@pytest.mark.parametrize(
    ("number", "on_ctrl_c", "status"),
    [(signal.SIGINT, "default_int_handler", 130), (signal.SIGTERM, "SIG_IGN", -signal.SIGTERM)],
    ids=["ctrl-c", "a job in the background"],
)
def test_a_signal_that_lands_in_a_destructor_is_not_lost(number, on_ctrl_c, status):
    command = [sys.executable, "-P", "-c", SIGNAL_IN_A_DESTRUCTOR, str(int(number)), on_ctrl_c]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (status, "svo: interrupted\n")


FLIGHT = """
import sys
import svo
from numba.core.dispatcher import Dispatcher
from svo.render.budget.lattices import Lattices
from svo.render.instruments import Instruments
from svo.render.sampling.plan import Method

def noted(function, signature, compile=Dispatcher.compile):
    print("compiled", function.py_func.__module__, function.py_func.__name__)
    return compile(function, signature)

with svo.open(sys.argv[1]) as model, svo.Renderer(model, (320, 240), target_ms=1e6) as renderer:
    Dispatcher.compile = noted
    for step in range(120):
        if step == 40:
            Instruments(renderer).set_target_ms(1e-3)
        if step == 80:  # so small a picture leaves the full lattice only on some machines
            Lattices.best = lambda *_: Method.COARSE
        renderer.frame(svo.Camera((step / 2000, 0.5, 2.4), (0, 0, 0)))
    print("flown")
"""


def test_nothing_of_the_chooser_compiles_during_a_flight(scene_path):
    command = [sys.executable, "-P", "-c", FLIGHT, scene_path]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "flown" in said and "compiled svo.render" not in said
