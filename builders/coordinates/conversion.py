"""The conversion of one input's coordinates to the model's, as tasks apply it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from svo.builders.sources.instances import Chunk, placed, transformed
from svo.treelets.grid import Vector

ONES: Vector = 1.0, 1.0, 1.0
_BOX_SAMPLES = np.stack(np.meshgrid(*[np.linspace(0, 1, 9)] * 2, [0, 1]), -1).reshape(-1, 3)
_BOX_MARGIN = 0.01  # for the bulge of a box's sides between those samples


@dataclass(frozen=True)
class Conversion:
    """Axes are flipped, scaled, sent through a PROJ pipeline if there is one, and scaled again."""

    flips: Vector = ONES
    before: Vector = ONES
    pipeline: str | None = None
    after: Vector = ONES

    def points(self, positions: np.ndarray) -> np.ndarray:
        """Convert (n, 3) positions. One that a projection cannot take becomes infinite."""
        converted = positions * np.multiply(self.flips, self.before)
        if self.pipeline:
            converted = np.column_stack(_transformer(self.pipeline).transform(*converted.T))
        return converted * self.after

    def box(self, box: np.ndarray) -> np.ndarray:
        """Return a (2, 3) box around a converted one. Its z may be unbounded."""
        if not self.pipeline:
            return np.sort(self.points(box), axis=0)
        low, high = np.nan_to_num(box, posinf=0, neginf=0)
        samples = self.points(low + _BOX_SAMPLES * (high - low))
        margin = _BOX_MARGIN * np.ptp(samples, axis=0)
        around = np.array([samples.min(axis=0) - margin, samples.max(axis=0) + margin])
        return np.where(np.isfinite(around) & np.isfinite(box), around, [[-np.inf], [np.inf]])

    def steps(self, start: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Convert (n, 3) short vectors that begin at one point."""
        if not self.pipeline:
            return self.points(steps)
        return self.points(start + steps) - self.points(start[None])

    def apply(self, chunk: Chunk) -> Chunk:
        """Convert primitives. Normals are true directions, so they are turned but not scaled."""
        chunk = placed(chunk, np.diag([*self.flips, 1]))
        unflipped, columns = replace(self, flips=ONES), dict(chunk.columns)
        positions = columns["position"].reshape(-1, 3)
        columns["position"] = unflipped.points(positions).reshape(columns["position"].shape)
        if self.pipeline and "normal" in columns:
            start = np.nanmedian(positions[:256], axis=0).astype(np.float64)
            slopes = unflipped.steps(start, 1e-4 * np.eye(3)).T
            if np.isfinite(slopes).all():
                left, _, right = np.linalg.svd(slopes / np.linalg.norm(slopes, axis=0))
                columns["normal"] = transformed(columns["normal"], left @ right).astype(np.float32)
        return replace(chunk, columns=columns)


UNCHANGED = Conversion()


@lru_cache(maxsize=16)
def _transformer(pipeline: str) -> Any:
    import pyproj

    return pyproj.Transformer.from_pipeline(pipeline)
