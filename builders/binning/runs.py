"""Runs: the primitives that one piece gave to one bin. A bin is the list of its runs.

A task sorts its piece by bin and writes it to a file of its own, so tasks need no locks, and any
number of machines can bin at once. Each run of triangles is an indexed mesh by itself.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from svo.builders.scratch.columns import (
    FACES,
    Columns,
    common_schema,
    default_of,
    schema_of,
    take,
    take_rows,
)
from svo.builders.scratch.files import FileRows, bytes_of
from svo.builders.scratch.store import Stored
from svo.compiled.jit import at, jit

DIRECTORY = "bin directory"  # the array that lists a sorted table's runs
# The columns of a directory, and after them the number of its table in a list of runs.
BIN, FIRST_ROW, ROWS, FIRST_VERTEX, VERTICES, TABLE = range(6)

_Move = tuple[int, int, int]  # the first row in the source, and the first and the end in the target


class Runs(NamedTuple):
    """Some runs of one bin, in the order of the input."""

    tables: Sequence[Stored]
    entries: np.ndarray  # (n, 6) int64

    def load(self, names: Iterable[str] | None = None) -> Columns:
        """Read the runs into one table, with those of the named columns that any of them has."""
        entries = self.entries.tolist()
        tables = [self.tables[entry[TABLE]] for entry in entries]
        kinds = {(*table, *[rows.dtype for rows in table.values()]): table for table in tables}
        schema, totals = common_schema(map(schema_of, kinds.values())), self.entries.sum(axis=0)
        columns = {
            name: np.empty(totals[VERTICES if name == "position" else ROWS], schema[name])
            for name in sorted(schema)
            if names is None or name in names
        }
        targets = [(name, column, bytes_of(column)) for name, column in columns.items()]
        rows = vertices = 0
        for entry, table in zip(entries, tables, strict=True):
            of_rows = entry[FIRST_ROW], rows, rows + entry[ROWS]
            of_vertices = entry[FIRST_VERTEX], vertices, vertices + entry[VERTICES]
            _copy_run(table, targets, of_rows, of_vertices)
            rows, vertices = of_rows[2], of_vertices[2]
        if FACES in columns and len(entries) > 1:
            _renumber_runs(columns[FACES].ravel(), self.entries)
        return columns

    def split(self, most_rows: int) -> Iterator[Runs]:
        """Yield groups of runs with up to so many rows, or of a single run that has more."""
        first = rows = 0
        for end, count in enumerate(self.entries[:, ROWS].tolist()):
            if rows and rows + count > most_rows:
                yield Runs(self.tables, self.entries[first:end])
                first, rows = end, 0
            rows += count
        if rows:
            yield Runs(self.tables, self.entries[first:])


def _copy_run(
    table: Stored,
    targets: list[tuple[str, np.ndarray, memoryview]],
    of_rows: _Move,
    of_vertices: _Move,
) -> None:
    """Copy a run into columns, each given with its name and its bytes.

    A bin has many short runs, so this calls numpy only where it must.
    """
    home = table["position"]
    descriptor = home.open() if isinstance(home, FileRows) else -1
    try:
        for name, column, memory in targets:
            first, start, end = of_vertices if name == "position" else of_rows
            size = column.strides[0]
            if (source := table.get(name)) is None:
                column[start:end] = default_of(name)
            elif source.dtype != column.dtype:
                column[start:end] = source[first : first + end - start]
            elif isinstance(source, FileRows):
                source.read_into(memory[start * size : end * size], first, descriptor)
            else:  # numpy would hand over the GIL for each of these short copies
                memory[start * size : end * size] = source[first : first + end - start].data.cast(
                    "B"
                )
    finally:
        if descriptor >= 0:
            os.close(descriptor)


def sorted_tables(
    columns: Columns, rows: np.ndarray, bins: np.ndarray, most_rows: int
) -> Iterator[Columns]:
    """Copy each of `rows` to the int32 bin beside it, once. The rows must ascend.

    Large triangles go to many bins, so the result is cut into tables of `most_rows` each.
    """
    starts, order = np.zeros(int(bins.max(initial=0)) + 3, np.int64), np.empty(len(rows), np.int32)
    _sort_by_bin(rows, bins, np.full(len(starts), -1, np.int32), starts, order)
    for first in range(0, starts[-1], most_rows):
        borders = starts[:-1].clip(first, first + most_rows) - first
        table = take(columns, order[first : first + borders[-1]])
        used = np.flatnonzero(np.diff(borders))
        borders = vertex_borders = np.append(borders[used], borders[-1])
        if FACES in table:
            positions, vertex_borders = table["position"], np.zeros(len(borders), np.int64)
            vertices = np.empty(table[FACES].size, np.int32)
            numbers = np.full(len(positions), -1, np.int32)
            _number_by_run(table[FACES].ravel(), 3 * borders, numbers, vertices, vertex_borders)
            table["position"] = take_rows(positions, vertices[: vertex_borders[-1]])
        spans = borders[:-1], np.diff(borders), vertex_borders[:-1], np.diff(vertex_borders)
        yield table | {DIRECTORY: np.column_stack([used, *spans])}


@jit
def _renumber_runs(corners: np.ndarray, entries: np.ndarray) -> None:
    """Make the corners of runs that lie back to back count from the first run's vertices."""
    first = vertices = 0
    for run in range(len(entries)):
        for i in range(first, first + 3 * entries[run, ROWS]):
            corners[at(i)] += vertices
        first, vertices = first + 3 * entries[run, ROWS], vertices + entries[run, VERTICES]


@jit
def _sort_by_bin(
    rows: np.ndarray, bins: np.ndarray, last_row: np.ndarray, starts: np.ndarray, order: np.ndarray
) -> None:
    """Do a counting sort that drops repeated pairs. Bin b ends up from `starts[b]` on."""
    for i in range(len(rows)):
        starts[at(bins[i] + 2)] += last_row[at(bins[i])] != rows[i]
        last_row[at(bins[i])] = rows[i]
    for b in range(1, len(starts)):
        starts[b] += starts[b - 1]
        last_row[b - 1] = -1
    for i in range(len(rows)):
        if last_row[at(bins[i])] != rows[i]:
            last_row[at(bins[i])] = order[at(starts[at(bins[i] + 1)])] = rows[i]
            starts[at(bins[i] + 1)] += 1


@jit
def _number_by_run(
    corners: np.ndarray,
    borders: np.ndarray,
    numbers: np.ndarray,
    vertices: np.ndarray,
    vertex_borders: np.ndarray,
) -> None:
    """List the vertices that each run uses, and make its corners count from its own first one."""
    count = 0
    for run in range(len(borders) - 1):
        first = count
        for i in range(borders[run], borders[run + 1]):
            vertex = corners[at(i)]
            is_new = numbers[at(vertex)] < first
            number = count if is_new else numbers[at(vertex)]
            numbers[at(vertex)] = number
            vertices[at(count)] = vertex
            corners[at(i)] = number - first
            count += is_new
        vertex_borders[run + 1] = count
