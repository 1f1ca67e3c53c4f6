"""The cheap, wide search that finds the basins worth refining."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxsynth._methods.auto.descent import (
    SEARCH_TOLERANCE,
    descend,
    first_multipliers,
    first_strength,
)
from jaxsynth._methods.method import Settings
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._optimize.problem import Minimum
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.sampled_problem import SampledProblem

# Ceilings under -26 dB count as that high: starts are far off, and must not dwell on deep ones.
_SOFTNESS = 0.05
# Under a penalty this much softer a start can cross the ridges that trap it under a stiff one.
# But it may also leave a narrow basin that is the best, so only half of the starts get it.
_SOFTER = 0.1
# Evaluations: enough to pick a basin under a soft penalty, and to rank it under the stiff one.
_SOFT_STEPS, _RANKING_STEPS, _LONG_STEPS = 80, 120, 150
# A large array that crawls gains most under the soft penalties, and needs this long to do so.
_CRAWLING_STEPS = 250
# Hops restart about the best few. A batch must be this large to give each of those its tries.
_LEAST_FOR_HOPPING = 16
# A hop that gains under this many nepers, about 0.1 dB, is idle.
_HOP_GAIN = 0.01
# Optima whose values agree to this share are one basin, or its mirror image.
_SAME_BASIN = 2e-3
# Between the sparsest samples, lobes stand up to this much higher. A search that aims under them
# mostly saves the finish a round. The finish does not ask it, as a tight mask has no such room.
_HIDDEN_DB = 2


# Of a limited time, one descent may take this share of what is left.
_SHARE_OF_TIME = 0.4


class _Hops(NamedTuple):
    patience: int = 1
    """The idle ones in a row that end them."""
    parents: int = 6
    likeness: float = np.inf
    """The most correlation between two parents' weights."""

    @staticmethod
    def of(objective: Objective, elements: int) -> "_Hops":
        """A flip of a root keeps the pattern and changes a ratio of the amplitudes.

        So a ratio's basins multiply with the elements, and its best few would be of one family.
        """
        patience = min(elements // 3 - 4, 12)
        return _Hops(patience, 16, 0.9) if objective.is_ratio and patience > 1 else _Hops()

    @property
    def most(self) -> int:
        return 2 * self.patience + 1


def crawls(sampled: SampledProblem, objective: Objective | None) -> bool:
    """Whether the objective gains only by turning many phases far, at amplitudes that are tied."""
    return objective is Objective.EIRP or len(sampled.problem.masks) > 1


def search_goal(sampled: SampledProblem, objective: Objective | None) -> Goal:
    if objective is not None:
        return replace(sampled.goal(objective), softness=_SOFTNESS)
    is_sparse = any(part.is_sparse for part in sampled.sampling.parts)
    return replace(sampled.distance_goal(), limit_margin=is_sparse * _HIDDEN_DB / NEPER_DB)


def search(
    sampled: SampledProblem, settings: Settings, starts: np.ndarray, objective: Objective | None
) -> np.ndarray:
    """The unknowns after a descent from every start: best first, and one from each basin.

    With no objective, the descent is on the distance to the mask.
    """
    goal, count = search_goal(sampled, objective), len(starts)
    if count == 1 and sampled.is_convex:
        settings.progress("Placing the start", 0.1)
        return sampled.unknowns(starts, goal)
    formulation = sampled.formulation(goal, single=settings.single)
    # One start takes the finish's executable, and a batch a smaller one with no multipliers.
    zeros = first_multipliers(sampled.formulation(goal)) if count == 1 else None
    held = jax.tree.map(lambda row: row[None], zeros)
    strength = np.full(count, first_strength(sampled, goal))
    settings.progress(f"Searching from {count} starts", 0.1)
    x = sampled.unknowns(starts, goal)
    free = x.shape[1] - formulation.level_count

    def down(x: np.ndarray | jax.Array, softer: np.ndarray | float, steps: int) -> Minimum:
        penalty = Penalty(held, strength * softer)

        def work(most: int) -> Minimum:
            return descend(np.asarray(x), formulation, penalty, min(most, steps), SEARCH_TOLERANCE)

        return settings.clock.within(("search", count), work, _SHARE_OF_TIME)

    if objective is None:
        found = down(x, 1, _LONG_STEPS)
        x = distinct(found.x, found.value)[0]
        # A distance does not move t, and the finish starts it on the mask itself.
        x[:, free] = 0
        return x
    softer = np.where(np.arange(count) % 2 == 0, _SOFTER, 1)
    steps = (
        _CRAWLING_STEPS
        if crawls(sampled, objective) and count < _LEAST_FOR_HOPPING
        else _SOFT_STEPS
    )
    for stage in settings.clock.each(
        [(softer**2, steps), (softer, steps), (softer**0, _RANKING_STEPS)]
    ):
        x = np.asarray((found := down(x, *stage)).x)
    plan = _Hops.of(objective, len(sampled.problem.array))
    x, values, weights = (np.asarray(own) for own in (found.x, found.value, found.solution))
    rng, idle = np.random.default_rng(settings.seed), 0
    for hop in range(plan.most if count >= _LEAST_FOR_HOPPING else 0):
        order, (before, *_) = distinct(np.arange(len(x)), values)
        is_least = objective.is_ratio and before < _HOP_GAIN
        if is_least or idle == plan.patience or settings.clock.is_over():
            break
        settings.progress("Searching near the best starts", 0.2 + 0.15 * hop / plan.most)
        near = x[np.resize(order[_unlike(weights[order], plan)], count)]
        noise = rng.normal(size=(count, free)) * near[:, :free].std()
        near[:, :free] += noise * rng.uniform(0.1, 0.9, (count, 1))
        found = down(down(near, softer, _SOFT_STEPS).x, 1, _LONG_STEPS)
        x, values = np.r_[x, found.x], np.r_[values, found.value]
        weights = np.r_[weights, found.solution]
        idle = 0 if (found.value < before - _HOP_GAIN).any() else idle + 1
    return distinct(x, values)[0]


def _unlike(weights: np.ndarray, plan: _Hops) -> list[int]:
    """The first rows that are each unlike all those chosen before."""
    rows, chosen = weights / (np.linalg.norm(weights, axis=1, keepdims=True) + 1e-30), [0]
    for number, row in enumerate(rows[1:], 1):
        if len(chosen) < plan.parents and abs(rows[chosen] @ row.conj()).max() < plan.likeness:
            chosen.append(number)
    return chosen


def distinct(
    x: np.ndarray | jax.Array, values: np.ndarray | jax.Array
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and their values, lowest first, with one from each basin."""
    finite = np.nan_to_num(values, nan=1e30, posinf=1e30)
    order = np.argsort(finite, kind="stable")
    order = order[np.r_[True, np.diff(finite[order]) > _SAME_BASIN * abs(finite[order[1:]])]]
    return np.asarray(x)[order], finite[order]
