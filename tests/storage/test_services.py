"""Models on a real S3 server and behind nginx."""

import os
import pickle
import shutil
import sys
import time
from unittest import mock

import numpy as np
import pytest

import svo
from support import services
from support.models import run_svo
from support.server import free_port
from svo.viewer.scene import Scene

CAMERA = svo.Camera((0.3, 0.5, 2.4), (0, 0, 0))


def picture(path, size=(200, 200), **options):
    with svo.open(path, **options) as model, svo.Renderer(model, size) as renderer:
        return renderer.converge(CAMERA).color


@pytest.fixture(scope="module")
def endpoint():
    pytest.importorskip("s3fs"), pytest.importorskip("moto")
    with services.moto() as url:
        yield url


@pytest.fixture
def s3(endpoint, scene_path):
    """A client of a server that has the scene as s3://models/a.svo."""
    with mock.patch.dict(os.environ, services.s3_environment(endpoint), clear=True):
        client = pytest.importorskip("boto3").Session().client("s3")
        client.create_bucket(Bucket="models")
        client.put_object(Bucket="models", Key="a.svo", Body=scene_path.read_bytes())
        yield client


def test_s3_gives_the_same_picture_from_few_bytes(s3, scene_path, monkeypatch):
    from aiobotocore.endpoint import AioEndpoint

    lengths, send = [], AioEndpoint._send

    async def counted(endpoint, request):
        answer = await send(endpoint, request)
        lengths.append(int(answer.headers["Content-Length"]) * (request.method == "GET"))
        return answer

    monkeypatch.setattr(AioEndpoint, "_send", counted)
    picture("s3://models/a.svo", (24, 24))
    assert 0 < sum(lengths) < scene_path.stat().st_size / 10
    assert np.array_equal(picture("s3://models/a.svo"), picture(scene_path))
    assert "ok" in run_svo("verify", "s3://models/a.svo").stdout


def test_storage_options_and_signed_urls(s3, endpoint, scene, monkeypatch):
    signed = s3.generate_presigned_url("get_object", {"Bucket": "models", "Key": "a.svo"})
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    options = {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"}
    with svo.open("s3://models/a.svo", storage_options=options) as model, svo.open(signed) as other:
        with pickle.loads(pickle.dumps(model)) as copy:
            copy.verify()
        assert model.info() == other.info() == scene.info()


def test_a_public_bucket_needs_no_keys(s3, scene, monkeypatch):
    s3.put_object_acl(Bucket="models", Key="a.svo", ACL="public-read")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID"), monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with svo.open("s3://models/a.svo") as model:
        model.verify()
        assert model.info() == scene.info()


def test_a_stale_listing_and_an_object_that_changes(s3):
    listed = pytest.importorskip("fsspec").filesystem("s3")
    listed.ls("models")
    with svo.open("s3://models/a.svo") as before:
        small = os.path.join(os.path.dirname(__file__), "../data/version-1.svo")
        s3.upload_file(small, "models", "a.svo")
        with svo.open("s3://models/a.svo") as after:
            after.verify()
        with pytest.raises(svo.SvoError, match="has changed"):
            before.verify()
    for url, cause in (("s3://models/b.svo", "not found"), ("s3://models", "a folder")):
        with pytest.raises(svo.SvoError, match=cause):
            svo.open(url)
    type(listed).clear_instance_cache()


@pytest.mark.parametrize(
    ("url", "package", "command"),
    [("s3://a/b.svo", "s3fs", '"svo-streamer[s3]"'), ("gs://a/b.svo", "gcsfs", "gcsfs")],
)
def test_a_missing_back_end_gives_the_command(url, package, command, monkeypatch):
    pytest.importorskip("fsspec")
    monkeypatch.setitem(sys.modules, package, None)
    with (
        mock.patch.dict(sys.modules["fsspec.registry"]._registry, clear=True),
        pytest.raises(svo.SvoError) as caught,
    ):
        svo.open(url)
    assert str(caught.value).endswith(f"pip install {command}")


@pytest.fixture
def site(tmp_path, scene_path, monkeypatch):
    pytest.importorskip("aiohttp")
    if not services.NGINX:
        pytest.skip("nginx is not installed")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    shutil.copy(scene_path, tmp_path / "a.svo")
    return tmp_path


def test_nginx_with_a_redirect_to_a_signed_url(site, scene_path):
    (site / "empty.svo").touch()
    with services.nginx(site) as origin:
        picture(f"{origin}/moved/a.svo", (24, 24))
        sent = sum(map(int, (site / "access.log").read_text().split()))
        assert 0 < sent < scene_path.stat().st_size / 10
        assert np.array_equal(picture(f"{origin}/moved/a.svo"), picture(scene_path))
        with pytest.raises(svo.SvoError, match="is empty"):
            svo.open(f"{origin}/empty.svo")


def test_a_viewer_outlives_its_server(site, scene_path, monkeypatch):
    monkeypatch.setattr("svo.storage.remote.RETRY_SECONDS", [0.01] * 3)
    monkeypatch.setattr("svo.storage.remote.PATIENCE_SECONDS", 0.2)
    port, deadline = free_port(), time.monotonic() + 120
    with services.nginx(site, port) as origin:
        model = svo.open(f"{origin}/a.svo")
        renderer = svo.Renderer(model, (200, 200))
    scene = Scene(model, renderer, CAMERA)

    def run_until(condition):
        while not condition():
            assert time.monotonic() < deadline
            scene.render()

    with model, renderer, pytest.warns(svo.SvoWarning) as said:
        run_until(lambda: scene.trouble)
        for _ in range(15):  # long enough for all retries to fail
            scene.render()
        assert scene.state == "waiting for the server"
        with services.nginx(site, port):
            run_until(lambda: scene.is_current)
    assert np.array_equal(scene.frame.color, picture(scene_path))
    gone, back = (str(warning.message) for warning in said)
    assert "cannot be reached" in gone and "trying again" in gone and "answers again" in back
