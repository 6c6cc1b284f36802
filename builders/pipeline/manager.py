"""The build manager: read, choose a grid, split into blocks, build each, and write in order."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from svo import __version__
from svo.builders.attributes.generators import (
    ColorGenerator,
    ContourGenerator,
    NormalGenerator,
    ScalarGenerator,
)
from svo.builders.pipeline.attributes import can_be_copied
from svo.builders.pipeline.grids import cells_of_region, choose_grid
from svo.builders.pipeline.inputs import Inputs
from svo.builders.pipeline.memory_workspace import MemoryWorkspace
from svo.builders.pipeline.rehearsals import STAGES, stages_of
from svo.builders.pipeline.workspace import Workspace
from svo.builders.protocols import Block
from svo.builders.tree.assembly import Assembler
from svo.builders.tree.families import build_family, families
from svo.builders.tree.levels import Generators
from svo.builders.tree.subtree import Job
from svo.builders.tree.summary import Summary
from svo.builders.workers.resources import Resources
from svo.errors import ClusterError, DiskError, InputError, OptionError, warn
from svo.interrupts import deferred_interrupts
from svo.machine_code.compilers import Compilers
from svo.output import check_output, write_error
from svo.progress import progress_bar
from svo.treelets.attributes import is_scalar
from svo.treelets.container import FORMAT_VERSION
from svo.treelets.description import Description
from svo.treelets.grid import Grid
from svo.treelets.layout import Layout

WORK_VERSION = 4  # raise it when saved bins or checkpoints change between releases
LEAST_HEIGHT_SPAN = 4  # cells under the colour map, so that a flat cloud has about one colour
CHECKPOINT_SECONDS = 1.0
CHECKPOINT_SHARE = 0.02  # of the time, at most: on a slow disk they come less often


@dataclass
class Manager:
    name: str  # of the inputs, for messages
    inputs: Inputs
    generators: Generators
    layout: Layout
    workspace: Workspace | MemoryWorkspace
    resources: Resources
    resume: bool
    compilers: Compilers

    def run(self) -> None:
        inputs, resources, up_axis = self.inputs, self.resources, self.inputs.up_axis
        if isinstance(self.workspace, Workspace):
            check_output(self.workspace.output, inputs.companions)
        inputs.check(self.name)
        self._settle_generators()
        resources.is_lean = self._is_lean()
        stages = stages_of(inputs.geometry)
        self.compilers.assign(stages)
        grid, region = choose_grid(inputs, resources, up_axis, self.name), inputs.options.region
        inputs.digest.add_values(FORMAT_VERSION, WORK_VERSION, __version__, resources.block_work)
        inputs.digest.add_values(grid, self.layout, up_axis, region)
        try:
            resources.store.kept = self.workspace.begin(str(inputs.digest), self.resume)
            inputs.geometry.prepare(grid, up_axis, inputs.wide, bool(region), resources)
            if self.compilers.are_running:  # meet them halfway, rather than wait for them
                STAGES.rehearse(reversed(stages))
            job = Job(
                inputs.geometry.builders,
                self.generators,
                self.layout,
                inputs.wide,
                box=cells_of_region(region, grid) if region else None,
                is_sampled=inputs.is_colorless_cloud or any(map(is_scalar, self.layout.attributes)),
                copiers=inputs.geometry.models if all(map(can_be_copied, self.generators)) else (),
            )
            blocks = list(partition(job, Block(grid), resources.block_work))
            job.run_surveys([block for block, _ in blocks], resources)
            self._write(job, blocks, grid, up_axis)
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

    def _is_lean(self) -> bool:
        geometry = self.inputs.geometry
        is_plain = all(type(each) in (ColorGenerator, NormalGenerator) for each in self.generators)
        return is_plain and geometry.builders == [geometry.triangles] and geometry.triangles.is_lean

    def _settle_generators(self) -> None:
        """Decide what the names of scalars stand for, now that the inputs' fields are known."""
        names = [generator.attribute.name for generator in self.generators]
        self.generators = list(self.generators)
        for k, name in enumerate(names):
            if not isinstance(self.generators[k], ScalarGenerator):
                continue
            if name in self.inputs.wide:
                self.generators[k] = ScalarGenerator(name, "float64")
            elif name == "contour" and self.inputs.lacks_contour_field:
                if "normal" not in names:
                    raise OptionError("a contour lies across the normal, so add that attribute")
                geometry = self.inputs.geometry
                if not (geometry.triangles.count or geometry.models):
                    warn(f"{self.name}: it has no surface, so its contours are whole cubes")
                self.generators[k] = ContourGenerator()
        self.layout = Layout(self.layout.slot_bytes, tuple(g.attribute for g in self.generators))

    def _write(self, job: Job, blocks: list[tuple[Block, float]], grid: Grid, up_axis: str) -> None:
        writer, progress = self.workspace.start(f"{len(blocks)} {sum(work for _, work in blocks)}")
        written, resources = writer.position.treelets, self.resources
        assembler = Assembler(writer.append, written, self.layout, self.generators, progress)
        most_work = resources.family_work(sum(work for _, work in blocks))
        left, due = families(blocks, progress.blocks, most_work), 0.0
        with (
            progress_bar("building", sum(each.work for each in left), resources.progress) as bar,
            contextlib.closing(resources.map(partial(build_family, job), left)) as subtrees,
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
        self.workspace.publish(self._describe(grid, up_axis, summary))

    def _describe(self, grid: Grid, up_axis: str, summary: Summary) -> Description:
        ranges, spans, palettes = {}, {}, {}
        for column, generator in enumerate(self.generators, 3):
            name = generator.attribute.name
            if np.isfinite(summary.low[column]):
                ranges[name] = float(summary.low[column]), float(summary.high[column])
                if isinstance(generator, ScalarGenerator) and generator.palette:
                    palettes[name] = generator.palette
                else:
                    spans[name] = summary.span(column)
        has_contours = any(isinstance(each, ContourGenerator) for each in self.generators)
        notes = replace(
            self.inputs.notes, spans=spans, palettes=palettes, has_contours=has_contours
        )
        if self.inputs.is_colorless_cloud:
            bottom, top = summary.span("xyz".index(up_axis))
            margin = max(LEAST_HEIGHT_SPAN - (top + 1 - bottom), 0) / 2
            notes = replace(notes, colorless=(bottom - margin, top + 1 + margin))
        low, high = summary.low[:3].astype(int), summary.high[:3].astype(int) + 1
        bounds, counts = (tuple(low.tolist()), tuple(high.tolist())), summary.level_voxels.tolist()
        return Description(grid, self.layout, up_axis, tuple(counts), bounds, ranges, notes)


def partition(job: Job, block: Block, most_work: float) -> Iterator[tuple[Block, float]]:
    """Yield the largest blocks that are light enough, in Morton order, each with its work."""
    box, corner = job.box, np.array(block.corner)
    if box is not None and ((corner + block.size <= box[0]) | (box[1] <= corner)).any():
        return
    work = sum(max(builder.estimate(block), 0) for builder in job.builders)
    if work > most_work and block.size > 1:
        for child in block.children():
            yield from partition(job, child, most_work)
    elif work > 0:
        yield block, min(work, most_work)
