"""What becomes of the work of a build that was interrupted."""

import pytest
import trimesh

import svo
from svo.builders.binning import passes

RING = trimesh.creation.torus(1, 0.3)


@pytest.fixture
def interrupted(build, small_blocks, build_until):
    """Leaves a build of the ring that has finished ten blocks, and returns its final bytes."""
    small_blocks(2000)
    svo.build(RING, build.path, depth=7)
    expected = build.path.read_bytes()
    build.path.unlink()
    build_until(10, RING, build.path, depth=7)
    return expected


@pytest.mark.parametrize("is_damaged", [False, True])
def test_bins_are_kept_unless_they_are_damaged(build, interrupted, monkeypatch, is_damaged):
    (kept,) = build.folder.glob("*.partial/*/kept-*/bins-*")
    if is_damaged:
        kept.write_bytes(bytes(100) + kept.read_bytes()[100:])
    calls, sort = [], passes.sorted_tables
    monkeypatch.setattr(passes, "sorted_tables", lambda *given: calls.append(1) or sort(*given))
    svo.build(RING, build.path, depth=7, resume=True)
    assert (build.path.read_bytes(), bool(calls)) == (interrupted, is_damaged)


def test_the_same_build_goes_on_without_being_asked(build, interrupted):
    with pytest.warns(svo.SvoWarning, match="going on with its unfinished build"):
        svo.build(RING, build.path, depth=7)
    assert build.path.read_bytes() == interrupted and list(build.folder.iterdir()) == [build.path]


def test_another_build_sets_the_old_work_aside(build, interrupted):
    with pytest.warns(svo.SvoWarning, match=r"moved to .*model\.svo\.partial-1"):
        assert len(build(trimesh.creation.box(), depth=3).cells) == 296
    (build.folder / "model.svo.partial-1").rename(build.folder / "model.svo.partial")
    svo.build(RING, build.path, depth=7, resume=True)
    assert build.path.read_bytes() == interrupted and list(build.folder.iterdir()) == [build.path]


def test_a_build_that_fails_at_once_leaves_the_old_work_alone(build, interrupted):
    with pytest.raises(svo.SvoError, match="vertex 4"):
        build.file("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 4\n")
    svo.build(RING, build.path, depth=7, resume=True)
    assert build.path.read_bytes() == interrupted
