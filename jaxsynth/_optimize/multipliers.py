"""The augmented Lagrangian, which turns a problem into one smooth function to descend."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxsynth._optimize.problem import Constraints, Minimum, OptimisationProblem, Scalar, Vector
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.compiler import Work, inlined


class Penalty(NamedTuple):
    multipliers: Constraints | None
    """Those left out are zero. With None, the descent also measures no constraints at its end,
    which saves a fifth of its executable: it returns no multipliers, and an infinite violation.
    """
    strength: Array | np.ndarray | float


def zero_multipliers(x: np.ndarray, problem: OptimisationProblem) -> Constraints:
    return jax.device_get(_zeros(x, problem))


@partial(compiled, work=Work.BRIEF)
def _zeros(x: Vector, problem: OptimisationProblem) -> Constraints:
    """An executable of its own, since even finding their shapes needs a trace."""
    shapes = jax.eval_shape(type(problem).evaluate, problem, x)[1]
    return jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), shapes)


@inlined
def next_multipliers(constraints: Constraints, penalty: Penalty) -> Constraints:
    """max(λ + ρ g, 0), for the multipliers λ and the strength ρ."""
    held = penalty.multipliers or {}
    return {
        name: jnp.maximum(held.get(name, 0) + penalty.strength * g, 0)
        for name, g in constraints.items()
    }


def augmented_lagrangian(x: Vector, problem: OptimisationProblem, penalty: Penalty) -> Scalar:
    """f + Σ max(λ + ρ g, 0)² / 2ρ."""
    value, constraints = problem.evaluate(x)
    multipliers = next_multipliers(constraints, penalty).values()
    return value + sum((part**2).sum() for part in multipliers) / (2 * penalty.strength)


def minimum_at(
    x: Vector,
    value: Scalar,
    steps: Int[Array, ""],
    stop_code: Int[Array, ""],
    problem: OptimisationProblem,
    penalty: Penalty,
) -> Minimum:
    """The end of a descent, with the multipliers for the next one."""
    multipliers, violation = {}, jnp.full_like(value, jnp.inf)
    if penalty.multipliers is not None:
        constraints = problem.evaluate(x)[1]
        violation = jnp.stack([g.max(initial=0) for g in constraints.values()]).max()
        multipliers = next_multipliers(constraints, penalty)
    return Minimum(x, problem.solution(x), value, multipliers, violation, steps, stop_code)
