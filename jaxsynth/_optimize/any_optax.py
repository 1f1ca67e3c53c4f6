"""Descent of the augmented Lagrangian by an optax optimiser of the user's choice."""

from functools import partial

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Int

from jaxsynth._optimize.multipliers import Penalty, augmented_lagrangian, minimum_at
from jaxsynth._optimize.problem import Minimum, OptimisationProblem, Scalar, Vector, stop_code
from jaxsynth._runtime.compiled import compiled

_State = tuple[Vector, optax.OptState, Vector, Scalar]


@partial(compiled, static=("optimizer",))
def optax_steps(
    x: Vector,
    problem: OptimisationProblem,
    penalty: Penalty,
    budget: Int[Array, ""],
    optimizer: optax.GradientTransformation,
) -> Minimum:
    """The best point seen in `budget` steps."""
    optimizer = optax.with_extra_args_support(optimizer)
    loss = partial(augmented_lagrangian, problem=problem, penalty=penalty)

    def advance(_: Array, state: _State) -> _State:
        x, memory, best, least = state
        value, gradient = jax.value_and_grad(loss)(x)
        best, least = jnp.where(value < least, x, best), jnp.fmin(value, least)
        step, memory = optimizer.update(
            gradient, memory, x, value=value, grad=gradient, value_fn=loss
        )
        return x + step, memory, best, least

    start = x, optimizer.init(x), x, jnp.full((), jnp.inf, x.dtype)
    last, _, best, value = jax.lax.fori_loop(0, budget, advance, start)
    stop = stop_code(
        converged=jnp.bool(False), stalled=(best == x).all(), finite=jnp.isfinite(last).all()
    )
    return minimum_at(best, value, budget, stop, problem, penalty)
