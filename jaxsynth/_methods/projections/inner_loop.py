"""The jitted inner loop of synthesis by projections (Botha 2000, 5.3.4 and 5.3.5)."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._fields.operator import Operator
from jaxsynth._methods.projections.projectors import (
    Bounds,
    Weighting,
    back_projector,
    clip_to_mask,
    constrain,
    emphasis,
    error_db,
)
from jaxsynth._problem.feasible import Feasible
from jaxsynth._runtime.complexes import matmul, power
from jaxsynth._runtime.devices import sharded
from jaxsynth._runtime.pytree import NumpyOrJax

# The most projections before the bands and the samples are moved again, as in Botha's 5.6.1.
MOST_STEPS = 50
# His other rule: they are moved as soon as the error has fallen by this factor.
_FALL = 5
# The relaxations tried in each step. They reach far, as plain steps are tiny in a tunnel.
_RELAXATIONS = (1, 2, 3.5, 6, 12, 25, 60, 150)
# After k steps downhill, k / (k + this) of the last is carried on, which is Nesterov's schedule.
_MOMENTUM_LAG = 3


class Motion(NamedTuple):
    """Where the iteration stands, and what it carries into the next step."""

    weights: Complex[NumpyOrJax, "*starts n"]
    last_step: Complex[NumpyOrJax, "*starts n"]
    downhill: Float[NumpyOrJax, "*starts"]
    """How many steps in a row have come nearer to the mask."""


def at_rest(weights: Complex[np.ndarray, "s n"]) -> Motion:
    return Motion(weights, np.zeros_like(weights), np.zeros(len(weights)))


class Projected(NamedTuple):
    motion: Motion
    errors: Float[NumpyOrJax, "*starts steps"]
    """The error of eq. 5.71 before each step and after the last, then NaN."""
    steps: Array
    distance: Array
    worst_db: Array
    """The largest error of any sample, after the last step."""


class _State(NamedTuple):
    motion: Motion
    field: Complex[Array, " m"]
    field_step: Complex[Array, " m"]
    errors: Float[Array, " steps"]
    steps: Int[Array, ""]


def _iterate(
    start: Motion, mask: Bounds, aim: Bounds, operator: Operator, allowed: Feasible,
    weighting: Weighting, budget: Array,
    *, weighted: bool, relax: bool, momentum: bool,
) -> Projected:  # fmt: skip
    weights = constrain(jnp.asarray(start.weights), allowed)
    nominal = jnp.asarray(aim.weight)
    plain = back_projector(operator, nominal, weights)
    real = nominal.dtype

    def residual(field: Array) -> Array:
        return clip_to_mask(field, aim.lower, aim.upper) - field

    def distance(field: Array) -> Array:
        return matmul(nominal, power(residual(field)))

    def mean_error(field: Array) -> Array:
        return error_db(field, mask).sum() / (nominal > 0).sum()

    def advance(state: _State) -> _State:
        (weights, last_step, downhill), field, field_step, errors, count = state
        share = momentum * downhill / (downhill + _MOMENTUM_LAG)
        ahead, field_ahead = weights + share * last_step, field + share * field_step
        back = plain
        if weighted:
            weight = nominal * emphasis(error_db(field_ahead, aim), weighting)
            back = back_projector(operator, weight, jnp.asarray(ahead))
        towards = back(residual(field_ahead))

        def relaxed(length: Array) -> tuple[Array, Array]:
            """Eq. 5.58."""
            moved = constrain(ahead + length * towards, allowed)
            return moved, operator.forward(moved)

        moved, fields = jax.vmap(relaxed)(jnp.array(_RELAXATIONS if relax else [1], real))
        # Judged by its own changing weights, a long step can undo the last one for ever.
        distances = jax.vmap(distance)(fields)
        best = jnp.argmin(distances)
        downhill = jnp.where(distances[best] < distance(field), downhill + 1, 0)
        return _State(
            Motion(moved[best], moved[best] - weights, downhill),
            fields[best],
            fields[best] - field,
            errors.at[count + 1].set(mean_error(fields[best])),
            count + 1,
        )

    def unfinished(state: _State) -> Array:
        is_out = error_db(state.field, mask).max() > 0
        is_far = is_out & (state.errors[state.steps] > state.errors[0] / _FALL)
        return (state.steps < budget) & (is_far | (state.steps == 0))

    field, field_step = operator.forward(weights), operator.forward(jnp.asarray(start.last_step))
    errors = jnp.full(MOST_STEPS + 1, jnp.nan, real).at[0].set(mean_error(field))
    first = _State(start._replace(weights=weights), field, field_step, errors, jnp.int32(0))
    last = jax.lax.while_loop(unfinished, advance, first)
    worst_db = error_db(last.field, mask).max()
    return Projected(last.motion, last.errors, last.steps, distance(last.field), worst_db)


@partial(sharded, rows=(0, 1, 2), static=("weighted", "relax", "momentum"))
def iterate(
    starts: Motion,
    mask: Bounds,
    aim: Bounds,
    *problem: Any,
    weighted: bool,
    relax: bool,
    momentum: bool,
) -> Projected:
    """Project each start towards its row of `aim`, and measure it against its row of `mask`."""
    one = partial(_iterate, weighted=weighted, relax=relax, momentum=momentum)
    return jax.vmap(lambda *own: one(*own, *problem))(starts, mask, aim)
