"""Gradient descent with optax on the distance to the mask, with multipliers for the objective."""

from functools import partial

import numpy as np

from jaxsynth._analysis.outcome import Outcome, Settings
from jaxsynth._analysis.verify import Verdict
from jaxsynth._general.auto import optimise
from jaxsynth._general.merit import Goal
from jaxsynth._general.refine import (
    AIM_DB,
    better,
    by_lbfgs,
    by_optimizer,
    distance_goal,
    first_order,
)
from jaxsynth._general.workspace import Workspace
from jaxsynth._model.problem import Problem


def gradient(problem: Problem, settings: Settings) -> Outcome:
    return optimise(problem, settings, _refine)


def _refine(space: Workspace, ranked: np.ndarray, goal: Goal) -> Verdict:
    descent = partial(by_lbfgs, budget=space.settings.options.iterations)
    if space.settings.optimizer is not None:
        descent = partial(
            by_optimizer,
            budget=space.settings.options.iterations,
            optimizer=space.settings.optimizer,
        )
    best = None
    for x in ranked[: int(np.clip(1e5 / space.effort, 1, 4))]:
        if goal.nulls and goal.thrift > 1e-6:
            best = better(best, first_order(space, x, distance_goal(space), descent, rounds=8))
        else:
            best = better(
                best, first_order(space, x, goal._replace(softness=0.01), descent, rounds=24)
            )
        if goal.nulls and best.excess_db < AIM_DB:
            break
    assert best is not None
    return best
