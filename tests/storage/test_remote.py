"""Models at URLs, against a real HTTP server."""

import contextlib
import itertools
import json
import multiprocessing
import pickle
import time
import traceback
from email.utils import formatdate

import numpy as np
import pytest

import svo
from support.models import needs_posix, run_svo, voxels_of
from support.plain_format import PlainModel
from support.server import FileServer
from svo.cli.main import main
from svo.cli.models import shell_line
from svo.urls import public_name, without_secrets

CAMERA = svo.Camera((0.3, 0.5, 2.4), (0, 0, 0))


@pytest.fixture
def server(scene_path, monkeypatch):
    pytest.importorskip("aiohttp")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("svo.storage.remote.RETRY_SECONDS", [0.01] * 12)
    with FileServer(scene_path.read_bytes()) as server:
        yield server


def render(path, size=(200, 200)):
    with svo.open(path) as model, svo.Renderer(model, size) as renderer:
        return renderer.converge(CAMERA)


def test_ranges_are_merged_and_overlap_in_time(server, scene_path):
    server.delay = 0.03
    frame = render(server.url)
    assert np.array_equal(frame.color, render(scene_path).color)
    assert server.requests < frame.stats.resident / 5 and server.most_in_flight > 1


def test_only_what_is_needed_is_fetched(server):
    svo.open(server.url).close()
    assert server.sent < 1000
    render(server.url, (24, 24))
    assert server.sent < len(server.data) / 10


def test_passing_faults_are_retried(server, scene_path):
    server.faults = itertools.cycle(["drop", None, 503, None, "cut", None, None])
    assert voxels_of(server.url).same_as(voxels_of(scene_path))


@pytest.mark.parametrize(
    ("fault", "message"), [("drop", "cannot read"), (503, "503"), (403, "403"), (404, "404")]
)
def test_lasting_faults_are_errors(server, fault, message):
    server.faults = itertools.repeat(fault)
    with pytest.raises(svo.SvoError, match=f"model.svo: .*{message}"):
        svo.open(server.url)
    assert (server.requests == 1) == (fault in (403, 404))


def test_a_server_that_ignores_ranges(server):
    server.honours_ranges = False
    with pytest.raises(svo.SvoError, match="ignores range requests"):
        svo.open(server.url)


@pytest.mark.parametrize("up_axis", ["z", "a longer one"])
def test_a_file_that_changes(server, up_axis):
    plain = PlainModel(server.data)
    server.data = plain.to_bytes()
    with svo.open(server.url) as model, svo.Renderer(model, (64, 64)) as renderer:
        plain.description["up_axis"] = up_axis
        server.data = plain.to_bytes()
        with pytest.raises(svo.SvoError, match="has changed"):
            renderer.converge(CAMERA)


def test_other_file_systems(scene_path):
    pytest.importorskip("fsspec").filesystem("memory").pipe("/a.svo", scene_path.read_bytes())
    assert voxels_of("memory://a.svo", level=5).same_as(voxels_of(scene_path, level=5))
    with pytest.raises(svo.SvoError, match="not found"):
        svo.open("memory://b.svo")


def test_the_commands_take_a_url(server, scene, tmp_path):
    assert json.loads(run_svo("info", server.url, "--json").stdout) == scene.info()
    for command, name in (("render", "a.png"), ("export", "a.ply")):
        result = run_svo(command, server.url, "-o", tmp_path / name)
        assert (result.returncode, result.stderr) == (0, "") and (
            tmp_path / name
        ).stat().st_size > 10_000


def same_voxels(url, path, **options):
    with svo.open(url, **options) as model:
        model.verify()
        with svo.open(path) as local:
            return model.info() == local.info()


@pytest.mark.parametrize("query", ["?sig=a%2Fb%3Ac%7e&x=%2B", "?policy=a::b&key=[1]"])
@pytest.mark.parametrize("start", ["direct", "relative", "absolute"])
def test_signed_urls_are_sent_byte_for_byte(server, scene_path, query, start):
    server.target = f"/a%2Fb/model.svo{query}"
    server.redirects = {"/relative": server.target, "/absolute": server.origin + server.target}
    url = server.origin + (server.target if start == "direct" else f"/{start}")
    assert same_voxels(url, scene_path)
    assert sum(path != server.target for path, _ in server.log) == (start != "direct")


def test_a_url_as_people_type_it(server, scene_path):
    server.target = "/my%20sc%C3%A4n%20100%25.svo"
    assert same_voxels(f"{server.origin}/my scän 100%.svo#view", scene_path)


def test_a_redirect_is_followed_again_when_it_expires(server):
    server.target, server.redirects = "/signed?1", {"/model.svo": "/signed?1"}
    with svo.open(server.url) as model:
        server.target, server.redirects = "/signed?2", {"/model.svo": "/signed?2"}
        model.verify()


def test_a_password_and_headers_go_only_to_their_own_server(server, scene_path):
    with FileServer(b"") as door:
        door.redirects = {"/model.svo": server.url}
        url = door.url.replace("://", "://me:p%40ss@")
        assert same_voxels(url, scene_path, storage_options={"headers": {"X-Key": "k"}})
    ((_, headers),) = door.log
    assert (headers["Authorization"], headers["X-Key"]) == ("Basic bWU6cEBzcw==", "k")
    assert not any("Authorization" in headers or "X-Key" in headers for _, headers in server.log)


def test_a_login_from_netrc(server, tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password p@ss\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    svo.open(server.url).close()
    assert {headers["Authorization"] for _, headers in server.log} == {"Basic bWU6cEBzcw=="}


@pytest.mark.parametrize("given", ["bytes {first}-{last}/*", "Bytes {first}-{last}/{size}"])
def test_every_spelling_of_a_range_and_short_answers(server, scene_path, given):
    server.content_range, server.most_bytes = given, 17
    with svo.open(server.url) as model:
        server.most_bytes = 5000
        model.verify()
        assert model.info()["file_bytes"] == scene_path.stat().st_size
    server.data = server.data[:-100]
    with pytest.raises(svo.SvoError, match="cut short"):
        svo.open(server.url)


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_waited_for(server, as_date):
    start = time.time()
    wait = formatdate(start + 2, usegmt=True) if as_date else "1"
    server.faults = iter([(429, {"Retry-After": wait})])
    svo.open(server.url).close()
    assert time.time() - start >= 1


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ((302, {"Location": "/model.svo"}), "redirects in a loop"),
        ((302, {"Location": "/login?next=SECRET"}), r"web page \(http://[\d.:]+/login\)"),
        ("login", "web page in place of the file"),
        ("gzip", "Content-Encoding: gzip"),
        ((503, {"Retry-After": "86400"}), "asks to wait 86400 s"),
    ],
)
def test_each_cause_is_named(server, fault, message):
    server.faults = itertools.repeat(fault, 1 if "login?" in str(fault) else 99)
    with pytest.raises(svo.SvoError, match=message):
        svo.open(server.url)


@pytest.mark.parametrize(("data", "message"), [(b"", "is empty"), (b"ply\n", "not an svo model")])
def test_files_that_are_no_models(server, data, message):
    server.data = data
    with pytest.raises(svo.SvoError, match=message):
        svo.open(server.url)


def test_a_chained_url(server, scene_path, tmp_path):
    options = {"simplecache": {"cache_storage": str(tmp_path)}}
    assert same_voxels(f"simplecache::{server.url}", scene_path, storage_options=options)
    assert [path.stat().st_size for path in tmp_path.iterdir()] == [len(server.data)]


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://me:SECRET@host/a.svo?sig=SECRET#SECRET", "https://host/a.svo"),
        ("s3://KEY:SEC/RET@bucket/a.svo", "s3://bucket/a.svo"),
        ("simplecache::https://SECRET@host/a.svo?SECRET::b", "simplecache::https://host/a.svo"),
        ("http://[::1]:80/a@2x.svo", "http://[::1]:80/a@2x.svo"),
        ("http://host:80/a@2x.svo", "http://host:80/a@2x.svo"),
        ("what?.svo", "what?.svo"),
    ],
)
def test_the_names_of_urls(url, shown):
    assert public_name(url) == shown
    assert without_secrets(f"cannot open '{url}': no") == f"cannot open '{shown}': no"


def test_no_secret_is_shown(server, tmp_path, capsys):
    server.target = "/model.svo?sig=SECRET"
    url = server.origin.replace("://", "://me:SECRET@") + server.target
    with svo.open(url) as model:
        print(model)
    for words in (
        ["verify", url],
        ["verify", url + "wrong"],
        ["info", "a.svo", url],
        ["build", url, "-o", tmp_path / "a.svo"],
        ["export", url, "-o", tmp_path / "a.ply", "--level", 99],
        ["render", url, "-o", tmp_path / "a.png", "--path", url],
        ["bench", url, "-o", tmp_path, "--experiment", "stages", "--quick", "--size", "32x32"],
    ):
        with contextlib.suppress(SystemExit):
            main(list(map(str, words)))
    server.faults = itertools.repeat("drop")
    with pytest.raises(svo.SvoError) as caught:
        svo.open(url)
    print(shell_line("svo", "render", url), *traceback.format_exception(caught.value))
    said = "".join(capsys.readouterr()) + (tmp_path / "report.html").read_text()
    assert "SECRET" not in said and said.count(server.url) >= 8


def in_a_fork(work):
    """Start `work` in a child process, and return a function that tells whether it succeeded."""
    process = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    process.start()
    return lambda: process.join(60) or process.exitcode == 0


@needs_posix
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("is_remote", [False, True])
def test_a_model_after_fork_and_pickling(server, scene_path, is_remote, monkeypatch):
    monkeypatch.chdir(scene_path.parent)
    with svo.open(server.url if is_remote else scene_path.name) as model:
        model.verify()
        children = [in_a_fork(lambda: [model.verify() for _ in range(5)]) for _ in range(3)]
        model.verify()
        assert all(has_succeeded() for has_succeeded in children)
        pickled = pickle.dumps(model)
    monkeypatch.chdir("/")
    with pickle.loads(pickled) as copy:
        copy.verify()
        assert copy.info() == model.info()


def test_a_local_file_that_is_overwritten(scene_path, tmp_path):
    plain, path = PlainModel(scene_path.read_bytes()), tmp_path / "a.svo"
    path.write_bytes(plain.to_bytes())
    with svo.open(path) as model:
        pickled, plain.description["up_axis"] = pickle.dumps(model), "z"
        path.write_bytes(plain.to_bytes())
        for use in (model.verify, lambda: pickle.loads(pickled)):
            with pytest.raises(svo.SvoError, match="has changed"):
                use()


def test_an_answer_with_another_range_is_refused(server):
    with svo.open(server.url) as model, pytest.raises(svo.SvoError, match="ignores range requests"):
        server.content_range = "bytes 0-{last}/{size}"
        model.verify()
