"""Building models and looking into them through the public API."""

import contextlib
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import trimesh

import svo

UNIT_CELLS = {"origin": (0, 0, 0), "voxel_size": 1}
RED, GREEN, BLUE, GREY = (255, 0, 0), (0, 255, 0), (0, 0, 255), (200, 200, 200)


class Voxels(dict):
    """An npz export."""

    @property
    def cells(self):
        return set(map(tuple, self["coords"].tolist()))

    @property
    def centres(self):
        return self["origin"] + (self["coords"] + 0.5) * self["voxel_size"]

    @property
    def colors(self):
        return set(map(tuple, np.unique(self["color"], axis=0).tolist()))

    def spans(self, low, high):
        """Whether the voxels fill this box, to within one of them."""
        box = self.centres.min(axis=0), self.centres.max(axis=0)
        return np.abs(np.subtract(box, [low, high])).max() <= self["voxel_size"]

    def near(self, point, name="color"):
        return tuple(self[name][np.linalg.norm(self.centres - point, axis=1).argmin()].tolist())

    def same_as(self, other):
        return self.keys() == other.keys() and all(
            np.array_equal(self[n], other[n], equal_nan=n != "crs") for n in self
        )


def voxels_of(path, **selection):
    with svo.open(path) as model, tempfile.TemporaryDirectory() as folder:
        svo.export_voxels(model, Path(folder, "voxels.npz"), **selection)
        with np.load(Path(folder, "voxels.npz")) as arrays:
            return Voxels(arrays)


class Builder:
    """Builds into one folder, verifies the model and returns its leaves."""

    def __init__(self, folder):
        self.folder, self.path = folder, folder / "model.svo"

    def __call__(self, inputs, **options):
        svo.build(inputs, self.path, **options)
        with svo.open(self.path) as model:
            model.verify()
            self.info = model.info()
        return voxels_of(self.path)

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def file(self, name, content, **options):
        return self(self.write(name, content), **options)


@contextlib.contextmanager
def warned(*patterns):
    """Expect one warning for each pattern, in their order, and no other. Yields their texts."""
    texts = []
    with warnings.catch_warnings(record=True, action="always", category=svo.SvoWarning) as caught:
        yield texts
    texts += [str(each.message) for each in caught if each.category is svo.SvoWarning]
    assert len(texts) == len(patterns) and all(map(re.search, patterns, texts)), texts


def soup(*triangles):
    return np.array(triangles, np.float64)


def square(size=8, z=0.5):
    a, b, c, d = (0, 0, z), (size, 0, z), (size, size, z), (0, size, z)
    return soup((a, b, c), (a, c, d))


needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX processes")


def svo_command(*words):
    return [sys.executable, "-m", "svo", *map(str, words)]


def run_svo(*words, **settings):
    """Whether a run has to compile depends on the runs before it, so that line is set apart."""
    result = subprocess.run(
        svo_command(*words), capture_output=True, text=True, timeout=600, **settings
    )
    result.stderr, result.compiled = re.subn(r"svo: compiling;.*\n", "", result.stderr)
    return result


def tilted(mesh):
    return mesh.apply_transform(trimesh.transformations.rotation_matrix(0.7, (1, 2, 0.5)))


def flange(sections=48):
    """A machined part: a disc with a hub and a bore, which has convex and concave edges."""
    outline = [(0.25, 0), (1, 0), (1, 0.2), (0.5, 0.2), (0.5, 0.7), (0.25, 0.7), (0.25, 0)]
    return trimesh.creation.revolve(outline, sections=sections)


def fence():
    """Bars of 1 cm, every 10 cm."""
    places = [trimesh.transformations.translation_matrix((x / 10, 0, 0)) for x in range(-20, 21)]
    return trimesh.util.concatenate([trimesh.creation.box((0.01, 1, 0.01), at) for at in places])
