"""`svo.show`, which is the command `svo view` with keywords for its flags."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

import svo
from svo.cli import view
from svo.cli.arguments import make_parser
from svo.cli.picture import open_picture
from svo.errors import DisplayError, OptionError, optional_import
from svo.output import expanded

if TYPE_CHECKING:
    from svo.viewer.web.widget import NotebookViewer

WIDGET_SIZE = 960, 600  # its width then follows the notebook's


def show(model: object, **flags: Any) -> NotebookViewer | None:
    """Fly through a model: as a widget in a notebook, else in a window, or else in a browser.

    The widget and the browser need the `web` extra. A window or a browser is served until it is
    closed or Ctrl-C is pressed, and only then does this return.

    Args:
        model: A `Model`, its path or URL, or any inputs of `svo.build`. Those are built with
            settings that suit them: files into the cache, and objects into memory.
        **flags: Those of `svo view` as keywords, such as `eye=(0, 0, 3)`, `shadows=True` or
            `web=True`. A widget takes its height from `size`.

    Returns:
        In a notebook, the widget. Its `camera` can be read and set, and `close()` frees it.

    Raises:
        SvoError: A flag is impossible, an input cannot be built, or the device fails.
    """
    defaults = vars(make_parser().parse_args(["view", "MODEL"]))
    del defaults["command"], defaults["inputs"]
    if unknown := flags.keys() - defaults:
        raise OptionError(f"there is no flag {min(unknown)!r}; choose from {', '.join(defaults)}")
    arguments = Namespace(**defaults | flags, inputs=_inputs_of(model))
    wants_web = arguments.web or (arguments.host, arguments.port) != (None, None)
    if _is_notebook() and not wants_web:
        return _widget(arguments)
    if not wants_web:
        with suppress(DisplayError):
            view.in_window(arguments)
            return None
    with suppress(KeyboardInterrupt):
        view.in_browser(arguments)
    return None


def _inputs_of(given: object) -> list[Any]:
    """Return paths, or one model."""
    if isinstance(given, svo.Model):
        return [given]
    if isinstance(given, str | os.PathLike):
        return [expanded(given)]
    from svo.builders.ingest.dispatch import is_path, listed_inputs
    from svo.builders.pipeline.suited import Suited

    inputs = listed_inputs(given)
    if inputs and all(map(is_path, inputs)):
        return inputs
    return [svo.voxelize(inputs, attributes=Suited(), progress=True)]


def _is_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _widget(arguments: Namespace) -> NotebookViewer:
    optional_import("anywidget", "web", "the viewer in a notebook")
    from svo.viewer.web.app import WebApp
    from svo.viewer.web.widget import NotebookViewer

    with ExitStack() as stack:
        picture = stack.enter_context(open_picture(arguments, WIDGET_SIZE))
        app = WebApp(stack.enter_context(picture.scene()), picture.path, picture.render_command)
        return NotebookViewer(app, picture.size[1], stack.pop_all())
