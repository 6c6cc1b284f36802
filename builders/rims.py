"""What each bin must tell its neighbours, so that normals show no seam between blocks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from svo.builders.bins import Bins
from svo.builders.columns import Columns, schema_of
from svo.builders.protocols import Block
from svo.builders.resources import Resources
from svo.builders.table import Table


class Rims:
    def __init__(self, bins: Bins, rim_of: Callable[[Block], Columns], resources: Resources) -> None:
        self._bins = bins
        self._rows: dict[Block, range] = {}
        self._table: Table | None = None
        blocks = list(bins)
        if len(blocks) > 1:
            for block, rim in zip(blocks, resources.map(rim_of, blocks, "joining"), strict=True):
                self._table = self._table or Table(resources.scratch, schema_of(rim))
                self._rows[block] = self._table.append(rim)

    def around(self, own: Block, boxes: np.ndarray) -> list[Columns]:
        """The rims of the other bins that touch (n, 2, 3) boxes of cells."""
        if self._table is None:
            return []
        return [self._table.read(self._rows[b]) for b in self._bins.touching(boxes) if b != own]
