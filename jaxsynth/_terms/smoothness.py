"""The ratio of each two neighbours' amplitudes."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
from jaxtyping import Array

from jaxsynth._analysis.verify import Verdict
from jaxsynth._optimize.problem import Constraints, Scalar
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import magnitude
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.goals import Coefficients, Goal
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.term import (
    LIMIT_WEIGHT,
    WEAK_AMPLITUDE,
    Multipliers,
    Term,
    only,
    where_sought,
)
from jaxsynth._terms.amplitudes import spread_of

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem

# A taper takes about this many elements to fall through its range.
_STEPS_IN_A_TAPER = 4


@pytree
class Smoothness(Term):
    def residuals(self, at: Point, goal: Coefficients) -> Constraints:
        if (pairs := at.feed.allowed.pairs) is None:
            return {}
        both = at.amplitudes[pairs]
        ratio = jnp.where(goal.seeks(Objective.SMOOTHNESS), jnp.exp(at.t), at.feed.allowed.ratio)
        total = both.sum(axis=1)[:, None] + WEAK_AMPLITUDE
        steps = 2 * LIMIT_WEIGHT * (both[:, ::-1] / ratio - both) / total
        return {"smooth": only(pairs[:, :1] != pairs[:, 1:], steps)}

    def least_t(self, at: Point, goal: Coefficients) -> Scalar:
        return where_sought(goal.seeks(Objective.SMOOTHNESS), spread_of(at) / _STEPS_IN_A_TAPER)

    def lowered(self, at: Point, aim: Objective | None) -> Array | None:
        if aim is not Objective.SMOOTHNESS:
            return None
        allowed = at.feed.allowed
        both = jnp.log(allowed.by_amplitude(magnitude(at.weights)))[allowed.pairs]
        return abs(both[:, 0] - both[:, 1])

    def prices(
        self, sampled: "SampledProblem", verdict: Verdict, held: Multipliers, goal: Goal
    ) -> dict[str, float]:
        if "smooth" not in held or goal.aim is Objective.SMOOTHNESS:
            return {}
        total = 2 * LIMIT_WEIGHT * held["smooth"].sum()
        return {"excitation.smoothness": total / (1 + float(sampled.allowed.ratio))}


TERM = Smoothness
