"""Guessing what the columns of a table without a header hold."""

from __future__ import annotations

import numpy as np

from svo.builders.sources.reading import Reading

_MOST_RETURNS, _MOST_CLASSES = 7, 31  # as LAS 1.2 counts them
_LEAST_NORTHING = 1e6  # in UTM and most national grids, eastings stay below this


def guess_fields(table: np.ndarray, reading: Reading) -> list[str]:
    """Guess the names of a headerless table's columns from the values in its first rows."""
    width = table.shape[1]
    if width == 6 and _is_lidar(table[:, 3:]):
        reading.warn(
            "columns 4 to 6 are read as intensity, return_number and classification; if they are "
            "a colour, give --columns x,y,z,r,g,b"
        )
        return ["x", "y", "z", "intensity", "return_number", "classification"]
    orders = {
        3: [""],
        4: ["i"],
        6: ["n", "c"],
        7: ["ic", "ci", "in", "ni"],
        9: ["cn", "nc"],
        10: ["icn", "inc", "cin", "nci", "cni"],
    }.get(width, [])
    fitting = [order for order in orders if _fits(table[:, 3:], order)]
    if not fitting:
        reading.warn(
            f"without a header row, it is unclear what columns 4 to {width} hold; "
            "only the first three are read, as x y z. --columns names them"
        )
        return ["x", "y", "z"] + [""] * (width - 3)
    spelled = {"i": "intensity", "c": "r g b", "n": "nx ny nz"}
    readings = [" ".join(["x y z", *(spelled[part] for part in order)]) for order in fitting]
    if len(fitting) > 1 and width != 6 and reading.path.suffix.lower() != ".pts":
        reading.warn(
            f"the columns could be {readings[0]!r} or {readings[1]!r}; the first is assumed. "
            "A header row or --columns settles it"
        )
    return readings[0].split()


def _fits(table: np.ndarray, order: str) -> bool:
    for part in order:
        width = 1 if part == "i" else 3
        values, table = table[:, :width], table[:, width:]
        values = values[np.isfinite(values).all(axis=1)].astype(np.float64)
        whole = (values == np.rint(values)).all()
        if part == "c" and not ((values >= 0).all() and (whole or values.max(initial=0) <= 256)):
            return False
        if part == "n":
            lengths = np.linalg.norm(values, axis=1)
            is_unit = (np.abs(lengths[lengths > 0] - 1) < 0.02).all()  # as far as two digits go
            # Rows such as 1 0 0 are pure colours more often than they are normals.
            if not is_unit or (whole and (values >= 0).all() and "c" not in order):
                return False
    return True


def _is_lidar(table: np.ndarray) -> bool:
    """Whether three columns are more like intensity, return and class than like a colour."""
    intensity, returns, classes = table.T
    are_codes = (table[:, 1:] == np.rint(table[:, 1:])).all() and classes.min() >= 0
    fit = 1 <= returns.min() <= returns.max() <= _MOST_RETURNS and classes.max() <= _MOST_CLASSES
    return bool(are_codes and fit and intensity.max() > _MOST_CLASSES)


def guess_numbered(table: np.ndarray, has_text: bool, reading: Reading) -> list[str] | None:
    """Name the columns of a surveyor's list, whose first is the point's number, or return None."""
    if table.shape[1] < 4 or len(table) < 3 or (table[:, 0] != np.rint(table[:, 0])).any():
        return None
    if (np.diff(table[:, 0]) == 1).mean() < 0.75 or table.shape[1] in (6, 9):
        return None
    first, second = np.abs(table[0, 1:3]) >= _LEAST_NORTHING
    is_north_first = first if first != second else has_text
    taken, other = ("id,y,x,z", "id,x,y,z") if is_north_first else ("id,x,y,z", "id,y,x,z")
    reading.warn(
        f"its first column counts the points, so it is read as with --columns {taken}; "
        f"the other usual order is --columns {other}"
    )
    return taken.split(",") + [""] * (table.shape[1] - 4)
