"""Coordinate systems and units. pyproj's own transformers and geodesics give the answers."""

import numpy as np
import pytest

import svo
from support.files import rows
from support.models import run_svo, warned
from support.surveys import sheet, write_las, write_raster

pyproj = pytest.importorskip("pyproj")
UTM = sheet(origin=(750_000, 4_000_000, 100))
DEGREES = sheet(origin=(-122, 48.5, 10), steps=(1e-5, 1e-5, 0.2))
FINE = 1e-7, 1e-7, 1e-3


def converted(points, source, target):
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack([*transformer.transform(*points[:, :2].T), points[:, 2]])


def box_of(points):
    return points.min(axis=0), points.max(axis=0)


@pytest.mark.parametrize("point_format", [1, 6], ids=["keys", "wkt"])
def test_degrees_become_true_metres(build, point_format):
    path = write_las(build.folder / "a.las", DEGREES, "EPSG:4326", FINE, point_format)
    with warned("a.las: its degrees are converted to metres"):
        voxels = build(path, depth=8)
    (west, south, _), (east, north, _) = box_of(DEGREES)
    lengths = pyproj.Geod(ellps="WGS84").inv([west] * 2, [south] * 2, [east, west], [south, north])
    assert np.ptp(voxels.centres, axis=0) == pytest.approx([*lengths[2], 3.8], abs=0.15)
    # The stored system leads back to the place.
    back = converted(voxels.centres, build.info["crs"], "EPSG:4326")
    assert np.abs(np.subtract(box_of(back), box_of(DEGREES)))[:, :2].max() < 2e-6


def test_a_table_in_degrees_warns_until_it_is_told_so(build):
    path = build.write(
        "a.csv", "x,y,z\n" + "".join(f"{x!r},{y!r},{z}\n" for x, y, z in DEGREES.tolist())
    )
    with warned("a.csv: .*needle.*--crs EPSG:4326"):
        build(path)
    with warned("converted to metres"):
        voxels = build(path, crs="EPSG:4326", depth=8)
    assert np.ptp(voxels.centres, axis=0) == pytest.approx([14, 21.1, 3.8], abs=0.15)


def test_later_inputs_are_converted_to_the_first_one_s_system(build):
    beside = UTM + np.array([30, 0, 0])
    paths = [
        write_las(build.folder / "10.las", UTM, "EPSG:32610"),
        write_las(build.folder / "11.laz", converted(beside, 32610, 32611), "EPSG:32611"),
    ]
    assert build(paths, depth=8).spans(UTM.min(axis=0), beside.max(axis=0))
    assert pyproj.CRS(build.info["crs"]).to_epsg() == 32610
    both = np.vstack([UTM, beside])
    for crs in (
        "EPSG:32611",
        32611,
        pyproj.CRS(32611),
        build.write("b.prj", pyproj.CRS(32611).to_wkt()),
    ):
        assert build(paths, depth=8, crs=crs).spans(*box_of(converted(both, 32610, 32611)))
        assert pyproj.CRS(build.info["crs"]).to_epsg() == 32611


def test_heights_take_the_horizontal_unit(build):
    in_feet = UTM / (1, 1, 0.3048)
    path = write_las(build.folder / "a.las", in_feet, "EPSG:26910+8228")
    assert build(path, depth=8).spans(*box_of(UTM))
    assert [axis.unit_name for axis in pyproj.CRS(build.info["crs"]).axis_info] == ["metre"] * 3

    plane = sheet(origin=(600_000, 800_000, 100))  # Oregon's system has feet, and NAVD 88 metres
    path = write_las(build.folder / "b.las", plane, "EPSG:2992+5703")
    assert build(path, depth=8).spans(*box_of(plane / (1, 1, 0.3048)))


def test_the_unit_of_heights_in_geotiff_keys(build):
    def add_key(header):
        (record,) = header.vlrs.get("GeoKeyDirectoryVlr")
        record.geo_keys.append(type(record.geo_keys[0])(4099, 0, 1, 9002))
        record.geo_keys_header.number_of_keys += 1

    path = write_las(
        build.folder / "a.las", UTM / (1, 1, 0.3048), 26910, point_format=1, prepare=add_key
    )
    assert build(path, depth=8).spans(*box_of(UTM))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_prj_file_places_a_table(build, encoding):
    beside = converted(UTM + np.array([30, 0, 0]), 32610, 32611)
    table = build.write("b.xyz", "".join(f"{x:.3f} {y:.3f} {z}\n" for x, y, z in beside))
    build.write("b.prj", (pyproj.CRS(32611).to_wkt("WKT1_ESRI") + "\r\n").encode(encoding))
    voxels = build([write_las(build.folder / "a.las", UTM, 32610), table], depth=8)
    assert voxels.spans(UTM.min(axis=0), UTM.max(axis=0) + np.array([30, 0, 0]))


def test_a_missing_grid_is_named_and_never_downloaded(build, monkeypatch):
    monkeypatch.setenv("PROJ_NETWORK_ENDPOINT", "http://127.0.0.1:9")
    path = write_las(build.folder / "a.las", sheet(origin=(400_000, 300_000, 0)), "EPSG:27700")
    with warned(r"a.las: .*needs the grid .*OSTN15.* good to \d m"):
        voxels = build(path, crs="EPSG:25830", depth=8)
    assert voxels.spans(*box_of(converted(sheet(origin=(400_000, 300_000, 0)), 27700, 25830)))


def test_the_system_is_shown_and_exported(build):
    voxels = build(write_las(build.folder / "a.las", UTM, "EPSG:32610"))
    assert "UTM zone 10N" in run_svo("info", build.path).stdout
    with svo.open(build.path) as model:
        assert model.crs == build.info["crs"] == str(voxels["crs"])
        svo.export_voxels(model, build.folder / "a.ply")
    build(build.folder / "a.ply")
    assert pyproj.CRS(build.info["crs"]).to_epsg() == 32610
    assert "crs" not in build(sheet()) and build.info["crs"] is None


def test_systems_that_cannot_be_used(build):
    path = build.write("a.xyz", rows(sheet()))
    with pytest.raises(svo.SvoError, match="--crs 'EPSG:1' is no coordinate system"):
        build(path, crs="EPSG:1")
    build.write("a.prj", "Projection UTM")
    with warned("a.xyz: its coordinate system is not understood"):
        assert build(path).spans((0, 0, 0), (19, 19, 19))
    with warned("is in degrees, but .* cannot be"):
        assert build(write_las(build.folder / "b.las", UTM, 4326)).spans(*box_of(UTM))


@pytest.mark.parametrize(
    ("code", "zone", "fault"),
    [(4978, 32633, "is earth-centred"), (3857, 32635, "makes distances 2.00 times as long")],
)
def test_a_system_that_is_unfit_for_cubes_is_named_with_one_that_suits(build, code, zone, fault):
    site = sheet(origin=(390_000, 6_652_000, 50))
    there = pyproj.Transformer.from_crs(pyproj.CRS(zone).to_3d(), code, always_xy=True)
    path = write_las(build.folder / "a.las", np.column_stack(there.transform(*site.T)), code)
    with warned(f"a.las: .*{fault}.* give --crs EPSG:{zone}$"):
        build(path, depth=6)
    assert build(path, depth=6, crs=zone).spans(*box_of(site))


def test_tiles_on_both_sides_of_the_180th_meridian(build):
    tiles = [
        write_raster(build.folder / f"{k}.tif", np.ones((8, 8)), (west, -17), 1e-3, "EPSG:4326")
        for k, west in enumerate((179.992, -180))
    ]
    with warned("degrees are converted", "180° meridian.* --crs EPSG:32760$"):
        build(tiles, depth=4)
    assert np.ptp(build(tiles, depth=6, crs=32760).centres[:, 0]) == pytest.approx(1600, rel=0.05)


def test_the_kind_of_gps_time_reaches_an_export(build):
    laspy = pytest.importorskip("laspy")

    def standard(header):
        header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD

    paths = []
    for prepare, time, encoding in ((standard, 2.5e8, 17), (standard, 9, 17), (None, 9, 16)):
        paths.append(
            write_las(build.folder / f"{len(paths)}.las", UTM, prepare=prepare, gps_time=time)
        )
        build(paths[-1], attributes="gps_time")
        with svo.voxelize(build.path) as model:
            svo.export_voxels(model, build.folder / "out.las")
        assert laspy.read(build.folder / "out.las").header.global_encoding.value == encoding
    with warned("some GPS times count from the start of a week"):
        build(paths, attributes="gps_time")
