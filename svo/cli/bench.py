"""`svo bench`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import svo
from svo.bench.runner import choose_experiments, run_experiments
from svo.bench.setup import Setup
from svo.cli.main import say
from svo.cli.models import open_model, shell_line
from svo.errors import InputError, OptionError
from svo.progress import tell
from svo.render.camera_path import CameraPath


def run(arguments: Namespace) -> None:
    if arguments.seed < 0:
        raise OptionError(f"the seed must not be negative, as {arguments.seed} is")
    if arguments.source and not Path(arguments.source).is_file():
        raise InputError(f"{arguments.source}: cannot open: there is no such file")
    with open_model(arguments.model) as model:
        path = CameraPath.load(arguments.path, model.up_axis) if arguments.path else None
        grid = model.grid

        def rebuild(output: Path, treelet_size: int) -> None:
            svo.build(
                arguments.source,
                output,
                crs=model.crs,
                depth=grid.depth,
                voxel_size=grid.voxel_size,
                origin=grid.origin,
                treelet_size=treelet_size,
                attributes=model.attributes,
                up_axis=model.up_axis,
                progress=True,
                iso=arguments.iso,
                cell_size=arguments.cell_size,
                height_scale=arguments.height_scale,
                color_image=arguments.color_image,
            )

        setup = Setup(
            model,
            arguments.quick,
            arguments.seed,
            arguments.size,
            arguments.incore,
            arguments.device,
            path,
            rebuild if arguments.source else None,
            _command(arguments),
        )
        names = choose_experiments(arguments.experiment, setup)
        compare = Path(arguments.compare) if arguments.compare else None
        report = run_experiments(
            setup, names, Path(arguments.output), compare, lambda name: say(f"running {name}")
        )
    tell(str(report))


def _command(arguments: Namespace) -> str:
    """Return the command line that gives these arguments."""
    words = ["svo", "bench", arguments.model]
    for name, value in vars(arguments).items():
        flag = "--" + name.replace("_", "-")
        if name in ("command", "model") or value is None or value is False:
            continue
        for each in value if isinstance(value, list) else [value]:
            text = "{}x{}".format(*each) if isinstance(each, tuple) else each
            words += [flag] if each is True else [flag, text]
    return shell_line(*words)
