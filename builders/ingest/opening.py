"""Running the readers of several inputs side by side, so that many small files fill all workers."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from svo.builders.coordinates.conversion import UNCHANGED, Conversion
from svo.builders.coordinates.world import World
from svo.builders.ingest.dispatch import blamed_on, is_path, open_input
from svo.builders.ingest.parts import PartRead, read_part
from svo.builders.ingest.preparation import preparations, settle
from svo.builders.protocols import TreeletBuilder
from svo.builders.sources.primitives import Passes, Source
from svo.builders.sources.reading import Reading
from svo.builders.stored.builder import StoredBuilder, alignment
from svo.builders.workers.executor import Resources
from svo.errors import NoGeometryError, collecting_warnings, warn
from svo.model import Model
from svo.treelets.grid import Vector

INPUTS_PER_WORKER = 4  # that are open at a time
HEAVY_BYTES = 16 << 20  # an input that loads more than this whole is read before the next is opened

_Task = Callable[[], Any]


@dataclass
class Input:
    """One input on its way through its reader's passes. In the end it has a source or a plug-in."""

    given: object
    reading: Reading
    world: World
    before: Input | None = None  # the input whose coordinates must be settled before its own
    conversion: Conversion | None = None  # once they are
    source: Source | None = None
    plugin: TreeletBuilder | None = None
    lattice: tuple[Vector, float] | None = None  # that a model must nest in, to be taken as it is
    stored: StoredBuilder | None = None  # if it is such a model
    refusal: NoGeometryError | None = None
    parts: list[PartRead] = field(default_factory=list)

    @property
    def files(self) -> list[Path]:
        """The input's own file, and those that it has referred to so far."""
        return [path for path, stamp in self.reading.stamps.items() if stamp]

    def passes(self) -> Passes[None]:
        try:
            opened = open_input(self.given, self.reading)
        except NoGeometryError as error:
            opened, self.refusal = Source(()), error
        if isinstance(opened, Generator):
            opened = yield from opened
        while self.before and self.before.conversion is None:
            yield []
        self.before = None
        if not isinstance(opened, Source):
            self.plugin, self.conversion = opened, UNCHANGED
            return
        self.source, self.conversion = settle(opened, self.reading, self.world)
        if isinstance(self.given, Model) and self.lattice:
            is_in_place = self.conversion == UNCHANGED and not self.source.is_moved
            if is_in_place and alignment(self.given.grid, *self.lattice):
                self.stored = StoredBuilder(self.given, self.reading.options.classes)
                return
            if not self.source.lattice:
                self.reading.warn(
                    "its cells do not fit the new grid, so their centres are built as points"
                )
        assert not callable(self.source.parts)
        if not (self.reading.options.region or self.reading.options.classes):
            self.reading.resources.limits.require_disk(scratch=opened.scratch)
        steps = preparations(self.source, self.conversion, self.reading)
        self.parts = yield [
            partial(read_part, part, steps, self.reading) for part in self.source.parts
        ]


def read_all(inputs: Iterable[Input], resources: Resources) -> Iterator[Input]:
    """Yield the inputs in order, each once all of its tasks are done."""
    for is_file, alike in itertools.groupby(inputs, lambda each: is_path(each.given)):
        group = _Group(resources, is_local=not is_file)
        most = INPUTS_PER_WORKER * resources.executor.width
        for each in alike:
            group.start(each)
            if len(group.inputs) >= most or each.reading.whole_bytes > HEAVY_BYTES:
                yield from group.finish()
        yield from group.finish()


class _Group:
    """Inputs whose next tasks run together. Objects in memory are read in this process."""

    def __init__(self, resources: Resources, is_local: bool) -> None:
        self.inputs: list[Input] = []
        self._resources, self._is_local = resources, is_local
        self._said: set[str] = set()  # many tasks of one file may have the same to say
        self._waiting: list[tuple[Input, Passes[None], Sequence[_Task]]] = []

    def start(self, each: Input) -> None:
        self.inputs.append(each)
        self._advance(each, each.passes(), None)

    def finish(self) -> list[Input]:
        while self._waiting:
            waiting, self._waiting = self._waiting, []
            tasks = [(each.reading.path, task) for each, _, own in waiting for task in own]
            label = f"reading {waiting[0][0].reading.path.name}"
            task_bytes = max(each.reading.whole_bytes for each, _, _ in waiting)
            results = []
            for result, warnings in self._resources.executor.map(
                partial(_run, tasks),
                range(len(tasks)),
                label,
                is_local=self._is_local,
                task_bytes=task_bytes,
                inputs=[path for each, _, _ in waiting for path in each.files],
            ):
                results.append(result)
                for message in warnings:
                    if message not in self._said:
                        self._said.add(message)
                        warn(message)
            left = iter(results)
            for each, passes, own in waiting:
                self._advance(each, passes, list(itertools.islice(left, len(own))))
        finished, self.inputs = self.inputs, []
        return finished

    def _advance(self, each: Input, passes: Passes[None], results: Any) -> None:
        with blamed_on(each.reading.path), contextlib.suppress(StopIteration):
            self._waiting.append((each, passes, passes.send(results)))


def _run(tasks: list[tuple[Path, _Task]], number: int) -> tuple[Any, list[str]]:
    path, task = tasks[number]
    with blamed_on(path), collecting_warnings() as warnings:
        return task(), warnings
