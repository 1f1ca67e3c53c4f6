"""The cheap, wide search that finds the basins worth refining."""

import jax
import numpy as np

from jaxsynth._methods.auto.refine import descend, distance_goal, first_strength, zero_multipliers
from jaxsynth._optimize.lbfgs import Minimum
from jaxsynth._sampling.formulation import Goal, Penalty, levels_of
from jaxsynth._sampling.sampled_problem import Workspace

_LEAST_FOR_HOPPING = 16


def search_goal(space: Workspace, objective: str | None) -> Goal:
    return space.goal(objective)._replace(softness=0.05) if objective else distance_goal(space)


def search(space: Workspace, starts: np.ndarray, objective: str | None) -> np.ndarray:
    """The unknowns after a descent from every start: best first, and one from each basin."""
    space.settings.progress(f"Searching from {len(starts)} starts", 0.1)
    goal = search_goal(space, objective)
    x = space.unknowns(starts, goal)
    if len(x) == 1 and space.is_convex:
        return x
    model, strength = space.search_model(goal), first_strength(space, goal)
    held = jax.tree.map(
        lambda row: np.zeros((len(x), *row.shape)), zero_multipliers(x[0], space.model(goal))
    )
    free = len(x[0]) - len(levels_of(x[0], model))

    def down(x: np.ndarray, softer: np.ndarray | float, steps: int) -> Minimum:
        return descend(x, model, Penalty(held, np.full(len(x), strength) * softer), steps, 1e-4)

    if not objective:
        found = down(x, 1, 150)
        x = distinct(found.x, found.value)[0]
        x[:, free] = 0
        return x

    # Under a soft penalty a start can cross the ridges that trap it under a stiff one, but it
    # may also leave a narrow basin that is the best. So half of the starts get each.
    softer = np.where(np.arange(len(x)) % 2 == 0, 0.1, 1)
    found = down(down(down(x, softer**2, 80).x, softer, 80).x, 1, 120)
    best, values = distinct(found.x, found.value)
    rng = np.random.default_rng(space.settings.seed)
    for hop in range(3 if len(x) >= _LEAST_FOR_HOPPING else 0):
        space.settings.progress("Searching near the best starts", 0.2 + 0.05 * hop)
        x, before = best[np.arange(len(x)) % min(6, len(best))], values[0]
        x[:, :free] += (
            rng.normal(size=(len(x), free)) * x[:, :free].std() * rng.uniform(0.1, 0.9, (len(x), 1))
        )
        found = down(down(x, softer, 80).x, 1, 150)
        best, values = distinct(np.r_[best, found.x], np.r_[values, found.value])
        if values[0] > before - 0.01:
            break
    return best


def distinct(x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and their values, lowest first, with one of each value."""
    values = np.nan_to_num(values, nan=1e30, posinf=1e30)
    order = np.argsort(values, kind="stable")
    order = order[np.r_[True, np.diff(values[order]) > 2e-3 * abs(values[order[1:]])]]
    return x[order], values[order]
