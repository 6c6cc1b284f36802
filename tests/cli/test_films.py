"""Films, turntables, smooth paths, and the flags of stills."""

import json
import shlex

import numpy as np
import pytest
import trimesh
from PIL import Image, ImageSequence

import svo
from svo.cli.main import main
from svo.render.camera_path import CameraPath


@pytest.fixture
def render(capsys, tmp_path, monkeypatch):
    """Draws a long red box that lies off the origin. Returns the status and the messages."""
    monkeypatch.chdir(tmp_path)
    box = trimesh.creation.box((3, 0.5, 1)).apply_translation((10, 20, 30))
    box.visual.vertex_colors = 200, 40, 20
    svo.build(box, "box.svo", depth=7)
    return lambda line: (main(shlex.split(f"render box.svo {line}")), capsys.readouterr().err)


def decoded(name, kind="rgb24"):
    """Returns the pictures of a film, and its seconds."""
    if name.endswith(".gif"):
        with Image.open(name) as film:
            frames = [
                (np.array(f.convert("RGB")), f.info["duration"])
                for f in ImageSequence.Iterator(film)
            ]
        return [picture for picture, _ in frames], sum(ms for _, ms in frames) / 1000
    with pytest.importorskip("av").open(name) as film:
        pictures = [each.to_ndarray(format=kind) for each in film.decode(video=0)]
        return pictures, film.duration / 1e6


@pytest.mark.parametrize("suffix", ["mp4", "webm", "gif"])
def test_a_film_holds_the_pictures_of_the_flight(render, suffix):
    pytest.importorskip("av")
    flags = "--turntable 0.5 --fps 24 --size 256x160 --eye 13 22 34"
    assert (
        render(f"-o a.{suffix} {flags} --depth-out d.npy")[0] == render(f"-o a.png {flags}")[0] == 0
    )
    pictures, seconds = decoded(f"a.{suffix}")
    assert len(pictures) == 12 and seconds == pytest.approx(0.5, abs=0.006)
    for number, picture in enumerate(pictures):
        still, depth = np.array(Image.open(f"a-{number:04}.png")), np.load(f"d-{number:04}.npy")
        difference = picture.astype(int) - still
        assert np.abs(difference).mean() < 3
        assert np.abs(np.median(difference[np.isfinite(depth)], axis=0)).max() <= 4


def test_odd_sides_and_transparency(render):
    av = pytest.importorskip("av")
    status, messages = render("-o a.mp4 --turntable 0.1 --size 33x21")
    assert status == 0 and "even sides" in messages and decoded("a.mp4")[0][0].shape == (22, 34, 3)
    assert (
        render("-o a.gif --turntable 0.01 --size 33x21")[0] == 0 and len(decoded("a.gif")[0]) == 1
    )
    assert render("-o a.webm --turntable 0.1 --size 33x21 --background none")[0] == 0
    with av.open("a.webm") as film:  # FFmpeg's own decoder drops the alpha
        packet = next(film.demux(video=0))
        (frame,) = av.CodecContext.create("libvpx-vp9", "r").decode(packet)
    alpha = frame.to_ndarray(format="rgba")[..., 3]
    assert alpha.shape == (21, 33) and alpha[0, 0] < 5 and alpha[10, 16] > 250


@pytest.mark.parametrize("flags", ["", "--fit --eye 0 90 0", "--fit --ortho 1"])
def test_a_turntable_keeps_the_model_in_view_and_goes_round_once(render, flags):
    assert render(f"-o a.png --depth-out d.npy --turntable 1 --fps 8 --size 120x90 {flags}")[0] == 0
    seen = np.isfinite([np.load(f"d-{number:04}.npy") for number in range(8)])
    assert not (seen[:, [0, -1]].any() or seen[:, :, [0, -1]].any())
    assert max(seen.any(axis=(0, 1)).mean(), seen.any(axis=(0, 2)).mean()) > 0.75
    assert (seen[:4] != seen[4:]).mean() < 0.01 < (seen[0] != seen[2]).mean()  # it is symmetric


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-o a.mp4", "needs --turntable"),
        ("-o a.avi --turntable 1", ".mp4, .webm, .gif"),
        ("-o a.gif --turntable 0", "above zero"),
        ("-o a.gif --turntable nan", "above zero"),
        ("-o a.gif --turntable 1 --fps 60", "to 50 frames"),
        ("-o a.mp4 --turntable 1 --background none", "no transparency"),
        ("-o a.gif --turntable 1 --path box.svo", "leave out --fit and --turntable"),
        ("-o a.png --exposure 99", "exposure must be"),
    ],
)
def test_impossible_flags_leave_no_file(render, tmp_path, line, message):
    status, messages = render(line)
    assert status == 2 and message in messages
    assert [each.name for each in tmp_path.iterdir()] == ["box.svo"]


def test_an_interrupted_film_leaves_the_older_one(render, tmp_path, monkeypatch):
    pytest.importorskip("av")
    (tmp_path / "a.mp4").write_text("older")
    left, converge = iter(range(3)), svo.Renderer.converge

    def stopping(renderer, camera):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return converge(renderer, camera)

    monkeypatch.setattr(svo.Renderer, "converge", stopping)
    assert render("-o a.mp4 --turntable 1 --size 32x32")[0] == 130
    assert (tmp_path / "a.mp4").read_text() == "older" and len([*tmp_path.iterdir()]) == 2


def test_a_camera_that_sees_nothing_is_told_where_the_model_is(render):
    flags = "-o a.png --size 40x40 --eye 0 0 3 --target 0 0 0"
    status, messages = render(flags)
    assert status == 0 and "sees nothing; the model spans (8.5, 19.75, 29.5)" in messages
    assert "warning" not in render(f"{flags} --fit --exposure 1 --mode elevation --legend")[1]
    assert "in 3 of 3 frames" in render(f"{flags} --turntable 0.1")[1]


def smooth_path(tmp_path, eyes, times=None, **more):
    keys = [
        {"time": time, "eye": eye, "target": (0, -9, 0)}
        for time, eye in zip(times or range(len(eyes)), eyes, strict=True)
    ]
    (tmp_path / "a.json").write_text(json.dumps({"smooth": True, "keys": keys} | more))
    return CameraPath.load(tmp_path / "a.json")


def eyes_of(path, count=2001):
    return np.array([path.at(each).eye for each in np.linspace(0, path.duration, count)])


@pytest.mark.parametrize("is_closed", [False, True])
def test_a_smooth_path_passes_its_keys_at_an_even_speed_without_corners(tmp_path, is_closed):
    keys = [(0, 0, 0), (1, 0, 0), (2, 1, 1), (2, 6, 9), (-4, 3, 3)] + [(0, 0, 0)] * is_closed
    eyes = eyes_of(smooth_path(tmp_path, keys))
    steps = np.diff(eyes, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    assert np.ptp(lengths) < 0.06 * lengths.mean()
    assert np.linalg.norm(eyes[:, None] - keys, axis=2).min(axis=0).max() < lengths.mean()
    assert np.allclose(eyes[[0, -1]], [keys[0], keys[-1]])
    bends = np.diff(np.vstack([steps, steps[: int(is_closed)]]), axis=0)
    assert np.linalg.norm(bends, axis=1).max() < 0.1 * lengths.mean()


def test_a_pause_keeps_its_time_and_a_single_key_stands_still(tmp_path):
    path = smooth_path(tmp_path, [(0, 0, 0), (1, 0, 0), (1, 0, 0), (4, 0, 0)], [5, 7, 10, 12])
    assert np.allclose(eyes_of(path, 8)[:, 0], [0, 1, 1, 1, 1, 2, 3, 4], atol=1e-3)
    assert smooth_path(tmp_path, [(1, 2, 3)]).at(0).eye == (1, 2, 3)
    assert not smooth_path(tmp_path, [(1, 2, 3)], smooth=False).smooth
    with pytest.raises(svo.SvoError, match=r"a\.json.*true or false"):
        smooth_path(tmp_path, [(1, 2, 3)], smooth="no")
