"""One lattice of rays: casting it, and shading its hits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyopencl as cl

from svo.render.device.program import Program
from svo.render.device.server import Server
from svo.render.passes.view import BEAM, SHADOW_COARSENING, SKIPPED, TILE, is_loose
from svo.render.shapes import PACKET, Size, divide_up

RAYS_PER_LAUNCH = 1 << 21  # on a GPU, so that no launch runs into the display's watchdog


class Hits:
    """The device buffers that hold where a lattice's rays ended, and its packets' states."""

    def __init__(self, program: Program, server: Server, size: Size) -> None:
        self.size, self._program, self._server = size, program, server
        self._tiles = divide_up(size, TILE)
        self.packets = self._tiles[0] * TILE // PACKET, self._tiles[1] * TILE // PACKET
        count = self.packets[0] * self.packets[1]
        self.states = program.buffer(count)
        self.depths, self.voxels = (program.buffer(4 * PACKET**2 * count) for _ in range(2))
        self.shadows: Hits | None = None  # the lattice of its shadow rays
        self._neighbours: Hits | None = None  # that of the voxels that blending lacks
        self._blended = self.voxels  # which is unread until there are those
        self._skips = program.buffer(4 * count * PACKET**2 // BEAM**2)  # of a GPU's beams
        self.write_states(np.full(count, SKIPPED, np.uint8))

    @property
    def arguments(self) -> tuple[object, ...]:
        """The first arguments of every kernel that works on the hits."""
        return self._server.tree, self.view, self.states, self.depths, self.voxels

    @property
    def followers(self) -> list[Hits]:
        """The lattices of what else its hits need."""
        return [each for each in (self.shadows, self._neighbours) if each]

    def write_states(self, states: np.ndarray) -> None:
        self._program.commands.copy(self.states, states)

    def cast(self, view: np.ndarray, shading: np.ndarray, *, masked: bool = False) -> None:
        """Cast all packets or, if `masked`, only those whose state is not SKIPPED.

        Their shadow rays are cast and their near leaves blended too, if the shading says so.
        """
        self.view, program = view, self._program
        view["masked"] = masked
        hidden = [self._server.hidden] if is_loose(view) else []
        if hidden:
            if program.lanes == 1:
                program.run("mark_cast", self.packets, view, self.states)
            self._run("cast_loose", *hidden)
        elif program.lanes > 1:
            self._run("cast_orthographic" if view["is_parallel"] else "cast_packets")
        else:
            beams = divide_up(self.size, BEAM)
            program.run("cast_beams", beams, self._server.tree, view, self.states, self._skips)
            self._run("cast_rays", self._skips)
        self._blend(shading)
        if not shading["has_shadows"]:
            self.shadows = None
            return
        shadows = self.shadows = self.shadows or Hits(program, self._server, self.size)
        name = "cast_loose_shadows" if hidden else "cast_shadows"
        self._run(name, *hidden, shading, shadows.states, shadows.depths, shadows.voxels)
        shadows.view = view.copy()
        shadows.view["width_at_eye"] *= SHADOW_COARSENING

    def shade(self, shading: np.ndarray, picture: Sequence[cl.Buffer]) -> None:
        """Shade the hits into a colour and a depth buffer of the lattice's size."""
        sources = self._server.numbers, (self.shadows or self).voxels, self._blended
        self._program.run_blocks("shade", self.size, *self.arguments, shading, *sources, *picture)

    def _blend(self, shading: np.ndarray) -> None:
        if not shading["has_blending"]:
            self._neighbours = None
            return
        if self._neighbours is None:
            self._neighbours = Hits(self._program, self._server, self.size)
            self._blended = self._program.buffer(2 * self.voxels.size)
        wanted, (columns, rows) = self._neighbours, divide_up(self.size, PACKET)
        wanted.view = self.view.copy()
        wanted.view["masked"] = True
        results = self._blended, wanted.states, wanted.depths, wanted.voxels
        size = PACKET * columns, PACKET * rows
        self._program.run_blocks("blend_leaves", size, *self.arguments, shading, *results)

    def _run(self, name: str, *arguments: object) -> None:
        """Queue a kernel with a work-item for each tile on a CPU, and for each ray on a GPU."""
        if self._program.lanes > 1:
            self._program.run(name, self._tiles, *self.arguments, *arguments)
            return
        width, height = (tiles * TILE for tiles in self._tiles)
        band = max(RAYS_PER_LAUNCH // width // TILE, 1) * TILE
        for top in range(0, height, band):
            items = width, min(band, height - top)
            self._program.run(name, items, *self.arguments, *arguments, first_row=top)
