"""`svo demo`."""

from __future__ import annotations

import time
from argparse import Namespace
from pathlib import Path

from svo.cli import render, view
from svo.cli.arguments import make_parser
from svo.cli.build import summary
from svo.cli.main import say
from svo.cli.models import shell_line
from svo.demo import island
from svo.errors import DisplayError
from svo.output import make_folder
from svo.progress import tell
from svo.render.device.devices import choose_device


def run(arguments: Namespace) -> None:
    choose_device(None)  # without a driver, say so before the work
    folder = Path(arguments.output)
    make_folder(folder)
    model = str(folder / "island.svo")
    say("building an island")
    start = time.perf_counter()
    island.build_island(model)
    tell(summary(model, time.perf_counter() - start))

    camera = ["--eye", *map(str, island.EYE), "--target", *map(str, island.TARGET)]
    light = ["--shadows", "--sun", *map(str, island.SUN)]
    picture = ["-o", str(folder / "island.png"), "--size", "1600x900", "--sampling", "supersample"]
    render.run(make_parser().parse_args(["render", model, *picture, *camera, *light]))
    try:
        if not arguments.no_view:
            view.run(make_parser().parse_args(["view", model, *camera, *light]))
    except DisplayError:
        say("there is no display for the viewer; with --web, it runs in a browser")
    say(f"to fly through it: {shell_line('svo', 'view', model, *light)}")
