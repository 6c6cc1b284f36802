"""Amortised sampling, anti-aliasing and both budgets, on a real device."""

import numpy as np
import pytest

import svo
from support.reference import linear, srgb
from svo.render.instruments import Instruments, Method
from svo.render.modes import METHOD_COLORS
from svo.render.renderer import engine_of

pytestmark = pytest.mark.kernels

SIZE = 323, 241


def ssim(a, b):
    similarity = pytest.importorskip("skimage.metrics").structural_similarity
    return similarity(*(each @ (0.3, 0.59, 0.11, 0) for each in (a, b)), data_range=255)


def orbit(frame, step=0.03):
    return svo.Camera((2.4 * np.sin(frame * step), 0.5, 2.4 * np.cos(frame * step)), (0, 0, 0))


@pytest.fixture
def exact(scene):
    with svo.Renderer(scene, SIZE) as renderer:
        yield renderer.converge


def fly(renderer, cameras):
    for camera in cameras:
        frame = renderer.frame(camera)
        engine_of(renderer).client.loader.wait()
    return frame


@pytest.mark.parametrize(
    ("options", "frames"),
    [
        ({"sampling": "checkerboard"}, 2),
        ({"sampling": "quarter"}, 4),
        ({"target_ms": 0.01}, 8),
        ({"target_ms": 1e6}, 1),
        ({"target_ms": 0.01, "budget": "regions"}, 8),
        ({"target_ms": 1e6, "budget": "regions"}, 1),
    ],
)
def test_a_still_camera_reaches_the_full_image(scene, traversal, exact, options, frames):
    with svo.Renderer(scene, SIZE, **options) as renderer:
        fly(renderer, map(orbit, range(-4, 8)))
        since_upload = 0
        while not (frame := fly(renderer, [orbit(7)])).stats.converged:
            since_upload = (
                1 if frame.stats.uploaded_slots or frame.stats.requested else since_upload + 1
            )
            assert since_upload <= frames
    assert np.array_equal(frame.color, exact(orbit(7)).color) and np.array_equal(
        frame.depth, exact(orbit(7)).depth
    )
    assert not frame.color.flags.writeable


@pytest.mark.parametrize(
    "way",
    [
        "checkerboard",
        "quarter",
        "corners",
        "supersample",
        Method.COARSE,
        Method.COARSER,
        Method.AMORTISED,
    ],
)
def test_a_moving_picture_stays_close(scene, traversal, exact, way):
    with svo.Renderer(scene, SIZE, sampling=way if isinstance(way, str) else "full") as renderer:
        if isinstance(way, Method):
            Instruments(renderer).use_only(way)
        renderer.converge(orbit(0))
        frame, truth = fly(renderer, map(orbit, range(1, 12))), exact(orbit(11))
    assert 0.88 < ssim(frame.color, truth.color) < 1
    assert np.isclose(frame.depth, truth.depth, rtol=0.03).mean() > (
        0.93 if way == Method.COARSER else 0.97
    )


def test_what_was_hidden_is_cast_anew(scene, traversal):
    with svo.Renderer(scene, SIZE, sampling="quarter") as renderer:
        renderer.converge(orbit(40))
        renderer.converge(orbit(0))
        frame = renderer.frame(orbit(40))
    with svo.Renderer(scene, SIZE) as renderer:
        renderer.detail = 1 / 3  # as in a moving `quarter`
        truth = renderer.converge(orbit(40))
    hit = np.isfinite(truth.depth)
    assert (frame.depth == truth.depth)[hit].mean() > 0.4  # else a quarter at best
    assert np.isclose(frame.depth, truth.depth, rtol=0.03).mean() > 0.99


def test_pixels_whose_treelets_arrived_are_cast_anew(scene, traversal):
    with svo.Renderer(scene, SIZE, sampling="quarter", mode="level") as renderer:
        for _ in range(5):
            frame = fly(renderer, [orbit(0)])
        assert frame.stats.inserted
        _, counts = np.unique(frame.color[np.isfinite(frame.depth)], axis=0, return_counts=True)
    assert counts.max() > 0.8 * counts.sum()  # else each of four levels would have a quarter


@pytest.mark.parametrize(
    ("sampling", "target_ms"), [("supersample", None), ("supersample", 0.01), ("corners", None)]
)
def test_anti_aliasing_equals_a_larger_image_averaged(scene, traversal, sampling, target_ms):
    (width, height), camera = (80, 60), orbit(0)
    with svo.Renderer(
        scene, (width, height), sampling=sampling, target_ms=target_ms, mode="color"
    ) as renderer:
        frame = renderer.converge(camera)
        assert frame.stats.converged and np.array_equal(renderer.frame(camera).color, frame.color)
    with svo.Renderer(scene, (5 * width, 5 * height), mode="color") as renderer:
        if sampling == "supersample":
            samples = renderer.converge(camera).color[..., :3].reshape(height, 5, width, 5, 3)
        else:
            renderer.size = width + 1, height + 1
            fov = 2 * np.degrees(np.arctan(np.tan(np.radians(22.5)) * (height + 1) / height))
            corners = renderer.converge(svo.Camera(camera.eye, camera.target, fov=fov)).color[
                ..., :3
            ]
            samples = np.lib.stride_tricks.sliding_window_view(corners, (2, 2), (0, 1)).transpose(
                0, 3, 1, 4, 2
            )
    assert (
        np.percentile(
            np.abs(frame.color[..., :3] - np.sqrt((samples.astype(float) ** 2).mean(axis=(1, 3)))),
            99.9,
        )
        <= 1
    )
    assert np.abs(frame.color[..., :3] - srgb(linear(samples).mean(axis=(1, 3)))).mean() < 0.5


@pytest.mark.parametrize("sampling", ["quarter", "supersample"])
def test_sampling_ends_when_the_buffer_is_the_limit(scene, sampling):
    with svo.Renderer(scene, SIZE, "60K", sampling=sampling) as renderer:
        stats = renderer.converge(orbit(0)).stats
    assert stats.buffer_limited and not stats.converged


@pytest.mark.parametrize(
    "options",
    [
        {"sampling": "quarter"},
        {"sampling": "corners"},
        {"sampling": "supersample", "target_ms": 0.01},
        {"sampling": "corners", "target_ms": 1e6},
        {"sampling": "corners", "target_ms": 0.5, "budget": "regions"},
    ],
)
def test_any_size_and_mode_between_frames(scene, traversal, options):
    with svo.Renderer(scene, **options) as renderer, svo.Renderer(scene, **options) as fresh:
        for renderer.size, renderer.mode in zip(
            [(1, 1), (65, 3), (7, 130), (7, 130), (66, 67)],
            ["shaded", "depth", "color", "normal", "method"],
            strict=True,
        ):
            frame = fly(renderer, map(orbit, (0, 1, 2, 3, 3, 3)))
            assert frame.depth.shape == renderer.size[::-1] and not np.isnan(frame.depth).any()
        fresh.size, renderer.mode = renderer.size, "shaded"
        assert np.array_equal(renderer.converge(orbit(3)).color, fresh.converge(orbit(3)).color)


@pytest.mark.parametrize("budget", ["frame", "regions"])
def test_the_target_decides_the_methods_and_the_debug_mode_shows_them(scene, budget):
    tints = {}
    for target in (1e6, 0.01):
        with svo.Renderer(scene, SIZE, target_ms=target, budget=budget, mode="method") as renderer:
            color = fly(renderer, map(orbit, range(20))).color.astype(int)
            methods = engine_of(renderer).methods
        tints[target] = Method(methods[1, 2])
        assert (color[64:128, 128:192] - METHOD_COLORS[methods[1, 2]] // 2)[..., :3].clip(
            0, 127
        ).min() > 0
    assert tints[1e6] == Method.FULL != tints[0.01]


def test_cached_images_serve_a_slow_camera_but_not_a_fast_one(scene, traversal, exact):
    with svo.Renderer(scene, SIZE) as renderer:
        engine = engine_of(renderer)
        renderer.converge(orbit(0))
        Instruments(renderer).use_only(Method.CACHED)
        frame = fly(renderer, [orbit(n, 0.001) for n in range(10)])
        assert (engine.methods == Method.CACHED).sum() >= 4
        truth = exact(orbit(9, 0.001))
        assert ssim(frame.color, truth.color) > 0.97
        assert np.isclose(frame.depth, truth.depth, rtol=0.02).mean() > 0.99
        fly(renderer, [orbit(n, 0.3) for n in range(1, 4)])
        assert not (engine.methods == Method.CACHED).any()


def test_prefetching_loads_what_a_turn_will_see(scene, monkeypatch):
    # Descendants that come along with a request would blur the count.
    monkeypatch.setattr("svo.streaming.insertion._add_descendants", lambda *given: given[-1])

    def turning(frame):
        return svo.Camera(
            (0, 0, 1.6), (np.sin(1.8 - 0.09 * frame), 0, 1.6 - np.cos(1.8 - 0.09 * frame))
        )

    resident = {}
    for prefetch in (True, False):
        with svo.Renderer(scene, SIZE, target_ms=1e6) as renderer:
            if not prefetch:
                engine_of(renderer).prefetches = False
            resident[prefetch] = fly(renderer, map(turning, range(10))).stats.resident
    assert resident[True] > 3 * resident[False]


@pytest.mark.parametrize("options", [{"sampling": "supersample"}, {"sampling": "quarter"}])
def test_a_view_that_settled_while_frozen_refines_afterwards(scene, options):
    camera = svo.Camera((0, 0, 3), (0, 0, 0))
    with (
        svo.Renderer(scene, (96, 64), **options) as thawed,
        svo.Renderer(scene, (96, 64), **options) as fresh,
    ):
        engine_of(thawed).settings.frozen = True
        thawed.converge(camera)
        engine_of(thawed).settings.frozen = False
        while not (frame := thawed.frame(camera)).stats.converged:
            engine_of(thawed).client.loader.wait()
        assert np.array_equal(frame.color, fresh.converge(camera).color)
