"""A genetic search for the phase function over a beam (Botha 2000, 5.5.3).

Botha scores a sum of beams by its error as it stands. That error is mostly ripple, which any
basin removes, so here it is scored after a few projections, when the basins have drawn apart.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxsynth._methods.projections.projectors import Bounds, back_projector, clip_to_mask
from jaxsynth._problem.feasible import Feasible
from jaxsynth._problem.projection import project
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import cis, magnitude, matmul
from jaxsynth._sampling.samples import Samples

# The search need only find a good basin, which the method that follows descends.
_POPULATION, _GENERATIONS = 96, 30
# So many of the best pass on unchanged, so that no generation is worse than the last.
_ELITE = 4
# A child may lie this far beyond either parent, or the population could only shrink.
_OVERSHOOT = 0.3
# The share of genes that mutate, and by how much, to keep the population varied.
_MUTATION_RATE, _MUTATION_SIZE = 0.15, 0.2
# Those few projections are relaxed, to go further, but stay short of 2, where they diverge.
_RELAXATION = 1.5
# A beam with a peak of 1 is near its band already, so a few rounds of least squares place it.
_LEVELLINGS = 4


def natural_spline(knots: Float[Array, " k"], values: Float[Array, " k"], at: Array) -> Array:
    """The cubic spline with no curvature at its ends."""
    h, rise = jnp.diff(knots), jnp.diff(values) / jnp.diff(knots)
    system = (
        jnp.diag(jnp.r_[1, 2 * (h[:-1] + h[1:]), 1])
        + jnp.diag(h.at[0].set(0), 1)
        + jnp.diag(h.at[-1].set(0), -1)
    )
    bend = jnp.linalg.solve(system, jnp.pad(6 * jnp.diff(rise), 1))
    k = jnp.clip(jnp.sum(at[:, None] > knots, axis=1) - 1, 0, len(h) - 1)
    t = at - knots[k]
    return (
        values[k]
        + t * (rise[k] - h[k] * (2 * bend[k] + bend[k + 1]) / 6)
        + t**2 * (bend[k] / 2 + t * (bend[k + 1] - bend[k]) / (6 * h[k]))
    )


def _phases(genes: Array, places: Array, swing: Array) -> Array:
    """On a cut, a spline through movable knots. On rings, `places` interpolates the genes."""
    if places.ndim == 2:
        return swing * matmul(places, genes)
    count = (len(genes) + 1) // 2
    knots = jnp.cumsum(jnp.exp(jnp.pad(genes[count:], (0, 1))))
    return swing * natural_spline(
        jnp.pad(knots / knots[-1], (1, 0)),
        jnp.pad(jnp.cumsum(genes[:count]) / count, (1, 0)),
        places,
    )


def _evolve(
    seed: Array,
    beams: Complex[Array, "b n"],
    places: Array,
    swing: Array,
    samples: Samples,
    bounds: Bounds,
    allowed: Feasible,
    steps: Array,
    genes: int,
) -> Complex[Array, " n"]:
    back = back_projector(samples.operator, jnp.asarray(bounds.weight), beams[0])
    in_band = bounds.weight * (bounds.lower > 0)

    def scaled(weights: Array) -> tuple[Array, Array]:
        """The weights and their field, for a peak of 1."""
        field = samples.operator.forward(weights)
        peak = (magnitude(field)[samples.beams.index] * samples.beams.member).max()
        return weights / peak, field / peak

    def projected(_: Array, weights: Array) -> Array:
        weights, field = scaled(weights)
        residual = clip_to_mask(field, bounds.lower, bounds.upper) - field
        return project(weights + _RELAXATION * back(residual), allowed)

    def weights_of(individual: Array) -> Array:
        """Eq. 5.80, then the excitation limits, and then the projections."""
        weights = project(matmul(cis(_phases(individual, places, swing)), beams), allowed)
        return jax.lax.fori_loop(0, steps, projected, weights)

    def cost(individual: Array) -> Array:
        """The distance to the mask, at the level at which the beam fits its band best."""
        size = magnitude(scaled(weights_of(individual))[1])
        for _ in range(_LEVELLINGS):
            fitted = jnp.clip(size, bounds.lower, bounds.upper)
            size *= matmul(in_band, fitted * size) / matmul(in_band, size**2)
        return matmul(bounds.weight, (jnp.clip(size, bounds.lower, bounds.upper) - size) ** 2)

    def generation(population: Array, key: Array) -> tuple[Array, None]:
        ranked = population[jnp.argsort(jax.vmap(cost)(population))]
        choose, blend, which, how = jax.random.split(key, 4)
        # Each parent is the better of two, and a child lies on the line through them.
        parents = ranked[
            jax.random.randint(choose, (2, 2, _POPULATION), 0, _POPULATION).min(axis=0)
        ]
        children = parents[0] + (parents[1] - parents[0]) * jax.random.uniform(
            blend, population.shape, population.dtype, -_OVERSHOOT, 1 + _OVERSHOOT
        )
        children += (
            (jax.random.uniform(which, population.shape) < _MUTATION_RATE)
            * _MUTATION_SIZE
            * jax.random.normal(how, population.shape, population.dtype)
        )
        return jnp.clip(children, -1, 1).at[:_ELITE].set(ranked[:_ELITE]), None

    keys = jax.random.split(jax.random.key(seed), _GENERATIONS + 1)
    first = jax.random.uniform(keys[0], (_POPULATION, genes), places.dtype, -1, 1)
    return weights_of(jax.lax.scan(generation, first, keys[1:])[0][0])


evolve = compiled(_evolve, static=("genes",))
