"""The stages of `auto` by first-order steps alone, with L-BFGS or any optax optimiser."""

from functools import partial

import numpy as np

from jaxsynth._methods.auto.descent import (
    Descent,
    by_lbfgs,
    by_optimizer,
    first_multipliers,
    first_strength,
)
from jaxsynth._methods.auto.first_order import DISTANCE_ROUNDS, by_multipliers
from jaxsynth._methods.auto.search import distinct, search, search_goal
from jaxsynth._methods.auto.stages import Candidate
from jaxsynth._methods.auto.strategy import Strategy, auto, meets_mask_first
from jaxsynth._methods.method import Method, Outcome, Settings, Started
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.tables import Count, key
from jaxsynth._sampling.goals import Aim, Goal
from jaxsynth._sampling.sampled_problem import SampledProblem

# Each start is finished in full, so this many multiplications buy a few on a small problem.
_FINISH_BUDGET, _MOST_FINISHED = 1e5, 4
# With no Newton steps to fall back on, the multipliers get half as many rounds again.
_ROUNDS = 24


class GradientOptions(Started):
    iterations: Count = key(300, "Optimiser steps between two verifications.")


def gradient(problem: Problem, settings: Settings) -> Outcome:
    """A user's optimiser takes every step, those of the search too."""
    searcher = search if settings.optimizer is None else _search_by_optimizer
    return auto(problem, settings, Strategy(searcher, _finish, _descent(settings)))


def _descent(settings: Settings) -> Descent:
    if settings.optimizer is None:
        return partial(by_lbfgs, budget=settings.options.iterations)
    return partial(by_optimizer, budget=settings.options.iterations, optimizer=settings.optimizer)


def _search_by_optimizer(
    sampled: SampledProblem, settings: Settings, starts: np.ndarray, objective: Objective | None
) -> np.ndarray:
    goal = search_goal(sampled, objective)
    rows = sampled.unknowns(starts, goal)
    if len(rows) == 1:
        return rows
    settings.progress(f"Searching from {len(rows)} starts", 0.1)
    zeros = first_multipliers(sampled.formulation(goal))
    penalty = Penalty(zeros, first_strength(sampled, goal))
    formulation = sampled.formulation(goal, single=settings.single)
    descents = (partial(_descent(settings), x, formulation, penalty) for x in rows)
    found = [settings.clock.within("search", own) for own in settings.clock.each(descents)]
    return distinct(np.array([f.x for f in found]), np.array([f.value for f in found]))[0]


def _finish(
    sampled: SampledProblem, settings: Settings, ranked: np.ndarray, goal: Goal
) -> Candidate:
    count, rounds = int(np.clip(_FINISH_BUDGET / sampled.effort, 1, _MOST_FINISHED)), _ROUNDS
    if goal.aim is Aim.ANY_DESIGN:
        goal, rounds = sampled.distance_goal(), DISTANCE_ROUNDS
    else:
        # The first row is the design so far, and the second the best of the search.
        count = max(count, 2)
    return by_multipliers(sampled, settings, ranked[:count], goal, _descent(settings), rounds)


METHOD = Method(
    gradient,
    GradientOptions,
    accepts=("extra_loss", "optimizer"),
    meets_mask_first=meets_mask_first,
    absolute=True,
    sees_front_end=True,
    knows_feeds=True,
)
