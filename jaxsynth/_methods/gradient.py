"""Gradient descent with optax on the distance to the mask, with multipliers for the objective."""

from functools import partial

import numpy as np

from jaxsynth._methods.auto.refine import (
    AIM_DB,
    Descent,
    Finished,
    by_lbfgs,
    by_optimizer,
    distance_goal,
    first_order,
    first_strength,
    zero_multipliers,
)
from jaxsynth._methods.auto.search import distinct, search, search_goal
from jaxsynth._methods.auto.strategy import Solver, by_multipliers, optimise
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._problem.problem import Problem
from jaxsynth._sampling.formulation import Goal, Penalty
from jaxsynth._sampling.sampled_problem import Workspace


def gradient(problem: Problem, settings: Settings) -> Outcome:
    """A user's optimiser takes every step, those of the search too."""
    searcher = search if settings.optimizer is None else _search_by_optimizer
    return optimise(problem, settings, Solver(searcher, _refine, _descent(settings)))


def _descent(settings: Settings) -> Descent:
    if settings.optimizer is None:
        return partial(by_lbfgs, budget=settings.options.iterations)
    return partial(by_optimizer, budget=settings.options.iterations, optimizer=settings.optimizer)


def _search_by_optimizer(space: Workspace, starts: np.ndarray, objective: str | None) -> np.ndarray:
    goal = search_goal(space, objective)
    rows = space.unknowns(starts, goal)
    if len(rows) == 1:
        return rows
    space.settings.progress(f"Searching from {len(rows)} starts", 0.1)
    model, descent = space.search_model(goal), _descent(space.settings)
    penalty = Penalty(zero_multipliers(rows[0], space.model(goal)), first_strength(space, goal))
    found = [descent(x, model, penalty) for x in rows]
    return distinct(np.array([f.x for f in found]), np.array([f.value for f in found]))[0]


def _refine(space: Workspace, ranked: np.ndarray, goal: Goal) -> Finished:
    descent, best = _descent(space.settings), None
    ranked = ranked[: int(np.clip(1e5 / space.effort, 1 + (not goal.is_any_design), 4))]
    if not goal.is_any_design:
        return by_multipliers(space, ranked, goal, descent, rounds=24)
    for x in ranked:
        best = first_order(space, x, distance_goal(space), descent, rounds=8).or_better(best)
        if best.verdict.excess_db < AIM_DB:
            break
    assert best is not None
    return best
