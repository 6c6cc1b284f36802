"""USD and USDZ through usd-core: the stage at its start, with its instances and skeletons."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from svo.builders.readers.meshes.scenes.scene import Scene, read_scene
from svo.builders.readers.meshes.scenes.usd_meshes import add_geometry
from svo.builders.readers.text.lines import wide_encoding
from svo.builders.sources.instances import INSTANCE_BYTES
from svo.builders.sources.primitives import Source
from svo.builders.sources.reading import Reading

_BYTES_PER_BYTE = 10  # of memory, for each byte of a file
_LIBRARY_BYTES = 100 << 20


def read(reading: Reading) -> Source:
    reading.require("pxr", "usd")
    size = reading.size
    if zipfile.is_zipfile(reading.path):  # its pictures are not loaded here
        with zipfile.ZipFile(reading.path) as package:
            size = sum(each.file_size for each in package.infolist() if ".usd" in each.filename)
    return read_scene(reading, "usd-core", _fill, _LIBRARY_BYTES + _BYTES_PER_BYTE * size)


def _fill(scene: Scene) -> None:
    from pxr import Gf, Usd, UsdGeom, UsdSkel

    stage = _open(scene.reading)
    scene.reading.depends_on(*(Path(layer.realPath) for layer in stage.GetUsedLayers()))
    for error in stage.GetCompositionErrors()[:1]:
        scene.reading.warn(f"a part of it is left out: {str(error).strip().splitlines()[0]}")
    scene.up = np.array([0, 0, 1] if UsdGeom.GetStageUpAxis(stage) == "Z" else [0, 1, 0])
    scene.unit = UsdGeom.GetStageMetersPerUnit(stage)
    time = Usd.TimeCode(stage.GetStartTimeCode())
    if any(prim.IsA(UsdSkel.Root) for prim in stage.Traverse()):
        stage.SetEditTarget(stage.GetSessionLayer())  # so that no file is changed
        UsdSkel.BakeSkinning(stage.Traverse(), Gf.Interval(time.GetValue()))
    _Walk(scene, time).run(stage.GetPseudoRoot())


def _open(reading: Reading) -> Any:
    from pxr import Sdf, Tf, Usd

    path = reading.path.absolute()
    try:
        with open(path, "rb") as file:
            head = file.read(16)
        if not (encoding := wide_encoding(head)) and not head.startswith(b"\xef\xbb\xbf"):
            return Usd.Stage.Open(str(path))
        # USD takes only plain UTF-8. A layer in memory with the file's name finds its references.
        layer = Sdf.Layer.New(Sdf.FileFormat.FindById("usda"), str(path))
        layer.ImportFromString(path.read_text(encoding or "utf-8").lstrip("\ufeff"))
        return Usd.Stage.Open(layer)
    except Tf.ErrorException as error:
        cause = next(iter(error.args)).commentary.strip().splitlines()[0]
        raise reading.error(f"it is no valid USD file: {cause}") from error


class _Walk:
    def __init__(self, scene: Scene, time: Any) -> None:
        self._scene, self._time = scene, time

    def run(self, root: Any) -> None:
        from pxr import Usd, UsdGeom

        scene, stack = self._scene, [(root, np.eye(4)[None], 0)]
        while stack:
            prim, transforms, nesting = stack.pop()
            scene.visit(nesting)
            if (image := UsdGeom.Imageable(prim)) and not self._is_drawn(image):
                continue
            if placed := UsdGeom.Xformable(prim):
                local = np.array(placed.GetLocalTransformation(self._time)).T
                transforms = local[None] if placed.GetResetXformStack() else transforms @ local
            if prim.IsA(UsdGeom.PointInstancer):
                below = self._prototypes(UsdGeom.PointInstancer(prim), transforms)
            else:
                below = [
                    (c, transforms) for c in prim.GetFilteredChildren(Usd.TraverseInstanceProxies())
                ]
            stack += [(child, own, nesting + 1) for child, own in reversed(below)]
            if prim.IsA(UsdGeom.Gprim):
                add_geometry(scene, prim, transforms, self._time)

    def _is_drawn(self, image: Any) -> bool:
        is_helper = image.GetPurposeAttr().Get() in ("guide", "proxy")
        return not is_helper and image.GetVisibilityAttr().Get(self._time) != "invisible"

    def _prototypes(self, instancer: Any, transforms: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        numbers = np.array(instancer.GetProtoIndicesAttr().Get(self._time) or [], np.int64)
        self._scene.reading.load_whole(INSTANCE_BYTES * len(numbers) * len(transforms))
        own = instancer.ComputeInstanceTransformsAtTime(
            self._time, self._time, instancer.ExcludeProtoXform, instancer.IgnoreMask
        )
        if len(own) != len(numbers):
            raise self._scene.reading.error(f"the instancer {instancer.GetPath()} is not valid")
        own = np.array(own).reshape(-1, 4, 4).swapaxes(1, 2)
        is_shown = np.array(instancer.ComputeMaskAtTime(self._time) or True)
        stage, paths = instancer.GetPrim().GetStage(), instancer.GetPrototypesRel().GetTargets()
        chosen = [
            (stage.GetPrimAtPath(path), own[(numbers == k) & is_shown])
            for k, path in enumerate(paths)
        ]
        return [
            (prim, (transforms[:, None] @ at).reshape(-1, 4, 4))
            for prim, at in chosen
            if prim and len(at)
        ]
