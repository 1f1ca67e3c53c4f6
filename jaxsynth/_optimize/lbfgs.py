"""First-order minimisers of the merit, for many starts or many elements."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.devices import sharded
from jaxsynth._runtime.stops import Stop
from jaxsynth._sampling.formulation import (
    Constraints,
    Model,
    Penalty,
    Vector,
    evaluate,
    merit,
    next_multipliers,
    weights_of,
)


class Minimum(NamedTuple):
    x: Any
    weights: Any
    value: Any
    multipliers: Constraints
    violation: Any
    """The largest relative error in any constraint."""
    steps: Array
    stop: Any
    """The `code` of a `Stop`."""


def stop_code(converged: Array, stalled: Array, finite: Array) -> Array:
    """Why a loop ended. If none of these says, it ran out of steps."""
    stops = Stop.NOT_FINITE, Stop.STALLED, Stop.CONVERGED
    return jnp.select(
        [~finite, stalled, converged], [stop.code for stop in stops], Stop.OUT_OF_STEPS.code
    )


def _minimum(
    x: Vector, value: Array, steps: Array, stop: Array, model: Model, penalty: Penalty
) -> Minimum:
    constraints = evaluate(x, model)[1]
    violation = jnp.stack([g.max(initial=0) for g in constraints.values()]).max()
    multipliers = next_multipliers(constraints, penalty)
    return Minimum(x, weights_of(x, model), value, multipliers, violation, steps, stop)


class _Search(NamedTuple):
    x: Vector
    value: Array
    slope: Array
    direction: Vector
    memory: Any
    step: Array
    short: Array
    long: Array
    """Steps known to be too short and too long."""
    passes: Array
    marker: Array
    done: Array


def _lbfgs(x: Vector, model: Model, penalty: Penalty, budget: Array, tolerance: Array) -> Minimum:
    """optax's L-BFGS with a weak Wolfe search, unrolled to one evaluation in each pass.

    A line search in a loop of its own would hold a whole batch up for its slowest member.
    """
    preconditioner = optax.scale_by_lbfgs(memory_size=8)
    zero, far = jnp.zeros((), x.dtype), jnp.full((), jnp.inf, x.dtype)

    def advance(state: _Search) -> _Search:
        trial = state.x + state.step * state.direction
        value, gradient = jax.value_and_grad(merit)(trial, model, penalty)
        lower = value <= state.value + 1e-4 * state.step * state.slope
        flatter = matmul(gradient, state.direction) >= 0.9 * state.slope
        accept = lower & (
            flatter | (state.long - state.short < 0.1 * state.step) | (state.step > 1e3)
        )

        scaled, memory = preconditioner.update(gradient, state.memory, trial)
        slope = -matmul(scaled, gradient)
        first = jnp.where(state.passes == 0, 0.1, 1).astype(x.dtype)
        taken = state._replace(
            x=trial, value=value, slope=-abs(slope), direction=jnp.sign(slope) * scaled,
            memory=memory, step=first, short=zero, long=far,
        )  # fmt: skip
        short, long = (
            jnp.where(lower, state.step, state.short),
            jnp.where(lower, state.long, state.step),
        )
        parabola = (
            -state.slope * state.step / (2 * (value - state.value - state.slope * state.step))
        )
        step = jnp.where(
            short > 0, (short + long) / 2, state.step * jnp.clip(jnp.nan_to_num(parabola), 0.1, 0.5)
        )
        retried = state._replace(
            step=jnp.where(long < far, step, 4 * state.step), short=short, long=long
        )
        state = jax.tree.map(partial(jnp.where, accept), taken, retried)

        review = state.passes % 25 == 0
        stalled = review & (
            state.marker - state.value <= tolerance * jnp.minimum(abs(state.value), 1)
        )
        return state._replace(
            passes=state.passes + 1,
            marker=jnp.where(review, state.value, state.marker),
            done=stalled | (state.slope == 0) | (state.step < 1e-12),
        )

    memory = jax.tree.map(
        lambda a: a.astype(x.dtype) if a.dtype.kind == "f" else a, preconditioner.init(x)
    )
    start = _Search(
        x, far, zero, 0 * x, memory, zero, zero, far, jnp.int32(0), far, jnp.bool(False)
    )
    end = jax.lax.while_loop(lambda state: (state.passes < budget) & ~state.done, advance, start)
    stop = stop_code(end.done, end.step < 1e-12, jnp.isfinite(end.value + end.slope))
    return _minimum(end.x, end.value, end.passes, stop, model, penalty)


@partial(sharded, rows=(0, 2))
def lbfgs(x: Array, model: Model, penalty: Penalty, budget: Array, tolerance: Array) -> Minimum:
    """Minimise from each row of `x`. The penalty has a row for each."""
    return jax.vmap(_lbfgs, (0, None, 0, None, None))(x, model, penalty, budget, tolerance)


@partial(compiled, static=("optimizer",))
def follow(
    x: Vector,
    model: Model,
    penalty: Penalty,
    budget: Array,
    optimizer: optax.GradientTransformation,
) -> Minimum:
    """Steps of any optax optimiser, keeping the best point seen."""
    optimizer = optax.with_extra_args_support(optimizer)
    loss = partial(merit, model=model, penalty=penalty)

    def advance(_: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        x, memory, best, least = state
        value, gradient = jax.value_and_grad(loss)(x)
        best, least = jnp.where(value < least, x, best), jnp.fmin(value, least)
        step, memory = optimizer.update(
            gradient, memory, x, value=value, grad=gradient, value_fn=loss
        )
        return x + step, memory, best, least

    start = x, optimizer.init(x), x, jnp.full((), jnp.inf, x.dtype)
    last, _, best, value = jax.lax.fori_loop(0, budget, advance, start)
    stop = stop_code(jnp.bool(False), (best == x).all(), jnp.isfinite(last).all())
    return _minimum(best, value, budget, stop, model, penalty)
