import contextlib
import os
from pathlib import Path

import pytest
import trimesh
from hypothesis import HealthCheck, settings

import svo
from support.models import Builder
from svo.builders.tree.subtree import Job
from svo.caches import code_folder

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has everything, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("SVO_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr[-1]}"
    return report


class RealModels:
    """`data / name` is the path of a real model. A test skips if that is missing."""

    def __truediv__(self, name):
        if not os.environ.get("SVO_TEST_DATA"):
            pytest.skip("set SVO_TEST_DATA to the folder of real models")
        if not (path := Path(os.environ["SVO_TEST_DATA"], name)).exists():
            pytest.skip(f"SVO_TEST_DATA lacks {name}")
        return path.absolute()


@pytest.fixture(scope="session")
def data():
    return RealModels()


@pytest.fixture
def build(tmp_path):
    return Builder(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    """Call it to have every later build split into many subtrees."""
    monkeypatch.setattr("svo.builders.plan.LEAN_BLOCKS", 1)
    return lambda work=300: monkeypatch.setattr("svo.builders.plan.BLOCK_WORK", work)


@pytest.fixture
def build_until(monkeypatch):
    """Call it as `svo.build`, but with the number of blocks after which Ctrl+C comes first."""

    def run(blocks, *arguments, **options):
        left, subtree = iter(range(blocks)), Job.subtree

        def stopping(job, block):
            if next(left, None) is None:
                raise KeyboardInterrupt
            return subtree(job, block)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Job, "subtree", stopping)
            svo.build(*arguments, threads=1, **options)

    return run


@pytest.fixture(params=["packet", "ray"])
def traversal(request, monkeypatch):
    monkeypatch.setenv("SVO_TRAVERSAL", request.param)
    return request.param


@pytest.fixture(scope="session")
def scene_path(tmp_path_factory):
    """A coloured ring around a ball: 2,000 treelets, with outlines in front of surfaces."""
    ring = trimesh.creation.torus(0.75, 0.2, 48, 24)
    ring.apply_transform(trimesh.transformations.rotation_matrix(1.0, (1, 0.3, 0)))
    mesh = ring + trimesh.creation.icosphere(3, 0.4)
    mesh.visual.vertex_colors = (127 + 127 * mesh.vertices).astype("u1")
    path = tmp_path_factory.mktemp("scene") / "scene.svo"
    svo.build(mesh, path, depth=8, treelet_size="1K")
    return path


@pytest.fixture
def scene(scene_path):
    with svo.open(scene_path) as model:
        yield model


@pytest.fixture
def own_models(tmp_path_factory, monkeypatch):
    """Gives the test an empty cache of models, beside the compiled code of all tests."""
    folder, code = tmp_path_factory.mktemp("cache"), code_folder()
    with contextlib.suppress(OSError):  # Windows lets few users make links; the others compile anew
        (folder / code.name).symlink_to(code, target_is_directory=True)
    monkeypatch.setenv("SVO_CACHE_DIR", str(folder))
    return folder / "models"
