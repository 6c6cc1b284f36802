"""The frame cycle on a real device: convergence, memory pressure, damage and devices."""

import gc
import threading
from types import SimpleNamespace

import numpy as np
import pyopencl as cl
import pytest

import svo
from support.invariants import check_tree
from support.plain_format import PlainModel
from svo.model import file_of
from svo.render.device.commands import Commands, Stopwatch, tick_ms
from svo.render.device.devices import choose_device, rank
from svo.render.device.program import choose_traversal
from svo.render.device.server import count_slots
from svo.render.renderer import engine_of

pytestmark = pytest.mark.kernels

HOME, SIZE = svo.Camera((0.3, 0.5, 2.4), (0, 0, 0)), (160, 120)


def random_cameras(count, seed=0):
    random = np.random.default_rng(seed)
    return [svo.Camera(random.normal(size=3), random.normal(size=3) * 0.2) for _ in range(count)]


def cold(model, **options):
    with svo.Renderer(model, SIZE, **options) as renderer:
        return renderer.converge(HOME)


@pytest.mark.parametrize("slots", [8, 200])
def test_client_equals_server_through_a_random_flight(scene, traversal, slots):
    with svo.Renderer(scene, SIZE, slots * 1024) as renderer:
        engine, evicted = engine_of(renderer), 0
        for camera in random_cameras(12):
            for _ in range(6):
                stats = renderer.frame(camera).stats
                engine.client.loader.wait()
                evicted += stats.evicted
                assert stats.resident <= slots and stats.copies <= stats.uploaded_slots
            check_tree(engine.client, engine.file, engine.context.server.download())
        assert evicted > 0 and engine.context.server.tree.size == slots * 1024


def test_the_same_image_after_any_flight(scene, traversal):
    first = cold(scene)
    with svo.Renderer(
        scene, SIZE, first.stats.resident * 1024
    ) as renderer:  # not one slot to spare
        for seed in range(3):
            for camera in random_cameras(3, seed):
                renderer.converge(camera)
            again = renderer.converge(HOME)
            assert again.stats.converged
            assert np.array_equal(again.color, first.color) and np.array_equal(
                again.depth, first.depth
            )


@pytest.mark.parametrize("share", [0.03, 0.2, 0.7])
@pytest.mark.parametrize("history", [0, 3])
def test_a_view_that_wants_too_much_settles_evenly(scene, share, history):
    whole = cold(scene)
    with svo.Renderer(
        scene, SIZE, int(whole.stats.resident * share) * 1024, mode="level"
    ) as renderer:
        for camera in random_cameras(history):
            renderer.converge(camera)
        frame = renderer.converge(HOME)
        assert frame.stats.buffer_limited and not frame.stats.converged
        assert np.isfinite(frame.depth[np.isfinite(whole.depth)]).all()
        assert len(np.unique(frame.color[np.isfinite(frame.depth)], axis=0)) <= 3
        for _ in range(140):  # the jitter goes round twice
            later = renderer.frame(HOME)
            assert later.stats.uploaded_slots == 0 and later.stats.buffer_limited
        assert np.array_equal(later.color, frame.color)


def test_a_frame_never_waits_for_the_disk(scene, monkeypatch):
    storage, allowed = file_of(scene).storage, threading.Event()
    with svo.Renderer(scene, SIZE) as renderer:
        read = storage.read
        monkeypatch.setattr(storage, "read", lambda ranges: allowed.wait() and read(ranges))
        frames = [renderer.frame(HOME) for _ in range(3)]
        assert [(f.stats.resident, f.stats.requested, f.stats.converged) for f in frames] == [
            (1, 1, False)
        ] * 3
        allowed.set()
        assert renderer.converge(HOME).stats.converged


def test_arrays_stay_valid_and_sizes_may_change(scene, traversal):
    with svo.Renderer(scene, SIZE) as renderer:
        view = renderer.converge(HOME).color[30:60]
        copy = view.copy()
        for number, camera in enumerate(random_cameras(12)):
            renderer.size = (SIZE[0] + number // 8, SIZE[1])
            frame = renderer.frame(camera)
    assert np.array_equal(view, copy)
    assert (frame.color.shape, frame.depth.shape, frame.depth.dtype) == (
        (120, 161, 4),
        (120, 161),
        np.float32,
    )
    assert frame.stats["resident"] == frame.stats.resident and frame.stats.raycast_ms > 0


def test_detail_sets_the_level(scene):
    with svo.Renderer(scene, SIZE) as renderer:
        renderer.detail = 0.25
        coarse = renderer.converge(HOME).stats.resident
        renderer.detail = 1
        assert 8 < renderer.converge(HOME).stats.resident / coarse < 24


@pytest.mark.parametrize("size", [(300, 100), (100, 300)])
def test_framing_shows_the_whole_model(scene, size):
    with svo.Renderer(scene, size) as renderer:
        hit = np.isfinite(renderer.converge(svo.Camera.framing(scene, size)).depth)
    assert hit.sum() == hit[1:-1, 1:-1].sum() > 1500


def test_a_damaged_treelet_leaves_its_parent(scene, scene_path, tmp_path, traversal):
    with svo.Renderer(scene, SIZE) as renderer:
        whole, slots = renderer.converge(HOME), engine_of(renderer).client.slots
        number = int(slots.numbers[whole.stats.resident // 2])
    data = bytearray(scene_path.read_bytes())
    data[PlainModel(data).ranges[number][-1]] ^= 1
    (tmp_path / "bad.svo").write_bytes(data)
    with svo.open(tmp_path / "bad.svo") as model, svo.Renderer(model, SIZE) as renderer:
        with pytest.warns(svo.SvoWarning, match=f"bad.svo: treelet {number} is damaged") as caught:
            frame = renderer.converge(HOME)
        renderer.frame(HOME)
    assert len(caught) == frame.stats.damaged == 1
    assert (frame.depth <= whole.depth * 1.0001).all() and 0.95 < (
        frame.depth == whole.depth
    ).mean() < 1


def test_a_file_that_shrinks_is_an_error(scene_path, tmp_path):
    (tmp_path / "a.svo").write_bytes(scene_path.read_bytes())
    with svo.open(tmp_path / "a.svo") as model, svo.Renderer(model, SIZE) as renderer:
        (tmp_path / "a.svo").write_bytes(b"")
        with pytest.raises(svo.SvoError, match="became shorter"):
            renderer.converge(HOME)


def test_no_thread_outlives_its_renderer(scene):
    before = set(threading.enumerate())
    with svo.Renderer(scene, SIZE) as closed:
        svo.Renderer(scene, SIZE, target_ms=5).frame(HOME)
    gc.collect()
    assert set(threading.enumerate()) <= before
    with pytest.raises(svo.SvoError, match="closed"):
        closed.frame(HOME)


def test_a_buffer_above_the_device_limit_is_clamped(scene):
    with pytest.warns(svo.SvoWarning, match=r"limited to [\d.]+ [MG]iB.*in place of 4 TiB"):
        assert cold(scene, incore_bytes="4T").stats.converged
    small = SimpleNamespace(max_mem_alloc_size=100 << 10, name="small")
    with pytest.warns(svo.SvoWarning, match="100 KiB"):
        assert count_slots(file_of(scene), small, 1 << 20) == 100


def test_a_gpu_is_preferred_and_gets_the_ray_kernel(monkeypatch):
    def device(kind, version, unified=True):
        return SimpleNamespace(
            type=kind,
            platform=SimpleNamespace(version=version),
            host_unified_memory=unified,
            max_compute_units=8,
        )

    monkeypatch.delenv("SVO_TRAVERSAL", raising=False)
    gpu, cpu = cl.device_type.GPU, cl.device_type.CPU
    best_first = [
        device(gpu, "CUDA", False),
        device(gpu, "NEO"),
        device(cpu, "PoCL 3.1+debian"),
        device(cpu, "PoCL 3.0-rc2"),
    ]
    worst_first = best_first[::-1]
    assert sorted(worst_first, key=rank) == best_first
    assert list(map(choose_traversal, best_first)) == ["ray", "ray", "packet", "packet"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": (0, 5)}, "width and height"),
        ({"size": (5, 20_000)}, "width and height"),
        ({"incore_bytes": 100}, "cannot hold one"),
        ({"mode": "pretty"}, "no mode 'pretty'"),
        ({"sampling": "half"}, "no sampling 'half'"),
        ({"target_ms": -1}, "above zero"),
        ({"device": "abacus"}, "no OpenCL device matches"),
    ],
)
def test_impossible_options(scene, options, message):
    with pytest.raises(svo.SvoError, match=message):
        svo.Renderer(scene, **options)


@pytest.mark.parametrize(
    "change",
    [{"eye": (0, 0, 0)}, {"eye": (np.nan, 0, 1)}, {"eye": (1, 2)}, {"up": (0, 0, 0)}, {"fov": 180}],
)
def test_impossible_cameras(change):
    with pytest.raises(svo.SvoError):
        svo.Camera(**{"eye": (0, 0, 1), "target": (0, 0, 0)} | change)


def test_looking_along_the_up_axis_works(scene):
    with svo.Renderer(scene, SIZE) as renderer:
        assert np.isfinite(renderer.converge(svo.Camera((0, 3, 0), (0, 0, 0))).depth[60, 80])


def test_feedback_is_read_whole_when_there_is_more_than_last_time(scene):
    with svo.Renderer(scene, SIZE) as renderer:
        renderer.converge(HOME)
        analysis = engine_of(renderer).analysis
        whole, analysis._expected = analysis.read().copy(), 1
        analysis._records[:] = 0
        analysis.start_reading()
        assert len(whole) > 1 and np.array_equal(analysis.read(), whole)


def timed(start, end):
    times = {cl.profiling_info.START: start, cl.profiling_info.END: end}
    return SimpleNamespace(get_profiling_info=times.get)


@pytest.mark.parametrize(
    ("platform", "name", "ticks"),
    [("Apple", "Apple M2", 24_000), ("Apple", "AMD Radeon Pro", 10**6), ("NVIDIA", "RTX", 10**6)],
)
def test_a_millisecond_is_one_on_every_driver(platform, name, ticks):
    device = SimpleNamespace(name=name, platform=SimpleNamespace(name=platform))
    assert ticks * tick_ms(device) == pytest.approx(1)


def test_commands_without_times_count_nothing():
    commands = Commands(cl.Context([choose_device(None)]))
    events = [timed(0, 10**12), timed(7, 0), timed(0, 0), timed(5, 2_000_005)]
    assert commands.device_ms(events) == pytest.approx(2)


def test_a_stage_is_charged_for_its_own_commands_and_not_for_waiting(monkeypatch):
    clock, commands = [0.0], Commands(cl.Context([choose_device(None)]))
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    watch = Stopwatch(commands)
    with watch("raycast"):
        clock[0] += 0.001
        commands.events.append(timed(5, 20_000_005))
    with watch("readback"):
        clock[0] += 0.022
        commands.waited += 0.020
    assert watch.times() == pytest.approx({"raycast_ms": 21, "readback_ms": 2, "frame_ms": 23})
