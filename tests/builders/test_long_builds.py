"""Interrupted, resumed, concurrent and distributed builds, with real processes."""

import errno
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import trimesh

import svo
from support.models import needs_posix, run_svo, svo_command
from svo.builders.tree.subtree import Job
from svo.treelets.writer import ModelWriter

DEPTH = 11


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """An input that takes a second or two, and the bytes of an unbroken build."""
    folder = tmp_path_factory.mktemp("job")
    trimesh.creation.torus(1, 0.3).export(folder / "ring.ply")
    svo.build(folder / "ring.ply", folder / "ring.svo", depth=DEPTH)
    return folder / "ring.ply", (folder / "ring.svo").read_bytes()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def start_build(source, output, *flags):
    """Returns once the build has finished subtrees."""
    command = svo_command("build", source, "-o", output, "--depth", DEPTH, "--threads", 1, *flags)
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    wait_until(
        lambda: (
            (output.parent / f"{output.name}.partial/checkpoint.npz").exists()
            or process.poll() is not None
        )
    )
    return process


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("how", [pytest.param("ctrl-c", marks=needs_posix), "kill"])
def test_resuming_gives_the_same_file(job, tmp_path, monkeypatch, how):
    (source, expected), output, scratch = job, tmp_path / "a.svo", tmp_path / "scratch"
    output.write_bytes(b"an older model")
    process = start_build(source, output, "--scratch", scratch)
    if how == "kill":
        process.kill()
    else:
        process.send_signal(signal.SIGINT)
    message = process.communicate(timeout=30)[1]
    assert output.read_bytes() == b"an older model"
    if how == "ctrl-c":
        assert process.returncode == 130 and "--resume" in message and "Traceback" not in message
        assert [path.name[:5] for path in scratch.glob("*/*")] == ["kept-"]

    moved = trimesh.load(source).apply_scale((1, 1, 0.999))
    for changed, options in (
        (source, {"attributes": "color"}),
        (source, {"treelet_size": "8K"}),
        (moved, {}),
    ):
        with pytest.raises(svo.SvoError, match="input or the options have changed"):
            svo.build(changed, output, depth=DEPTH, resume=True, **options)
    built, subtree = [], Job.subtree
    monkeypatch.setattr(
        Job, "subtree", lambda self, block: built.append(block) or subtree(self, block)
    )
    svo.build(source, output, depth=DEPTH, resume=True, memory="512M")
    assert output.read_bytes() == expected
    assert (names_in(tmp_path), names_in(scratch)) == (["a.svo", "scratch"], [])
    resumed = len(built)
    svo.build(source, output, depth=DEPTH)
    assert 0 < resumed < len(built) - resumed


@pytest.mark.parametrize("appends", [20, 150, 400])
def test_a_full_disk_can_be_resumed(build, small_blocks, monkeypatch, appends):
    small_blocks(2000)
    monkeypatch.setattr("svo.builders.pipeline.manager.CHECKPOINT_SECONDS", 0)
    mesh, left, append = trimesh.creation.torus(1, 0.3), iter(range(appends)), ModelWriter.append
    svo.build(mesh, build.path, depth=8, treelet_size="1K")
    expected = build.path.read_bytes()

    def filling(writer, frames):
        append(writer, frames)
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with (
        monkeypatch.context() as patch,
        pytest.raises(svo.SvoError, match=r"No space left.*--resume"),
    ):
        patch.setattr(ModelWriter, "append", filling)
        svo.build(mesh, build.path, depth=8, treelet_size="1K")
    assert build.path.read_bytes() == expected
    build.path.unlink()
    svo.build(mesh, build.path, depth=8, treelet_size="1K", resume=True)
    assert build.path.read_bytes() == expected


def test_resume_without_an_unfinished_build_starts_anew(build):
    with pytest.warns(svo.SvoWarning, match="no unfinished build"):
        assert len(build(trimesh.creation.box(), depth=3, resume=True).cells) == 296


def test_two_builds_to_one_path(job, tmp_path):
    first = start_build(job[0], tmp_path / "a.svo")
    psutil.Process(first.pid).suspend()
    with pytest.raises(svo.SvoError, match="another build is writing"):
        svo.build(trimesh.creation.box(), tmp_path / "a.svo")
    psutil.Process(first.pid).resume()
    first.communicate(timeout=120)
    assert (tmp_path / "a.svo").read_bytes() == job[1] and names_in(tmp_path) == ["a.svo"]


def test_a_disk_that_is_too_small_is_refused_at_once(build, monkeypatch):
    usage = shutil.disk_usage(build.folder)._replace(free=1 << 30)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(svo.SvoError, match=r"needs about [\d.]+ TiB for the model.*has 1 GiB free"):
        build(trimesh.creation.box(), depth=21)
    assert names_in(build.folder) == []


def test_what_must_be_loaded_whole_is_refused_early(build):
    with open(build.folder / "a.dae", "wb") as file:
        file.truncate(200 << 20)
    with pytest.raises(svo.SvoError, match=r"a\.dae.*loaded whole.*--memory is 512 MiB"):
        build(build.folder / "a.dae", memory="512M")


def test_no_block_holds_more_than_its_share_of_a_dense_spot(build, small_blocks, monkeypatch):
    small_blocks(2000)
    random, sizes, subtree = np.random.default_rng(0), [], Job.subtree
    points = np.vstack([random.uniform(0, 1, (200, 3)), 0.3 + random.uniform(0, 1e-3, (30_000, 3))])
    monkeypatch.setattr(
        Job,
        "subtree",
        lambda self, block: sizes.append(self.builders[0].estimate(block)) or subtree(self, block),
    )
    with pytest.warns(svo.SvoWarning, match="200 stray points"):
        build(points, depth=18, attributes="none")
    assert build.info["leaf_voxels"] > 30_000 and max(sizes) <= 2000


def test_a_cluster_with_a_worker_killed_midway(job, tmp_path):
    distributed = pytest.importorskip("distributed")
    source, expected = job
    options = {
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=0, dashboard_address=None, **options) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        command += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--local-directory",
            tmp_path,
        ]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            process = start_build(
                source, tmp_path / "a.svo", "--scheduler", cluster.scheduler_address
            )
            assert all(worker.processing for worker in list(cluster.scheduler.workers.values()))
            workers[0].kill()
            message = process.communicate(timeout=300)[1]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert process.returncode == 0, message
    assert (tmp_path / "a.svo").read_bytes() == expected


def test_a_local_cluster(job, tmp_path):
    pytest.importorskip("distributed")
    result = run_svo(
        "build", job[0], "-o", tmp_path / "a.svo", "--depth", DEPTH, "--scheduler", "local"
    )
    assert result.returncode == 0 and "Traceback" not in result.stderr
    assert (tmp_path / "a.svo").read_bytes() == job[1] and names_in(tmp_path) == ["a.svo"]


def test_ctrl_c_keeps_every_finished_block(build, small_blocks, monkeypatch):
    small_blocks(2000)
    monkeypatch.setattr("svo.builders.pipeline.manager.CHECKPOINT_SECONDS", 1e6)
    mesh, built, subtree, stop_at = trimesh.creation.torus(1, 0.3), [], Job.subtree, []

    def counted(job, block):
        if block in stop_at:
            raise KeyboardInterrupt
        built.append(block)
        return subtree(job, block)

    monkeypatch.setattr(Job, "subtree", counted)
    svo.build(mesh, build.path, depth=7, threads=1)
    blocks, expected = built.copy(), build.path.read_bytes()
    stop_at.append(blocks[20])
    with pytest.raises(KeyboardInterrupt):
        svo.build(mesh, build.path, depth=7, threads=1)
    built.clear(), stop_at.clear()
    svo.build(mesh, build.path, depth=7, threads=1, resume=True)
    assert built == blocks[20:] and build.path.read_bytes() == expected
