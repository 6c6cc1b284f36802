"""Predicting where a camera will be."""

import numpy as np
import pytest

import svo
from svo.render.passes.view import Viewport
from svo.render.renderer import engine_of
from svo.streaming.frustum import FRAMES_AHEAD, predicted_frustum

GRID = svo.Grid((-1, -1, -1), 1 / 128, 8)
FLIGHTS = {
    "straight": lambda n: svo.Camera((0.1 * n, 1, 3 - 0.2 * n), (0.1 * n, 0, -0.2 * n)),
    "orbit": lambda n: svo.Camera((3 * np.sin(0.05 * n), 1, 3 * np.cos(0.05 * n)), (0, 0, 0)),
}


@pytest.mark.parametrize("flight", FLIGHTS)
def test_the_prediction_is_where_a_steady_flight_arrives(flight):
    before, now, later = (
        Viewport(FLIGHTS[flight](n), GRID, (64, 48)) for n in (0, 1, 1 + FRAMES_AHEAD)
    )
    predicted = predicted_frustum(now.frustum, now.motion_since(before))
    assert predicted.eye == pytest.approx(later.eye)
    assert predicted.normals == pytest.approx(later.frustum.normals)


@pytest.mark.kernels
def test_an_eye_that_slides_without_turning_loads_what_comes_into_view(scene):
    resident = {}
    for prefetches in (True, False):
        with svo.Renderer(scene, (320, 240), target_ms=1e6) as renderer:
            engine_of(renderer).prefetches = prefetches
            for x in np.linspace(-3.6, -2.6, 9):
                frame = renderer.frame(svo.Camera((x, 0, 1.6), (x, 0, 0)))
                engine_of(renderer).client.loader.wait()
            resident[prefetches] = frame.stats.resident
    assert resident[True] > 3 * resident[False]
