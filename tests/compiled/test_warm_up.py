"""Compiling ahead: what helpers and warm-ups compile is what the real job needs."""

import os
import subprocess
import sys

import pytest
import trimesh

from support.models import run_svo

NOTING = """
import sys
from numba.core import event
import svo

class Noting(event.Listener):
    def on_start(self, happened):
        function = happened.data["dispatcher"].py_func
        print("compiled", function.__module__, function.__name__)

    def on_end(self, _):
        pass
"""
# Each helper runs to its end before the job goes on.
HELPED = f"""{NOTING}
from svo.compiled import warm_up

def finished(stages, start=warm_up.start_helper):
    helper = start(stages)
    print("helper", helper.wait())
    return helper

warm_up.start_helper = finished
import os
os.sched_getaffinity = lambda _: range(2)
event.register("numba:compile", Noting())
svo.build(sys.argv[1], sys.argv[2], depth=6)
with svo.open(sys.argv[2]) as model, svo.Renderer(model, (64, 64)) as renderer:
    renderer.converge(svo.Camera.framing(model))
"""


def test_helpers_compile_the_later_stages_and_a_second_run_compiles_nothing(tmp_path):
    trimesh.creation.icosphere(2).export(tmp_path / "a.ply")
    paths, env = (
        (tmp_path / "a.ply", tmp_path / "a.svo"),
        {"SVO_CACHE_DIR": str(tmp_path / "cache")},
    )
    command = sys.executable, "-P", "-c", HELPED, *paths
    said = subprocess.check_output(command, env=os.environ | env, text=True)
    assert said.count("helper 0") == 2 and "compiled svo.builders.binning" in said
    for module in ("streaming", "builders.triangles.windows", "builders.tree.packing"):
        assert f"compiled svo.{module}" not in said
    assert (
        run_svo("build", paths[0], "-o", paths[1], "--depth", 6, env=os.environ | env).compiled == 0
    )
    assert run_svo("export", paths[1], "-o", tmp_path / "a.glb", env=os.environ | env).compiled == 1


FLIGHT = f"""{NOTING}
from numba.core.dispatcher import Dispatcher
from svo.render.device.program import Program
from svo.render.instruments import Instruments

def loaded(function, signature, compile=Dispatcher.compile):
    print("loaded", function.py_func.__module__, function.py_func.__name__)
    return compile(function, signature)

def run(program, name, *arguments, original=Program.run, **keywords):
    launched.add(name)
    original(program, name, *arguments, **keywords)

launched, Program.run = set(), run
with svo.open(sys.argv[1]) as model:
    with svo.Renderer(model, (320, 240), target_ms=1e6, budget=sys.argv[2]) as renderer:
        Dispatcher.compile, before = loaded, launched | {{"analyse", "scatter"}}
        for step in range(90):
            Instruments(renderer).set_target_ms([1e6, 1e-3, 2][step // 30])
            renderer.frame(svo.Camera((min(step, 85) / 2000, 0.5, 2.4), (0, 0, 0)))
print("new kernels", launched - before)
"""


@pytest.mark.parametrize("budget", ["frame", "regions"])
def test_nothing_of_a_budget_compiles_during_a_flight(scene_path, budget):
    command = [sys.executable, "-P", "-c", FLIGHT, scene_path, budget]
    said = subprocess.check_output(command, text=True)
    assert "new kernels set()" in said
    assert "loaded svo.render" not in said and "loaded svo.streaming.frustum" not in said
