"""Gathering decoded textures into an atlas."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from svo.builders.scratch.files import FileRows
from svo.builders.scratch.store import Kept
from svo.builders.sources.materials import Material, Wrap
from svo.builders.textures.atlas import LEVEL, MAPPING, PLACES, Atlas
from svo.builders.textures.mipmaps import TILE, Decoding


class Shelf:
    """Numbers the tiles and the marks of one texture after another."""

    def __init__(self, materials: int) -> None:
        self.files: list[FileRows] = []
        self._mappings = np.zeros(materials, MAPPING)
        self._mappings["finest"] = self._mappings["coarsest"] = -1
        self._levels, self._marks = [np.empty(0, LEVEL)], [np.empty(0, np.uint8)]
        self._rows = self._tiles = self._bits = 0

    def add(self, task: Decoding, stored: Kept, users: list[tuple[int, Material, bool]]) -> None:
        """`users` have each material's number, and whether its alpha cuts holes."""
        levels, has_seams = self._levels_of(task), f"marks {task.seam_level}" in stored
        self._add_tiles(levels, stored)
        if has_seams:
            self._add_marks(levels, stored)
        whole = math.log2(math.prod(task.texture.size)) / 2 - task.finest
        firsts: dict[tuple[tuple[Wrap, Wrap], bool], int] = {}
        for number, material, is_cut in users:
            if (first := firsts.setdefault((material.wrap, is_cut), self._rows)) == self._rows:
                levels["wrap_u"], levels["wrap_v"] = material.wrap
                levels["keeps_thin_parts"] = is_cut & (levels["number"] > 0)
                self._levels.append(levels.copy())
                self._rows += len(levels)
            rows = first, first + len(levels) - 1, first + whole
            self._mappings[number] = *rows, has_seams, material.is_nearest, *material.wrap

    def atlas(self) -> Atlas:
        return Atlas(self._mappings, np.concatenate(self._levels), np.concatenate(self._marks))

    @staticmethod
    def _levels_of(task: Decoding) -> np.ndarray:
        sizes, full = np.array(task.sizes), np.array(task.texture.size)
        levels, numbers = np.zeros(len(sizes), LEVEL), np.arange(len(sizes))
        marked = np.maximum(numbers, task.seam_level)
        levels["number"], levels["is_finest"] = numbers, numbers == task.finest
        levels["width"], levels["height"] = sizes.T
        levels["full_width"], levels["full_height"] = full
        levels["texel_width"], levels["texel_height"] = PLACES / sizes.T
        levels["span"] = (full / sizes).max(axis=1)
        levels["marks_shift"] = marked - numbers
        levels["marks_width"], levels["marks_height"] = sizes.take(marked, 0, mode="clip").T
        return levels[task.finest :]

    def _add_tiles(self, levels: np.ndarray, stored: Kept) -> None:
        levels["file"], levels["columns"] = len(self.files), -(-levels["width"] // TILE)
        counts = levels["columns"] * -(-levels["height"] // TILE)
        levels["first_tile"] = self._tiles + np.cumsum(counts) - counts
        self._tiles += int(counts.sum())
        # The bands of tiles lie back to back in their file.
        self.files.append(replace(stored["tiles 0"], shape=(int(counts.sum()), TILE * TILE)))

    def _add_marks(self, levels: np.ndarray, stored: Kept) -> None:
        marked = levels["number"] + levels["marks_shift"]
        for number in np.unique(marked).tolist():
            levels["first_mark"][marked == number] = self._bits
            self._marks.append(stored[f"marks {number}"][:])
            self._bits += 8 * len(self._marks[-1])
