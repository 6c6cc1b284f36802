"""The model file: its specification, and what a damaged or hostile one can do."""

import contextlib
import struct
import warnings

import numpy as np
import pytest
import trimesh
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

import svo
from support.models import UNIT_CELLS, voxels_of
from support.plain_format import PlainModel
from svo.model import file_of
from svo.storage.files import LocalFile

CAMERA = svo.Camera((2, 1.5, 3), (0, 0, 0))


class Noise:
    """Any bytes, decided by the cell."""

    samples = ()

    def __init__(self, name, dtype, components):
        self.attribute = svo.Attribute(name, dtype, components)

    def leaves(self, grid, leaves):
        size = np.dtype(self.attribute.dtype).itemsize * self.attribute.components
        mixed = (leaves.cells.astype(np.int64) @ (7919, 104729, 1299709))[:, None] * np.arange(
            3, 3 + size
        ) >> 3
        return mixed.astype(np.uint8).view(self.attribute.dtype)

    def average(self, values, starts):
        return values[starts[:-1]]


@settings(max_examples=40)
@given(
    st.integers(1, 9),
    st.integers(1, 4000),
    st.sampled_from([1024, 1500, 4096, 65536]),
    st.sampled_from(["uint8", "int16", "float32"]),
    st.integers(1, 2),
    st.booleans(),
)
def test_round_trip_through_another_reader(
    build, small_blocks, depth, count, size, dtype, components, colored
):
    small_blocks(1500)
    cells = np.unique(np.random.default_rng(count).integers(0, 2**depth, (count, 3)), axis=0)
    generators = [Noise("noise", dtype, components), *[Noise("color", "uint8", 3)] * colored]
    voxels = build(cells + 0.5, depth=depth, treelet_size=size, attributes=generators, **UNIT_CELLS)

    def records(cells):
        return np.hstack([g.leaves(None, svo.Leaves(cells, {})).view(np.uint8) for g in generators])

    expected = dict(zip(map(tuple, cells.tolist()), map(bytes, records(cells)), strict=True))
    assert PlainModel(build.path.read_bytes()).leaves() == expected
    assert (
        voxels["noise"].tobytes()
        == generators[0].leaves(None, svo.Leaves(voxels["coords"], {})).tobytes()
    )


def test_opening_reads_no_treelet(scene_path, monkeypatch):
    ranges, read = [], LocalFile.read
    monkeypatch.setattr(
        LocalFile, "read", lambda self, wanted: ranges.extend(wanted) or read(self, wanted)
    )
    with svo.open(scene_path) as model:
        assert model.info()["file_bytes"] > 100_000
    assert sum(end - start for start, end in ranges) < 1000


@pytest.fixture
def small(build):
    build(trimesh.creation.icosphere(1), depth=3, treelet_size="1K")
    return build.path.read_bytes()


def verify(path):
    with svo.open(path) as model:
        model.verify()


def test_every_truncation_and_changed_byte_is_caught(build, small):
    variants = [small[:length] for length in range(len(small))] + [small + b"\0"]
    variants += [
        small[:i] + bytes([small[i] ^ 1 << i % 8]) + small[i + 1 :] for i in range(len(small))
    ]
    for data in variants:
        with pytest.raises(svo.SvoError, match=r"bad\.svo"):
            verify(build.write("bad.svo", data))


def picture(path):
    with svo.open(path) as model, svo.Renderer(model, (24, 24)) as renderer:
        return renderer.converge(CAMERA).color


def test_no_changed_byte_changes_the_picture_in_silence(build, small):
    expected, outcomes = picture(build.path), set()
    for i in range(len(small)):
        try:
            assert np.array_equal(
                picture(
                    build.write("bad.svo", small[:i] + bytes([small[i] ^ 255]) + small[i + 1 :])
                ),
                expected,
            )
        except (svo.SvoError, svo.SvoWarning) as error:
            outcomes.add(isinstance(error, svo.SvoWarning))
    assert outcomes == {False, True}


def test_a_newer_version_is_refused_by_name(build, small):
    with pytest.raises(svo.SvoError, match=r"format version 3 is newer.*upgrade"):
        svo.open(build.write("new.svo", small[:8] + struct.pack("<I", 3) + small[12:]))


def test_unknown_fields_of_the_description_are_ignored(build, small):
    plain = PlainModel(small)
    plain.description["licence"] = {"name": "CC0"}
    verify(build.write("more.svo", plain.to_bytes()))
    assert voxels_of(build.folder / "more.svo").same_as(voxels_of(build.path))


@pytest.mark.parametrize(
    "change",
    [
        {"depth": 22},
        {"depth": 2},
        {"depth": "3"},
        {"voxel_size": 0},
        {"voxel_size": float("nan")},
        {"origin": [1e300, 0, 0]},
        {"origin": [0, 0]},
        {"treelet_size": 1 << 30},
        {"up_axis": "<b>"},
        {"level_voxels": [1, 8, 50, 10**30]},
        {"cell_bounds": [[0, 0, 0], [0, 0, 0]]},
        {"cell_bounds": [[1, 0, 0], [8, 8, 8]]},
        {"ranges": {"a": 1}},
        {"attributes": [{"name": "color", "dtype": "float32", "components": 3}]},
        {"attributes": [{"name": "x\n#define", "dtype": "uint8", "components": 5}]},
        {"attributes": [{"name": "wide", "dtype": "object", "components": 1}]},
        {"attributes": None},
    ],
)
def test_valid_checksums_over_an_invalid_description(build, small, change):
    plain = PlainModel(small)
    plain.description |= change
    with pytest.raises(svo.SvoError, match="damaged"):
        verify(build.write("bad.svo", plain.to_bytes()))


@pytest.mark.parametrize(
    ("offset", "data", "message"),
    [
        (0, b"\x09", "level or voxel count"),
        (1, b"\x20", "cannot be its child"),
        (2, b"\xff\xff", "level or voxel count"),
        (4, b"\0\0\0\0", "cannot be its child"),
        (4, b"\xff\xff\xff\xff", "cannot be its child"),
        (4, b"\x02", "does not fit"),
        (8, b"\x02", "do not cover"),
        (10, b"\0", "no children"),
        (10, b"\x01", "does not fit"),
    ],
)
def test_valid_checksums_over_an_invalid_root(build, small, offset, data, message):
    plain = PlainModel(small)
    plain.payloads[-1][offset : offset + len(data)] = data
    with pytest.raises(svo.SvoError, match=message):
        verify(build.write("bad.svo", plain.to_bytes()))


def test_declared_sizes_and_places_are_checked_before_use(build, small):
    plain = PlainModel(small)
    frames = [zstandard.compress(bytes(payload)) for payload in plain.payloads]
    bomb = zstandard.compress(bytes(8 << 20))
    with svo.open(build.write("bad.svo", plain.to_bytes([*frames[:-1], bomb]))) as model:
        assert file_of(model).read(file_of(model).root).faults == {
            len(frames) - 1: "it declares an impossible size"
        }
    for field, value in ((0, 2**64 - 1), (0, 0), (1, 2**32 - 1), (1, 0)):
        data = plain.to_bytes(
            edit_entries=lambda entries, field=field, value=value: entries[-1].__setitem__(
                field, value
            )
        )
        with pytest.raises(svo.SvoError, match="index entry is damaged"):
            picture(build.write("bad.svo", data))


def test_a_treelet_with_two_parents_is_refused(build):
    build(np.indices((8, 8, 8)).reshape(3, -1).T + 0.5, depth=3, treelet_size="1K", **UNIT_CELLS)
    plain = PlainModel(build.path.read_bytes())
    parent = next(payload for payload in plain.payloads if payload[1] > 1)
    parent[10:14] = parent[4:8]
    with pytest.raises(svo.SvoError, match="two parents"):
        voxels_of(build.write("bad.svo", plain.to_bytes()))


@pytest.mark.kernels
def test_traversal_ends_on_any_content(build, traversal):
    build(trimesh.creation.icosphere(1), depth=5, treelet_size="1K")
    data, random, drawn = build.path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(150):
        plain = PlainModel(data)
        for payload in (p for p in plain.payloads if p[1] and random.random() < 0.2):
            at = random.integers(4 + 6 * payload[1] + payload[2])
            payload[at] = (payload[at] + random.choice([1, 255, random.integers(256)])) % 256
        with contextlib.suppress(svo.SvoError), warnings.catch_warnings(action="ignore"):
            drawn += picture(build.write("bad.svo", plain.to_bytes())).shape == (24, 24, 4)
    assert drawn > 100


def test_the_index_keeps_only_so_many_pages(scene_path, monkeypatch):
    monkeypatch.setattr("svo.treelets.index.CACHED_PAGES", 2)
    with svo.open(scene_path) as scene:
        file, reads, counts = file_of(scene), [], []
        read = file.storage.read
        monkeypatch.setattr(file.storage, "read", lambda ranges: reads.append(1) or read(ranges))
        for page in (0, 5, 0, 9, 0, 5):
            file.index.entries(np.array([64 * page]))
            counts.append(len(reads))
    assert counts == [1, 2, 2, 3, 3, 4]
