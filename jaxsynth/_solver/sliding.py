"""Samples that follow the pattern's extrema, so that a mask holds between the cells' centres too.

A peak's height is a function of the weights. Its slope is that of a sample which stands on it, and
its curvature has one more part, as the peak moves when the weights do. With that part, rounds of
solving and sliding converge as Newton's method does, and the optimum's derivatives are true.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxsynth._analysis.ranges.ascent import derivatives, stencil_of
from jaxsynth._optimize.problem import Scalar
from jaxsynth._runtime.complexes import FAINTEST, einsum, matmul, power
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.term import Term

Slid = Float[Array, "m d"]
# From how far the samples have slid, to their radiation matrix and their zones' levels in nepers.
Probe = Callable[[Slid], tuple[Complex[Array, "parts m n"], Float[Array, " m"]]]

# Slopes are differences over this share of a cell, and a sample slides by the second at most.
_STEP, _REACH = 0.002, 0.8
# The least curvature that is believed, in nepers for a cell squared. A lobe has about 0.4, a
# ripple a tenth of that, and a ridge none along its crest.
_FLATTEST = 0.02, 0.002
# A sample that slides less than this share of its cell is still on the same extremum.
SAME_PEAK = 0.1
# Steps on a smooth pattern, and on one whose lobes may peak at a kink, where an element goes dark.
# Each goes at most this share as far as the last could, so that those are closed in on too.
_NEWTON_STEPS, _SHRINKING = (3, 12), 0.56


class Moved(NamedTuple):
    """Three placings of some samples, once they have sought the extrema of new weights."""

    on_peaks: Any
    settled: Any
    """The same, but that one which has left its extremum stays where it earned its multiplier."""
    remembering: Any
    """The first again, with the spare ones where the dearest of all last were.

    No constraint that bound is lost, so rounds cannot go in circles.
    """
    is_found: Bool[Array, " m"]
    is_settled: Bool[Array, " m"]
    """Whether each is on an extremum, in the first and in the second."""
    breach: Any = -np.inf
    """In nepers, of any rule that no sample holds."""


class Terrain(NamedTuple):
    """ln |F| less the level, about each sample."""

    slope: Slid
    curvature: Float[Array, "m d d"]
    by_weights: Complex[Array, "m d n"]
    """The slope changes by the real part of this times the weights' change."""


def terrain(probe: Probe, slid: Slid, weights: Complex[Array, " n"], step: Any = _STEP) -> Terrain:
    size = slid.shape[1]
    rows, levels = jax.vmap(probe)(slid + step * stencil_of(size)[:, None])
    field = matmul(rows, weights)
    heights = jnp.log(powers := power(field).sum(axis=1) + FAINTEST) / 2 - levels
    relative = (rows * (field.conj() / powers[:, None])[..., None]).sum(axis=1)
    by_weights = (relative[1 : size + 1] - relative[size + 1 : 2 * size + 1]) / (2 * step)
    slope, curvature = derivatives(heights.T, step * np.ones(slid.shape))
    return Terrain(slope, curvature, by_weights.swapaxes(0, 1))


def _compliance(ground: Terrain, is_covered: Bool[Array, " m"]) -> Float[Array, "m d d"]:
    """Minus the curvature's inverse, kept definite: at a peak, or in the coverage at a dip too."""
    size, trace = ground.slope.shape[1], jnp.trace(ground.curvature, axis1=1, axis2=2)
    sign = jnp.where(is_covered & (trace > 0), -1, 1)[:, None, None]
    stiffness, flattest = (
        -sign * ground.curvature,
        jnp.where(is_covered, _FLATTEST[1], _FLATTEST[0]),
    )
    if size == 1:
        return sign / jnp.maximum(stiffness, flattest[:, None, None])
    bends, axes = jnp.linalg.eigh(stiffness)
    return sign * einsum(
        "mik,mjk->mij", axes / jnp.maximum(bends, flattest[:, None])[:, None], axes
    )


def climbed(
    probe: Probe, slid: Slid, weights: Array, inward: Array, is_covered: Array, has_kinks: bool
) -> tuple[Slid, Bool[Array, " m"]]:
    """Each sample on the extremum in its cell, or at home. And whether it has found one."""

    def step(number: Array, slid: Slid) -> Slid:
        # Over an area, wide differences show a kink as a ridge, which a step can follow.
        is_wide = has_kinks and slid.shape[1] > 1
        ground = terrain(probe, slid, weights, _SHRINKING ** (number + 1) if is_wide else _STEP)
        # The power itself is a parabola about a deep dip, where its logarithm is not.
        more = 2 * is_covered[:, None, None] * ground.slope[:, None] * ground.slope[..., None]
        ground = ground._replace(curvature=ground.curvature + more)
        move = einsum("mij,mj->mi", _compliance(ground, is_covered), ground.slope)
        move /= jnp.maximum(abs(move).max(axis=1, keepdims=True) / _SHRINKING**number, 1)
        return jnp.clip(slid + move, -1, 1)

    last, slid = slid, jax.lax.fori_loop(0, _NEWTON_STEPS[has_kinks], step, slid)
    # One that lost its extremum in the last round would stand beside it, and pin it there.
    reach = jnp.where(abs(slid - last).max(axis=1) > SAME_PEAK, _REACH, 1)
    is_found = (abs(slid).max(axis=1) < reach) & ((slid * inward).sum(axis=1) >= -1)
    return jnp.where(is_found[:, None], slid, 0), is_found


@pytree
class Following(Term):
    """What the peaks gain by moving, each at its price: a quadratic in the weights."""

    curvature: Float[Array, "2n 2n"]
    slope: Float[Array, " 2n"]
    about: Float[Array, " 2n"]

    @staticmethod
    def at(
        ground: Terrain, weights: Array, prices: Float[Array, " m"], is_covered: Array
    ) -> "Following":
        """`prices` are the Lagrangian's slopes in each ln |F|. A peak's own slope is 0, and
        only its change with the problem's numbers counts, so the term moves no fixed point.
        """
        held, prices = jax.lax.stop_gradient((ground, prices))
        priced = prices[:, None, None] * _compliance(held, is_covered)
        priced *= priced[:, :1, :1] > 0
        rows = jnp.concatenate([held.by_weights.real, -held.by_weights.imag], axis=-1)
        pushed = einsum("mij,mjn->min", priced, rows).reshape(-1, rows.shape[-1])
        curvature = matmul(rows.reshape(pushed.shape).T, pushed)
        return Following(
            curvature,
            matmul((ground.slope - held.slope).ravel(), pushed),
            jnp.r_[weights.real, weights.imag],
        )

    def loss(self, at: Point, goal: Coefficients) -> Scalar:
        change = jnp.r_[at.weights.real, at.weights.imag] - self.about
        return matmul(change, self.slope + matmul(self.curvature, change) / 2)
