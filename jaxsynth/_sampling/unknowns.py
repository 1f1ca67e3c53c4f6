"""From weights to the formulation's unknowns."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxsynth._optimize.program import Vector
from jaxsynth._problem.feasible import Feasible, Form, group_mean, project, twisted
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import magnitude, phase
from jaxsynth._sampling.formulation import Formulation, Weights, against_own_peak, sets_directivity

# A start's dynamic range counts as at most this, so that one faint element does not set t.
_WIDEST_START = 20


def free_parts(weights: Weights, allowed: Feasible) -> Vector:
    """The unknowns for these weights, which are in units of the formulation's `unit`."""
    shared = group_mean(twisted(weights, allowed.twist), allowed.phase_of, len(allowed.centre))
    turns = phase(shared) / len(weights) ** 0.5
    match allowed.form:
        case Form.COMPLEX:
            return jnp.r_[shared.real, shared.imag]
        case Form.REAL:
            return shared.real
        case Form.PHASE:
            return turns
    return jnp.r_[group_mean(magnitude(weights), allowed.amplitude_of, len(allowed.low)), turns]


def _nearest(weights: Weights, formulation: Formulation) -> Vector:
    allowed, samples, terms = formulation.allowed, formulation.samples, formulation.terms
    weights = project(weights, allowed)
    field = magnitude(samples.operator.forward(weights))
    peaks = (samples.member * field[samples.index]).max(axis=1)
    tops = (samples.owns * peaks).max(axis=1)
    references = jnp.log(tops[1:] / tops[0])
    weights = weights / (tops[0] * formulation.unit)
    field, size = against_own_peak(field / tops[0], references, samples), magnitude(weights)
    excess = jnp.log(jnp.max(samples.is_sidelobe * field / samples.ceiling) + 1e-9)
    spread = jnp.log(size.max() / jnp.maximum(size.min(), size.max() / _WIDEST_START))
    # A taper takes a few elements to fall through its range.
    t = terms.sidelobes * excess + terms.t_is_dynamic_range * spread
    t += terms.t_is_smoothness * spread / 4
    if formulation.radiated is not None:
        least = jnp.where(sets_directivity(samples), field[samples.index], 1).min()
        t -= terms.t_is_beam_floor * jnp.log(least + 1e-3)
    largest = jnp.log(size.max() * len(weights) ** 0.5)
    return jnp.concatenate([
        free_parts(weights, allowed),
        jnp.stack([jnp.maximum(t, terms.floor), largest]),
        references,
        samples.level - samples.ripple / 2,
    ])  # fmt: skip


@compiled
def unknowns_of(
    weights: Complex[Array, "starts n"], formulation: Formulation
) -> Float[Array, "starts x"]:
    """The unknowns nearest to each row of weights, scaled to the mask, with t at its worst."""
    return jax.vmap(_nearest, (0, None))(weights, formulation)
