"""What each bin must tell its neighbours, so that normals show no seam between blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from svo.builders.bins import Bins
from svo.builders.columns import Columns, count_rows, schema_of
from svo.builders.protocols import Block
from svo.builders.resources import Resources
from svo.builders.table import Table


class Rims:
    """A rim is a few columns of any kind. Its rows are stored whole, so that it takes one read."""

    def __init__(
        self, bins: Bins, rim_of: Callable[[Block], Columns], resources: Resources
    ) -> None:
        self.bins = bins
        self._rows: dict[Block, range] = {}
        self._table: Table | None = None
        blocks = bins.blocks if len(bins.blocks) > 1 else []
        for block, rim in zip(blocks, resources.map(rim_of, blocks, "joining"), strict=True):
            rows = np.empty(count_rows(rim), list(schema_of(rim).items()))
            for name, column in rim.items():
                rows[name] = column
            self._table = self._table or Table(resources.scratch, {"rim": rows.dtype})
            self._rows[block] = self._table.append({"rim": rows})

    def of(self, blocks: Iterable[Block], but: Block) -> list[Columns]:
        """The rims of these bins but one, as one table; or none."""
        ranges = [self._rows[block] for block in blocks if block != but]
        if self._table is None or not ranges:
            return []
        rows = self._table.read_ranges("rim", ranges)
        return [{name: rows[name] for name in rows.dtype.names or ()}]
