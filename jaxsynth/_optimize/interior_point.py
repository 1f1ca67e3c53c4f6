"""A primal-dual interior-point method: the second-order finish for arrays of moderate size.

Each step solves one Newton system twice. The second solve bends the step along the constraints'
curvature, without which a tight ripple band admits only tiny moves. Constraints give way in
proportion to the duality gap, as in the method of multipliers, so any start will do.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from jaxsynth._optimize.lbfgs import Minimum, stop_code
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import matmul
from jaxsynth._sampling.formulation import (
    Constraints,
    Model,
    Vector,
    evaluate,
    field_constraints,
    levels_of,
    objective,
    weight_constraints,
    weights_of,
)


def hessian(
    x: Vector, model: Model, pulls: Constraints, stiffness: Constraints
) -> Float[Array, "x x"]:
    """∇²f + Σ pull ∇²g + Σ stiffness ∇g ∇gᵀ.

    No constraint couples two field samples, so two probes give every sample's 2 x 2 block, and
    the operator sums the blocks far faster than differentiating through it column by column.
    """

    def quadratic(constraints: Constraints) -> Array:
        moves = {k: g - jax.lax.stop_gradient(g) for k, g in constraints.items()}
        return jnp.stack(
            [(d * (pulls[k] + stiffness[k] * d / 2)).sum() for k, d in moves.items()]
        ).sum()

    def inner(x: Vector) -> Vector:
        weights = weights_of(x, model)
        return jnp.concatenate([weights.real, weights.imag, levels_of(x, model)])

    operator, levels = model.samples.operator, levels_of(x, model)
    field, count = operator.forward(weights_of(x, model)), len(levels)
    slopes = jax.grad(lambda f, y: quadratic(field_constraints(f, y, model)), (0, 1))
    (pull, _), linear = jax.linearize(slopes, field, levels)
    probes = jnp.array([1, 1j] + [0] * count, field.dtype)[:, None] * jnp.ones_like(field)
    by_field, by_level = jax.vmap(linear)(probes, jnp.eye(count + 2, count, -2, dtype=x.dtype))
    alpha, beta = (by_field[0] + 1j * by_field[1]).real / 2, (by_field[0] - 1j * by_field[1]) / 2
    hermitian, symmetric = operator.grams(alpha, beta)
    back = jax.vmap(operator.adjoint)(jnp.concatenate([pull[None], by_field[2:]]).conj())
    plus, minus, mixed = hermitian + symmetric, hermitian - symmetric, back[1:]
    blocks = jnp.block([
        [plus.real, -plus.imag, mixed.real.T],
        [minus.imag, minus.real, mixed.imag.T],
        [mixed.real, mixed.imag, by_level[2:]],
    ])  # fmt: skip
    chain = jax.vmap(lambda row: jax.vjp(inner, x)[1](row)[0])

    def remainder(x: Vector) -> Array:
        weights, levels = weights_of(x, model), levels_of(x, model)
        own = objective(weights, levels, model) + quadratic(
            weight_constraints(weights, levels, model)
        )
        return own + (back[0].conj() * weights).real.sum()

    return chain(chain(blocks).T) + jax.hessian(remainder)(x)


class _State(NamedTuple):
    x: Vector
    slack: Array
    pull: Array
    gap: Array
    """The barrier's weight times the number of constraints, which bounds the objective's error."""
    damping: Array
    passes: Array
    done: Array
    stuck: Array
    """Whether the gap was lowered for want of any step, while it was still wide."""


@compiled
def interior_point(
    x: Vector, model: Model, first_gap: Array, last_gap: Array, budget: Array
) -> Minimum:
    """Follow the central path from one duality gap down to another."""
    start, unflatten = ravel_pytree(evaluate(x, model)[1])
    total = len(start)
    lengths = jnp.array([1, 0.6, 0.3, 0.1, 0.03, 0.003], x.dtype)

    def flat(x: Vector) -> tuple[Array, Array]:
        value, constraints = evaluate(x, model)
        return value, ravel_pytree(constraints)[0]

    def advance(state: _State) -> _State:
        x, slack, pull = state.x, state.slack, state.pull
        barrier, give = state.gap / total, state.gap * 0.1
        (value, g), forward = jax.linearize(flat, x)
        backward = jax.linear_transpose(forward, x)
        stiffness = 1 / (slack / pull + give)
        curvature = hessian(x, model, unflatten(pull), unflatten(stiffness))

        def factor(attempt: tuple[Array, Array]) -> tuple[Array, Array]:
            damping = attempt[0] * 4
            damped = curvature + damping * jnp.eye(len(x), dtype=x.dtype)
            return damping, jax.lax.linalg.cholesky(damped, symmetrize_input=False)

        # Cholesky gives NaN until the damping outweighs the negative curvature.
        damping, root = jax.lax.while_loop(
            lambda attempt: jnp.isnan(attempt[1][-1, -1]) & (attempt[0] < 1e15),
            factor,
            (state.damping / 4, jnp.full_like(curvature, jnp.nan)),
        )

        def solve(weight: float, pulls: Array) -> Vector:
            return -cho_solve((root, True), backward((jnp.asarray(weight, x.dtype), pulls))[0])

        step = solve(1, pull + stiffness * (g + barrier / pull))
        change = forward(step)[1]
        pull_step = stiffness * (change + g + barrier / pull)
        slack_step = barrier / pull - slack - slack / pull * pull_step
        # The step may overshoot a slack threefold, since slacks are chosen afresh after it.
        reach = 3 / jnp.maximum(jnp.max(-slack_step / slack), 3)
        bend = solve(0, stiffness * (flat(x + reach * step)[1] - g - reach * change))

        def cost(value: Array, g: Array, slack: Array) -> Array:
            return (
                value
                + (
                    -barrier * jnp.log(slack) + (g + slack) * (pull + (g + slack) / (2 * give))
                ).sum()
            )

        def attempt(length: Array) -> tuple[Array, Vector, Array]:
            moved = x + length * reach * step + length**2 * bend
            value, g = flat(moved)
            planned = jnp.maximum(slack + length * reach * slack_step, 0.01 * slack)
            # The slack that the cost likes best, kept within reach of the planned one.
            push = -g - give * pull
            hypot = jnp.sqrt(push**2 + 4 * barrier * give)
            ideal = jnp.where(push > 0, (push + hypot) / 2, 2 * barrier * give / (hypot - push))
            new = jnp.maximum(ideal, planned * 0.01)
            return cost(value, g, new), moved, new

        costs, moved, slacks = jax.vmap(attempt)(lengths)
        before = cost(value, g, slack)
        lower = costs < before
        best, ok = jnp.argmax(lower), lower.any()
        length = ok * lengths[best]
        new_slack = jnp.where(ok, slacks[best], slack)
        new_pull = jnp.maximum(pull + pull_step, 0.1 * pull)
        settled = (
            (length * reach > 0.3)
            & (before - costs[best] < 0.5 * state.gap)
            & (damping * matmul(step, step) < 0.1 * state.gap)
        )
        no_step = ~ok & (damping > 1e4)
        settled |= no_step
        return _State(
            x=jnp.where(ok, moved[best], x),
            slack=new_slack,
            pull=jnp.clip(new_pull, 0.001 * barrier / new_slack, 1e5 * barrier / new_slack),
            gap=jnp.where(settled, jnp.maximum(state.gap * 0.2, last_gap), state.gap),
            damping=jnp.maximum(
                damping * jnp.where(length >= 1, 0.2, jnp.where(length > 0.2, 1.5, 3)), 1e-8
            ),
            passes=state.passes + 1,
            done=settled & (state.gap <= last_gap) & (g.max() < 10 * last_gap) | (damping > 1e12),
            stuck=~ok & (state.stuck | (no_step & (state.gap > 10 * last_gap))),
        )

    slack = jnp.maximum(abs(start), 0.1 * first_gap)
    no = jnp.bool(False)
    first = _State(x, slack, first_gap / total / slack, first_gap, first_gap, jnp.int32(0), no, no)
    end = jax.lax.while_loop(lambda state: (state.passes < budget) & ~state.done, advance, first)
    value, g = flat(end.x)
    active = unflatten(jnp.where(end.slack < 0.01, end.pull, 0))
    stalled = end.stuck | (end.damping > 1e12)
    stop = stop_code(end.done, stalled, jnp.isfinite(value + g.sum() + end.pull.sum()))
    return Minimum(end.x, weights_of(end.x, model), value, active, g.max(), end.passes, stop)
