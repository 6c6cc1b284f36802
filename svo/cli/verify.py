"""`svo verify`."""

from __future__ import annotations

from argparse import Namespace

from svo.cli.models import open_model
from svo.urls import public_name


def run(arguments: Namespace) -> None:
    with open_model(arguments.model) as model:
        model.verify(progress=True)
        info = model.info()
    print(
        f"{public_name(arguments.model)}: ok, {info['treelets']:,} treelets and "
        f"{info['voxels']:,} voxels checked"
    )
