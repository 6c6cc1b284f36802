"""The sampler that holds a target time: it chooses methods, and learns from each frame."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from svo.render.budget.chooser import Choice, Chooser
from svo.render.budget.costs import load_of
from svo.render.budget.crowding import patches_in
from svo.render.budget.image_cache import turn_between
from svo.render.budget.lattices import Lattices, Times
from svo.render.budget.regions import REGION_PIXELS, Regions, find_regions
from svo.render.budget.slack import RATING, Slack
from svo.render.device.commands import device_ms
from svo.render.device.framebuffer import Framebuffer
from svo.render.device.stopwatch import Stopwatch
from svo.render.passes.context import Cycle, RenderContext
from svo.render.passes.view import Viewport
from svo.render.sampling.amortised import SettledFrames
from svo.render.sampling.composer import Composer
from svo.render.sampling.plan import FIRST_CACHED, PHASES, History, Method, Plan
from svo.render.sampling.refinement import USUAL_URGENCY, Refiner
from svo.render.sampling.timings import ComposedFrame

# Choosing methods and measuring them each take a millisecond or two, so a frame does only one of
# these tasks; a new choice would also drop the regions that are being measured. A choice that is a
# few frames old still gives a right picture, unless it uses the image cache.
CHOOSING, TIMING = 0, 2
PERIOD, IDLE_PERIOD = 4, 16  # frames between choices; idle while a choice would stay the same
# Better methods may fill only this share of the target. They cannot be taken back in a slow frame,
# which would then lose its refinement, and that is worth much more.
UPGRADED = 2 / 3
MAX_ROUND = 8  # frames in which a view at rest is cast in full, a part in each


class _Timed(NamedTuple):
    refined: float  # the milliseconds that a frame would have taken with all refinement
    work: float  # of its plan


class _Prepared(NamedTuple):
    """What a frame is to draw."""

    choice: Choice
    drawn: Choice  # the same, with its crowded patches in full
    plan: Plan


class BudgetSampler:
    """A feedback controller around the chooser.

    While the camera moves, it draws each frame by the latest choice of methods. At rest it casts a
    share of the patches in full in each frame and keeps the others, until the picture is exact.
    """

    has_deadline = True  # for the refinement
    late = 1.1  # after a frame this far over the target, choose again out of turn

    def __init__(
        self, context: RenderContext, target_ms: float, chooser: Chooser | None = None
    ) -> None:
        self.target_ms = target_ms
        self._context, self._refiner, self._settled = context, Refiner(), SettledFrames()
        self._composer, self._chooser = Composer(context, self._refiner), chooser or Chooser()
        self._costs, self._lattices, self._slack = self._chooser.costs, Lattices(), Slack()
        self._choice: Choice | None = None  # the one that this frame follows
        self._last: _Prepared | None = None  # what the frame before drew
        self._next: _Prepared | None = None
        self._measured: tuple[Plan, Regions, ComposedFrame] | None = None  # not yet evaluated
        self._recent: deque[_Timed] = deque(maxlen=6)
        self._frames = self._round = self._idle_from = 0
        self._last_watch: Stopwatch | None = None
        self._last_ms, self._is_idle = 0.0, False

    def draw(self, cycle: Cycle) -> None:
        self._frames += 1
        self._refiner.deadline_ms = self.target_ms if self.has_deadline else None
        self._at_rest, history = self._composer.begin(cycle), self._composer.history
        if self._at_rest or not self._costs.speed:
            self._learn()
        if history is None or not self._costs.speed or self._at_rest:
            self._draw_unchosen(cycle, history)
        else:
            self._draw_chosen(cycle, history)
        with cycle.watch("readback"):  # the next frame's regions need the depths
            self._composed.framebuffer.close_drawing()
        self._exact = not np.any(cycle.methods)

    def finish(self, cycle: Cycle, settled: bool) -> tuple[Framebuffer, bool]:
        self._last_watch = cycle.watch
        complete = self._settled.complete(cycle, self._at_rest, settled, self._round)
        return self._composed.framebuffer, settled and (self._exact or (self._at_rest and complete))

    def _note_last_frame(self) -> None:
        watch, self._last_watch = self._last_watch, None
        if watch and watch.frame_ms:
            self._note_time(watch.frame_ms)

    def _note_time(self, time: float) -> None:
        """Record how long the previous frame took."""
        self._last_ms = time
        composed, refiner = self._composed, self._refiner
        refining, left_out, optional = device_ms(composed.refining), 0.0, 0.0
        if composed.refining:
            left_out, optional = refiner.learn(refining, time), refiner.optional_ms
        if self._last is None:
            return
        choice, drawn, _ = self._last
        self._recent.append(_Timed(time + left_out, drawn.work))
        self._lattices.note(drawn.lattice, _times_of(drawn, composed, time, optional))
        if choice.is_coarse:
            patches = None if composed.tiles else int((drawn.methods == Method.FULL).sum())
            self._slack.note(time, refining or device_ms(composed.planned), patches)

    def _budget(self, share: float = 1) -> float:
        """Return the time that a plan may take: a share of the target, less recent frames' excess
        over their plans.

        This is the absolute correction of Petring, "Multi-Algorithmen-Rendering", 2013. The excess
        covers streaming and all else outside the plan. It also covers all refinement that was
        offered, for that does more good than a better method. The second worst of six frames
        counts, so that one stall is forgiven and uneven frames get room.
        """
        excess = sorted(each.refined - each.work * self._costs.speed for each in self._recent)
        return share * self.target_ms - (excess[-2] if len(excess) > 1 else 0)

    def _draw_unchosen(self, cycle: Cycle, history: History | None) -> None:
        """Draw without the chooser: the first frame coarsely, and a still view in parts."""
        self._note_last_frame()
        self._choice = self._last = self._next = self._measured = None
        # A movement's picture is to be rated soon.
        self._is_idle, self._idle_from = False, self._frames + 2 * PERIOD
        self._chooser.cache.clear()
        plan = Plan.of(cycle.viewport.pixels, Method.KEPT if self._at_rest else Method.COARSER)
        regions = None
        if not (self._at_rest and self._round):
            with cycle.watch("reuse"):
                regions = find_regions(self._context.client.slots.words, cycle.viewport, history)
            frames = self._costs.in_full(load_of(regions).sum()) / max(self._budget(), 1e-3)
            self._round = min(max(math.ceil(frames), 1), MAX_ROUND) if self._at_rest else 0
        if self._at_rest:
            rows, columns = np.indices(plan.methods.shape)
            plan.methods[(columns + 3 * rows - self._frames) % self._round == 0] = Method.FULL
        plan.timed = regions is not None
        composed = self._composer.draw(cycle, plan)
        self._measured = (plan, regions, composed) if regions else None
        self._composed, cycle.methods = composed, plan.methods

    def _draw_chosen(self, cycle: Cycle, history: History) -> None:
        """Draw what the frame before has prepared, and plan the next while the device works."""
        cache, self._round = self._chooser.cache, 0
        with cycle.watch("reuse"):
            prepared = self._next
            if not (prepared and _lasts(prepared.choice, cycle.viewport, history.viewport)):
                self._note_last_frame()
                choice = self._choose(cycle, history, self._best_lattice())
                prepared = self._prepare(choice, self._frames)
            choice, _, plan = prepared
            if self._choice and self._choice.lattice != choice.lattice:
                self._refiner.start_over()
            is_new, self._choice, following = choice is not self._choice, choice, choice
        with self._composer.drawing(cycle, plan) as composed, cycle.watch("reuse"):
            self._note_last_frame()
            if is_new and choice.worth_keeping.any() and cache.has_room(cycle.viewport):
                picture = History(composed.framebuffer, cycle.viewport)
                cache.store(picture, choice.regions.boxes, choice.worth_keeping)
            self._learn()
            lattice = self._review(choice)
            if prepared is self._next and not plan.timed and self._is_due(choice, lattice):
                following = self._choose(cycle, history, lattice)
        if plan.timed:
            self._measured = plan, choice.regions, composed
        self._composed, self._last, cycle.methods = composed, prepared, plan.kinds()
        with cycle.watch("reuse"):
            self._note_crowds(plan, composed)
            self._next = self._prepare(following, self._frames + 1)

    def _task(self, frame: int) -> int:
        return frame % (IDLE_PERIOD if self._is_idle else PERIOD)

    @property
    def _was_late(self) -> bool:
        return self._last_ms > self.late * self.target_ms

    def _review(self, choice: Choice) -> Method:
        """Return the next frame's lattice, and note whether a new choice could be another."""
        if self._is_idle and not self._was_late and self._frames % PERIOD != CHOOSING:
            return choice.lattice
        lattice, is_early = self._best_lattice(), self._frames <= self._idle_from
        self._is_idle = not (is_early or self._could_change(choice, lattice))
        return lattice

    def _is_due(self, choice: Choice, lattice: Method) -> bool:
        """Whether to choose anew for the next frame."""
        is_pressing = lattice != choice.lattice or (self._was_late and not self._is_idle)
        return is_pressing or self._task(self._frames) == CHOOSING

    def _prepare(self, choice: Choice, frame: int) -> _Prepared:
        is_timed, planned = self._task(frame) == TIMING, None
        if self.has_deadline and choice.is_coarse:
            planned = self._slack.patches(self.target_ms, self._chooser.crowds.count)
        # Crowded patches that take all spare time still need a fresh rating now and then.
        is_refined = planned is None or is_timed or (planned > 0 and frame % PERIOD == TIMING)
        most = patches_in(self._refiner.room) if planned is None else planned
        drawn = self._chooser.with_crowds(choice, most, frame if is_refined else None)
        plan = Plan(drawn.methods, (PHASES[frame % len(PHASES)],), is_timed, is_refined)
        plan.pictures, plan.distances = self._chooser.cache.pictures, choice.regions.nearest
        return _Prepared(choice, drawn, plan)

    def _note_crowds(self, plan: Plan, composed: ComposedFrame) -> None:
        if composed.tiles:
            self._chooser.crowds.note(plan.methods, composed.tiles)

    def _could_change(self, choice: Choice, lattice: Method) -> bool:
        if lattice != choice.lattice:
            return True
        has_room = choice.plain_work * self._costs.speed < self._budget(UPGRADED)
        return choice.lattice != Method.FULL and (has_room or choice.is_upgraded)

    def _best_lattice(self) -> Method:
        if self._choice and self._choice.lattice != self._lattices.current:
            return self._choice.lattice  # it has just taken over, and no frame of it is timed yet
        return self._lattices.best(self.target_ms, self._chooser.errors.detail)

    def _choose(self, cycle: Cycle, history: History, lattice: Method) -> Choice:
        self._learn()  # first, because the errors are kept by the regions of the last choice
        regions = find_regions(self._context.client.slots.words, cycle.viewport, history)
        budget = self._budget(UPGRADED)
        return self._chooser.choose(regions, cycle.viewport, history.viewport, lattice, budget)

    def _learn(self) -> None:
        if self._measured:
            self._costs.learn(*self._measured)
            # A half lattice that was left unrefined is smooth, and would hide the picture's need.
            plan = self._measured[0]
            if self._refiner.least_for_half <= USUAL_URGENCY or Method.COARSER not in plan.methods:
                self._chooser.errors.learn(*self._measured)
        self._measured = None


def _times_of(choice: Choice, composed: ComposedFrame, frame_ms: float, optional: float) -> Times:
    """Work out what a frame would have taken on its lattice alone, and without refinement."""
    casting = device_ms(composed.casting + composed.planned)
    enlarging = device_ms(composed.enlarging)
    if choice.is_upgraded:  # patches that were planned in full are cast along with the refinement
        casting += device_ms(composed.refining) - optional
    unrefined = frame_ms - optional - device_ms(composed.half_refining)
    rest = unrefined * (1 - RATING if composed.tiles else 1) - casting - enlarging
    shading = device_ms(composed.planned[-1:]) if choice.lattice == Method.FULL else math.inf
    return Times(casting * choice.plain_work / choice.work, enlarging, rest, shading)


def _lasts(choice: Choice, viewport: Viewport, before: Viewport) -> bool:
    """Whether a choice serves for another frame."""
    turned = turn_between(before, viewport) / viewport.pixel_size
    return choice.methods.max() < FIRST_CACHED and turned < REGION_PIXELS / 2
