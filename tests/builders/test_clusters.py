"""What can go wrong with a Dask cluster, on real processes."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest
import trimesh

import svo
from support.desktop import eventually
from support.models import needs_posix, svo_command
from support.server import free_port
from svo.builders.tree.assembly import Assembler

distributed = pytest.importorskip("distributed")
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """A mesh, beside its model as threads build it."""
    path = tmp_path_factory.mktemp("ring") / "ring.ply"
    trimesh.creation.torus(1, 0.3).export(path)
    svo.build(path, path.with_suffix(".svo"), depth=9)
    return path


@contextlib.contextmanager
def running(*command, **settings):
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **settings) as process:
        try:
            yield process
        finally:
            process.kill()


def dask(role, *words, **settings):
    module = f"distributed.cli.dask_{role}"
    return running(sys.executable, "-P", "-m", module, *words, *LOOPBACK, **settings)


@pytest.fixture
def client():
    """A client of a cluster whose one worker lives in this process."""
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_client_reads_bins_and_builds_and_stays_open(client, ring, build, monkeypatch):
    def no_threads(*_):
        raise AssertionError("a task has stayed in the build's own process")

    monkeypatch.setattr("svo.builders.workers.executor.Threads", no_threads)
    monkeypatch.chdir(ring.parent)
    svo.build(ring.name, build.path, depth=9, scheduler=client)
    assert build.path.read_bytes() == ring.with_suffix(".svo").read_bytes()
    with pytest.raises(svo.SvoError, match=r"bad\.obj.*vertex 4"):
        build.file("bad.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 4\n", scheduler=client)
    assert client.submit(abs, -1).result() == 1


@pytest.mark.parametrize("region", [None, (-2, -2, -1, 0.4, 2, 0.1)])
@pytest.mark.parametrize("done", [0, 13, 50])
def test_workers_join_their_blocks_wherever_a_build_was_left(
    client, ring, build, small_blocks, build_until, monkeypatch, region, done
):
    small_blocks(2000)
    options = {"depth": 8, "treelet_size": "1K", "region": region}
    svo.build(ring, build.path, **options)
    expected = build.path.read_bytes()
    build_until(done, ring, build.path, **options)
    sizes, add = [], Assembler.add
    monkeypatch.setattr(
        Assembler,
        "add",
        lambda self, made, blocks=1: sizes.append(blocks) or add(self, made, blocks),
    )
    svo.build(ring, build.path, resume=True, scheduler=client, **options)
    assert max(sizes) > 4 and build.path.read_bytes() == expected


def test_an_input_that_workers_cannot_see_is_read_here(client, ring, build, monkeypatch):
    monkeypatch.setattr("svo.builders.workers.worker.stamp_of", lambda _: None)
    with pytest.warns(svo.SvoWarning, match=r"cannot see .*ring\.ply"):
        svo.build(ring, build.path, depth=9, scheduler=client)
    assert build.path.read_bytes() == ring.with_suffix(".svo").read_bytes()


@pytest.mark.parametrize(
    ("package", "message"),
    [
        ("__version__ = '0.0.1'", "has version 0.0.1 of svo-streamer"),
        ("raise ImportError('No module named svo')", "cannot import svo-streamer"),
    ],
)
def test_a_worker_with_the_wrong_package(client, ring, build, package, message):
    build.write("site/svo.py", package)
    client.cluster.scale(0)
    eventually(lambda: not client.nthreads())
    settings = {"cwd": build.folder, "env": os.environ | {"PYTHONPATH": str(build.folder / "site")}}
    with dask("worker", client.scheduler.address, "--no-nanny", **settings):
        client.wait_for_workers(1, timeout=60)
        with pytest.raises(svo.SvoError, match=f"{message}.*install version {svo.__version__}"):
            build(ring, scheduler=client.scheduler.address)


@needs_posix
def test_no_worker_then_a_silent_scheduler_then_a_dead_one(ring, tmp_path):
    port = free_port()
    with dask("scheduler", "--port", str(port)) as scheduler:
        assert any("Scheduler at" in line for line in scheduler.stderr)
        words = "build", ring, "-o", tmp_path / "a.svo", "--scheduler", f"127.0.0.1:{port}"
        with running(*svo_command(*words)) as build:
            assert "has no workers; waiting" in build.stderr.readline()
            scheduler.send_signal(signal.SIGSTOP)
            assert any("does not answer; waiting" in line for line in build.stderr)
            scheduler.kill()
            rest = build.communicate(timeout=60)[1]
    assert build.returncode == 1 and "Traceback" not in rest
    assert rest.strip().endswith("the connection to its scheduler was lost")
    assert not list(tmp_path.iterdir())


def test_a_local_cluster_names_the_missing_main_guard(ring, build):
    call = f"svo.build({str(ring)!r}, {str(build.path)!r}, threads=1, scheduler='local')"
    with running(sys.executable, build.write("script.py", f"import svo\n{call}\n")) as script:
        message = script.communicate(timeout=120)[1]
    assert script.returncode == 1 and '__name__ == "__main__"' in message.splitlines()[-1]
    assert "another build" not in message
