"""The default method: find a design that meets the mask, then improve on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsynth._methods.auto.refine import (
    AIM_DB,
    Descent,
    Finished,
    by_lbfgs,
    distance_goal,
    first_order,
    holds_well,
    second_order,
    settle,
)
from jaxsynth._methods.auto.search import search
from jaxsynth._methods.auto.tightening import tighten
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._methods.transformation.planning import transformation_start
from jaxsynth._optimize.lbfgs import Minimum
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.formulation import Goal
from jaxsynth._sampling.sampled_problem import MOST_SUPERGAIN, Workspace

# Newton steps cost the cube of the number of unknowns.
_ALWAYS_NEWTON, _NEVER_NEWTON = 200, 1100
# Multiplications in one evaluation of all the starts, which makes a search last about a second.
_SEARCH_BUDGET = 4e6
# A miss within each of these many dB earns one more search. A larger one is seldom a trap.
_WORTH_ANOTHER_DB = (np.inf, 2.0, 1.0, 0.5)


class Solver(NamedTuple):
    """How starts become designs."""

    search: Callable[[Workspace, np.ndarray, str | None], np.ndarray]
    """From rows of weights to rows of unknowns, the best first."""
    finish: Callable[[Workspace, np.ndarray, Goal], Finished]
    descent: Descent = by_lbfgs


def auto(problem: Problem, settings: Settings) -> Outcome:
    return optimise(problem, settings, Solver(search, refine))


def optimise(problem: Problem, settings: Settings, solver: Solver) -> Outcome:
    """Search and refine, and decide which elements to switch off if any may be."""
    limits, none = problem.excitation, np.zeros(len(problem.array), bool)
    allowed = None if limits.off_below is None else problem.feasible_with(none)
    space = Workspace(problem, settings, allowed, problem.pursued)
    best = _pursue(space, solver)
    if limits.off_below is not None:
        free = problem.without_floor()
        size = abs(_pursue(Workspace(free, settings, None, free.pursued), solver).verdict.weights)
        off = (size < limits.off_below) & (problem.feasible.low[problem.feasible.amplitude_of] == 0)
        if off.any():
            space = Workspace(problem, settings, problem.feasible_with(off), problem.pursued)
            best = best.or_better(_pursue(space, solver))
    verdict, notes = best.verdict, []
    if not verdict.met and not limits.superdirective:
        peak = 10 ** (verdict.checks[0].reference_db / 20)
        if np.linalg.norm(verdict.weights) / peak > 0.9 * np.sqrt(MOST_SUPERGAIN) * space.unit:
            notes.append(
                "The weights are as super-directive as is allowed. Set excitation.superdirective "
                "= true to go on."
            )
    return Outcome(verdict, notes, stop=best.stop)


def _pursue(space: Workspace, solver: Solver) -> Finished:
    """The objective within the mask if that can be met, and otherwise the least violation."""
    starts = space.starts(space.settings.options.starts, _SEARCH_BUDGET)
    if len(starts) > max(len(space.settings.starts), 1):
        starts[-1:] = _transformed(space, starts[-1])
    best = _meet(space, solver, starts)
    if space.objective is None or not best.verdict.met:
        return best
    return improve(space, solver, best, starts)


def _meet(space: Workspace, solver: Solver, starts: np.ndarray) -> Finished:
    """The distance to the mask first, as it is cheap, and then its worst violation."""
    best = solver.finish(space, solver.search(space, starts, None), space.goal(None))
    if holds_well(best.verdict):
        return best
    goal = space.goal(None, thrifty=False)
    ranked = space.unknowns_at(best.verdict.weights, goal, len(starts))
    if len(starts) == 1 and not space.settings.starts and not space.is_convex:
        ranked = np.r_[ranked, solver.search(space, _transformed(space, starts[0])[None], None)]
    best = best.or_better(solver.finish(space, ranked, goal))
    has_sidelobes = any(mask.sidelobes for mask in space.problem.masks)
    for number, within_db in enumerate(() if space.is_convex else _WORTH_ANOTHER_DB):
        if best.verdict.met or best.verdict.excess_db > within_db:
            break
        # Lowering the sidelobes within a held band crosses ridges that trap the plain distance.
        aim = "sidelobes" if has_sidelobes else None
        if number:
            starts = space.more_starts(len(starts), number)
        best = best.or_better(solver.finish(space, solver.search(space, starts, aim), goal))
    return best


def improve(space: Workspace, solver: Solver, met: Finished, starts: np.ndarray) -> Finished:
    """The best design for the objective, from one that meets the mask and from other `starts`."""
    goal, can_tighten = space.goal(space.objective), space.problem.minimize is not None
    can_tighten &= space.problem.extra_loss is None
    ranked = space.unknowns_at(met.verdict.weights, goal, len(starts))
    is_shaped = any(beam.is_shaped for view in space.problem.views for beam in view.beams)
    if can_tighten and is_shaped and ranked.shape[1] > _NEVER_NEWTON:
        return tighten(space, met.verdict, solver.descent)
    if len(starts) > 1:
        ranked = np.r_[ranked, solver.search(space, starts, space.objective)]
    found = solver.finish(space, ranked, goal)
    if not holds_well(found.verdict):
        # A design just outside the mask keeps most of its gain when it is brought inside.
        back = distance_goal(space, margin_db=0.2)
        start = space.unknowns_at(found.verdict.weights, back, len(starts))[0]
        inside = first_order(space, start, back, solver.descent, rounds=8).verdict
        found = found.or_better(Finished(inside, Stop.STALLED))
    is_gain = holds_well(found.verdict) and found.verdict.cost < met.verdict.cost
    if not (is_gain or found.verdict.beats(met.verdict)):
        found = Finished(met.verdict, found.stop if found.verdict.met else Stop.STALLED)
    if can_tighten and found.stop.is_failure:
        return tighten(space, found.verdict, solver.descent)
    return found


def _transformed(space: Workspace, otherwise: np.ndarray) -> np.ndarray:
    """A footprint's design by transformation, as one of the starts."""
    views = space.problem.views
    found = (
        transformation_start(views[0])
        if len(views) == 1 and space.allowed.form != "phase"
        else None
    )
    return otherwise if found is None else found


def refine(space: Workspace, ranked: np.ndarray, goal: Goal) -> Finished:
    """Newton steps where they are affordable, and first-order ones where not or if they fail."""
    unknowns, best = ranked.shape[1], None
    if goal.is_any_design and unknowns > _ALWAYS_NEWTON:
        best = first_order(space, ranked[0], distance_goal(space), rounds=8)
        if best.verdict.excess_db < AIM_DB:
            return best
        ranked = np.r_[space.unknowns(best.verdict.weights[None], goal), ranked[1:]]
    step_cost = unknowns**3 + (0 if space.problem.views[0].lattice else 4 * space.effort * unknowns)
    if unknowns > _NEVER_NEWTON or step_cost > 1e10:
        return by_multipliers(space, ranked[:2], goal).or_better(best)
    affordable = int(np.clip(3e7 / (step_cost + 100 * space.effort), 1, 16))
    best = _by_newton(space.sampled(fine=True), ranked[: affordable + 1], goal).or_better(best)
    if best.stop.is_failure and not (goal.nulls and best.verdict.met):
        best = best.or_better(by_multipliers(space, ranked[:1], goal))
    return best


def by_multipliers(
    space: Workspace, ranked: np.ndarray, goal: Goal, descent: Descent = by_lbfgs, rounds: int = 16
) -> Finished:
    best = None
    for x in ranked:
        found = first_order(space, x, goal._replace(softness=0.01), descent, rounds)
        best = found.or_better(best)
        if goal.nulls and best.verdict.excess_db < AIM_DB:
            break
    assert best is not None
    return best


def _by_newton(space: Workspace, ranked: np.ndarray, goal: Goal) -> Finished:
    settled: list[Minimum] = []
    for x in ranked:
        space.settings.progress("Refining the best starts", 0.4 + 0.02 * len(settled))
        settled.append(settle(space, x, goal))
        if (stop := Stop.of(settled[-1].stop)).is_failure:
            space.settings.stages.append(Stage("interior point, from one start", stop))
        if goal.nulls and settled[-1].violation < 1e-4 and settled[-1].value < 0:
            break
    scores = np.nan_to_num(
        [found.value + 100 * max(found.violation, 0) for found in settled], nan=1e30
    )
    order = np.argsort(scores, kind="stable")
    distinct = order[np.r_[True, np.diff(scores[order]) > 1e-3]]
    best = second_order(space, settled[distinct[0]], goal)
    # Resampling can reorder optima that are close, so the runners-up get their turn.
    for number in distinct[1:3]:
        is_close = scores[number] < scores.min() + 0.04
        if (not best.verdict.met and scores[number] < scores.min() + 0.2) or (
            is_close and not goal.nulls
        ):
            best = best.or_better(second_order(space, settled[number], goal))
    return best
