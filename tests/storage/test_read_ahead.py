"""What is fetched ahead from a server."""

import numpy as np

import svo
from support.server import FileServer
from svo.model import file_of


def test_the_root_takes_one_round_trip(scene):
    with FileServer(file_of(scene).storage.read([(0, file_of(scene).storage.size)])[0]) as server:
        with svo.open(server.url) as model:
            file, trips = file_of(model), []
            read = file.storage.read
            file.storage.read = lambda ranges: trips.append(ranges) or read(ranges)
            root = file.read_root()
        assert len(trips) == 1
    assert np.array_equal(root.slots, file_of(scene).read_whole(file.root).slots)


def test_a_subtrees_index_is_fetched_only_for_a_large_error(tmp_path):
    heights = np.random.default_rng(0).random((1024, 1024))
    svo.build(heights, tmp_path / "a.svo", depth=10, treelet_size="1K")
    for error, least, most in ((1, 0, 0.5), (1000, 0.9, 1.5)):
        with FileServer((tmp_path / "a.svo").read_bytes()) as server, svo.open(server.url) as model:
            file = file_of(model)
            file.read_whole(file.root, np.full(1, error))
            assert least < server.sent / (file.index.end - file.index.offset) < most
