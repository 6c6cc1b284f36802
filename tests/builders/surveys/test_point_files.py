"""Tables of points as surveyors write them, PTX and PCD."""

import numpy as np
import pytest

import svo
from support.files import rows
from support.models import BLUE, GREY, RED, UNIT_CELLS, warned
from support.surveys import PTX, sheet, write_las

SITE = sheet(origin=(2000, 5000, 100))
CORNERS = SITE.min(axis=0), SITE.max(axis=0)


def test_tabs_part_cells_that_hold_blanks(build):
    text = "name\tx\ty\tz\nfence post\t0\t0\t0\nold oak tree\t4\t4\t4\n"
    assert len(build.file("a.tsv", text).cells) == 2
    lines = (f"BM {k}\t{x}\t{y}\t{z}\n" for k, (x, y, z) in enumerate(SITE))
    assert build.file("b.tsv", "".join(lines)).spans(*CORNERS)


def test_a_numbered_list_is_named_and_columns_settle_it(build):
    path = build.write(
        "a.csv", "".join(f"{k + 1},{y},{x},{z},EP\n" for k, (x, y, z) in enumerate(SITE))
    )
    with warned("a.csv: its first column counts the points.*--columns id,y,x,z"):
        assert build(path).spans(*CORNERS)
    assert build(path, columns="id,y,x,z").spans(*CORNERS)
    assert build(path, columns=["", "x", "y", "z"]).spans((5000, 2000, 100), (5019, 2019, 119))
    for columns, cause in {
        "x,y": "three or more",
        "a,b,c": "must name x, y and z",
        "x,y,z,a,b,c": "6 names",
    }.items():
        with pytest.raises(svo.SvoError, match=cause):
            build(path, columns=columns)


def test_intensity_return_and_class_are_no_colour(build):
    table = np.column_stack([SITE, np.arange(400) % 200, np.arange(400) % 2 + 1, np.full(400, 2)])
    with warned("a.txt: columns 4 to 6 .*--columns x,y,z,r,g,b"):
        voxels = build.file("a.txt", rows(table), attributes="classification")
    assert (voxels["classification"] == 2).all()


@pytest.mark.parametrize(
    "header",
    [
        "POINT_X,POINT_Y,POINT_Z",
        "X_coord,Y_coord,Z_coord",
        "Rechtswert,Hochwert,Höhe",
        "E,N,H",
        "East,North,Z",
        "Easting,Northing,RL",
        "X,Y,Altitude",
        "X_m,Y_m,Z_m",
    ],
)
def test_usual_headers(build, header):
    assert build.file("a.csv", header + "\n" + rows(SITE, between=",")).spans(*CORNERS)


def test_what_a_header_declares_is_applied(build):
    body = rows(SITE, between=",")
    with warned("'Depth' is taken to grow downwards"):
        assert build.file("a.csv", "X,Y,Depth\n" + body).spans(
            (2000, 5000, -119), (2019, 5019, -100)
        )
    voxels = build.file("a.csv", "X (m),Y (m),Z (ft)\n" + body)
    assert voxels.spans(*np.multiply(CORNERS, (1, 1, 0.3048)))
    pytest.importorskip("pyproj")
    with warned("converted to metres"):
        voxels = build.file("a.csv", "lat,lon,alt\n60,10,0\n60.001,10.001,5\n", depth=8)
    assert np.ptp(voxels.centres, axis=0) == pytest.approx([55.6, 111.2, 5], abs=0.5)


def test_an_unknown_header_lists_the_known_names(build):
    with pytest.raises(svo.SvoError, match=r"a.csv.*--columns.*easting.*northing.*elevation"):
        build.file("a.csv", "foo,bar,baz\n" + rows(SITE, between=","))
    assert build(build.folder / "a.csv", columns="x,y,z").spans(*CORNERS)


def test_a_spreadsheet_s_error_is_a_missing_value_and_no_comment(build):
    with warned("dropped 2 of 4 primitives"):
        build.file("a.csv", "x,y,z\n#DIV/0!,2,3\n1,2,3\n4,5,6\n7,#REF!,9\n")


def test_pts_with_several_scans(build):
    text = "1\n0.5 0.5 0.5 -100 255 0 0\n2\n3.5 0.5 0.5 7 0 0 255\n3.5 1.5 0.5 7 0 0 255\n"
    voxels = build.file("a.pts", text, depth=2, **UNIT_CELLS)
    assert voxels.cells == {(0, 0, 0), (3, 0, 0), (3, 1, 0)} and voxels.colors == {RED, BLUE}
    mixed = "1\n2.5 2.5 2.5 9\n" + text + "1\n0.5 0.5 0.5\n"
    assert build.file("b.pts", mixed, depth=2, **UNIT_CELLS).colors == {RED, BLUE, GREY}
    with pytest.raises(svo.SvoError, match="line 5: expected 7 values, not 4"):
        build.file("c.pts", text.removesuffix(" 0 0 255\n") + "\n")


def test_a_handful_of_points_stay_apart(build):
    assert len(build(np.array([(0, 0, 0), (90, 1, 2), (100, 3, 0), (300, 80, 20.0)])).cells) == 4


def test_ptx_moves_each_station_by_its_pose(build):
    voxels = build.file("a.ptx", PTX, depth=3, attributes="color,intensity", **UNIT_CELLS)
    assert voxels["coords"].tolist() == [[1, 0, 0], [3, 5, 2]]
    assert voxels["intensity"].tolist() == [0.25, 0.75] and voxels.near((3, 5, 2)) == BLUE
    with pytest.raises(svo.SvoError, match=r"a.ptx: it is cut short"):
        build.file("a.ptx", PTX[: PTX.rindex("1.5")])
    with pytest.raises(svo.SvoError, match=r"a.ptx.*line 3.*PTX header"):
        build.file("a.ptx", PTX.replace("0 0 0\n", "0 0\n", 1))


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_pcd(build, encoding):
    pypcd4 = pytest.importorskip("pypcd4")
    points = np.vstack([sheet(origin=(0.5, 0.5, 0.5)), [[np.nan] * 3]])
    colors = pypcd4.PointCloud.encode_rgb(np.tile(np.uint8([200, 30, 10]), (len(points), 1)))
    table = np.column_stack([points, points[:, 1], colors]).astype("f4")
    cloud = pypcd4.PointCloud.from_points(table, ("x", "y", "z", "intensity", "rgb"), ["f4"] * 5)
    cloud.metadata.viewpoint = 2, 0, 0, 1, 0, 0, 0
    cloud.save(path := build.folder / "a.pcd", pypcd4.Encoding(encoding))
    if encoding == "ascii":  # as PCL writes a packed colour; pypcd4 rounds it to zero
        path.write_text(
            path.read_text().replace(" 0.0000000000\n", f" {200 << 16 | 30 << 8 | 10}\n")
        )
    voxels = build(path, depth=5, attributes="color,intensity", **UNIT_CELLS)
    assert voxels.cells == set(map(tuple, sheet(origin=(2, 0, 0)).tolist()))
    assert voxels.colors == {(200, 30, 10)} and (voxels["intensity"] == voxels.centres[:, 1]).all()
    with pytest.raises(svo.SvoError, match=r"b.pcd.*(cut short|expected 5)"):
        build.file("b.pcd", path.read_bytes()[:-100])


def test_the_first_kind_of_laz_is_refused_in_one_line(build, capfd):
    data = bytearray(write_las(build.folder / "a.laz", SITE, point_format=1).read_bytes())
    record = data.index(b"laszip encoded") + 52
    data[record : record + 2], data[record + 12 : record + 16] = b"\1\0", b"\xff" * 4
    with pytest.raises(svo.SvoError, match=r"^\S*old.laz: .*LASzip's first kind[^\n]*$"):
        build.file("old.laz", bytes(data))
    assert capfd.readouterr().err == ""
