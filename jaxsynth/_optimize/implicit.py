"""How an optimum moves with its problem's numbers, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsynth._optimize.interior_point import Hessian, P
from jaxsynth._optimize.problem import Constraints, Scalar, Vector
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.errors import InputError

# A constraint this stiff holds to a millionth of its multiplier's change. More only costs digits.
_STIFFEST = 1e6
# Unknowns that nothing depends on are held by these: one as it stands, and one as a share of the
# largest curvature, to which rounding goes.
_RIDGE, _RELATIVE_RIDGE = 1e-7, 1e-15
# The value does not change along the constraints. But where the optimum is nearly flat, x runs
# along them so fast that the solve's own error would count, so this curvature holds it.
_DAMPING = 0.1


def as_quadratic(
    residuals: Constraints, multipliers: Constraints, stiffness: Constraints
) -> Scalar:
    """A function with the Lagrangian's slope here, and a curvature that holds the constraints."""
    moves = {name: g - jax.lax.stop_gradient(g) for name, g in residuals.items()}
    parts = [(d * (multipliers[k] + stiffness[k] * d / 2)).sum() for k, d in moves.items()]
    return jnp.stack(parts).sum()


def change_of_optimum(
    problem_of: Callable[[Any], P],
    numbers: Any,
    change: Any,
    optimum: tuple[Vector, Constraints, Constraints],
    hessian: Hessian[P],
    symmetries: Callable[[P], Float[Array, "ways x"]],
) -> tuple[Vector, Vector]:
    """The change of x, and a damped one for the objective's value.

    The optimum is x, the multipliers, and each constraint's stiffness on the central path.

    The Lagrangian's slope stays 0, so its Hessian times x's change undoes what the numbers add.
    `symmetries` gives the ways in which x is free to move, such as a common phase. The curvature
    along them is only the solve's own error, so they are held still.
    """
    x, multipliers, stiffness = optimum
    stiffness = jax.tree.map(lambda own: jnp.minimum(own, _STIFFEST), stiffness)

    def slope(numbers: Any) -> tuple[Vector, P]:
        def lagrangian(x: Vector) -> Scalar:
            value, residuals = problem.evaluate(x)
            return value + as_quadratic(residuals, multipliers, stiffness)

        problem = problem_of(numbers)
        return jax.grad(lagrangian)(x), problem

    _, push, problem = jax.jvp(slope, (numbers,), (change,), has_aux=True)
    matrix = hessian(x, problem, multipliers, stiffness)
    ways = symmetries(problem)
    matrix += matmul(ways.T, ways / (ways**2).sum(axis=1, keepdims=True))
    ridge = _RIDGE + _RELATIVE_RIDGE * jnp.diag(matrix).max()

    def solved(ridge: Scalar) -> Vector:
        inverse = jnp.linalg.inv(matrix + ridge * jnp.eye(len(x)))
        return -matmul(jnp.where(jnp.isfinite(inverse).all(), inverse, 0), push)

    return solved(ridge), solved(ridge + _DAMPING)


@jax.custom_jvp
def only_once(tree: Any) -> Any:
    """The same values, for a derivative's rule that a second derivative would get wrong."""
    return tree


@only_once.defjvp
def _refused(*_: Any) -> Any:
    raise InputError("A Solver has first derivatives only. Take differences of those for a second.")
