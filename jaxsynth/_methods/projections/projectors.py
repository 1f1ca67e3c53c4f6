"""The projectors and the jitted inner loop of the intersection of sets (Botha 2000, 5.3)."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_factor, cho_solve
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Complex, Float

from jaxsynth._fields.operator import Operator
from jaxsynth._problem.feasible import Feasible, project
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import NEPER_DB, magnitude, matmul, power
from jaxsynth._runtime.devices import sharded
from jaxsynth._runtime.pytree import NumpyOrJax, Scalar
from jaxsynth._sampling.sampler import FREE_DB
from jaxsynth._sampling.samples import Samples

_MOST_FACTORED = 200


class Bounds(NamedTuple):
    """The mask on the samples, in amplitude, and each sample's nominal weight (0 if unused)."""

    lower: Float[NumpyOrJax, "*starts m"]
    upper: Float[NumpyOrJax, "*starts m"]
    weight: Float[NumpyOrJax, "*starts m"]


class Weighting(NamedTuple):
    """Botha (2000), eq. 5.72: a sample's weight rises with its error, in dB, up to a peak."""

    onset_db: Scalar = 0.0
    slope: Scalar = 10.0
    peak: Scalar = 10.0


class Projected(NamedTuple):
    weights: Complex[NumpyOrJax, "*starts n"]
    errors: Float[NumpyOrJax, "*starts steps"]
    """The error of eq. 5.71 before each step and after the last, then NaN."""
    steps: Array
    distance: Array


def clip_to_mask(
    field: Complex[Array, " m"], lower: Float[Array, " m"], upper: Float[Array, " m"]
) -> Complex[Array, " m"]:
    """The nearest field with allowed magnitudes, which has the same phases (eq. 5.44)."""
    size = magnitude(field)
    scale = jnp.clip(size, lower, upper) / size
    return jax.lax.complex(
        jnp.where(power(field) > 0, field.real, size) * scale, field.imag * scale
    )


def error_db(field: Complex[Array, " m"], bounds: Bounds) -> Float[Array, " m"]:
    """Each sample's distance from the mask (eq. 5.70)."""
    size = magnitude(field)
    nepers = abs(jnp.log(jnp.clip(size, bounds.lower, bounds.upper) / size))
    # NumPy's own scalar would widen single precision to double.
    return (bounds.weight > 0) * nepers * float(NEPER_DB)


def emphasis(errors_db: Float[Array, " m"], weighting: Weighting) -> Float[Array, " m"]:
    return jnp.clip(1 + weighting.slope * (errors_db - weighting.onset_db), 1, weighting.peak)


def back_projector(
    operator: Operator, weight: Float[Array, " m"], like: Array
) -> Callable[[Complex[Array, " m"]], Complex[Array, " n"]]:
    """The weighted least-squares inverse (eq. 5.37), damped so that it adds no super-gain."""
    if len(like) <= _MOST_FACTORED:
        normal = operator.grams(weight, jnp.zeros(len(weight), like.dtype))[0]
        factor = cho_factor(
            normal
            + 1e-4 * jnp.trace(normal).real / len(like) * jnp.eye(len(like), dtype=weight.dtype)
        )
        return lambda field: cho_solve(factor, operator.adjoint(weight * field))

    def apply(weights: Array) -> Array:
        return operator.adjoint(weight * operator.forward(weights))

    return lambda field: cg(apply, operator.adjoint(weight * field), maxiter=3)[0]


def constrain(weights: Complex[Array, " n"], allowed: Feasible) -> Complex[Array, " n"]:
    """The excitation limits, with the power kept (eq. 5.78)."""
    limited = project(weights, allowed)
    return limited * jnp.sqrt(power(weights).sum() / power(limited).sum())


def _iterate(
    weights: Array, bounds: Bounds, operator: Operator, allowed: Feasible, weighting: Weighting,
    budget: Array, *, weighted: bool, relax: bool, most: int,
) -> Projected:  # fmt: skip
    plain = back_projector(operator, bounds.weight, weights)
    real = bounds.weight.dtype

    def distance(field: Array) -> Array:
        return matmul(bounds.weight, power(clip_to_mask(field, bounds.lower, bounds.upper) - field))

    def mean_error(field: Array) -> Array:
        return error_db(field, bounds).sum() / (bounds.weight > 0).sum()

    def advance(state: Any) -> Any:
        weights, field, errors, count = state
        back = plain
        if weighted:
            weight = bounds.weight * emphasis(error_db(field, bounds), weighting)
            back = back_projector(operator, weight, weights)
        towards = back(clip_to_mask(field, bounds.lower, bounds.upper) - field)

        def relaxed(length: Array) -> tuple[Array, Array]:
            """Eq. 5.58."""
            moved = constrain(weights + length * towards, allowed)
            return moved, operator.forward(moved)

        lengths = jnp.array([1, 2, 3.5, 6, 12, 25, 60, 150] if relax else [1], real)
        moved, fields = jax.vmap(relaxed)(lengths)
        best = jnp.argmin(jax.vmap(distance)(fields))
        return (
            moved[best],
            fields[best],
            errors.at[count + 1].set(mean_error(fields[best])),
            count + 1,
        )

    def unfinished(state: tuple[Array, ...]) -> Array:
        """Botha's rule: stop once the error has fallen fivefold."""
        errors, count = state[2:]
        return (count < budget) & (errors[count] > errors[0] / 5)

    weights = constrain(weights, allowed)
    field = operator.forward(weights)
    errors = jnp.full(most + 1, jnp.nan, real).at[0].set(mean_error(field))
    weights, field, errors, count = jax.lax.while_loop(
        unfinished, advance, (weights, field, errors, jnp.int32(0))
    )
    return Projected(weights, errors, count, distance(field))


@partial(sharded, rows=(0, 1), static=("weighted", "relax", "most"))
def iterate(
    weights: Complex[Array, "s n"],
    bounds: Bounds,
    *problem: Any,
    weighted: bool,
    relax: bool,
    most: int = 50,
) -> Projected:
    """Up to `most` projections from each start, each with its own row of bounds."""
    one = partial(_iterate, weighted=weighted, relax=relax, most=most)
    return jax.vmap(lambda row, own: one(row, own, *problem))(weights, bounds)


def bounds_for(
    samples: Samples, size: np.ndarray, goal_db: dict[Objective, float], margin_db: float
) -> Bounds:
    """The mask at the level of each row of field magnitudes, drawn in by a goal and a margin."""
    inside, member = size[:, samples.index], samples.member > 0
    tops = (inside[:, None] * (samples.owns @ samples.member)).max(axis=2)
    reference = tops[:, :1] + (tops[:, 1:] - tops[:, :1]) @ samples.group
    lowered = 10 ** (
        (
            (goal_db.get(Objective.SIDELOBES, 0) - margin_db) * samples.is_sidelobe
            - margin_db * samples.is_null
        )
        / 20
    )
    upper, lower = reference * samples.ceiling * lowered, np.zeros(size.shape)
    for own, ripple, level, shaped in zip(
        member, samples.ripple, samples.level, samples.is_shaped, strict=True
    ):
        if not shaped and own.sum() > 1:
            # A difference lobe only has to reach its level at its own peak.
            tops_at = samples.index[np.argmax(inside * own, axis=1)]
            lower[np.arange(len(size)), tops_at] = reference[:, tops_at[0]] * np.exp(
                level - ripple / 2
            )
            continue
        index = samples.index[own]
        shape = reference[:, index] * samples.shape[own]
        half = (ripple + shaped * goal_db.get(Objective.RIPPLE, 0) / NEPER_DB) / 2
        half -= min(margin_db / NEPER_DB / 2, half / 5)
        excess = np.log(np.maximum(inside[:, own] / shape, 1e-9))
        # The band floats to where it is broken equally above and below.
        low, high = (np.full((len(size), 1), level + side * half) for side in (-1, 1))
        for _ in range(14):
            middle = (low + high) / 2
            rises = (excess - np.clip(excess, middle - half, middle + half)).sum(
                axis=1, keepdims=True
            ) > 0
            low, high = np.where(rises, middle, low), np.where(rises, high, middle)
        lower[:, index] = shape * np.exp(low - half)
        upper[:, index] = np.maximum(
            np.minimum(upper[:, index], shape * np.exp(low + half)), lower[:, index]
        )
    weight = np.where(samples.is_open, 0.05, np.maximum(samples.ceiling, 3e-3) ** -1.0)
    weight = np.where(samples.ceiling > 10 ** (FREE_DB / 40), 0, weight)
    weight[samples.index] += (
        10 * (samples.is_pencil @ member) + 3 * member.any(axis=0) / samples.shape
    )
    return Bounds(lower, upper, np.broadcast_to(weight, size.shape))
