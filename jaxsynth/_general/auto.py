"""The default method: search many starts at once, then refine the best."""

from collections.abc import Callable

import numpy as np

from jaxsynth._analysis.outcome import Outcome, Settings
from jaxsynth._analysis.verify import Verdict
from jaxsynth._general.descent import Minimum
from jaxsynth._general.merit import Goal
from jaxsynth._general.refine import (
    AIM_DB,
    better,
    distance_goal,
    first_order,
    second_order,
    settle,
)
from jaxsynth._general.search import search
from jaxsynth._general.workspace import MOST_SUPERGAIN, Workspace
from jaxsynth._model.problem import Problem
from jaxsynth._planar.method import transformation_start

Refine = Callable[[Workspace, np.ndarray, Goal], Verdict]

# Newton steps cost the cube of the number of unknowns.
_ALWAYS_NEWTON, _NEVER_NEWTON = 200, 1100


def auto(problem: Problem, settings: Settings) -> Outcome:
    return optimise(problem, settings, refine)


def optimise(problem: Problem, settings: Settings, finish: Refine) -> Outcome:
    """Search and refine, and decide which elements to switch off if any may be."""
    limits, space = problem.excitation, Workspace(problem, settings)
    if limits.off_below is None:
        verdict = _pursue(space, finish)
    else:
        none = np.zeros(len(problem.array), bool)
        verdict = _pursue(Workspace(problem, settings, problem.feasible_with(none)), finish)
        size = abs(_pursue(Workspace(problem.without_floor(), settings), finish).weights)
        if (
            off := (size < limits.off_below)
            & (problem.feasible.low[problem.feasible.amplitude_of] == 0)
        ).any():
            space = Workspace(problem, settings, problem.feasible_with(off))
            verdict = better(verdict, _pursue(space, finish))
    notes = []
    if not verdict.met and not limits.superdirective:
        peak = 10 ** (verdict.checks[0].reference_db / 20)
        if np.linalg.norm(verdict.weights) / peak > 0.9 * np.sqrt(MOST_SUPERGAIN) * space.unit:
            notes.append(
                "The weights are as super-directive as is allowed. Set excitation.superdirective "
                "= true to go on."
            )
    return Outcome(verdict, notes)


def _pursue(space: Workspace, finish: Refine) -> Verdict:
    """The objective if the mask can be met with it, and otherwise the least violation."""
    objective = space.problem.objective
    starts = space.starts(space.settings.options.starts, budget=4e6 if objective else 3e5)
    if len(starts) > max(len(space.settings.starts), 1):
        starts[-1:] = _transformed(space, starts[-1])
    best = finish(space, search(space, starts, objective), space.goal(objective))
    if best.met and best.excess_db < 4 * AIM_DB:
        return best
    if len(starts) == 1 and not space.settings.starts:
        starts[0] = _transformed(space, starts[0])
    goal = space.goal(None, thrifty=False)
    ranked = search(space, starts, None)
    best = better(
        best,
        finish(
            space,
            np.r_[space.unknowns(np.resize(best.weights, starts.shape), goal)[:1], ranked],
            goal,
        ),
    )
    if best.met and objective:
        goal = space.goal(objective, thrifty=objective not in ("sidelobes", "ripple"))
        best = better(
            best,
            finish(space, space.unknowns(np.resize(best.weights, starts.shape), goal)[:1], goal),
        )
    return best


def _transformed(space: Workspace, otherwise: np.ndarray) -> np.ndarray:
    """A footprint's design by transformation, as one of the starts."""
    views = space.problem.views
    found = (
        transformation_start(views[0])
        if len(views) == 1 and space.allowed.form != "phase"
        else None
    )
    return otherwise if found is None else found


def refine(space: Workspace, ranked: np.ndarray, goal: Goal) -> Verdict:
    unknowns, best = ranked.shape[1], None
    if goal.nulls and goal.thrift > 1e-6 and unknowns > _ALWAYS_NEWTON:
        best = first_order(space, ranked[0], distance_goal(space), rounds=8)
        if best.excess_db < AIM_DB:
            return best
        ranked = space.unknowns(best.weights[None], goal)
    step_cost = unknowns**3 + (0 if space.problem.views[0].lattice else 4 * space.effort * unknowns)
    if unknowns > _NEVER_NEWTON or step_cost > 1e10:
        return better(best, first_order(space, ranked[0], goal._replace(softness=0.01)))
    space = space.sampled(fine=True)
    settled: list[Minimum] = []
    for x in ranked[: int(np.clip(3e7 / (step_cost + 100 * space.effort), 1, 16))]:
        space.settings.progress("Refining the best starts", 0.4 + 0.02 * len(settled))
        settled.append(settle(space, x, goal))
        if goal.nulls and settled[-1].violation < 1e-4 and settled[-1].value < 0:
            break
    scores = np.nan_to_num(
        [found.value + 100 * max(found.violation, 0) for found in settled], nan=np.inf
    )
    order = np.argsort(scores, kind="stable")
    distinct = order[np.r_[True, np.diff(scores[order]) > 1e-3]]
    # Resampling can reorder optima that are close, so the runners-up get their turn.
    for number in distinct[:3]:
        if (
            best is None
            or not best.met
            or (not goal.nulls and scores[number] < scores.min() + 0.04)
        ):
            best = better(best, second_order(space, settled[number], goal))
    assert best is not None
    return best
