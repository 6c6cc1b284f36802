"""What is fetched ahead from a server."""

import numpy as np

import svo
from support.server import FileServer
from svo.model import file_of


def test_the_root_comes_with_the_description(scene):
    with FileServer(file_of(scene).storage.read([(0, file_of(scene).storage.size)])[0]) as server:
        with svo.open(server.url) as model:
            before, file = server.requests, file_of(model)
            root = file.read_whole(file.root, np.ones(1))
        assert server.requests == before
    assert np.array_equal(root.slots, file_of(scene).read_whole(file.root).slots)


def test_a_subtrees_index_is_fetched_only_for_a_large_error(tmp_path):
    heights = np.random.default_rng(0).random((512, 512))
    svo.build(heights, tmp_path / "a.svo", depth=10, treelet_size="1K")
    for error, is_fetched in ((1, False), (1000, True)):
        with FileServer((tmp_path / "a.svo").read_bytes()) as server, svo.open(server.url) as model:
            file = file_of(model)
            links = file.root
            while len(links) < 16:
                children = file.read_whole(links, np.full(len(links), error)).links
                links = children[children["header"] > 0]
            before = server.requests
            file.index.entries(np.arange(file.treelets), np.zeros(file.treelets))
            assert (server.requests == before) == is_fetched
