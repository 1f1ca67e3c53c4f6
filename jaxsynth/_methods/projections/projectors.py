"""The projectors and the jitted inner loop of the intersection of sets (Botha 2000, 5.3)."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_factor, cho_solve
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._fields.operator import Operator
from jaxsynth._problem.feasible import Feasible, project
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import NEPER_DB, magnitude, matmul, power
from jaxsynth._runtime.devices import sharded
from jaxsynth._runtime.pytree import NumpyOrJax, Scalar
from jaxsynth._sampling.sampler import FREE_DB
from jaxsynth._sampling.samples import Samples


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
    field: Complex[Array, " m"], lower: Float[NumpyOrJax, " m"], upper: Float[NumpyOrJax, " m"]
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
    return nepers * (bounds.weight > 0) * float(NEPER_DB)


def emphasis(errors_db: Float[Array, " m"], weighting: Weighting) -> Float[Array, " m"]:
    return jnp.clip(1 + weighting.slope * (errors_db - weighting.onset_db), 1, weighting.peak)


# A factorisation's cost is cubic in the elements, so larger arrays use conjugate gradients.
_MOST_FACTORED = 200
# Added to the diagonal, as a share of its mean, against weights that barely radiate.
_DAMPING = 1e-4
# Stopping conjugate gradients early damps in the same way.
_CG_STEPS = 3


def back_projector(
    operator: Operator, weight: Float[Array, " m"], like: Array
) -> Callable[[Complex[Array, " m"]], Complex[Array, " n"]]:
    """The weighted least-squares inverse (eq. 5.37), damped so that it adds no super-gain."""
    if len(like) <= _MOST_FACTORED:
        normal = operator.grams(weight, jnp.zeros(len(weight), like.dtype))[0]
        factor = cho_factor(
            normal
            + _DAMPING * jnp.trace(normal).real / len(like) * jnp.eye(len(like), dtype=weight.dtype)
        )
        return lambda field: cho_solve(factor, operator.adjoint(weight * field))

    def apply(weights: Array) -> Array:
        return operator.adjoint(weight * operator.forward(weights))

    return lambda field: cg(apply, operator.adjoint(weight * field), maxiter=_CG_STEPS)[0]


def constrain(weights: Complex[Array, " n"], allowed: Feasible) -> Complex[Array, " n"]:
    """The excitation limits, with the power kept (eq. 5.78)."""
    limited = project(weights, allowed)
    return limited * jnp.sqrt(power(weights).sum() / power(limited).sum())


# The relaxations tried in each step. They reach far, as plain steps are tiny in a tunnel.
_RELAXATIONS = (1, 2, 3.5, 6, 12, 25, 60, 150)


class _State(NamedTuple):
    weights: Complex[Array, " n"]
    field: Complex[Array, " m"]
    errors: Float[Array, " steps"]
    steps: Int[Array, ""]


def _iterate(
    weights: Array, bounds: Bounds, operator: Operator, allowed: Feasible, weighting: Weighting,
    budget: Array, *, weighted: bool, relax: bool, most: int,
) -> Projected:  # fmt: skip
    nominal = jnp.asarray(bounds.weight)
    plain = back_projector(operator, nominal, weights)
    real = nominal.dtype

    def distance(field: Array) -> Array:
        return matmul(bounds.weight, power(clip_to_mask(field, bounds.lower, bounds.upper) - field))

    def mean_error(field: Array) -> Array:
        return error_db(field, bounds).sum() / (bounds.weight > 0).sum()

    def advance(state: _State) -> _State:
        weights, field, errors, count = state
        back = plain
        if weighted:
            weight = nominal * emphasis(error_db(field, bounds), weighting)
            back = back_projector(operator, weight, weights)
        towards = back(clip_to_mask(field, bounds.lower, bounds.upper) - field)

        def relaxed(length: Array) -> tuple[Array, Array]:
            """Eq. 5.58."""
            moved = constrain(weights + length * towards, allowed)
            return moved, operator.forward(moved)

        lengths = jnp.array(_RELAXATIONS if relax else [1], real)
        moved, fields = jax.vmap(relaxed)(lengths)
        best = jnp.argmin(jax.vmap(distance)(fields))
        errors = errors.at[count + 1].set(mean_error(fields[best]))
        return _State(moved[best], fields[best], errors, count + 1)

    def unfinished(state: _State) -> Array:
        """Botha's rule: stop once the error has fallen fivefold."""
        return (state.steps < budget) & (state.errors[state.steps] > state.errors[0] / 5)

    weights = constrain(weights, allowed)
    field = operator.forward(weights)
    errors = jnp.full(most + 1, jnp.nan, real).at[0].set(mean_error(field))
    weights, field, errors, count = jax.lax.while_loop(
        unfinished, advance, _State(weights, field, errors, jnp.int32(0))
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


# Halvings that place a band to within a ten-thousandth of its width.
_BISECTIONS = 14


def _band_middle(
    excess: Float[np.ndarray, "s b"], level: float, half: float
) -> Float[np.ndarray, "s 1"]:
    """The level, in nepers, at which a floating band is broken equally above and below."""
    low, high = (np.full((len(excess), 1), level + side * half) for side in (-1, 1))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        outside = excess - np.clip(excess, middle - half, middle + half)
        rises = outside.sum(axis=1, keepdims=True) > 0
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    return low


# A sample that has only to stay under the peak should barely hold the pattern back.
_OPEN_WEIGHT = 0.05
# Lower limits weigh more, but only down to this amplitude, so that a null does not swamp the rest.
_LOWEST_WEIGHED = 3e-3
# A beam has few samples against the sidelobes' many, and a pencil beam has one.
_BEAM_WEIGHT, _PENCIL_WEIGHT = 3, 10


def _nominal_weights(samples: Samples) -> Float[np.ndarray, " m"]:
    member = samples.member > 0
    weight = np.where(
        samples.is_open, _OPEN_WEIGHT, np.maximum(samples.ceiling, _LOWEST_WEIGHED) ** -1.0
    )
    weight = np.where(samples.ceiling > 10 ** (FREE_DB / 40), 0, weight)
    weight[samples.index] += (
        _PENCIL_WEIGHT * (samples.is_pencil @ member)
        + _BEAM_WEIGHT * member.any(axis=0) / samples.shape
    )
    return weight


# A band is at least this many times as wide as the margin takes from it, so it never closes.
_BAND_OVER_MARGIN = 5


def bounds_for(
    samples: Samples, size: np.ndarray, goal_db: dict[Objective, float], margin_db: float
) -> Bounds:
    """The mask at the level of each row of field magnitudes, drawn in by a goal and a margin."""
    inside, member = size[:, samples.index], samples.member > 0
    tops = (inside[:, None] * (samples.owns @ samples.member)).max(axis=2)
    reference = tops[:, :1] + (tops[:, 1:] - tops[:, :1]) @ samples.group
    sidelobes_db = (goal_db.get(Objective.SIDELOBES, 0) - margin_db) * samples.is_sidelobe
    lowered = 10 ** ((sidelobes_db - margin_db * samples.is_null) / 20)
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
        half -= min(margin_db / NEPER_DB / 2, half / _BAND_OVER_MARGIN)
        excess = np.log(np.maximum(inside[:, own] / shape, 1e-9))
        middle = _band_middle(excess, level, half)
        lower[:, index] = shape * np.exp(middle - half)
        upper[:, index] = np.maximum(
            np.minimum(upper[:, index], shape * np.exp(middle + half)), lower[:, index]
        )
    return Bounds(lower, upper, np.broadcast_to(_nominal_weights(samples), size.shape))
