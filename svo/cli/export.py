"""`svo export`."""

from __future__ import annotations

from argparse import Namespace

import svo
from svo.cli.opening import open_model


def run(arguments: Namespace) -> None:
    with open_model(arguments.model) as model:
        count = svo.export_voxels(
            model, arguments.output, level=arguments.level, region=arguments.region, progress=True
        )
    print(f"{arguments.output}: {count:,} voxels")
