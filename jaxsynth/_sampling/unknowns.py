"""From weights to the formulation's unknowns."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxsynth._optimize.problem import Vector
from jaxsynth._problem.feasible import Feasible, Form, group_mean, project, signed
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.compiler import Work
from jaxsynth._runtime.complexes import magnitude, matmul, phase
from jaxsynth._runtime.pytree import NumpyOrJax
from jaxsynth._sampling.formulation import Formulation, Weights, against_own_peak
from jaxsynth._sampling.scales import Scales, ceilings, floor_misses, power_levels, sought_misses

# A start's dynamic range counts as at most this, so that one faint element does not set t.
_WIDEST_START = 20


def free_parts(weights: Weights, allowed: Feasible, root: NumpyOrJax | float) -> Vector:
    """The unknowns for these weights, which are in units of the formulation's `unit`."""
    shared = group_mean(signed(weights, allowed.symmetry_sign), allowed.phase_of, len(allowed.centre))
    turns = phase(shared) / root
    match allowed.form:
        case Form.COMPLEX:
            return jnp.r_[shared.real, shared.imag]
        case Form.REAL:
            return shared.real
        case Form.PHASE:
            return turns
    return jnp.r_[group_mean(magnitude(weights), allowed.amplitude_of, len(allowed.low)), turns]


def nearest_unknowns(weights: Weights, formulation: Formulation) -> Vector:
    allowed, samples, terms = formulation.allowed, formulation.samples, formulation.terms
    weights = project(weights, allowed)
    field = magnitude(samples.operator.forward(weights))
    peaks = (samples.may_peak * field[samples.index]).max(axis=1)
    tops = (samples.owns * peaks).max(axis=1)
    references = jnp.log(tops[1:] / tops[0])
    weights = weights / (tops[0] * formulation.unit)
    field, size = against_own_peak(field / tops[0], references, samples), magnitude(weights)
    powers = power_levels(weights * formulation.unit, samples)
    largest = jnp.log(size.max() * formulation.unit)
    scales = Scales.of(samples, jnp.pad(references, (1, 0)), powers, largest)
    excess = jnp.log(jnp.max(samples.is_sidelobe * field / ceilings(samples, scales)) + 1e-9)
    weakest = jnp.where((allowed.high > 0)[allowed.amplitude_of], size, jnp.inf).min()
    spread = jnp.log(size.max() / jnp.maximum(weakest, size.max() / _WIDEST_START))
    # A taper takes a few elements to fall through its range.
    t = terms.sidelobes * excess + terms.t_is_dynamic_range * spread
    t += terms.t_is_smoothness * spread / 4
    own_peaks = peaks / matmul(tops, samples.owns)
    heights = jnp.log(jnp.r_[field[samples.index], own_peaks] + 1e-3)
    if samples.floors:
        misses = floor_misses(samples, scales, heights, -jnp.inf).max()
        t = jnp.where(terms.violation > 0, jnp.maximum(t, misses), t)
    if formulation.raises is not None:
        misses = sought_misses(samples, scales, heights, -jnp.inf).max()
        t += terms.t_is_beam_floor * misses
    return jnp.concatenate([
        free_parts(weights, allowed, formulation.root),
        jnp.stack([jnp.maximum(t, terms.floor), jnp.log(size.max() * formulation.root)]),
        references,
        samples.level - samples.ripple / 2,
    ])  # fmt: skip


@partial(compiled, work=Work.BRIEF)
def unknowns_of(
    weights: Complex[Array, "starts n"], formulation: Formulation
) -> Float[Array, "starts x"]:
    """The unknowns nearest to each row of weights, scaled to the mask, with t at its worst."""
    return jax.vmap(nearest_unknowns, (0, None))(weights, formulation)
