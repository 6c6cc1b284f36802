"""The keys that give commands. Those that move the camera are in `gestures.py`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from svo.render.camera import Camera
from svo.render.renderer import MAX_DETAIL, MIN_DETAIL, Renderer
from svo.viewer.recorder import Recorder, save_numbered
from svo.viewer.scene import Scene
from svo.viewer.window.panel import Panel

LAST_MODE_KEY = 9  # it steps through all modes that have no key of their own

RenderCommand = Callable[[Camera, Renderer], str]  # gives the command line that saves a view


def key_bindings(
    scene: Scene,
    panel: Panel,
    recorder: Recorder,
    render_command: RenderCommand,
    quit: Callable[[], None],
) -> dict[str, Callable[[], None]]:
    """Return the action of each key, by the key's name."""
    numbers = range(1, min(len(scene.modes), LAST_MODE_KEY) + 1)
    return {
        **{str(number): partial(_choose_mode, scene, number) for number in numbers},
        "+": partial(_scale_detail, scene.renderer, 2),
        "=": partial(_scale_detail, scene.renderer, 2),
        "-": partial(_scale_detail, scene.renderer, 0.5),
        "r": scene.controls.reset,
        "f": scene.toggle_freeze,
        "h": panel.toggle,
        "c": lambda: print(render_command(scene.controls.camera, scene.renderer), flush=True),
        "p": partial(_save_screenshot, scene),
        "t": lambda: recorder.toggle(scene.controls.camera),
        "escape": quit,
    }


def _choose_mode(scene: Scene, number: int) -> None:
    renderer, shared = scene.renderer, scene.modes[LAST_MODE_KEY - 1 :]
    if number == LAST_MODE_KEY and renderer.mode in shared:
        renderer.mode = shared[(shared.index(renderer.mode) + 1) % len(shared)]
    else:
        renderer.mode = scene.modes[number - 1]


def _scale_detail(renderer: Renderer, factor: float) -> None:
    renderer.detail = min(max(renderer.detail * factor, MIN_DETAIL), MAX_DETAIL)


def _save_screenshot(scene: Scene) -> None:
    if frame := scene.frame:
        save_numbered("screenshot", ".png", frame.save)
