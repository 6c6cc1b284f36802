"""The quick way through plain OBJ text finds just what the general parser finds."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from svo.builders.readers.meshes import obj_ranges
from svo.builders.readers.meshes.obj_plain import plain_statements
from svo.builders.readers.text.lines import TextRange
from svo.builders.scratch.store import Store
from svo.errors import InputError

PLAIN = [
    "v 1 -2.5 3e2", "V 0.1234567890123456789 +1 .5", " v\t1 2 3 1 ", "v 1 2 3 0.5 0.25 1",
    "v 1,5 nan 2", "vt 0.5 0.25", "vt 1 2 3", "vn 0 0 1", "f 1 2 3", "f 1/2 2/3 3/1 4/4",
    "f 1//3 2//2 3//1", "F 1/2/3 2/3/4 3/4/5 ", "f", "f 999999999 2", "usemtl red", "usemtl",
    "usemtl a b # c", "mtllib a.mtl", "mtllib", "g body", "o", "s off", "# v 1 2 3", "#", "",
]  # fmt: skip
OTHER = [
    "v 1 2", "v 1 2 x", "v 1 2 3 # c", "v 1 2 3 4 5 6 7", "vt 1", "vn 1 2", "f -1 -2 -3", "f 0 1 2",
    "f 1/ 2/ 3/", "f 1/-1 2/1 3/1", "f 1 2 3x", "f 1 2/2 3", "f 12345678901 1 2", "f 1/1/1/1 2 3",
    "l 1 2", "p 1", "usemtl #a", "1 2 3", "surf 0 1", "vp 1 2", '"v" 1 2 3',
]  # fmt: skip


def parsed(path):
    try:
        found = obj_ranges.parse_range(
            TextRange(path, path, 0, path.stat().st_size), Store(path.parent, 1 << 20)
        )
    except InputError as error:
        return str(error)
    return vars(found) | {"malformed": str(found.malformed)}


@settings(max_examples=400, deadline=None)
@given(
    st.lists(st.sampled_from(PLAIN * 4 + OTHER), min_size=1, max_size=12),
    st.sampled_from([20, 999]),
)
def test_both_ways_agree_on_any_lines(tmp_path_factory, lines, chunk_bytes):
    path = tmp_path_factory.getbasetemp() / "plain.obj"
    path.write_text("\n".join(lines) + "\n")
    with mock.patch("svo.builders.readers.text.lines.CHUNK_BYTES", chunk_bytes):
        quick = parsed(path)
        with mock.patch.object(obj_ranges, "plain_statements", lambda _: None):
            np.testing.assert_equal(quick, parsed(path))


@pytest.mark.parametrize("line", PLAIN)
def test_what_scanners_write_is_plain(line):
    assert plain_statements(f"{line}\n".encode() * 3) is not None


def test_the_numbers_of_plain_text():
    found = plain_statements(b"v 1 2 3.5\nvt .25 1\nusemtl a\nf 1/4/7 2/5/8 3/6/9\n")
    assert (found.position.tolist(), found.uv.tolist()) == ([[1, 2, 3.5]], [[0.25, 1]])
    assert np.ravel([found.v, found.vt, found.vn]).tolist() == list(range(1, 10))
    assert (found.counts.tolist(), found.names.tolist()) == ([3], [[0, 25]])
