"""`svo bench`, at a small size."""

import csv
import json
import re
import shlex
import shutil
import sys
from dataclasses import asdict
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest
import trimesh

import svo
from svo.bench.flights import Flights
from svo.bench.glossary import ROWS
from svo.bench.report import make_figure, make_report
from svo.bench.response import model_ssim
from svo.bench.reuse import scaled_ssim_at
from svo.bench.setup import Plot
from svo.bench.stages import summarise
from svo.cli.arguments import make_parser
from svo.cli.main import main
from svo.render.camera_path import CameraPath

NAME = "&lt;$a_$&.svo" if sys.platform == "win32" else "<script>$a_$&.svo"  # Windows forbids <


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_all_experiments_and_a_comparison(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    trimesh.creation.torus(1, 0.4).export("ring.ply")
    svo.build("ring.ply", NAME, depth=8)
    CameraPath([0, 0.5], [svo.Camera((0, 0, z), (0, 0, 0)) for z in (5, 2)]).save("path.json")
    common = ["--quick", "--size", "192x128", "--path", "path.json"]
    assert main(["bench", NAME, "-o", "first", "--source", "ring.ply", *common]) == 0

    results = json.loads((tmp_path / "first/results.json").read_text())["experiments"]
    assert list(results) == ["stages", "treelet-size", "upload", "response", "path", "reuse"]
    for name, result in results.items():
        with open(f"first/{name}.csv", newline="") as file:
            assert (
                [int(row["frame"]) for row in csv.DictReader(file)]
                == [row["frame"] for row in result["cycles"]]
                != []
            )
    assert sum(row["evicted"] for row in results["stages"]["cycles"]) > 0
    assert len(results["path"]["cycles"]) == 16
    assert [row["treelet_kib"] for row in results["treelet-size"]["summary"]] == [1, 4, 16, 64]
    uploads = {row["payload_ratio"]: row for row in results["upload"]["summary"]}
    assert (
        uploads["0.0"]["copies"]
        <= 1
        < uploads["1.0"]["copies"]
        < uploads["one a slot"]["copies"]
        == uploads["0.6"]["uploaded_slots"]
    )
    response = results["response"]["cycles"]
    assert response[0]["image_error"] > 0.05
    assert all(row["image_error"] == pytest.approx(0) for row in response if row["converged"])
    frames = {row["phase"]: row["frames_to_converge"] for row in results["response"]["summary"]}
    for motion, rest in (("approach", "still again"), ("orbit", "still at last")):
        after = [row["converged"] for row in response if row["phase"] == rest]
        assert frames[motion] == (after.index(True) + 1 if any(after) else "never")
    ways = [row["way"].split()[0] for row in results["reuse"]["summary"]]
    assert set(ways) == {"full", "target", "regions", "scaled", "quarter"}

    shutil.copy(NAME, "other.svo")
    assert (
        main(
            [
                "bench",
                "other.svo",
                "-o",
                "second",
                "--experiment",
                "path",
                "--compare",
                "first",
                *common,
            ]
        )
        == 0
    )
    page = Page(tmp_path / "second/report.html")
    assert NAME in page.text and "other.svo" in page.text and svo.devices()[0]["name"] in page.text
    summary = page.text[page.text.index("Summary") : page.text.index("The stages of a frame")]
    assert f"{results['stages']['summary'][0]['median_frame_ms']:.1f} ms" in summary
    assert svo.devices()[0]["name"] in summary and re.search(r"\d{4}-\d\d-\d\d \d\d:", summary)
    command = json.loads((tmp_path / "second/results.json").read_text())["settings"]["command"]
    repeated = make_parser().parse_args(shlex.split(command)[1:])
    assert command in summary and (repeated.size, repeated.experiment) == ((192, 128), ["path"])
    rows = [row for result in results.values() for row in result["summary"]]
    assert all(ROWS[name] in page.text for row in rows for name in row)
    assert all(author in page.text for author in ("Weißig", "Petring", "Marmann", "Fischer"))
    assert "script" not in page.tags and len(page.links) > 10
    assert all(link.startswith("data:image/png;base64,") for link in page.links)
    earlier = json.loads((tmp_path / "first/results.json").read_text())
    del earlier["settings"]["date"], earlier["experiments"]["path"]["headline"]  # as release 0.2
    assert "Recorded path" in make_report([earlier])
    assert main(["bench", "other.svo", "-o", "third", "--compare", "path.json"]) == 1


def test_scaling_is_compared_at_the_time_that_the_target_took():
    rows = ("full", 1, 1), ("target", 0.5, 0), ("scaled b", 0.6, 0.98), ("scaled a", 0.4, 0.96)
    summary = [{"way": way, "time_over_full": time, "ssim": ssim} for way, time, ssim in rows]
    assert [scaled_ssim_at(time, summary) for time in (0.5, 0.8)] == pytest.approx([0.97, 0.99])


def test_the_percentiles_of_a_run():
    times = np.random.default_rng(0).permutation([*range(1, 200), 1000, 5000]).tolist()
    stats = [svo.Stats(frame_ms=t, client_ms=t / 10, server_ms=t / 5, load_ms=99) for t in times]
    summary = summarise(list(map(dict, stats)))
    assert (summary["median_frame_ms"], summary["p99_frame_ms"]) == pytest.approx((101, 199))
    assert summary["streaming_share"] == pytest.approx(0.3)


def test_the_background_does_not_count_in_a_score():
    exact = np.zeros((200, 200, 4), np.uint8)
    depth = np.full((200, 200), np.inf, np.float32)
    random = np.random.default_rng(0)
    exact[10:50, 20:70], depth[10:50, 20:70] = random.integers(0, 256, (40, 50, 1)), 1
    blurred = np.where(np.isfinite(depth)[..., None], np.uint8(128), exact)
    similarity = pytest.importorskip("skimage.metrics").structural_similarity
    everywhere, each = similarity(blurred[..., 0], exact[..., 0], full=True)
    score = model_ssim(blurred, svo.Frame(exact, depth, svo.Stats()))
    assert (
        score == pytest.approx(each[10:50, 20:70].mean(), abs=1e-5)
        and score < 0.3 < 0.9 < everywhere
    )


def test_charts_are_stacks_bars_and_scatter_plots_with_labelled_axes():
    pytest.importorskip("matplotlib")
    rows = [{"way": "a", "x": 1, "y": 2}, {"way": "b", "x": 3, "y": 5}]

    def axes_of(kind, x, columns):
        plot = Plot("", columns, "up (s)", kind, x, "across (m)", True)
        (axes,) = make_figure(asdict(plot), {"summary": rows}).axes
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("across (m)", "up (s)")
        return axes

    spans = {"stack": [(0, 1), (0, 3), (1, 2), (3, 5)], "bars": [(0, 1), (0, 3), (0, 2), (0, 5)]}
    for kind, expected in spans.items():
        bars = axes_of(kind, "way", ["x", "y"]).patches
        assert [(bar.get_y(), bar.get_height()) for bar in bars] == expected
    points = axes_of("scatter", "x", ["y"]).collections
    assert [each.get_offsets().tolist() for each in points] == [[[1, 2]], [[3, 5]]]
    of_release_0_1 = {"title": "Time (ms)", "columns": ["y"], "x": "way", "of_summary": True}
    assert make_figure(of_release_0_1, {"summary": rows}).axes[0].get_ylabel() == "Time (ms)"


def test_a_flat_model_is_orbited_from_above():
    terrain = SimpleNamespace(bounds=((0, 0, 0), (10, 10, 1)), up_axis="z")
    eyes = np.array([camera.eye for camera in Flights(terrain).orbit(90)])
    assert eyes[:, 2].min() > 5 and np.allclose(np.linalg.norm(eyes - (5, 5, 0.5), axis=1), 15)
