"""L-BFGS on the augmented Lagrangian, for many starts or many unknowns."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsynth._optimize.multipliers import Penalty, augmented_lagrangian, minimum_at
from jaxsynth._optimize.problem import Minimum, OptimisationProblem, Scalar, Vector, stop_code
from jaxsynth._runtime.compiler import Work, barrier
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.devices import sharded

# Pairs of curvature vectors. Each costs two passes over the unknowns in every step.
_MEMORY = 8
# The usual constants of Wolfe's conditions, on the decrease and on the slope.
_DECREASE, _FLATTENING = 1e-4, 0.9
# The first direction has no curvature to scale it, so its step is a cautious one.
_FIRST_STEP = 0.1
# A step outside these has met a kink or an endless slope, where the line search must give up.
_SHORTEST_STEP, _LONGEST_STEP = 1e-12, 1e3
# Progress is judged over this many evaluations, since single steps gain unevenly.
_REVIEW_EVERY = 25
# This many starts fill a core's vector lanes, and stay in its cache.
_STARTS_A_CORE = 32
_BATCH = "starts"
# The `vmap` that `from_one_start` runs under. With its own test, each row would copy its memory.
each_start = partial(jax.vmap, axis_name=_BATCH)


class _State(NamedTuple):
    x: Vector
    value: Scalar
    slope: Scalar
    direction: Vector
    memory: Any
    step: Scalar
    too_short: Scalar
    too_long: Scalar
    evaluations: Int[Array, ""]
    reviewed_value: Scalar
    done: Bool[Array, ""]


def _shorter_or_longer(state: _State, value: Scalar, decreases: Bool[Array, ""]) -> _State:
    """The next step to try along the same direction, after one that reached `value`."""
    short = jnp.where(decreases, state.step, state.too_short)
    long = jnp.where(decreases, state.too_long, state.step)
    parabola = -state.slope * state.step / (2 * (value - state.value - state.slope * state.step))
    backtracked = state.step * jnp.clip(jnp.nan_to_num(parabola), 0.1, 0.5)
    bracketed = jnp.where(short > 0, (short + long) / 2, backtracked)
    step = jnp.where(jnp.isfinite(long), bracketed, 4 * state.step)
    return state._replace(step=step, too_short=short, too_long=long)


def _either(is_first: Bool[Array, ""], first: _State, second: _State) -> _State:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(is_first, a, b), first, second)


def from_one_start(
    x: Vector,
    problem: OptimisationProblem,
    penalty: Penalty,
    budget: Int[Array, ""],
    tolerance: Scalar,
) -> Minimum:
    """optax's L-BFGS with a weak Wolfe search, unrolled to one evaluation in each pass.

    A line search in a loop of its own would hold a whole batch up for its slowest member.
    """
    # Only tracing needs it, and a cached executable is not traced.
    import optax

    preconditioner = optax.scale_by_lbfgs(memory_size=_MEMORY)
    zero, infinity = jnp.zeros((), x.dtype), jnp.full((), jnp.inf, x.dtype)

    def advance(state: _State) -> _State:
        trial = state.x + state.step * state.direction
        value, gradient = barrier(jax.value_and_grad(augmented_lagrangian)(trial, problem, penalty))
        decreases = value <= state.value + _DECREASE * state.step * state.slope
        flattens = matmul(gradient, state.direction) >= _FLATTENING * state.slope
        is_bracketed = state.too_long - state.too_short < 0.1 * state.step
        accept = decreases & (flattens | is_bracketed | (state.step > _LONGEST_STEP))

        scaled, memory = preconditioner.update(gradient, state.memory, trial)
        slope = -matmul(scaled, gradient)
        taken = state._replace(
            x=trial,
            value=value,
            slope=-abs(slope),
            direction=jnp.sign(slope) * scaled,
            memory=memory,
            step=jnp.where(state.evaluations == 0, _FIRST_STEP, 1).astype(x.dtype),
            too_short=zero,
            too_long=infinity,
        )
        # A rejected pair lands in the slot that the next one overwrites, so none need be copied.
        held = {name: getattr(state.memory, name) for name in ("count", "params", "updates")}
        state = state._replace(memory=memory._replace(**held))
        going = is_going(state)
        retried = _either(going, _shorter_or_longer(state, value, decreases), state)
        state = _either(barrier(accept & going), taken, retried)

        review = going & (state.evaluations % _REVIEW_EVERY == 0)
        gain = state.reviewed_value - state.value
        is_idle = review & (gain <= tolerance * jnp.minimum(abs(state.value), 1))
        ends = is_idle | (state.slope == 0) | (state.step < _SHORTEST_STEP)
        return state._replace(
            evaluations=state.evaluations + going,
            reviewed_value=jnp.where(review, state.value, state.reviewed_value),
            done=state.done | (going & ends),
        )

    def is_going(state: _State) -> Bool[Array, ""]:
        return (state.evaluations < budget) & ~state.done

    def is_any_going(state: _State) -> Bool[Array, ""]:
        return jax.lax.psum(1 * is_going(state), _BATCH) > 0

    start = _State(
        x=x,
        value=infinity,
        slope=zero,
        direction=0 * x,
        memory=jax.tree.map(
            lambda a: a.astype(x.dtype) if a.dtype.kind == "f" else a, preconditioner.init(x)
        ),
        step=zero,
        too_short=zero,
        too_long=infinity,
        evaluations=jnp.int32(0),
        reviewed_value=infinity,
        done=jnp.bool(False),
    )
    # JAX would trace the loop again for each part of the state that it finds to differ by row.
    by_row = jax.lax.axis_index(_BATCH) >= 0
    start = jax.tree.map(lambda part: jax.lax.select(by_row, part, part), start)
    end = jax.lax.while_loop(is_any_going, advance, start)
    stop = stop_code(
        converged=end.done,
        stalled=end.step < _SHORTEST_STEP,
        finite=jnp.isfinite(end.value + end.slope),
    )
    return minimum_at(end.x, end.value, end.evaluations, stop, problem, penalty)


@partial(sharded, rows=(0, 2), rows_a_core=_STARTS_A_CORE, work=Work.SOLVER)
def lbfgs(
    x: Float[Array, "starts x"],
    problem: OptimisationProblem,
    penalty: Penalty,
    budget: Int[Array, ""],
    tolerance: Scalar,
) -> Minimum:
    """Minimise from each row of `x`. The penalty, and the result, have a row for each."""
    each = each_start(from_one_start, (0, None, 0, None, None))
    return each(x, problem, penalty, budget, tolerance)
