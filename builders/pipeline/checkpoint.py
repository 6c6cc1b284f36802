"""The state of a build between two blocks, as a file from which a later run can go on."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from svo.builders.tree.assembly import Progress
from svo.builders.tree.levels import Level
from svo.builders.tree.packing import Stem
from svo.builders.tree.summary import Summary
from svo.output import replacing
from svo.treelets.writer import Position


def save_checkpoint(path: Path, blocks_key: str, position: Position, progress: Progress) -> None:
    """Write a checkpoint. `blocks_key` stands for the list of blocks that `progress` counts in."""
    assert progress.summary
    arrays = {
        "plan": np.array(blocks_key),
        "counts": np.array([*position, progress.blocks]),
        "stems": np.array(
            [(s.top, len(s.levels), len(s.levels[0].values)) for s in progress.stems]
        ),
    }
    parts = list(progress.summary)
    for stem in progress.stems:
        parts.append(stem.links)
        for level in stem.levels:
            parts += [level.keys, level.masks, *level.values]
    with replacing(path) as file:
        np.savez(file, *parts, allow_pickle=False, **arrays)
        file.flush()
        os.fsync(file.fileno())


def load_checkpoint(path: Path, blocks_key: str) -> tuple[Position, Progress]:
    """Read a checkpoint. For a damaged one, numpy's and zipfile's errors are left to the caller."""
    with np.load(path) as saved:
        if saved["plan"] != blocks_key:
            raise ValueError("the input or the options have changed")
        treelets, offset, blocks = saved["counts"].tolist()
        parts = (saved[f"arr_{i}"] for i in range(len(saved.files)))
        progress = Progress(blocks, [], Summary(*(next(parts) for _ in Summary._fields)))
        for top, length, attributes in saved["stems"].tolist():
            links = next(parts)
            levels = [
                Level(next(parts), next(parts), tuple(next(parts) for _ in range(attributes)))
                for _ in range(length)
            ]
            progress.stems.append(Stem(top, tuple(levels), links))
    return Position(treelets, offset), progress
