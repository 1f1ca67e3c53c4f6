"""A genetic search for the phase function over a beam (Botha 2000, 5.5.3)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxsynth._methods.projections.projectors import Bounds, error_db
from jaxsynth._problem.feasible import Feasible, project
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import cis, magnitude, matmul
from jaxsynth._sampling.samples import Samples

# The search need only find a good basin, which the method that follows descends.
_POPULATION, _GENERATIONS = 96, 80
# So many of the best pass on unchanged, so that no generation is worse than the last.
_ELITE = 4
# A child may lie this far beyond either parent, or the population could only shrink.
_OVERSHOOT = 0.3
# The share of genes that mutate, and by how much, to keep the population varied.
_MUTATION_RATE, _MUTATION_SIZE = 0.15, 0.2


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
    key: Array,
    beams: Complex[Array, "b n"],
    places: Array,
    swing: Array,
    samples: Samples,
    bounds: Bounds,
    allowed: Feasible,
    genes: int,
) -> Complex[Array, " n"]:
    def weights_of(individual: Array) -> Array:
        """Eq. 5.80, and then the excitation limits."""
        return project(matmul(cis(_phases(individual, places, swing)), beams), allowed)

    def cost(individual: Array) -> Array:
        field = samples.operator.forward(weights_of(individual))
        peak = (magnitude(field)[samples.index] * samples.member).max()
        return error_db(field / peak, bounds).mean()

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

    keys = jax.random.split(key, _GENERATIONS + 1)
    first = jax.random.uniform(keys[0], (_POPULATION, genes), places.dtype, -1, 1)
    return weights_of(jax.lax.scan(generation, first, keys[1:])[0][0])


evolve = compiled(_evolve, static=("genes",))
