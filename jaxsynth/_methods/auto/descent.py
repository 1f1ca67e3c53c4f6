"""The first-order minimisers, called from NumPy in a formulation's own precision."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxsynth._optimize.lbfgs import lbfgs
from jaxsynth._optimize.multipliers import Penalty, zero_multipliers
from jaxsynth._optimize.problem import Constraints, Minimum
from jaxsynth._runtime.pytree import on_host
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.goals import Aim, Goal
from jaxsynth._sampling.padding import Padded
from jaxsynth._sampling.sampled_problem import SampledProblem

if TYPE_CHECKING:
    from optax import GradientTransformation

# Its last argument is the most steps that there is time for.
Descent = Callable[[np.ndarray, Formulation, Penalty, int], Minimum]

# Over the number of elements, a penalty under which a typical sample gives way by a percent.
_STRENGTH = 2000
# Its range. A pencil beam's one sample must hold against the objective by itself.
_WEAKEST, _WEAKEST_ON_ONE_SAMPLE, _STIFFEST = 0.05, 0.8, 100
# The relative gain at which a search, which only ranks starts, and a finish may stop.
SEARCH_TOLERANCE, _FINISH_TOLERANCE = 1e-4, 1e-6


def first_strength(sampled: SampledProblem, goal: Goal) -> float:
    if goal.aim is Aim.DISTANCE:
        return 1.0
    is_shaped = all(beam.is_shaped for view in sampled.problem.views for beam in view.beams)
    least = _WEAKEST if is_shaped else _WEAKEST_ON_ONE_SAMPLE
    return float(np.clip(_STRENGTH / len(sampled.problem.array), least, _STIFFEST))


def first_multipliers(formulation: Formulation) -> Constraints:
    """Zeros, in the shapes that the descents take."""
    padded = Padded(formulation)
    return zero_multipliers(np.zeros(padded.size), padded.formulation)


def descend(
    x: np.ndarray, formulation: Formulation, penalty: Penalty, budget: int, tolerance: float
) -> Minimum:
    """L-BFGS from each row of `x`, with the results in double precision."""
    steps = partial(_steps, penalty=penalty, budget=budget, tolerance=tolerance)
    return on_host(Padded(formulation).minimised(steps, x))


def _steps(
    x: np.ndarray, formulation: Formulation, penalty: Penalty, budget: int, tolerance: float
) -> Minimum:
    x, penalty = _in_precision_of(formulation, x, penalty)
    return lbfgs(x, formulation, penalty, budget, np.asarray(tolerance, x.dtype))


def by_lbfgs(
    x: np.ndarray, formulation: Formulation, penalty: Penalty, most: int, budget: int = 300
) -> Minimum:
    x, penalty = jax.tree.map(lambda part: np.asarray(part)[None], (x, penalty))
    found = descend(x, formulation, penalty, min(most, budget), _FINISH_TOLERANCE)
    return jax.tree.map(lambda rows: rows[0], found)


def by_optimizer(
    x: np.ndarray,
    formulation: Formulation,
    penalty: Penalty,
    most: int,
    budget: int,
    optimizer: "GradientTransformation",
) -> Minimum:
    from jaxsynth._optimize.any_optax import optax_steps

    x, penalty = _in_precision_of(formulation, x, penalty)
    steps, budget = partial(optax_steps, optimizer=optimizer), min(most, budget)
    return on_host(Padded(formulation).minimised(lambda *own: steps(*own, penalty, budget), x))


def _in_precision_of(
    formulation: Formulation, x: np.ndarray, penalty: Penalty
) -> tuple[np.ndarray, Penalty]:
    return jax.tree.map(lambda part: np.asarray(part, formulation.feed.unit.dtype), (x, penalty))
