"""`svo view`, in a window or in a browser."""

from __future__ import annotations

import ipaddress
import socket
import subprocess
import sys
import time
from argparse import Namespace
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from svo.cli.inputs import open_if_model
from svo.cli.main import say
from svo.cli.models import shell_line
from svo.cli.picture import Picture, open_picture
from svo.errors import DisplayError, OptionError, SvoError, optional_import, warn
from svo.progress import printable
from svo.viewer.scene import Scene
from svo.viewer.window.window import Window, check_display

if TYPE_CHECKING:  # it needs packages that a browser does not
    from svo.viewer.window.app import WindowApp

DEFAULT_SIZE = 1280, 720
DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8765
# These flags speak of one model, and so do not apply to another that is dropped on the window.
_OF_ONE_MODEL = dict.fromkeys(
    ("eye", "target", "up", "ortho", "far", "clip", "range", "hide", "path", "sun")
) | {"mode": "shaded", "point_size": 1.0}


def run(arguments: Namespace) -> None:
    if arguments.web:
        return in_browser(arguments)
    if (arguments.host, arguments.port) != (None, None):
        raise OptionError("--host and --port need --web")
    try:
        in_window(arguments)
    except DisplayError as error:
        web = shell_line("svo", "view", *arguments.inputs, "--web")
        render = shell_line("svo", "render", *arguments.inputs, "-o", "picture.png")
        raise DisplayError(
            f"{error}; to view it in a browser, run:\n  {web}\n{_tunnel(DEFAULT_PORT)}\n"
            f"To save a picture instead, run:\n  {render}"
        ) from None


def in_browser(arguments: Namespace) -> None:
    optional_import("aiohttp", "web", "the viewer in a browser")
    from svo.viewer.web.app import WebApp
    from svo.viewer.web.server import listen, serving

    if arguments.port is not None and arguments.port not in range(1 << 16):
        raise OptionError(f"the port must be from 0 to 65535, not {arguments.port}")
    ports = [DEFAULT_PORT, 0] if arguments.port is None else [arguments.port]
    with ExitStack() as stack:
        listener = stack.enter_context(listen(arguments.host or DEFAULT_HOST, ports))
        picture = stack.enter_context(open_picture(arguments, DEFAULT_SIZE))
        app = WebApp(stack.enter_context(picture.scene()), picture.path, picture.render_command)
        stack.callback(app.close)
        path = stack.enter_context(serving(app, listener, picture.title))
        host, port = listener.getsockname()[:2]
        address = ipaddress.ip_address(host)
        name = socket.gethostname() if address.is_unspecified else host
        print(f"http://{f'[{name}]' if ':' in name else name}:{port}{path}", flush=True)
        if not address.is_loopback:
            warn("the line is not encrypted, so others on the network can read it and take over")
        say("open that address in a browser; Ctrl-C ends the viewer")
        if host == DEFAULT_HOST:
            say(_tunnel(port))
        app.run()


def _tunnel(port: int) -> str:
    line = f"ssh -L {port}:{DEFAULT_HOST}:{port} {socket.gethostname()}"
    return f"If the browser is on another computer, first run there:\n  {line}"


def in_window(arguments: Namespace) -> None:
    check_display()  # before a long build
    from svo.viewer.window.app import WindowApp

    with ExitStack() as windows, ExitStack() as current:
        picture = current.enter_context(open_picture(arguments, DEFAULT_SIZE))
        window = windows.enter_context(Window(picture.title, picture.size))
        scene = current.enter_context(picture.scene())
        while True:
            with closing(WindowApp(window, scene, picture.path, picture.render_command)) as app:
                if not (opened := _until_replaced(app, arguments)):
                    return
            current.close()
            picture, scene, resources = opened
            current.push(resources)
            window.set_title(picture.title)


def _until_replaced(
    app: WindowApp, arguments: Namespace
) -> tuple[Picture, Scene, ExitStack] | None:
    """Run a window until it is closed, or until the files that are dropped on it have opened."""
    while not app.window.closing:
        if not (dropped := app.step()):
            continue
        flags = Namespace(**vars(arguments) | _OF_ONE_MODEL | {"inputs": dropped})
        with ExitStack() as stack:
            try:
                if model := open_if_model(dropped):
                    model.close()
                elif not _build_beside(app, dropped):
                    continue
                picture = stack.enter_context(open_picture(flags, DEFAULT_SIZE))
                return picture, stack.enter_context(picture.scene()), stack.pop_all()
            except SvoError as error:
                warn(str(error))
    return None


def _build_beside(app: WindowApp, inputs: list[str]) -> bool:
    """Build into the cache in another process, while the window goes on. Return whether it did."""
    start, panel, name = time.monotonic(), app.viewer.panel, printable(Path(inputs[0]).name)
    with subprocess.Popen([sys.executable, "-P", "-m", "svo.cli.inputs", *inputs]) as build:
        try:
            while build.poll() is None and not app.window.closing:
                panel.notice = f"building {name}, {time.monotonic() - start:.0f} s"
                app.step()
        finally:
            build.terminate()
    panel.notice = f"{name} was not built; see the terminal" if build.returncode else ""
    return build.returncode == 0
