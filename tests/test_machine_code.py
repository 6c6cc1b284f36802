"""Kernels that run through their own entries give what Python gives, and need no numba."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

from support.files import TEXT_MESHES
from svo import jit
from svo.machine_code.functions import Kernel
from svo.machine_code.linking import MachineCode, link
from svo.treelets import morton

RECORD = np.dtype([("a", "i4"), ("b", "f8")])
TABLE = np.arange(24).reshape(4, 6)


class Pair(NamedTuple):
    first: np.ndarray
    second: float


class Swapped(NamedTuple):
    second: float
    first: np.ndarray


def weighted(table):
    total = 0.0
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            total += float(table[i, j]) * (1 + i + 10 * j)
    return total


def halved(number):
    return number / 2, number > 0


def scaled(pair, places):
    return pair.first[places[0]] * pair.second + pair.first[places[1]]


def fill(records, value=7):
    for i in range(len(records)):
        records[i]["a"], records[i]["b"] = value, i


def turned(number):
    return number * 1j


def chosen(numbers, i):
    return numbers[i]


@pytest.fixture
def own(monkeypatch):
    """Compile a function as if it belonged to the package."""
    monkeypatch.setattr(jit, "_is_own", lambda _: True)
    monkeypatch.setattr(jit, "_HAS_ENTRIES", True)
    return jit.kernel


def is_without_numba(kernel):
    return isinstance(kernel, Kernel) and "numba_function" not in vars(kernel)


def test_arrays_of_every_type_and_layout_are_told_apart(own):
    frozen = TABLE.copy()
    frozen.flags.writeable = False
    kinds = [TABLE.astype(kind) - 2 for kind in ("i4", "f4", "f8", "u1", "i1")]
    layouts = TABLE, TABLE.T, TABLE[::2, ::-1], TABLE[:0], frozen, TABLE.view(np.memmap)
    kernel = own(weighted)
    for table in [*kinds, *layouts] * 2:
        assert kernel(table) == weighted(table)
    assert is_without_numba(kernel)


def test_numbers_keep_their_values(own):
    kernel = own(halved)
    numbers = -3, 2.5, True, np.int64(-9), np.float32(0.1), np.uint8(200), np.int8(-5), np.False_
    for number in numbers * 2:
        assert kernel(number) == halved(float(number))
    assert is_without_numba(kernel)
    assert kernel(2**63 + 2**12) == halved(2**63 + 2**12)


def test_tuples_are_taken_by_their_names(own):
    kernel, values = own(scaled), np.array([1.0, 10.0, 100.0])
    for pair in (Pair(values, 3.0), Swapped(3.0, values)) * 2:
        assert kernel(pair, (2, 1)) == 310
    assert is_without_numba(kernel)


def test_records_are_written_in_place(own):
    kernel = own(fill)
    for dtype in (RECORD, np.dtype([("b", "f8"), ("a", "i4")]), np.dtype(RECORD.descr, align=True)):
        records = np.zeros(3, dtype)
        assert kernel(records, 5) is None
        assert records[["a", "b"]].tolist() == [(5, 0), (5, 1), (5, 2)]
    assert is_without_numba(kernel)


def test_what_an_entry_cannot_take_is_left_to_numba(own):
    kernel, records = own(fill), np.zeros(2, RECORD)
    for call, value in (lambda: kernel(records), 7), (lambda: kernel(records, value=9), 9):
        call()
        assert records["a"].tolist() == [value] * 2
    assert [own(turned)(number) for number in (2.0, 3j)] == [2j, -3]


def test_swapped_bytes_are_not_misread(own):
    kernel = own(weighted)
    assert kernel(TABLE) == weighted(TABLE)
    with pytest.raises(Exception, match="dtype"):
        kernel(TABLE.astype(TABLE.dtype.newbyteorder()))


def test_a_failure_names_the_kernel(own):
    kernel = own(chosen)
    assert kernel((4, 5), 1) == 5
    with pytest.raises(RuntimeError, match="chosen failed"):
        kernel((4, 5), 2)


def test_threads_may_meet_at_a_first_call(own):
    kernel = own(weighted)
    tables = [np.ones((100, 50), kind) for kind in ("i2", "u2", "u4")] * 4
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(kernel, tables)) == {weighted(tables[0])}


def test_code_that_cannot_be_linked_is_no_error():
    assert link(MachineCode(), "nothing") is None


def test_a_kernel_is_pickled_by_its_name():
    assert pickle.loads(pickle.dumps(morton._interleave)) is morton._interleave


KEY = """
import sys, numpy
from svo.caches import on_first_miss
from svo.treelets.morton import keys_of

with on_first_miss(lambda: print("compiling")):
    print(keys_of(numpy.array([[1, 2, 3]]))[0], "numba" in sys.modules)
"""


def run(program, *words, **env):
    command = [sys.executable, "-P", "-c", program, *words]
    return subprocess.check_output(command, env=os.environ | env, text=True).split()


def test_damaged_machine_code_is_compiled_anew(tmp_path):
    first, later = ["compiling", "53", "True"], ["53", "False"]
    assert [run(KEY, SVO_CACHE_DIR=tmp_path) for _ in range(2)] == [first, later]
    (path,) = tmp_path.rglob("_interleave-*")
    data = path.read_bytes()
    for damaged in (b"", data[:-9], data[:900] + bytes([data[900] ^ 1]) + data[901:]):
        path.write_bytes(damaged)
        assert [run(KEY, SVO_CACHE_DIR=tmp_path) for _ in range(2)] == [first, later]


def test_a_kernel_runs_without_a_cache_and_with_numbas_settings(tmp_path):
    (tmp_path / "file").touch()
    assert run(KEY, SVO_CACHE_DIR=tmp_path / "file/cache") == ["compiling", "53", "True"]
    for _ in range(2):
        assert run(KEY, SVO_CACHE_DIR=tmp_path, NUMBA_BOUNDSCHECK="1")[-2:] == ["53", "True"]


BUILD_AND_FLY = """
import sys, svo

svo.build(sys.argv[1], sys.argv[2], depth=8)
with svo.open(sys.argv[2]) as model, svo.Renderer(model, (96, 96), "64K") as renderer:
    for x in (9, -9):
        renderer.converge(svo.Camera((x, 5, 9), (0, 0, 0)))
print("numba" in sys.modules)
"""


def test_a_second_build_and_flight_do_not_import_numba(tmp_path):
    (tmp_path / "a.obj").write_text(TEXT_MESHES["obj"])
    answers = [run(BUILD_AND_FLY, tmp_path / "a.obj", tmp_path / "a.svo") for _ in range(2)]
    assert answers[1] == ["False"]
