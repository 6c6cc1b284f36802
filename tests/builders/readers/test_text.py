"""Text as people save it gives the voxels of the clean file, or a message."""

import codecs
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import svo
from support.files import FACES, TETRAHEDRON, TEXT_MESHES, rows
from support.models import GREY, RED, warned
from svo.builders.readers.text.lines import Lines
from svo.builders.readers.text.tokens import tokenize

TABLE = np.hstack([TETRAHEDRON, [(255, 0, 0), (0, 255, 0), (0, 0, 255), (9, 99, 199)]])
CLEAN = rows(TABLE)

SAVINGS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian, unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: text.replace("tetrahedron", "tétraèdre à côté").encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "upper case": str.upper,
    "tabs and blank lines": lambda text: text.replace(" ", "\t ").replace("\n", " \n\n"),
    "no last newline": str.rstrip,
    "ctrl-z": lambda text: text + "\x1a",
    "decimal commas": lambda text: re.sub(r"(?<!ascii 1)\.", ",", text),
    "exponents": lambda text: re.sub(
        r"-?\d+\.\d\d", lambda number: f"{float(number[0]):+.6E}", text
    ),
    "typeset minus and spaces": lambda text: text.replace("-", "\u2212").replace(" ", "\u00a0"),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("suffix", [*TEXT_MESHES, "xyz"])
def test_encodings_and_spellings(build, suffix, saving):
    text = TEXT_MESHES.get(suffix, "# tetrahedron\n" + CLEAN)
    expected = build(TABLE if suffix == "xyz" else TETRAHEDRON[FACES], depth=4, up_axis="z")
    assert build.file(f"Mein Würfel 模型.{suffix.upper()}", SAVINGS[saving](text), depth=4).same_as(
        expected
    )


@pytest.mark.parametrize("suffix", [*TEXT_MESHES, "xyz"])
def test_chunks_may_end_anywhere(build, monkeypatch, suffix):
    text = TEXT_MESHES.get(suffix, CLEAN).replace("\n", "\r\n")
    expected = build.file(f"a.{suffix}", text, depth=4)
    for size in (7, 50):
        monkeypatch.setattr("svo.builders.readers.text.lines.CHUNK_BYTES", size)
        assert build.file(f"a.{suffix}", text.encode("utf-16"), depth=4).same_as(expected)


NAMED = "".join(
    f'"pt {i}, west",{line}' for i, line in enumerate(rows(TABLE, between=",").splitlines(True))
)
TABLES = {
    "commas": rows(TABLE, between=","),
    "commas and spaces": rows(TABLE, between=", "),
    "semicolons with decimal commas": "X;Y;Z;R;G;B\n" + rows(TABLE, between=";").replace(".", ","),
    "quoted decimal commas": re.sub(
        r"[-\d.]+", lambda n: f'"{n[0].replace(".", ",")}"', rows(TABLE, between=",")
    ),
    "a title and units": "Survey of 3 May\n\nx (m),y (m),z [m],Red,Green,Blue\n"
    + rows(TABLE, between=","),
    "CloudCompare": "//X Y Z R G B\n4\n" + CLEAN,
    "numpy's header": "# b g r z y x\n" + rows(TABLE[:, ::-1]),
    "other order": "blue\tgreen\tred\tz\ty\tx\n" + rows(TABLE[:, ::-1], between="\t"),
    "a column of names": "id,x,y,z,r,g,b\n" + NAMED,
    "names without a header": NAMED,
    "an index without a name": ",x,y,z,r,g,b\n"
    + rows(np.column_stack([range(4), TABLE]), between=","),
    "Excel's hint and empty cells": "sep=;\nx;y;z;r;g;b;;\n"
    + rows(TABLE, between=";").replace("\n", ";;\n")
    + ";;;;;;;\n",
    "colours from 0 to 1": rows(TABLE / (1, 1, 1, 255, 255, 255)),
    "two files joined": "".join("x y z r g b\n" + rows(half) for half in (TABLE[:2], TABLE[2:])),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(build, name):
    assert build.file("a.csv", TABLES[name], depth=4).same_as(build(TABLE, depth=4, up_axis="z"))


def test_pts_with_two_scans(build):
    scans = "".join(f"2\n{rows(np.insert(half, 3, 7, axis=1))}" for half in (TABLE[:2], TABLE[2:]))
    assert build.file("a.pts", scans, depth=4).same_as(build(TABLE, depth=4, up_axis="z"))


def test_six_columns_are_normals_or_colours_by_their_values(build):
    normals = build.file("a.xyz", "0 0 0 0 0.6 -0.8\n1 1 1 0 0.6 -0.8\n", depth=1)
    assert normals.colors == {GREY} and np.allclose(normals["normal"], (0, 0.6, -0.8), atol=0.02)
    assert build.file("a.xyz", "0 0 0 1 0 0\n1 1 1 1 0 0\n", depth=1).colors == {RED}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n4 five 6\n", "line 2: 'five' is not a number"),
        ("1 2 x3\n4 5 6\n", "line 1: 'x3' is not a number"),
        ("1 2 3\n4 5\n", "line 2: expected 3 values"),
        ("x,y,z\n1,5,2,5,3,5\n", "line 2: expected 3 values.*decimal commas"),
        ("1.234;2,5;3\n", "line 1: the decimal mark is ambiguous"),
        ("x;y;z\n1.234,5;2;3\n1;2;3\n", "line 2: '1.234,5' is not a number"),
        ("1,234\t12\t3\n999\t12\t3\n", "line 1: '1,234' is ambiguous"),
        ("a,b,c\n1,2,3\n", "line 1: the header .* does not say which"),
        ('x,y,z,note\n1,2,3,"two\nlines"\n', "line 3: .*may not span lines"),
        ("a letter\nto a friend\n", "no line with the three numbers"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(build, text, message):
    with pytest.raises(svo.SvoError, match=rf"a\.csv: {message}"):
        build.file("a.csv", text)


@pytest.mark.parametrize("gap", ["", "n/a"])
def test_a_first_point_that_lacks_a_value_is_no_header(build, gap):
    with pytest.warns(svo.SvoWarning, match="dropped 1 of 3"):
        assert len(build.file("a.csv", f"{gap},2,3\n4,5,6\n7,8,9\n", depth=2).cells) == 2


@pytest.mark.parametrize("text", ["1 2 3 4 5\n", "1 2 3 10 20 30 40\n"])
def test_a_guess_about_columns_is_announced(build, text):
    with pytest.warns(svo.SvoWarning, match="header row"):
        assert build.file("a.xyz", text)["origin"].tolist() == [1, 2, 3]


@given(st.floats(-1e9, 1e9), st.sampled_from(["{:.6f}", "{:.9g}", "{:.8e}", "{!r}", "{:.25f}"]))
def test_numbers_are_read_as_python_reads_them(value, form):
    text = form.format(value)
    (read,) = tokenize("", Lines(f"{text}\n".encode(), 1)).values
    assert (
        read == float(text)
        if form == "{:.6f}"
        else read == pytest.approx(float(text), rel=5e-16, abs=1e-300)
    )


@pytest.mark.parametrize(
    ("head", "tail"),
    [("id,x,y,z\n", "Total,9e9,9e9,9e9\n"), ("name;x;y;z\n", ";Summe:;9;9\n;;;\n")],
)
def test_a_row_of_totals_is_left_out(build, head, tail):
    between = head[-3]
    body = "".join(between.join(map(str, ["mean", k, k % 3, 0])) + "\n" for k in range(12))
    clean = build.file("a.csv", head + body, depth=4)
    body = body.replace("mean", "p")
    with warned("a.csv: its row '(Total|Summe:)' sums up the others"):
        assert build.file("a.csv", head + body + tail, depth=4).same_as(clean)
    assert len(clean.cells) == 12


@pytest.mark.parametrize(
    "number", ['"412,300.25"', "412.300,25", "5'651'200", "5\u00a0651\u00a0200,5"]
)
def test_thousands_separators_in_every_row_are_named(build, number):
    text = "x;y;z\n" + f"{number};{number};95\n" * 5
    with pytest.raises(svo.SvoError, match=r"a\.csv: numbers such as .* have thousands separators"):
        build.file("a.csv", text)
    with pytest.raises(svo.SvoError, match="without thousands separators"):
        build.file("a.csv", "id;x;y;z;intensity\n" + f"1;{number};7;95;3\n" * 5)
