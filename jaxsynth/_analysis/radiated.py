"""Radiated power as a differentiable function of an array and its weights."""

from contextlib import suppress

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from numpy.typing import ArrayLike

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.dense import Blocks
from jaxsynth._fields.pattern import pattern
from jaxsynth._fields.power import (
    closed_form,
    components,
    has_closed_form,
    isotropic_pairs,
    sphere_quadrature,
)
from jaxsynth._geometry.lattice import find_lattice
from jaxsynth._runtime import checks
from jaxsynth._runtime.complexes import matmul, power
from jaxsynth._runtime.pytree import fresh_views, on_host

Scalar = Float[Array, ""]
# Memory bounds the matrix of all pairs of elements.
_MOST_IN_PAIRS = 4096
# Gauss's rule with this many nodes integrates a wave of this many radians, to about 1e-6.
_NODES, _RADIANS = 32, 88


def radiated_power(array: AntennaArray, weights: ArrayLike, like: AntennaArray | None) -> Scalar:
    """The mean of |F|² over the sphere. An array `like` a traced one sizes the integral."""
    waves = jnp.asarray(fresh_views(weights)) + 0j
    if not checks.traced(array) and has_closed_form(fixed := on_host(array)):
        form = closed_form(fixed, find_lattice(fixed.positions) if fixed.is_uniform else None)
        if form is not None:
            return fresh_views(form)(waves)
    if array.is_isotropic and len(array) <= _MOST_IN_PAIRS:
        return isotropic_pairs(array.positions)(waves)
    if checks.traced(like := like or array):
        parts = [_at_any_size(part, waves) for part in components(array)]
    else:
        directions, shares = sphere_quadrature(on_host(like))
        parts = [matmul(shares, power(pattern(p, waves, directions))) for p in components(array)]
    return jnp.stack(parts).sum()


def _panels(array: AntennaArray) -> Array:
    """How many panels span a quadrant. One is spare, for an element whose size is traced too."""
    places = array.positions - array.positions.mean(axis=0)
    across = 2 * jnp.sqrt((places**2).sum(axis=1).max())
    with suppress(jax.errors.JAXTypeError):
        across += array.element.size + 2 * array.element.depth
    return (jnp.pi**2 * across / _RADIANS).astype(int) + 2


def _on_panel(array: AntennaArray, weights: Array, number: Array, panels: Array) -> Scalar:
    """One panel's part. They lie about the normal, so that a horizon falls between two."""
    dtype = weights.real.dtype
    nodes, shares = (part.astype(dtype) for part in np.polynomial.legendre.leggauss(_NODES))
    width = jnp.pi / 2 / panels.astype(dtype)
    theta, phi = (width * (k + (nodes + 1) / 2) for k in jnp.divmod(number, 4 * panels))
    sines = jnp.sin(theta)[:, None]
    local = jnp.broadcast_arrays(
        sines * jnp.cos(phi), sines * jnp.sin(phi), jnp.cos(theta)[:, None]
    )
    frame = jax.lax.stop_gradient(array.frames[0])
    directions = matmul(jnp.stack(local, axis=-1).reshape(-1, 3), frame.T)
    levels = power(Blocks(array, directions).forward(weights))
    return matmul((sines * np.outer(shares, shares)).ravel(), levels) * width**2 / (16 * jnp.pi)


@jax.custom_jvp
def _at_any_size(array: AntennaArray, weights: Complex[Array, " n"]) -> Scalar:
    """By a loop whose length is data, for an array whose size is not known as it is traced."""
    panels = _panels(array)
    return jax.lax.fori_loop(
        0,
        8 * panels**2,
        lambda number, total: total + _on_panel(array, weights, number, panels),
        jnp.zeros((), weights.real.dtype),
    )


@_at_any_size.defjvp
def _with_slope(given: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    """Such a loop cannot be run backwards, so it sums the gradient as it goes."""
    panels, (leaves, structure) = _panels(given[0]), jax.tree.flatten(given)
    moves = jax.tree.leaves(tangents)
    free = [k for k, move in enumerate(moves) if jnp.issubdtype(jnp.result_type(move), jnp.inexact)]
    values = [jnp.asarray(leaves[k]) for k in free]

    def part(own: list[Array], number: Array) -> Scalar:
        whole = dict(enumerate(leaves)) | dict(zip(free, own, strict=True))
        array, weights = jax.tree.unflatten(structure, whole.values())
        return _on_panel(array, weights, number, panels)

    def add(number: Array, totals: tuple) -> tuple:
        return jax.tree.map(jnp.add, totals, jax.value_and_grad(part)(values, number))

    zeros = jnp.zeros((), given[1].real.dtype), jax.tree.map(jnp.zeros_like, values)
    total, slopes = jax.lax.fori_loop(0, 8 * panels**2, add, zeros)
    changes = [(slope * moves[k]).real.sum() for k, slope in zip(free, slopes, strict=True)]
    return total, jnp.stack(changes).sum().astype(total.dtype)
