"""Primitives in the order in which they were read, waiting for the grid to be known."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from svo.builders.scratch.columns import COLORLESS, Columns, bounds_of, concatenate, count_rows
from svo.builders.scratch.store import Store, Stored, load
from svo.builders.sources.colors import to_bytes

PIECE_BYTES = 4 << 20  # chunks are joined until they make a piece of this size
MAX_WAITING = 256


class Piece(Protocol):
    """Some primitives that one task can hold in memory."""

    def load(self, names: Iterable[str] | None = None) -> Columns:
        """Return those of the named columns that the primitives have, or all."""


@dataclass
class SpooledPiece:
    """Primitives as one task read them, and what only their whole file or build could settle."""

    stored: Stored
    count: int
    bounds: np.ndarray  # (2, 3) float64
    color_scale: float | None = None  # the stored colour that means white; None if there is none
    material_numbers: np.ndarray | None = None  # the build's number for each of the task's own
    marks_colorless: bool = False  # whether to add that column if the piece has no colours

    @property
    def nbytes(self) -> int:
        return sum(rows.nbytes for rows in self.stored.values())

    @property
    def has_colors(self) -> bool:
        colors = self.stored.get("color")
        return colors is not None and (colors.dtype == np.uint8 or bool(self.color_scale))

    def load(self, names: Iterable[str] | None = None) -> Columns:
        columns = load(self.stored, names)
        if "color" in columns and columns["color"].dtype != np.uint8:
            colors = columns.pop("color")
            columns |= {"color": to_bytes(colors, self.color_scale)} if self.color_scale else {}
        if self.marks_colorless and names is None and "color" not in columns:
            columns[COLORLESS] = np.ones(self.count, bool)
        numbers = self.material_numbers
        if numbers is not None and numbers.any() and (names is None or "material" in names):
            own = columns.get("material", np.zeros(self.count, np.int32))
            columns["material"] = numbers.take(own)
        return columns


class Spool:
    """Collects one task's chunks of one kind. A scene of many small meshes makes few pieces."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._pieces: list[SpooledPiece] = []
        self._waiting: list[Columns] = []
        self._waiting_bytes = 0

    def append(self, columns: Columns) -> None:
        """Add primitives whose positions are all finite and in use."""
        if count_rows(columns) == 0:
            return
        if self._waiting and _kind_of_colors(self._waiting[0]) != _kind_of_colors(columns):
            self._flush()
        self._waiting.append(columns)
        self._waiting_bytes += sum(column.nbytes for column in columns.values())
        if self._waiting_bytes >= PIECE_BYTES or len(self._waiting) >= MAX_WAITING:
            self._flush()

    def finish(self) -> list[SpooledPiece]:
        self._flush()
        return self._pieces

    def _flush(self) -> None:
        if self._waiting:
            columns, self._waiting, self._waiting_bytes = concatenate(self._waiting), [], 0
            positions = columns["position"] = _narrowed(columns["position"])
            stored = self._store.put(columns)
            self._pieces.append(SpooledPiece(stored, count_rows(columns), bounds_of(positions)))


def _kind_of_colors(columns: Columns) -> str:
    """Say whether colours are bytes, lack their scale, or are absent. A piece has one kind."""
    return (
        "none" if "color" not in columns else "bytes" if columns["color"].dtype == "u1" else "raw"
    )


def _narrowed(positions: np.ndarray) -> np.ndarray:
    """Halve the space of positions wherever float32 loses nothing."""
    if positions.dtype == np.float32:
        return positions
    with np.errstate(over="ignore"):
        narrow = positions.astype(np.float32)
    return narrow if np.array_equal(narrow, positions) else positions
