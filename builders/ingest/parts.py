"""The task that reads one part of an input into the spool."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from svo.builders.binning.spool import Spool, SpooledPiece
from svo.builders.ingest.digest import Digest
from svo.builders.ingest.preparation import Step
from svo.builders.points.builder import are_known
from svo.builders.scratch.columns import (
    COLORLESS,
    FACES,
    SECOND_UV,
    Columns,
    bounds_of,
    count_rows,
    take,
)
from svo.builders.sources.colors import greatest
from svo.builders.sources.materials import GREY, WHITE, Material
from svo.builders.sources.primitives import Part, Points, Triangles
from svo.builders.sources.reading import Reading
from svo.builders.sources.vertices import indexed_mesh
from svo.builders.tree.kinds import Precision
from svo.builders.triangles.builder import STRUCTURE


@dataclass
class PartRead:
    """What a part held. The primitives themselves are in the store."""

    triangles: list[SpooledPiece] = field(default_factory=list)
    points: list[SpooledPiece] = field(default_factory=list)
    materials: dict[Material, int] = field(default_factory=dict)  # as its triangles number them
    names: set[str] = field(default_factory=set)  # of all columns that were met
    rows: int = 0  # with those that were dropped
    greatest_color: float = 0.0  # among the points' colours that are not bytes
    lacks_normals: bool = False  # whether any point has none
    withheld: int = 0  # points that their file says to leave out
    precisions: dict[str, Precision] = field(default_factory=dict)  # of the float64 fields
    digest: str = ""


def read_part(part: Part, steps: Sequence[Step], reading: Reading) -> PartRead:
    result, digest, builder = PartRead(), Digest(), reading.options.builder
    triangles, points = Spool(reading.resources.store), Spool(reading.resources.store)
    for chunk in part():
        if isinstance(chunk, Triangles) and builder == "points":
            chunk = _corners_as_points(chunk)
        elif isinstance(chunk, Points) and builder == "triangles":
            raise reading.error("it holds points but no faces; use --builder points")
        for step in steps:
            chunk = step(chunk)
        result.names |= chunk.columns.keys()
        if isinstance(chunk, Triangles) and count_rows(chunk.columns) == 0:
            continue
        result.rows += count_rows(chunk.columns)
        if isinstance(chunk, Triangles):
            spool, columns = triangles, _triangle_columns(chunk, reading.samples, result)
        else:
            spool, columns = points, _point_columns(chunk, reading.samples, result)
            result.withheld += chunk.withheld
        _measure_fields(columns, result)
        digest.add_columns(columns)
        spool.append(columns)
    result.triangles, result.points = triangles.finish(), points.finish()
    result.digest = str(digest)
    return result


def _measure_fields(columns: Columns, result: PartRead) -> None:
    """Note what float32 would do to each float64 field, and narrow those that it leaves exact."""
    for name in columns.keys() - {"color", "normal", *STRUCTURE}:
        if columns[name].dtype == np.float64:
            precision = Precision.of(columns[name])
            result.precisions[name] = precision.plus(result.precisions.get(name, Precision()))
            if precision.error == 0:
                columns[name] = columns[name].astype(np.float32)


def _triangle_columns(chunk: Triangles, samples: frozenset[str], result: PartRead) -> Columns:
    columns = {n: column for n, column in chunk.columns.items() if n in samples or n in STRUCTURE}
    materials = chunk.materials or [WHITE if "tint" in columns else GREY]
    own = columns.pop("material", np.zeros(1, np.int32))
    numbers, used = np.zeros(len(materials), np.int32), np.flatnonzero(np.bincount(own))
    numbers[used] = [
        result.materials.setdefault(materials[n], len(result.materials)) for n in used.tolist()
    ]
    if numbers.any():  # most scans have one material, and need no column for it
        columns["material"] = np.broadcast_to(numbers.take(own), count_rows(columns))
    return indexed_mesh(columns)


def _point_columns(chunk: Points, samples: frozenset[str], result: PartRead) -> Columns:
    positions = chunk.columns["position"]
    positions = positions.astype(
        np.float32 if positions.dtype == np.float32 else np.float64, copy=False
    )
    columns = {"position": positions} | {n: c for n, c in chunk.columns.items() if n in samples}
    if "color" in columns and columns["color"].dtype != np.uint8:
        result.greatest_color = max(result.greatest_color, greatest(columns["color"]))
    if "color" in columns and COLORLESS in chunk.columns:
        columns[COLORLESS] = chunk.columns[COLORLESS]
    elif "color" in columns and columns["color"].dtype.kind == "f":
        lacking = np.isnan(columns["color"][:, 0])
        columns |= {COLORLESS: lacking} if lacking.any() else {}
    if "normal" in samples and not result.lacks_normals:
        result.lacks_normals = "normal" not in columns or not are_known(columns["normal"]).all()
    if np.isfinite(bounds_of(positions)).all():
        return columns
    return take(columns, np.flatnonzero(np.isfinite(positions).all(axis=1)))


def _corners_as_points(triangles: Triangles) -> Points:
    columns = dict(triangles.columns)
    if FACES in columns:
        columns["position"] = columns["position"][columns.pop(FACES)]
    columns = {
        name: column.reshape(3 * len(column), *column.shape[2:])
        for name, column in columns.items()
        if name not in ("material", "uv", SECOND_UV)
    }
    if "tint" in columns:
        columns["color"] = columns.pop("tint")[:, :3]
    return Points(columns)
