"""The projectors of the intersection of sets, and the mask that they work to (Botha 2000, 5.3)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_factor, cho_solve
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Complex, Float

from jaxsynth._fields.operator import Operator
from jaxsynth._masks.zones import FREE_DB
from jaxsynth._problem.feasible import Feasible
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.projection import project
from jaxsynth._runtime.complexes import NEPER_DB, magnitude, power
from jaxsynth._runtime.pytree import NumpyOrJax, Scalar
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
    member = samples.beams.member > 0
    weight = np.where(
        samples.terms["ceiling"].is_open,
        _OPEN_WEIGHT,
        np.maximum(samples.ceiling, _LOWEST_WEIGHED) ** -1.0,
    )
    weight = np.where(samples.ceiling > 10 ** (FREE_DB / 40), 0, weight)
    weight[samples.beams.index] += (
        _PENCIL_WEIGHT * (samples.beams.is_pencil @ member)
        + _BEAM_WEIGHT * member.any(axis=0) / samples.beams.shape
    )
    return weight


# A band is at least this many times as wide as the margin takes from it, so it never closes.
_BAND_OVER_MARGIN = 5


def bounds_for(
    samples: Samples, size: np.ndarray, goal_db: dict[Objective, float], margin_db: float
) -> Bounds:
    """The mask at the level of each row of field magnitudes, tightened by a goal and a margin."""
    inside, member = size[:, samples.beams.index], samples.beams.member > 0
    tops = (inside[:, None] * (samples.beams.owns @ samples.beams.member)).max(axis=2)
    reference = tops[:, :1] + (tops[:, 1:] - tops[:, :1]) @ samples.beams.group
    sidelobes_db = (goal_db.get(Objective.SIDELOBES, 0) - margin_db) * samples.terms[
        "ceiling"
    ].is_sidelobe
    lowered = 10 ** ((sidelobes_db - margin_db * samples.terms["ceiling"].is_null) / 20)
    upper, lower = reference * samples.ceiling * lowered, np.zeros(size.shape)
    is_alone = samples.beams.owns.sum(axis=1) @ samples.beams.owns == 1
    for own, ripple, level, shaped, alone in zip(
        member,
        samples.beams.ripple,
        samples.beams.level,
        samples.beams.is_shaped,
        is_alone,
        strict=True,
    ):
        if not shaped and own.sum() > 1:
            # A difference lobe only has to reach its level at its own peak.
            tops_at = samples.beams.index[np.argmax(inside * own, axis=1)]
            lower[np.arange(len(size)), tops_at] = reference[:, tops_at[0]] * np.exp(
                level - ripple / 2
            )
            continue
        index = samples.beams.index[own]
        shape = reference[:, index] * samples.beams.shape[own]
        half = (ripple + shaped * goal_db.get(Objective.RIPPLE, 0) / NEPER_DB) / 2
        half -= min(margin_db / NEPER_DB / 2, half / _BAND_OVER_MARGIN)
        excess = np.log(np.maximum(inside[:, own] / shape, 1e-9))
        middle = _band_middle(excess, level, half)
        lower[:, index] = shape * np.exp(middle - half)
        top = shape * np.exp(middle + half)
        # A lone beam sets 0 dB itself. Held under its present peak, it could only ever sink.
        if not (shaped and alone):
            top = np.maximum(np.minimum(upper[:, index], top), lower[:, index])
        upper[:, index] = top
    return Bounds(lower, upper, np.broadcast_to(_nominal_weights(samples), size.shape))
