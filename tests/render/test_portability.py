"""What another driver or a GPU needs: few copies, few cycles, no stall, and a check of its own."""

import numpy as np
import pytest

import svo
from support.invariants import check_tree
from svo.cli.main import main
from svo.render.renderer import engine_of

pytestmark = pytest.mark.kernels

HOME = svo.Camera((0.3, 0.5, 2.4), (0, 0, 0))


def cold_start(renderer):
    frames = [renderer.frame(HOME)]
    while not frames[-1].stats.converged:
        engine_of(renderer).client.loader.wait()
        frames.append(renderer.frame(HOME))
    return frames


@pytest.mark.parametrize("is_staged", [False, True])
def test_each_way_of_uploading(scene, traversal, monkeypatch, is_staged):
    with svo.Renderer(scene, (160, 120), "200K") as renderer:
        engine = engine_of(renderer)
        server = engine.context.server
        if not is_staged:
            monkeypatch.setattr(server, "upload", lambda dirty, _: server.upload_ranges(dirty, 0.6))
        for eye in np.random.default_rng(0).normal(size=(30, 3)):
            stats = renderer.frame(svo.Camera(eye, (0, 0, 0))).stats
            assert stats.copies <= (1 if is_staged else stats.uploaded_slots)
            engine.client.loader.wait()
        check_tree(engine.client, engine.file, server.download())


def test_only_a_cpu_reads_the_slots_in_place(scene, traversal):
    with svo.Renderer(scene, (16, 16)) as renderer:
        renderer.converge(HOME)
        engine = engine_of(renderer)
        engine.client.slots.words[0, -1] ^= 1
        is_shared = engine.context.server.download()[0, -1] == engine.client.slots.words[0, -1]
        assert is_shared == engine.context.program.shares_memory


def test_a_cycle_brings_several_levels(scene):
    with svo.Renderer(scene, (400, 400)) as renderer:
        frames = cold_start(renderer)
        check_tree(engine_of(renderer).client, engine_of(renderer).file)
    final = next(n for n, f in enumerate(frames, 1) if (f.depth == frames[-1].depth).mean() > 0.99)
    assert final <= 5 < scene.grid.depth


def test_without_the_private_call_of_pyopencl(scene, traversal, monkeypatch):
    pictures = []
    for _ in range(2):
        with svo.Renderer(scene, (64, 48)) as renderer:
            pictures.append(renderer.converge(HOME).color)
        monkeypatch.setattr("svo.render.device.program.FAST_SETTER", "gone")
    assert np.array_equal(*pictures)


def test_the_check_of_devices_passes_and_can_fail(monkeypatch, capsys):
    monkeypatch.setattr("svo.bench.device_check.LARGE_DEPTH", 5)
    monkeypatch.setattr("svo.bench.device_check.TIMED_FRAMES", 1)
    assert main(["devices", "--check"]) == 0
    lines = capsys.readouterr().out
    assert lines.count("   ok ") == 4 * len(svo.devices()) and "raycast" in lines
    monkeypatch.setattr("svo.bench.device_check.Pyramid.bounds", lambda _: ((0, 0, 0), (2, 2, 2)))
    assert main(["devices", "--check"]) == 1 and "WRONG" in capsys.readouterr().out
