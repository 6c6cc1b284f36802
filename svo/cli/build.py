"""`svo build`."""

from __future__ import annotations

import time
from argparse import Namespace

import svo
from svo.builders.api import build
from svo.progress import tell
from svo.sizes import format_size


def run(arguments: Namespace) -> None:
    start = time.perf_counter()
    options = {name: value for name, value in vars(arguments).items() if value is not None}
    del options["command"]
    build(**options, progress=True)
    tell(summary(arguments.output, time.perf_counter() - start))


def summary(path: str, seconds: float) -> str:
    with svo.open(path) as model:
        info = model.info()
    return (
        f"{path}: {info['leaf_voxels']:,} leaf voxels at depth {info['depth']} in "
        f"{info['treelets']:,} treelets, {format_size(info['file_bytes'])}, {seconds:.1f} s"
    )
