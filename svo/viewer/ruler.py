"""Measuring: the last two points that were clicked, and what the model holds there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.errors import SvoError, warn
from svo.model import Model

_INSIDE = 1e-5  # of the distance: how far beyond a hit its voxel is looked up


class Mark(NamedTuple):
    point: np.ndarray
    attributes: dict[str, str]


class Ruler:
    def __init__(self, model: Model) -> None:
        self.is_on, self._model = False, model
        self.marks: list[Mark] = []

    def toggle(self) -> None:
        self.is_on, self.marks = not self.is_on, []

    @property
    def offset(self) -> np.ndarray | None:
        """The way from the first point to the second."""
        return self.marks[1].point - self.marks[0].point if len(self.marks) == 2 else None

    def mark(self, origin: np.ndarray, point: np.ndarray) -> None:
        """Add the point that a ray has hit. A third one starts anew."""
        attributes = self._attributes_at(point + _INSIDE * (point - origin))
        self.marks = [*self.marks[: len(self.marks) % 2], Mark(point, attributes)]

    def _attributes_at(self, point: np.ndarray) -> dict[str, str]:
        """Return those of the finest voxel there, since a picture shows coarser ones too."""
        try:
            for level in range(self._model.grid.depth, -1, -1):
                found = self._model.lookup([point], level)
                if found.pop("occupied")[0]:
                    return {name: _text(rows[0]) for name, rows in found.items()}
        except SvoError as error:
            warn(str(error))
        return {}


def _text(values: np.ndarray) -> str:
    digits = 15 if values.dtype == np.float64 else 3 if values.ndim else 7
    return "  ".join(f"{value:.{digits}g}" for value in np.ravel(values))
