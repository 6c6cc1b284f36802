"""`svo export`."""

from __future__ import annotations

from argparse import Namespace

import svo
from svo.cli.models import open_model


def run(arguments: Namespace) -> None:
    options = {name: getattr(arguments, name) for name in ("level", "region", "solid", "upright")}
    with open_model(arguments.model) as model:
        count = svo.export_voxels(model, arguments.output, **options, progress=True)
    print(f"{arguments.output}: {count:,} voxels")
