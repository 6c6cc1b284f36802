"""The model that `svo view` and `svo render` draw: the given one, or one built from their inputs.

Run as a program, this builds such a model, so that a window can go on drawing meanwhile.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from pathlib import Path

import svo
from svo.cli.main import guarded, say
from svo.cli.models import shell_line
from svo.errors import NotAModelError, collecting_warnings
from svo.model import file_of
from svo.output import check_output
from svo.sizes import format_size
from svo.urls import is_url


def open_inputs(inputs: Sequence[str], outputs: Sequence[str] = ()) -> svo.Model:
    """Open a model. Other inputs are built into the cache, unless they are there.

    None of the `outputs` may be a file that those inputs use, such as a texture.
    """
    if model := open_if_model(inputs):
        return model
    from svo.builders.cache import CACHE_BYTES, cached_model

    path, is_new, sources = cached_model(inputs)
    for output in outputs:
        check_output(output, sources)
    model = svo.open(path)
    name = path.name if not os.path.exists(path.name) else f"{path.stem}-built.svo"
    command = shell_line("svo", "build", *inputs, "-o", name, *_flags_of(model))
    say(
        f"the model {'is kept in' if is_new else 'was taken from'} {path}; that cache holds "
        f"{format_size(CACHE_BYTES)}. To build it for good, run:\n  {command}"
    )
    return model


def open_if_model(inputs: Sequence[str]) -> svo.Model | None:
    """Return None if the inputs have to be built."""
    name, *others = inputs
    if others or os.path.isdir(name):
        return None
    try:
        return svo.open(name)
    except NotAModelError:
        if is_url(name) or Path(name).suffix.lower() == ".svo":
            raise
        return None


def _flags_of(model: svo.Model) -> list[object]:
    """Return those that make `svo build` choose the same grid and attributes."""
    names = list(model.attributes)
    flags: list[object] = ["--depth", model.grid.depth] if "contour" in names else []
    if file_of(model).description.notes.has_radius:
        flags.append("--keep-points")
        names = [name for name in names if name not in ("radius", "intensity", "classification")]
    return (
        flags
        if names == ["color", "normal"]
        else [*flags, "--attributes", ",".join(names) or "none"]
    )


def _build_quietly() -> None:
    """The warnings are given when the model is taken from the cache."""
    from svo.builders.cache import cached_model

    with collecting_warnings():
        cached_model(sys.argv[1:])


if __name__ == "__main__":
    sys.exit(guarded(_build_quietly))
