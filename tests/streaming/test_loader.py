"""The loader's thread and its cache."""

import contextlib
import os
import sys
import threading

import numpy as np
import pytest

from support.desktop import eventually
from svo.model import file_of
from svo.streaming.loader import NICENESS, READ_AHEAD_ERROR, open_loader


def children_of(file, links):
    children = file.read_whole(links).links.ravel()
    return children[children["header"] != 0]


@pytest.mark.parametrize("factor", [0.9, 1])
def test_children_are_read_ahead_only_for_a_large_error(scene, factor):
    file = file_of(scene)
    wanted = file.root
    while len(children := children_of(file, wanted)) < 3:
        wanted = children[:1]
    with contextlib.closing(open_loader(file, 256)) as loader:
        loader.want(wanted, np.array([factor * READ_AHEAD_ERROR], np.float32))
        assert loader.wait(60) and loader.cache.find(wanted) >= 0
        if factor == 1:
            eventually(lambda: (loader.cache.find(children) >= 0).all())
        loader.close()
        for thread in loader._threads:
            thread.join()
        assert (loader.cache.find(children) >= 0).any() == (factor == 1)
        assert (loader.cache.find(children_of(file, children)) < 0).all()


@pytest.mark.parametrize("most", [6, 30])
def test_the_top_levels_are_read_before_any_is_wanted(scene, monkeypatch, most):
    monkeypatch.setattr("svo.streaming.loader.TOP_TREELETS", most)
    file = file_of(scene)
    by_level = [file.root]
    while len(by_level[-1]):
        by_level.append(children_of(file, by_level[-1]))
    links = np.concatenate(by_level)
    with contextlib.closing(open_loader(file, 256)) as loader:
        loader.read_top(file.root)
        assert loader.wait(60)
        assert np.flatnonzero(loader.cache.find(links) >= 0).tolist() == list(range(1 + most))


@pytest.mark.skipif(sys.platform != "linux", reason="only there has a thread its own niceness")
def test_reading_gives_way_only_in_motion(scene, monkeypatch):
    file, niceness = file_of(scene), []
    child, read = children_of(file, file.root)[:1], file.read
    monkeypatch.setattr(file, "read", lambda *batch: niceness.append(os.nice(0)) or read(*batch))
    with contextlib.closing(open_loader(file, 256)) as loader:
        for links, in_motion in (file.root, True), (child, False):
            loader.want(links, np.ones(1, np.float32), in_motion)
            assert loader.wait(60)
    assert niceness == [min(os.nice(0) + NICENESS, 19), os.nice(0)]


def test_on_a_server_wanted_treelets_overtake_those_read_ahead(scene, monkeypatch):
    file, asked, gate = file_of(scene), [], threading.Event()
    parent = file.root
    while len(children := children_of(file, parent)) < 3:
        parent = children[:1]
    other, read = children_of(file, children)[:1], file.read

    def slow_for_children(links, foreseen):
        asked.extend(links["treelet"].tolist())
        assert links[0] not in children or gate.wait(60)
        return read(links, foreseen)

    monkeypatch.setattr(file.storage, "spare_bytes", 1)
    monkeypatch.setattr(file.storage, "is_remote", True)
    monkeypatch.setattr(file, "read", slow_for_children)
    with contextlib.closing(open_loader(file, 256)) as loader:
        loader.want(parent, np.array([READ_AHEAD_ERROR], np.float32))
        eventually(lambda: len(asked) > 1)
        loader.want(other, np.ones(1, np.float32))
        assert loader.wait(60) and loader.cache.find(other) >= 0
        loader.want(children, np.ones(len(children), np.float32))
        assert not loader.wait(0.1)
        gate.set()
        assert loader.wait(60) and (loader.cache.find(children) >= 0).all()
    assert len(asked) == len(set(asked))


def test_on_a_server_treelets_that_have_arrived_wait_for_no_round_trip(scene, monkeypatch):
    file, gate = file_of(scene), threading.Event()
    parent = file.root
    while len(children := children_of(file, parent)) < 3:
        parent = children[:1]
    distant, wanted, read = children[:1], children[:3], file.storage.read
    monkeypatch.setattr(file.storage, "spare_bytes", 1)
    monkeypatch.setattr(file.storage, "is_remote", True)
    file.index.ranges.keep(file.index.offset, read([(file.index.offset, file.index.end)])[0])
    file.read(wanted[1:], np.ones(2))
    assert file.has_arrived(wanted).tolist() == [False, True, True]
    monkeypatch.setattr(file.storage, "read", lambda ranges: gate.wait(60) and read(ranges))
    with contextlib.closing(open_loader(file, 256)) as loader:
        loader.want(wanted, np.ones(3, np.float32))
        assert loader.wait(60, share=0.5) and (loader.cache.find(wanted[1:]) >= 0).all()
        assert not loader.wait(0.1, share=0.7) and not loader.wait(0.1)
        gate.set()
        assert loader.wait(60) and loader.cache.find(distant) >= 0
