"""The kinds of field: which are codes that cannot be averaged, and which need float64."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from svo.treelets.attributes import CLASSES, CODES

_CLASS = re.compile(r"(raw_?)?class(ification|es)?")
_CODE = re.compile(
    r"(.*_)?(id|class|classification|code|labels?|category|segment|instance|semantic|flags?)"
    r"|(tree|point_?source|scan|object|segment|cluster|instance|class)_?id"
    r"|return_?num(ber)?|number_?of_?returns|user_?data|ring|scanner_?channel|withheld|synthetic"
    r"|key_?point|overlap|scan_?direction_?flag|edge_?of_?flight_?line"
)
_FINEST_TIME = 0.5e-6  # the rounding that a time may suffer, and after it any other amount
_FINEST_AMOUNT = 0.5e-3
_LEAST_STEPS = 1 << 12  # that float32 must tell apart within an amount's range


def palette_of(name: str) -> str | None:
    """Return the palette of a field that holds codes, or None for an amount."""
    return CLASSES if _CLASS.fullmatch(name) else CODES if _CODE.fullmatch(name) else None


class Precision(NamedTuple):
    """What is known of a field's values, for choosing its type."""

    low: float = np.inf
    high: float = -np.inf
    error: float = 0.0  # the most that float32 would change any of them

    @classmethod
    def of(cls, values: np.ndarray) -> Precision:
        known = values[np.isfinite(values)]
        with np.errstate(over="ignore"):
            error = np.abs(known.astype(np.float32) - known).max(initial=0)
        return cls(known.min(initial=np.inf), known.max(initial=-np.inf), error)

    def plus(self, other: Precision) -> Precision:
        return Precision(
            min(self.low, other.low), max(self.high, other.high), max(self.error, other.error)
        )

    def needs_float64(self, name: str) -> bool:
        finest = _FINEST_TIME if "time" in name else _FINEST_AMOUNT
        return bool(self.error > finest or 0 < self.high - self.low < _LEAST_STEPS * self.error)
