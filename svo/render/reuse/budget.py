"""Holding a target time: choose, measure, and correct by what the frames really took."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from svo.render.canvas import Canvas
from svo.render.reuse.amortised import Rounds
from svo.render.reuse.chooser import Choice, Chooser
from svo.render.reuse.composer import Composer
from svo.render.reuse.costs import load_of
from svo.render.reuse.image_cache import NONE, turn_between
from svo.render.reuse.plan import FIRST_CACHED, PHASES, Earlier, Method, Plan
from svo.render.reuse.regions import REGION_PIXELS, find_regions
from svo.render.stage import Cycle, Stage
from svo.render.view import Shot

# Each of these takes a millisecond or two, so a frame does just one. A choice that is a few frames
# old still gives a right picture, unless it names cached ones.
CHOOSING, TIMING, PROBING = DUTIES = range(3)
LATE = 1.1  # after a frame this far over the target, choose again at once
PROBE_SHARE = 0.1  # of the time for drawing, in a frame that probes
MAX_PROBES = 4
MAX_ROUND = 8  # frames in which a view at rest is cast in full, a part in each


class BudgetSampler:
    def __init__(self, stage: Stage, target_ms: float, only: Method | None = None) -> None:
        self.target_ms, self._probes = target_ms, only is None
        self._stage, self._composer, self._rounds = stage, Composer(stage), Rounds()
        self._chooser = Chooser(only)
        self._costs = self._chooser.costs
        self._choice: Choice | None = None
        self._recent: deque[tuple[float, float]] = deque(maxlen=2 * len(DUTIES))  # time, and work
        self._random = np.random.default_rng(0)
        self._frames = self._round = 0

    def draw(self, cycle: Cycle) -> None:
        self._frames += 1
        self._at_rest, earlier = self._composer.begin(cycle), self._composer.earlier
        if earlier is None or not self._costs.speed or self._at_rest:
            self._draw_unchosen(cycle, earlier)
        else:
            self._draw_chosen(cycle, earlier)
        self._exact = not np.any(cycle.methods)

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Canvas, bool]:
        if self._choice:
            self._recent.append((cycle.watch.elapsed(), self._choice.work))
        complete = self._rounds.complete(cycle, self._at_rest, settled, self._round)
        return self._canvas, settled and (self._exact or (self._at_rest and complete))

    def _budget(self) -> float:
        """Petring's absolute correction: the target, less what recent frames took beyond their
        estimate. That covers streaming and all else outside the plan. Of six frames the second
        worst counts: one stall is forgiven, and uneven frames get room."""
        excess = sorted(time - work * self._costs.speed for time, work in self._recent)
        return self.target_ms - (excess[-2] if len(excess) > 1 else 0)

    def _draw_unchosen(self, cycle: Cycle, earlier: Earlier | None) -> None:
        """The first frame is a quick one. At rest a part is cast in full, and the rest is kept."""
        self._choice = None
        self._chooser.cache.clear()
        with cycle.watch("reuse"):
            regions = find_regions(self._stage.client.slots.words, cycle.shot, earlier)
        plan = Plan.of(cycle.shot.pixels, Method.KEPT if self._at_rest else Method.COARSE)
        if not self._at_rest:
            self._round = 0
        else:
            whole = self._costs.in_full(load_of(regions).sum())
            needed = math.ceil(whole / max(self._budget(), 1e-3))
            self._round = self._round or min(max(needed, 1), MAX_ROUND)
            rows, columns = np.indices(plan.methods.shape)
            plan.methods[(columns + 3 * rows - self._frames) % self._round == 0] = Method.FULL
        plan.timed = True
        drawn = self._composer.draw(cycle, plan)
        self._costs.learn(plan, regions, drawn)
        self._canvas, cycle.methods = drawn.canvas, plan.methods

    def _draw_chosen(self, cycle: Cycle, earlier: Earlier) -> None:
        duty, chooser, self._round = self._frames % len(DUTIES), self._chooser, 0
        with cycle.watch("reuse"):
            choice = self._choice
            is_late = bool(self._recent) and self._recent[-1][0] > LATE * self.target_ms
            lasts = choice is not None and _lasts(choice, cycle.shot, earlier.shot)
            is_new = duty == CHOOSING or is_late or not lasts
            if is_new or choice is None:
                regions = find_regions(self._stage.client.slots.words, cycle.shot, earlier)
                choice = chooser.choose(regions, cycle.shot, earlier.shot, self._budget())
            self._choice = choice
            plan = Plan(choice.methods.copy(), (PHASES[self._frames % len(PHASES)],))
            plan.pictures, plan.distances = chooser.cache.pictures, choice.regions.nearest
            plan.timed = duty == TIMING
            if duty == PROBING and self._probes and choice.is_open and not is_late:
                affordable = PROBE_SHARE * self._budget() / self._costs.in_full(1)
                self._add_probes(plan, choice, min(max(int(affordable), 1), MAX_PROBES), is_new)
        drawn = self._composer.draw(cycle, plan)
        with cycle.watch("reuse"):
            if plan.timed:
                self._costs.learn(plan, choice.regions, drawn)
            chooser.errors.learn(plan, choice.regions, drawn)
            if is_new and choice.worth_keeping.any() and chooser.cache.has_room(cycle.shot):
                picture = Earlier(drawn.canvas, cycle.shot)
                chooser.cache.store(picture, choice.regions.boxes, choice.worth_keeping)
        self._canvas, cycle.methods = drawn.canvas, plan.kinds()

    def _add_probes(self, plan: Plan, choice: Choice, most: int, is_new: bool) -> None:
        """One patch each of the regions in which a method has gone unmeasured longest."""
        regions, ages = choice.regions, self._chooser.errors.ages
        urgency = ages * regions.sums()[:, None] * self._random.uniform(0.5, 1, ages.shape)
        urgency[:, Method.FULL] = urgency[:, Method.COARSEST] = 0  # the latter comes with COARSER
        urgency[(choice.pictures == NONE) | (not is_new), Method.CACHED] = 0
        # Starting a method's kernels costs as much as several patches, so probe one method a frame.
        method = urgency.sum(axis=0).argmax()
        probed = np.argsort(-urgency[:, method])[: min(most, np.count_nonzero(urgency[:, method]))]
        patches = (np.flatnonzero(regions.owners == region) for region in probed)
        plan.probes = np.array(
            [each[self._random.integers(len(each))] for each in patches], np.int32
        )
        plan.methods.flat[plan.probes] = (
            choice.pictures[probed] if method == Method.CACHED else method
        )


def _lasts(choice: Choice, shot: Shot, before: Shot) -> bool:
    """Whether a choice serves for another frame."""
    turned = turn_between(before, shot) / shot.pixel_size
    return choice.methods.max() < FIRST_CACHED and turned < REGION_PIXELS / 2
