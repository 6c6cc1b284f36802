"""Label volumes, whose samples name the part that they belong to. Zero is no part."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from svo.treelets.attributes import CODES, ENTRIES, palette

Color = tuple[int, int, int]

MOST_LABELS = 1 << 14
FEW_LABELS = 16  # so few values are no measurement, however they lie
# Towards another label a surface stays a quarter of a sample from the border, so that both show.
_INSIDE, _BACKGROUND, _OTHER = np.array([1, -1, -3], np.float32)


def looks_like_labels(blocks: Iterable[np.ndarray]) -> bool:
    """Whether there are two or more whole values above zero, most of which fill patches.

    A smooth field that was rounded has patches too, but those meet only the next value.
    """
    samples: Counter[float] = Counter()
    repeats: Counter[float] = Counter()
    borders = leaps = 0
    for block in blocks:
        if not (block == np.rint(block)).all():
            return False
        if np.count_nonzero(block[..., 1:] != block[..., :-1]) > block.size / 2 > 1 << 12:
            return False  # this is noise, as every scan has it
        here, steps = block[..., :-1], np.abs(np.diff(block))
        samples.update(_counts(here[here > 0]))
        repeats.update(_counts(here[(here > 0) & (steps == 0)]))
        borders += int(np.count_nonzero(steps))
        leaps += int(np.count_nonzero(steps > 1))
        if len(samples) > MOST_LABELS:
            return False
    patches = sum(repeats[value] >= 0.4 * count for value, count in samples.items())
    is_smooth = len(samples) > FEW_LABELS and leaps < 0.25 * borders
    return len(samples) > 1 and patches >= len(samples) / 2 and not is_smooth


def _counts(values: np.ndarray) -> dict[float, int]:
    distinct, counts = np.unique(values, return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def label_fields(labels: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Yield each label of a tile, with a field that is positive just within it."""
    outside = np.where(labels == 0, _BACKGROUND, _OTHER)
    for label in np.unique(labels[labels != 0]).tolist():
        yield label, np.where(labels == label, _INSIDE, outside)


def color_of(label: float, declared: Mapping[float, Color]) -> np.ndarray:
    return np.array(declared.get(label, palette(CODES)[int(label) % ENTRIES]), np.uint8)
