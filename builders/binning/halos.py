"""Halos: what each bin must tell its neighbours, so that normals show no seam between blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from svo.builders.binning.bins import Bins
from svo.builders.protocols import Block
from svo.builders.scratch.columns import Columns, count_rows, schema_of
from svo.builders.scratch.store import NamedArrays, Store, Stored
from svo.builders.workers.executor import Resources

BINS_PER_TASK = 8


class Halos:
    """A halo is a few columns of any kind. Its rows are stored whole, so that it takes one read."""

    def __init__(
        self, noun: str, bins: Bins, halo_of: Callable[[Block], Columns], resources: Resources
    ) -> None:
        self.bins = bins
        self._places: dict[Block, tuple[Stored, str]] = {}
        blocks = bins.blocks if len(bins.blocks) > 1 else []
        groups = [blocks[i : i + BINS_PER_TASK] for i in range(0, len(blocks), BINS_PER_TASK)]
        task = partial(_store_halos, noun, halo_of, resources.store)
        for group, stored in zip(
            groups, resources.executor.map(task, groups, "joining"), strict=True
        ):
            self._places |= {block: (stored, str(k)) for k, block in enumerate(group)}

    def of(self, blocks: Iterable[Block], but: Block) -> list[Columns]:
        """Return the halos of these bins but one, as a list of one table or of none."""
        places = (self._places[block] for block in blocks if block != but)
        parts = [stored[name][:] for stored, name in places]
        if not parts:
            return []
        rows = np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
        return [{name: rows[name] for name in rows.dtype.names or ()}]


def _store_halos(
    noun: str, halo_of: Callable[[Block], Columns], store: Store, blocks: Sequence[Block]
) -> Stored:
    def make() -> NamedArrays:
        for number, halo in enumerate(map(halo_of, blocks)):
            rows = np.empty(count_rows(halo), list(schema_of(halo).items()))
            for name, column in halo.items():
                rows[name] = column
            yield str(number), rows

    return store.cached(store.keep("-".join(map(str, ["halos", noun, *blocks[0].corner])), make))
