"""Running experiments into one folder: a CSV file each, `results.json` and `report.html`."""

from __future__ import annotations

import csv
import io
import json
import os
import platform
from collections.abc import Callable, Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from svo import __version__
from svo.bench import response, reuse, stages, treelet_size, upload
from svo.bench.report import make_report, require_plotting
from svo.bench.setup import Result, Row, Setup
from svo.errors import InputError, OptionError, reason
from svo.model import file_of
from svo.output import make_folder, replacing
from svo.render.instruments import Instruments
from svo.sizes import format_size

EXPERIMENTS: dict[str, Callable[[Setup], Result]] = {
    "stages": stages.orbit,
    "treelet-size": treelet_size.run,
    "upload": upload.run,
    "response": response.run,
    "path": stages.path,
    "reuse": reuse.run,
}


def choose_experiments(names: Sequence[str] | None, setup: Setup) -> list[str]:
    """Check the names, or without any, return all experiments that have what they need."""
    lacking = {
        "treelet-size": "" if setup.rebuild else "--source",
        "path": "" if setup.path else "--path",
    }
    for name in names or ():
        if name not in EXPERIMENTS:
            raise OptionError(
                f"there is no experiment {name!r}; choose from {', '.join(EXPERIMENTS)}"
            )
        if lacking.get(name):
            raise OptionError(f"the {name} experiment needs {lacking[name]}")
    return list(dict.fromkeys(names or [name for name in EXPERIMENTS if not lacking.get(name)]))


def run_experiments(
    setup: Setup,
    names: Sequence[str],
    folder: Path,
    compare: Path | None,
    announce: Callable[[str], None],
) -> Path:
    """Run the experiments, update the files after each, and return the report's path."""
    require_plotting()
    history = [_load(compare)] if compare else []
    run: dict[str, Any] = {"settings": _settings(setup), "experiments": {}}
    make_folder(folder)
    for name in names:
        announce(name)
        result = EXPERIMENTS[name](setup)
        run["experiments"][name] = asdict(result)
        _write(folder / f"{name}.csv", _as_csv(result.cycles))
        _write(folder / "results.json", json.dumps(run))
        _write(folder / "report.html", make_report([*history, run]))
    return folder / "report.html"


def _settings(setup: Setup) -> Row:
    with setup.renderer() as renderer:
        info = setup.model.info()
        return {
            "command": setup.command,
            "date": datetime.now().astimezone().isoformat(" ", "minutes"),
            "model": os.path.basename(file_of(setup.model).name),
            "voxels": f"{info['leaf_voxels']:,} leaves at depth {info['depth']}",
            "treelets": f"{info['treelets']:,} of {format_size(info['treelet_size'])}",
            **Instruments(renderer).describe_device(),
            "image": "{} × {}".format(*renderer.size),
            "incore": format_size(setup.incore_bytes) if setup.incore_bytes else "by experiment",
            "preset": "quick" if setup.quick else "full",
            "seed": setup.seed,
            "version": (
                f"svo-streamer {__version__}, Python {platform.python_version()}, "
                f"{platform.system()}"
            ),
        }


def _load(folder: Path) -> dict[str, Any]:
    path = folder / "results.json" if folder.is_dir() else folder
    try:
        run = json.loads(path.read_bytes())
        make_report([run])  # better to fail now than after the experiments
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        StopIteration,
        RecursionError,
    ) as error:
        raise InputError(
            f"{path}: cannot read it as results of `svo bench`: {reason(error)}"
        ) from error
    return run


def _as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _write(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))
