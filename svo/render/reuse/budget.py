"""Holding a target time: choose, measure, and correct by what the frames really took."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from svo.render.canvas import Canvas
from svo.render.commands import device_ms
from svo.render.reuse.amortised import Rounds
from svo.render.reuse.chooser import Choice, Chooser
from svo.render.reuse.composer import Composer
from svo.render.reuse.costs import load_of
from svo.render.reuse.drawn import Drawn
from svo.render.reuse.image_cache import NONE, turn_between
from svo.render.reuse.plan import FIRST_CACHED, PHASES, Earlier, Method, Plan
from svo.render.reuse.refinement import Refiner
from svo.render.reuse.regions import REGION_PIXELS, Regions, find_regions
from svo.render.stage import Cycle, Stage
from svo.render.stopwatch import Stopwatch
from svo.render.view import Shot

# Each of these takes a millisecond or two, so a frame does just one. A choice that is a few frames
# old still gives a right picture, unless it names cached ones.
CHOOSING, PROBING, TIMING = range(3)
PERIOD, IDLE_PERIOD = 4, 16  # frames; the latter while not even the cheapest methods fit
LATE = 1.1  # after a frame this far over the target, choose again at once
PROBE_SHARE = 0.1  # of the time for drawing, in a frame that probes
MAX_PROBES = 4
MAX_ROUND = 8  # frames in which a view at rest is cast in full, a part in each


class BudgetSampler:
    def __init__(self, stage: Stage, target_ms: float, only: Method | None = None) -> None:
        self.target_ms, self._adapts = target_ms, only is None
        self._stage, self._refiner, self._rounds = stage, Refiner(), Rounds()
        self._composer, self._chooser = Composer(stage, self._refiner), Chooser(only)
        self._costs = self._chooser.costs
        self._choice: Choice | None = None  # that this frame follows
        self._next: Choice | None = None
        self._lesson: tuple[Plan, Regions, Drawn] | None = None  # a frame not yet learned from
        self._recent: deque[tuple[float, float]] = deque(maxlen=6)  # time, and work
        self._frames = self._round = 0
        self._last_watch: Stopwatch | None = None
        self._was_late = False

    def draw(self, cycle: Cycle) -> None:
        watch, self._last_watch = self._last_watch, None
        if watch and watch.frame_ms:
            self._note_time(watch.frame_ms)
        self._frames += 1
        self._refiner.deadline_ms = self.target_ms if self._adapts else None
        self._at_rest, earlier = self._composer.begin(cycle), self._composer.earlier
        if self._at_rest or not self._costs.speed:
            self._learn()
        if earlier is None or not self._costs.speed or self._at_rest:
            self._draw_unchosen(cycle, earlier)
        else:
            self._draw_chosen(cycle, earlier)
        with cycle.watch("readback"):  # the next frame's regions need the depths
            self._drawn.canvas.read_back()
        self._exact = not np.any(cycle.methods)

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Canvas, bool]:
        self._last_watch = cycle.watch
        complete = self._rounds.complete(cycle, self._at_rest, settled, self._round)
        return self._drawn.canvas, settled and (self._exact or (self._at_rest and complete))

    def _note_time(self, time: float) -> None:
        """Of the frame before."""
        self._was_late = time > LATE * self.target_ms
        if self._drawn.refining:
            time += self._refiner.learn(device_ms(self._drawn.refining), time)
        if self._choice:
            self._recent.append((time, self._choice.work))

    def _budget(self) -> float:
        """Petring's absolute correction: the target, less what recent frames took beyond their
        estimate. That covers streaming, the usual refinement and all else outside the plan. Of six
        frames the second worst counts: one stall is forgiven, and uneven frames get room."""
        excess = sorted(time - work * self._costs.speed for time, work in self._recent)
        return self.target_ms - (excess[-2] if len(excess) > 1 else 0)

    def _draw_unchosen(self, cycle: Cycle, earlier: Earlier | None) -> None:
        """The first frame is a quick one. At rest a part is cast in full, and the rest is kept."""
        self._choice = self._next = self._lesson = None
        self._chooser.cache.clear()
        plan = Plan.of(cycle.shot.pixels, Method.KEPT if self._at_rest else Method.COARSER)
        regions = None
        if not (self._at_rest and self._round):
            with cycle.watch("reuse"):
                regions = find_regions(self._stage.client.slots.words, cycle.shot, earlier)
            frames = self._costs.in_full(load_of(regions).sum()) / max(self._budget(), 1e-3)
            self._round = min(max(math.ceil(frames), 1), MAX_ROUND) if self._at_rest else 0
        if self._at_rest:
            rows, columns = np.indices(plan.methods.shape)
            plan.methods[(columns + 3 * rows - self._frames) % self._round == 0] = Method.FULL
        plan.timed = regions is not None
        drawn = self._composer.draw(cycle, plan)
        self._lesson = (plan, regions, drawn) if regions else None
        self._drawn, cycle.methods = drawn, plan.methods

    def _draw_chosen(self, cycle: Cycle, earlier: Earlier) -> None:
        is_idle = self._choice is not None and not self._could_change(self._choice)
        duty = self._frames % (IDLE_PERIOD if is_idle else PERIOD)
        cache, self._round = self._chooser.cache, 0
        with cycle.watch("reuse"):
            choice = self._next or self._choice
            is_due = choice is None or not _lasts(choice, cycle.shot, earlier.shot)
            if choice is None or is_due or (self._was_late and choice.is_open):
                choice, is_due = self._choose(cycle, earlier), True
            is_new, self._choice, self._next = choice is not self._choice, choice, None
            plan = Plan(choice.methods.copy(), (PHASES[self._frames % len(PHASES)],))
            plan.pictures, plan.distances = cache.pictures, choice.regions.nearest
            plan.timed = duty == TIMING
            if duty == PROBING and self._adapts and choice.is_open and not self._was_late:
                self._add_probes(plan, choice, is_new)
        with self._composer.drawing(cycle, plan) as drawn, cycle.watch("reuse"):
            if is_new and choice.worth_keeping.any() and cache.has_room(cycle.shot):
                picture = Earlier(drawn.canvas, cycle.shot)
                cache.store(picture, choice.regions.boxes, choice.worth_keeping)
            self._learn()
            if duty == CHOOSING and not is_due:
                self._next = self._choose(cycle, earlier)
        if plan.timed or len(plan.probes):
            self._lesson = plan, choice.regions, drawn
        self._drawn, cycle.methods = drawn, plan.kinds()

    def _could_change(self, choice: Choice) -> bool:
        return not self._adapts or choice.least_work * self._costs.speed < self._budget()

    def _choose(self, cycle: Cycle, earlier: Earlier) -> Choice:
        self._learn()  # first, because the errors are kept by the regions of the last choice
        regions = find_regions(self._stage.client.slots.words, cycle.shot, earlier)
        return self._chooser.choose(regions, cycle.shot, earlier.shot, self._budget())

    def _learn(self) -> None:
        if self._lesson:
            self._costs.learn(*self._lesson)
            self._chooser.errors.learn(*self._lesson)
        self._lesson = None

    def _add_probes(self, plan: Plan, choice: Choice, is_new: bool) -> None:
        affordable = int(PROBE_SHARE * self._budget() / self._costs.in_full(1))
        method, regions, plan.probes = self._chooser.errors.next_probes(
            choice.regions, (choice.pictures != NONE) & is_new, min(max(affordable, 1), MAX_PROBES)
        )
        plan.methods.flat[plan.probes] = (
            choice.pictures[regions] if method == Method.CACHED else method
        )


def _lasts(choice: Choice, shot: Shot, before: Shot) -> bool:
    """Whether a choice serves for another frame."""
    turned = turn_between(before, shot) / shot.pixel_size
    return choice.methods.max() < FIRST_CACHED and turned < REGION_PIXELS / 2
