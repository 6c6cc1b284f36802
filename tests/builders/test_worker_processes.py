"""Large builds on many cores run in worker processes. Here every build counts as large."""

import contextlib

import numpy as np
import psutil
import pytest
import trimesh

import svo
from support.surveys import write_las
from svo import memory
from svo.builders.tree.assembly import Assembler

WORKERS = {"threads": 4, "memory": "4G"}


@pytest.fixture
def workers(monkeypatch, small_blocks):
    """The processes that there were while each subtree was written."""
    small_blocks(3000)
    monkeypatch.setattr("svo.builders.ingest.inputs.LARGE_BYTES", 0)
    monkeypatch.setattr("svo.builders.pipeline.manager.LARGE_WORK", 0)
    seen, add, before = [], Assembler.add, set(psutil.Process().children())

    def noting(*arguments):
        seen.append([p for p in set(psutil.Process().children()) - before if is_worker(p)])
        add(*arguments)

    monkeypatch.setattr(Assembler, "add", noting)
    return seen


def is_worker(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.cmdline()[-1:] == ["svo.builders.workers.processes"]


def test_the_bytes_and_the_warnings_are_those_of_threads(workers, tmp_path):
    points = np.random.default_rng(0).uniform(-1, 1, (20_000, 3)) * (1, 1, 0.01)
    write_las(tmp_path / "a.laz", points * 100)
    np.save(tmp_path / "b.npy", [(0, 0, 1), (np.nan, 0, 0), (1, 1, 1)])
    trimesh.creation.torus(70, 20).export(tmp_path / "c.ply")
    inputs = [tmp_path / "a.laz", tmp_path / "b.npy", tmp_path / "c.ply", trimesh.creation.box()]
    counts = []
    for name, options in ("threads", {"threads": 2}), ("processes", WORKERS):
        with pytest.warns(svo.SvoWarning, match=r"b\.npy: dropped 1 of 3"):
            svo.build(inputs, tmp_path / name, depth=7, attributes="color,normal,ao", **options)
        counts.append(len(workers[-1]))
    assert counts == [0, 4] and not any(each.is_running() for each in workers[-1])
    assert (tmp_path / "threads").read_bytes() == (tmp_path / "processes").read_bytes()


def test_little_memory_and_plug_ins_keep_to_threads(workers, tmp_path):
    class Constant:
        attribute, samples = svo.Attribute("seven", "uint8"), ()

        def leaves(self, grid, leaves):
            return np.full((len(leaves.cells), 1), 7, np.uint8)

        def average(self, values, starts):
            return values[starts[:-1]]

    ball = trimesh.creation.icosphere()
    svo.voxelize(ball, depth=6, threads=4, memory="1G")
    model = svo.voxelize(ball, depth=6, attributes=[Constant()], **WORKERS)
    assert (model.voxels()["seven"] == 7).all() and workers and not any(workers)


def test_a_damaged_input_is_named(workers, tmp_path):
    write_las(tmp_path / "a.laz", np.random.default_rng(0).uniform(0, 99, (5000, 3)))
    (tmp_path / "a.laz").write_bytes((tmp_path / "a.laz").read_bytes()[:-9000])
    with pytest.raises(svo.SvoError, match=r"a\.laz: "):
        svo.build(tmp_path / "a.laz", tmp_path / "a.svo", **WORKERS)


def test_a_build_goes_on_after_a_worker_was_killed(workers, small_blocks, tmp_path, monkeypatch):
    small_blocks(30_000)
    ball, paths = trimesh.creation.icosphere(), (tmp_path / "a.svo", tmp_path / "b.svo")

    def add_and_kill(*arguments, add=Assembler.add):
        add(*arguments)
        if len(workers) == 1:
            for worker in workers[0]:
                worker.kill()

    with monkeypatch.context() as patch, pytest.raises(svo.SvoError, match=r"worker.*--resume"):
        patch.setattr(Assembler, "add", add_and_kill)
        svo.build(ball, paths[0], depth=9, **WORKERS)
    svo.build(ball, paths[0], depth=9, resume=True, threads=2)
    svo.build(ball, paths[1], depth=9, threads=2)
    assert paths[0].read_bytes() == paths[1].read_bytes()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000\n"}, 16),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "9900000 100000\n"}, 16),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 16),
        ({"cpu/cpu.cfs_quota_us": "20000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "CGROUP", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    assert memory.available_cores() == cores
