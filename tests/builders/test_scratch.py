"""Scratch space, and the arrays that wait in it."""

import os
import pickle

import numpy as np
import pytest
import trimesh

import svo
from svo.builders.scratch.columns import take_rows
from svo.builders.scratch.files import TemporaryFolder
from svo.builders.scratch.store import Store, load


def test_a_small_model_in_memory_touches_no_folder(tmp_path):
    os.utime(tmp_path, (0, 0))
    assert svo.voxelize(trimesh.creation.box(), depth=3, scratch=tmp_path).dense().sum() == 296
    assert tmp_path.stat().st_mtime == 0


def test_a_large_model_in_memory_cleans_up_and_a_missing_folder_is_named(tmp_path):
    os.utime(tmp_path, (0, 0))
    model = svo.voxelize(trimesh.creation.box(), depth=9, scratch=tmp_path)
    assert model.info()["leaf_voxels"] == 512**3 - 510**3
    assert tmp_path.stat().st_mtime > 0 and not list(tmp_path.iterdir())
    with pytest.raises(svo.SvoError, match="gone: cannot write"):
        svo.voxelize(trimesh.creation.box(), depth=3, scratch=tmp_path / "gone")


def test_a_temporary_folder_goes_to_a_worker_as_its_path(tmp_path):
    folder = TemporaryFolder(tmp_path)
    assert [pickle.loads(pickle.dumps(folder))] == list(tmp_path.iterdir())
    folder.remove()
    assert not list(tmp_path.iterdir())


def test_kept_arrays_stay_in_memory_only_within_the_budget(tmp_path):
    store, array = Store(tmp_path, budget=1000), np.arange(100.0)
    first, second = (store.cached(store.keep(name, lambda: [("a", array)])) for name in "xy")
    assert store.used == array.nbytes
    store.limit_to(0)
    assert store.used == 0 and not isinstance(first["a"], np.ndarray)
    assert all(np.array_equal(load(each)["a"], array) for each in (first, second))


def test_rows_are_taken_as_by_numpy():
    column = np.arange(12, dtype=np.float32).reshape(4, 3)
    for rows in ([3, 0, 3], [], [1, -1]):
        assert np.array_equal(take_rows(column, np.array(rows, np.int32)), column[rows])
    with pytest.raises(IndexError):
        take_rows(column, np.array([4], np.int32))


@pytest.mark.parametrize("has_preadv", [True, False])
def test_rows_of_a_file_are_those_of_the_array(tmp_path, monkeypatch, has_preadv):
    monkeypatch.setattr("svo.builders.scratch.files.WINDOW_BYTES", 5000)
    if not has_preadv:  # as on Windows
        monkeypatch.delattr(os, "preadv", raising=False)
    array = np.arange(30_000, dtype=np.int32).reshape(-1, 3)
    rows = Store(tmp_path).put({"before": np.zeros(5, np.uint8), "rows": array})["rows"]
    chosen = np.array([0, 1, 700, 701, 702, 9999])
    assert np.array_equal(rows[17:9000], array[17:9000]) and len(rows[5:5]) == 0
    assert np.array_equal(rows.take(chosen), array[chosen])
    os.truncate(rows.path, 100_000)
    for read in (lambda: rows[:], lambda: rows.take(chosen)):
        with pytest.raises(svo.SvoError, match="cut short"):
            read()
