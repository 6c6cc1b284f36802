"""What a process leaves behind when it is terminated."""

import signal
import subprocess
import sys

import pytest

import svo
from support.models import needs_posix
from svo.output import replacing

EXPORT = """
import os, signal, sys, svo
from svo.cli.main import main
from svo.arrays.selection import Selection

Selection.batches = lambda _: os.kill(os.getpid(), int(sys.argv[3])) or iter(())
"""


@needs_posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
@pytest.mark.parametrize(
    "call",
    [
        "main(['export', sys.argv[1], '-o', sys.argv[2]])",
        "svo.export_voxels(svo.open(sys.argv[1]), sys.argv[2])",
    ],
    ids=["command", "library"],
)
def test_nothing_stays_of_a_terminated_export(scene_path, tmp_path, name, call):
    number = signal.Signals[name]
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
from svo.cli import main, models

class Doomed:
    def __del__(self):
        signal.raise_signal(int(sys.argv[1]))

def run(arguments):
    Doomed()
    for _ in range(300):
        time.sleep(0.1)

signal.signal(signal.SIGINT, getattr(signal, sys.argv[2]))
models.info = run
sys.exit(main.main(["info", "a.svo"]))
"""


@needs_posix
@pytest.mark.parametrize(
    ("number", "on_ctrl_c", "status"),
    [(signal.SIGINT, "default_int_handler", 130), (signal.SIGTERM, "SIG_IGN", -signal.SIGTERM)],
    ids=["ctrl-c", "a job in the background"],
)
def test_a_signal_that_lands_in_a_destructor_is_not_lost(number, on_ctrl_c, status):
    command = [sys.executable, "-P", "-c", SIGNAL_IN_A_DESTRUCTOR, str(int(number)), on_ctrl_c]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (status, "svo: interrupted\n")


def test_what_a_killed_export_has_left_goes_with_the_next(scene_path, tmp_path):
    code = (
        "import os, sys, svo; os.replace = lambda *_: os._exit(9); "
        "svo.export_voxels(svo.open(sys.argv[1]), sys.argv[2], level=2)"
    )
    subprocess.run([sys.executable, "-c", code, scene_path, tmp_path / "a.npz"])
    assert len(list(tmp_path.iterdir())) == 1
    with replacing(tmp_path / "a.npz"), svo.open(scene_path) as model:  # a living writer's stays
        svo.export_voxels(model, tmp_path / "a.npz", level=2)
    assert [path.name for path in tmp_path.iterdir()] == ["a.npz"]


@needs_posix
def test_a_forked_child_is_told_to_spawn(scene_path):
    code = """if True:
        import os, sys, svo
        model = svo.open(sys.argv[1])
        camera, renderer = svo.Camera.framing(model), svo.Renderer(model, (8, 8))
        renderer.converge(camera)
        if os.fork() == 0:
            for call in (lambda: svo.Renderer(model), lambda: renderer.frame(camera)):
                try:
                    call()
                except svo.SvoError as error:
                    print(error, flush=True)
            os._exit(0)
        os.wait()
    """
    said = subprocess.check_output([sys.executable, "-c", code, scene_path], text=True, timeout=200)
    assert said.count('get_context("spawn")') == 2
