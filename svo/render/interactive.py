"""What a viewer may do with a renderer beyond its public interface."""

from __future__ import annotations

from dataclasses import replace

from svo.render.renderer import Renderer, engine_of
from svo.render.style import Style


class Interactive:
    """Turns a renderer to a viewer's needs.

    It then outlasts the outages of a server. On a GPU, a moving frame returns as soon as it is
    queued, so the host prepares the next one and shows the last while the device casts its rays.
    """

    def __init__(self, renderer: Renderer) -> None:
        self._engine = engine = engine_of(renderer)
        engine.client.loader.outlasts_outages = True
        engine.settings.overlaps = not engine.context.program.shares_memory

    @property
    def colors_come_late(self) -> bool:
        return self._engine.settings.overlaps

    @property
    def style(self) -> Style:
        return self._engine.settings.style

    @property
    def target_ms(self) -> float | None:
        return self._engine.sampling.target_ms

    @target_ms.setter
    def target_ms(self, target_ms: float | None) -> None:
        self._engine.use(replace(self._engine.sampling, target_ms=target_ms))

    @property
    def trouble(self) -> str | None:
        """Why nothing has been arriving from the model's server, if that is so."""
        return self._engine.file.storage.trouble

    def freeze(self, frozen: bool) -> None:
        """Stop streaming, so that frames draw what is resident, or let it go on."""
        self._engine.settings.frozen = frozen

    def wait_for_treelets(self, seconds: float) -> None:
        """Wait until what the last frame asked for has been read, or the time is over."""
        self._engine.client.loader.wait(seconds)
