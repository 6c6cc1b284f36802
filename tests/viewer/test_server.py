"""Who gets in to `svo view --web`, and what its socket does with odd messages and slow readers."""

import http.client
import json
import socket
import struct
import subprocess
from urllib.parse import urlsplit

import pytest

from support.browser import served
from support.desktop import PATIENCE
from support.models import run_svo, svo_command

pytest.importorskip("aiohttp")
websocket = pytest.importorskip("websocket")

HOME = "--eye", 0, 0, 3, "--target", 0, 0, 0


@pytest.fixture(scope="module")
def server(scene_path):
    with served(scene_path, *HOME, folder=scene_path.parent) as process:
        yield process


def get(server, path, method="GET", **headers):
    address = urlsplit(server.address)
    connection = http.client.HTTPConnection(address.netloc)
    connection.request(method, path.replace("SECRET", address.path.strip("/")), headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read()


class Line:
    def __init__(self, address, **settings):
        url = address.replace("http", "ws") + "socket"
        self.socket = websocket.create_connection(url, PATIENCE, http_no_proxy=["*"], **settings)

    def send(self, *words):
        self.socket.send(json.dumps(words))

    def packet(self):
        data = self.socket.recv()
        return json.loads(data[4 : 4 + struct.unpack_from("<I", data)[0]])

    def until(self, field):
        while not (packet := self.packet()).get(field):
            self.send("shown")
        self.send("shown")
        return packet[field]


def test_it_listens_on_loopback_and_every_request_needs_the_secret(server):
    address = urlsplit(server.address)
    assert address.hostname == "127.0.0.1" and len(address.path) == 34
    assert get(server, "/SECRET/")[0] == get(server, "/SECRET/viewer.js")[0] == 200
    almost = address.path[:-2] + "x/"
    for path in ("/", "/viewer.js", "/socket", almost, "/%C3%A4%FF/", "/?SECRET", "/SECRETx/"):
        status, body = get(server, path)
        assert status == 403 and b"svo-stage" not in body and address.path.encode() not in body
    with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
        Line(f"http://{address.netloc}{almost}")


@pytest.mark.parametrize("origin", ["http://other.invalid", "http://127.0.0.1:1", "null"])
def test_another_origin_gets_nothing_even_with_the_secret(server, origin):
    assert get(server, "/SECRET/viewer.js", Origin=origin)[0] == 403
    with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
        Line(server.address, origin=origin)


def test_it_serves_no_other_file(server):
    for name in ("scene.svo", "page.js", "../scene.svo", "%2e%2e/server.py", "static/viewer.js"):
        assert get(server, f"/SECRET/{name}")[0] == 404
    assert get(server, "/SECRET/a.txt", "PUT")[0] == 405


def test_odd_messages_change_nothing_and_sizes_are_bounded(server):
    line, nan, huge = Line(server.address), float("nan"), 10**400
    line.send("widget", "View", "top", True)  # before there is a picture
    line.send("size", 1_000_000, 1000, 1)
    assert line.until("size") == [4096, 4]
    line.send("key", "r", "r", True)
    line.send("key", "c", "c", True)
    before = line.until("text")
    for text in ("", "{", "null", "[]", "[" * 4000, '{"a": 1}', '"size"', "9" * 4000):
        line.socket.send(text)
    line.socket.send_binary(b"\xff\0")
    for odd in (nan, huge, -1e308, "1", None, [], {}, [nan], [huge], [[1]], [1, 2, 3], [nan, nan]):
        for start in (["size", 9, 9], ["cursor", 0], ["wheel"], ["key", "r", "r"], ["button"]):
            line.send(*start, odd)
        for name in ("Picture/mode", "Picture/detail", "Clip/x", "Light/shadows", "/frame", "a/b"):
            line.send("widget", *name.split("/"), odd)
    line.send("widget", "Picture", "detail", [1e6])
    line.send("widget", "Clip in world coordinates", "x from, to", [50, 60])
    line.send("key", "escape", "x", True)
    line.send("key", "c", "c", True)
    assert line.until("text") == before

    line.socket.send(" " * 5000)
    while line.socket.recv():  # it is closed
        pass
    with socket.create_connection(("127.0.0.1", urlsplit(server.address).port)) as plain:
        plain.sendall(b"\x16\x03\x01 no request\r\n\r\n")
        assert b" 400 " in plain.recv(99)
    assert get(server, "/SECRET/")[0] == 200


def test_a_slow_reader_gets_the_newest_frame_and_none_that_it_missed(server):
    slow, quick = Line(server.address), Line(server.address)
    slow.send("size", 40, 40, 1)
    assert slow.packet()["size"]
    for width in range(50, 55):
        quick.send("size", width, 40, 1)
        while quick.until("size") != [width, 40]:
            pass
    slow.send("shown")
    assert slow.packet()["size"] == [54, 40]


def test_a_model_that_is_overwritten_ends_the_server_with_its_cause(scene_path, tmp_path):
    (path := tmp_path / "a.svo").write_bytes(scene_path.read_bytes())
    with served(path, *HOME) as server:
        path.write_bytes(b"")
        Line(server.address).send("size", 400, 400, 1)
        assert server.wait(PATIENCE) == 1 and "a.svo: the file has changed" in server.stderr.read()


def test_a_port_in_use_is_named(server, scene_path):
    port = urlsplit(server.address).port
    result = run_svo("view", scene_path, "--web", "--port", port)
    assert result.returncode == 1 and f"port {port}" in result.stderr and not result.stdout


def test_another_host_is_called_unencrypted(scene_path):
    command = svo_command("view", scene_path, "--web", "--port", 0, "--host", "0.0.0.0")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert f"//{socket.gethostname()}:".encode() in process.stdout.readline()
            assert any(b"not encrypted" in line for line in process.stderr)
        finally:
            process.kill()
