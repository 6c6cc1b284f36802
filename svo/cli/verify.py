"""`svo verify`."""

from __future__ import annotations

from argparse import Namespace

from svo.cli.opening import open_model


def run(arguments: Namespace) -> None:
    with open_model(arguments.model) as model:
        model.verify(progress=True)
        info = model.info()
    print(
        f"{arguments.model}: ok, {info['treelets']:,} treelets and {info['voxels']:,} voxels "
        "checked"
    )
