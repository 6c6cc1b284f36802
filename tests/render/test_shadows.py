"""The sun and its shadows, against rays through exact shapes."""

import numpy as np
import pytest
import trimesh

import svo

pytestmark = pytest.mark.kernels

SIZE, SUN = (200, 150), np.array([0.5, 1, 0.2])
ABOVE = svo.Camera((0.4, 2.4, 2.6), (0, 0, 0))
CENTRE, RADIUS = np.array([0.3, 0.8, 0]), 0.4


def ball_over_a_slope(depth, attributes="color,normal"):
    ball = trimesh.creation.icosphere(3, RADIUS).apply_translation(CENTRE)
    corners = [(x, 0.1 * x + 0.05 * z, z) for x, z in [(-2, -2), (-2, 2), (2, 2), (2, -2)]]
    floor = trimesh.Trimesh(corners, [(0, 1, 2), (0, 2, 3)])
    return svo.voxelize(ball + floor, depth=depth, attributes=attributes)


@pytest.fixture(scope="module")
def model():
    return ball_over_a_slope(9)


def shadowed(model, camera, detail=1, **options):
    """Return which pixels shadows make darker, and the frame."""
    with svo.Renderer(model, SIZE, sun=SUN, **options) as renderer:
        renderer.detail, renderer.shadows = detail, True
        frame = renderer.converge(camera)
        renderer.shadows = False
        plain = renderer.converge(camera)
    assert frame.stats.converged and np.array_equal(frame.depth, plain.depth)
    return frame.color[..., 0] < plain.color[..., 0], frame


def check(is_dark, frame, margin):
    """On the floor, away from the shadow's edge by a margin."""
    points = frame.points()
    apart = np.linalg.norm(np.cross(points - CENTRE, SUN / np.linalg.norm(SUN)), axis=2)
    is_floor = np.linalg.norm(points - CENTRE, axis=2) > RADIUS + 0.2
    inside, outside = is_floor & (apart < RADIUS - margin), is_floor & (apart > RADIUS + margin)
    assert inside.sum() > 30 and is_dark[inside].all() and not is_dark[outside].any()


@pytest.mark.parametrize("detail", [0.5, 1, 4])
def test_no_acne_and_no_leak_at_any_detail(model, traversal, detail):
    is_dark, frame = shadowed(model, ABOVE, detail)
    check(is_dark, frame, 0.03 + 0.08 / detail)
    towards = (frame.points() - CENTRE) / RADIUS
    is_sunny = (np.linalg.norm(towards, axis=2) < 1.3) & (towards @ SUN > 0.5)
    assert is_sunny.any() and not is_dark[is_sunny].any()


def test_what_is_off_screen_is_streamed_in_for_its_shadow(model, traversal):
    camera = svo.Camera((-0.1, 0.3, -0.16), (-0.1, 0, -0.16), (0, 0, 1), ortho=1.4)
    is_dark, frame = shadowed(model, camera)
    assert np.nanmax(frame.points()[..., 1]) < 0.2
    check(is_dark, frame, 0.04)


def test_what_is_clipped_casts_none(model, traversal):
    assert not shadowed(model, ABOVE, clip=(-9, -9, -9, 9, 0.35, 9))[0].any()


def test_shadows_on_contours(traversal):
    check(*shadowed(ball_over_a_slope(5, "color,normal,contour"), ABOVE), 0.09)


def test_the_sun_stays_where_it_is_while_the_camera_moves(model):
    top, brightness = CENTRE + RADIUS * SUN / np.linalg.norm(SUN), []
    with svo.Renderer(model, (33, 33), sun=SUN) as renderer:
        for away in [(2, 1, 0), (-1, 2, 1)]:
            brightness.append(int(renderer.converge(svo.Camera(top + away, top)).color[16, 16, 0]))
        renderer.sun = -SUN
        dark = renderer.converge(svo.Camera(top + away, top)).color[16, 16, 0]
    assert min(brightness) > 190 and np.ptp(brightness) < 12 and dark < 130
