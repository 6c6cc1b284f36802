"""`svo view`."""

from __future__ import annotations

from argparse import Namespace

import svo
from svo.cli.opening import camera_of, open_model, shell_line
from svo.errors import DisplayError
from svo.render.camera_path import CameraPath
from svo.render.renderer import DEFAULT_INCORE_BYTES, checked_size
from svo.viewer.app import Viewer
from svo.viewer.window import DEFAULT_SIZE, Window


def run(arguments: Namespace) -> None:
    size = checked_size(arguments.size or DEFAULT_SIZE)
    incore = DEFAULT_INCORE_BYTES if arguments.incore is None else arguments.incore
    path = CameraPath.load(arguments.path) if arguments.path else None

    def render_command(camera: svo.Camera, renderer: svo.Renderer) -> str:
        words = ["svo", "render", arguments.model, "-o", "view.png", "--eye", *camera.eye]
        words += ["--target", *camera.target, "--up", *camera.up, "--fov", camera.fov]
        words += ["--size", "{}x{}".format(*renderer.size), "--mode", renderer.mode]
        words += ["--detail", renderer.detail, "--sampling", arguments.sampling, "--incore", incore]
        return shell_line(*words, *(["--device", arguments.device] if arguments.device else []))

    with open_model(arguments.model) as model:
        camera = camera_of(arguments, model, size)
        try:
            window = Window(f"{arguments.model} - svo", size)
        except DisplayError as error:
            command = shell_line("svo", "render", arguments.model, "-o", "picture.png")
            raise DisplayError(f"{error}; to save a picture instead, run:\n  {command}") from None
        with (
            window,
            svo.Renderer(
                model,
                size,
                incore,
                device=arguments.device,
                mode=arguments.mode,
                sampling=arguments.sampling,
                target_ms=arguments.target_ms or None,
            ) as renderer,
        ):
            renderer.detail = arguments.detail
            Viewer(window, model, renderer, camera, path, render_command).run()
