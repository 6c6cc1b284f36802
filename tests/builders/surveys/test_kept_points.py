"""`--keep-points`: the depth, the radii, the fields, and what a build says of its points."""

import numpy as np
import pytest

import svo
from support.models import square, warned
from support.surveys import sheet, write_las
from svo.cli.main import main
from svo.model import file_of
from svo.render.modes import named_codes


def scattered(count, side=10):
    return np.random.default_rng(0).uniform(0, (side, side, 0), (count, 3))


def share_alone(points, depth):
    low = points.min(axis=0)
    cells = ((points - low) / np.ptp(points, axis=0).max() * 2**depth).astype(int)
    return (np.unique(cells, axis=0, return_counts=True)[1] == 1).sum() / len(points)


def test_the_depth_is_the_least_that_keeps_nine_points_in_ten(build):
    points = scattered(9000)
    build(points, keep_points=True)
    assert (
        share_alone(points, build.info["depth"])
        >= 0.9
        > share_alone(points, build.info["depth"] - 1)
    )
    assert build.info["attributes"] == ["color", "normal", "radius"]
    assert build.info["format_version"] == 1
    build(points, keep_points=True, depth=4)
    assert build.info["depth"] == 4


def test_radii_follow_the_density_and_strays_stay_small(build):
    dense, sparse = scattered(40_000), scattered(2_500) + np.array([10, 0, 0])
    voxels = build(np.vstack([dense, sparse, [(5, 5, 9)]]), keep_points=True)
    (x, _, z), radii = voxels.centres.T, voxels["radius"]
    assert np.median(radii[x < 9]) == pytest.approx(1.7 * 0.05, rel=0.15)
    assert np.median(radii[x > 11]) == pytest.approx(1.7 * 0.2, rel=0.15)
    assert radii[z > 5] < 0.1


def test_points_that_fill_a_volume_stay_small(build):
    points = np.random.default_rng(0).uniform(0, 10, (27_000, 3))
    assert np.quantile(build(points, keep_points=True)["radius"], 0.9) < 10 / 30 / 2


def test_the_blocks_of_a_build_do_not_show(build, small_blocks):
    whole = build(scattered(6000), keep_points=True)
    small_blocks()
    assert build(scattered(6000), keep_points=True).same_as(whole)


def test_fields_are_kept_and_codes_are_named(build, capsys):
    points = sheet(60, steps=(0.1, 0.1, 0))
    classes = np.resize([2, 6, 64], len(points))
    path = write_las(
        build.folder / "a.laz", points, "EPSG:32610", classification=classes, intensity=7
    )
    command = ["build", str(path), "-o", str(build.path)]
    assert main([*command, "--depth", "3"]) == 0
    assert "3,600 points became 64 voxels of 0.738 m; --keep-points" in capsys.readouterr().err
    assert main([*command, "--keep-points"]) == 0
    assert "became 3,600 voxels of 0.0922 m\n" in capsys.readouterr().err
    merged = svo.voxelize(build.path)
    assert set(merged.attributes) == {"color", "normal", "radius", "intensity", "classification"}
    description = file_of(merged).description
    assert named_codes("classification", description) == {2: "ground", 6: "building", 64: ""}
    assert description.notes.has_radius


def test_a_field_named_radius_stays_ordinary(build):
    rows = "".join(f"{x} {y} {z} 5\n" for x, y, z in sheet())
    voxels = build.file("a.xyz", f"x y z radius\n{rows}", attributes="radius", depth=7)
    assert (voxels["radius"] == 5).all()
    with svo.open(build.path) as model, svo.Renderer(model, (64, 64)) as renderer:
        assert np.isfinite(renderer.converge(svo.Camera.framing(model)).depth).mean() < 0.2
    with pytest.raises(svo.SvoError, match="--keep-points stores its own radius"):
        build(build.folder / "a.xyz", attributes="radius", keep_points=True)


def test_a_mesh_has_no_points_to_keep(build):
    with warned("--keep-points does not apply"):
        assert "radius" not in build(square(), keep_points=True, depth=3)


def test_a_voxel_has_the_greatest_radius_below_it():
    """The traversal relies on that to find every disc."""
    points = np.random.default_rng(0).random((3000, 3)) ** 3 * (1, 1, 0)
    model = svo.voxelize(points, keep_points=True, depth=9)
    radii = model.voxels()["radius"]
    assert (
        model.voxels(level=0)["radius"].tolist() == [radii.max()] and radii.max() > 2 * radii.min()
    )
