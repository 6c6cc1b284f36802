"""The build manager: bin the inputs, split the grid into blocks, build each, and write in order."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from svo import __version__
from svo.builders.attributes.change import ChangeGenerator
from svo.builders.attributes.generators import (
    ContourGenerator,
    CreaseGenerator,
    RadiusGenerator,
    ScalarGenerator,
)
from svo.builders.ingest.inputs import Inputs
from svo.builders.pipeline.planning import can_be_copied, is_built_in
from svo.builders.pipeline.workspace import MemoryWorkspace, Workspace
from svo.builders.plan import Plan
from svo.builders.protocols import Block
from svo.builders.sources.stamps import check_unchanged
from svo.builders.tree.assembly import Assembler, build_family, families
from svo.builders.tree.subtree import Job
from svo.builders.tree.summary import Summary
from svo.builders.workers.executor import Resources
from svo.errors import ClusterError, DiskError, InputError, warn
from svo.interrupts import deferred_interrupts
from svo.output import write_error
from svo.progress import progress_bar, ticking
from svo.treelets.container import FORMAT_VERSION
from svo.treelets.description import Description, unit_name

WORK_VERSION = 5  # raise it when saved bins or checkpoints change between releases
LEAST_HEIGHT_SPAN = 4  # cells under the colour map, so that a flat cloud has about one colour
LARGE_WORK = 1 << 25  # leaves, from which worker processes are worth their start
MERGED_SHARE = 0.7  # with fewer leaves than this for each point, many points were merged
CHECKPOINT_SECONDS = 1.0
CHECKPOINT_SHARE = 0.02  # of the time, at most: on a slow disk they come less often


@dataclass(frozen=True)
class Manager:
    name: str  # of the inputs, for messages
    inputs: Inputs
    plan: Plan
    workspace: Workspace | MemoryWorkspace
    resources: Resources

    def run(self, resume: bool) -> None:
        plan, geometry, resources = self.plan, self.inputs.geometry, self.resources
        digest = self.inputs.digest
        digest.add_values(FORMAT_VERSION, WORK_VERSION, __version__, plan.block_work)
        digest.add_values(plan.grid, plan.layout, plan.up_axis, self.inputs.options.region)
        try:
            resources.store.kept = self.workspace.begin(str(digest), resume)
            copiers = geometry.models if all(map(can_be_copied, plan.generators)) else ()
            job = Job(plan, geometry.builders, copiers, geometry.models)
            with ticking("preparing", None, resources.executor.progress):
                geometry.prepare(plan, resources)
                self._check_inputs()  # only a plug-in may read them any longer
                blocks = list(partition(job, Block(plan.grid)))
            self._choose_workers(sum(work for _, work in blocks))
            job.run_surveys([block for block, _ in blocks], resources)
            self._write(job, blocks)
        except KeyboardInterrupt as interrupt:
            if self.workspace.can_resume:
                interrupt.add_note("the same command with --resume goes on from here")
            raise
        except ClusterError as error:
            advice = "; go on with --resume" if self.workspace.can_resume else ""
            raise ClusterError(f"{error}{advice}") from error.__cause__
        except (OSError, DiskError) as error:
            cause = (
                write_error(self.workspace.output, error) if isinstance(error, OSError) else error
            )
            advice = "; make room and go on with --resume" if self.workspace.can_resume else ""
            raise DiskError(f"{cause}{advice}") from error

    def _choose_workers(self, work: float) -> None:
        """A plug-in may mean nothing to another process, and a model in memory would be copied."""
        geometry = self.inputs.geometry
        has_plugins = geometry.plugins or not all(map(is_built_in, self.plan.generators))
        if has_plugins or any(model.is_in_memory for model in geometry.models):
            self.resources.executor.use_processes(False)
        elif work >= LARGE_WORK:
            self.resources.executor.use_processes()

    def _write(self, job: Job, blocks: list[tuple[Block, float]]) -> None:
        writer, progress = self.workspace.start(f"{len(blocks)} {sum(work for _, work in blocks)}")
        written, plan, executor = writer.position.treelets, self.plan, self.resources.executor
        assembler = Assembler(writer.append, written, plan.layout, plan.generators, progress)
        most_work = executor.family_work(sum(work for _, work in blocks), plan.block_work)
        left, due = families(blocks, progress.blocks, most_work), 0.0
        with (
            progress_bar("building", sum(each.work for each in left), executor.progress) as bar,
            contextlib.closing(executor.map(partial(build_family, job), left)) as subtrees,
        ):
            try:
                for family, subtree in zip(left, subtrees, strict=True):
                    with deferred_interrupts():
                        assembler.add(subtree, len(family.blocks))
                    bar.update(family.work)
                    if len(left) > 1 and (now := time.monotonic()) > due:
                        self.workspace.save(progress)
                        due = now + max(
                            CHECKPOINT_SECONDS, (time.monotonic() - now) / CHECKPOINT_SHARE
                        )
            except (KeyboardInterrupt, ClusterError):
                self.workspace.save(progress)
                raise
        summary = assembler.finish()
        if summary is None:
            self.workspace.abandon()
            raise InputError(f"{self.name}: nothing to build, for no geometry lies inside the grid")
        description = self._describe(summary)
        if self.inputs.geometry.plugins:
            self._check_inputs()
            self._check_fields(description)
        self.workspace.publish(description)
        if executor.progress and self.inputs.is_cloud:
            print(
                _fate_of_points(self.inputs, plan, int(summary.level_voxels[-1])), file=sys.stderr
            )

    def _check_inputs(self) -> None:
        try:
            check_unchanged(self.inputs.stamps)
        except InputError:
            self.workspace.abandon()
            raise

    def _check_fields(self, description: Description) -> None:
        """Whether a plug-in's builder has a field is only known once it has given all leaves."""
        fields = [g.attribute.name for g in self.plan.generators if isinstance(g, ScalarGenerator)]
        missing = (self.inputs.unconfirmed_fields & set(fields)) - description.ranges.keys()
        if "contour" in missing:
            warn(f"{self.name}: it gives no contours, so its leaves are whole cubes")
        if unknown := missing - {"contour"}:
            self.workspace.abandon()
            raise InputError(
                f"{self.name}: it gives no value of a field named {min(unknown)!r}, and no "
                "attribute generator has that name"
            )

    def _describe(self, summary: Summary) -> Description:
        plan = self.plan
        ranges, spans, palettes, codes = {}, {}, {}, {}
        for column, generator in enumerate(plan.generators, 3):
            name = generator.attribute.name
            if np.isfinite(summary.low[column]):
                ranges[name] = float(summary.low[column]), float(summary.high[column])
                if isinstance(generator, ScalarGenerator) and generator.palette:
                    palettes[name], codes[name] = generator.palette, summary.codes_in(column)
                else:
                    spans[name] = summary.span(column)
        kinds = set(map(type, plan.generators))
        merged = [model.description.notes for model in self.inputs.geometry.models]
        notes = replace(
            self.inputs.notes,
            spans=spans,
            palettes=palettes,
            has_contours=ContourGenerator in kinds,
            has_creases=CreaseGenerator in kinds,
            has_radius=RadiusGenerator in kinds,
            has_change=ChangeGenerator in kinds or any(each.has_change for each in merged),
            codes={name: each for name, each in codes.items() if each},
            code_names={n: each for n, each in self.inputs.code_names.items() if n in palettes},
        )
        if self.inputs.is_colorless_cloud:
            bottom, top = summary.span("xyz".index(plan.up_axis))
            margin = max(LEAST_HEIGHT_SPAN - (top + 1 - bottom), 0) / 2
            notes = replace(notes, colorless=(bottom - margin, top + 1 + margin))
        low, high = summary.low[:3].astype(int), summary.high[:3].astype(int) + 1
        bounds, counts = (tuple(low.tolist()), tuple(high.tolist())), summary.level_voxels.tolist()
        return Description(
            plan.grid, plan.layout, plan.up_axis, tuple(counts), bounds, ranges, notes
        )


def _fate_of_points(inputs: Inputs, plan: Plan, leaves: int) -> str:
    points, unit = inputs.geometry.points.count, unit_name(inputs.notes)
    text = (
        f"{points:,} points became {leaves:,} voxels of {plan.grid.voxel_size:.3g} {unit}".strip()
    )
    if leaves < MERGED_SHARE * points and not (inputs.options.keep_points or plan.box is not None):
        return f"{text}; --keep-points keeps them apart, and draws them as a closed surface"
    return text


def partition(job: Job, block: Block) -> Iterator[tuple[Block, float]]:
    """Yield the largest blocks that are light enough, in Morton order, each with its work."""
    box, most_work, corner = job.plan.box, job.plan.block_work, np.array(block.corner)
    if box is not None and ((corner + block.size <= box[0]) | (box[1] <= corner)).any():
        return
    work = sum(max(builder.estimate(block), 0) for builder in job.builders)
    if work > most_work and block.size > 1:
        for child in block.children():
            yield from partition(job, child)
    elif work > 0:
        yield block, min(work, most_work)
