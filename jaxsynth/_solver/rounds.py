"""The solve itself: rounds of sliding the samples and following the central path, under jit."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxsynth._optimize.interior_point import central_path
from jaxsynth._optimize.problem import Constraints, Scalar, Vector
from jaxsynth._runtime.pytree import updated
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.hessian import hessian
from jaxsynth._sampling.point import power_levels
from jaxsynth._solver.instance import Instance, Placings

# The duality gaps at which a convex problem starts, on a cut and over an area, and at which any
# other round does at most.
_FIRST_GAPS, _NEAR_GAP = (0.1, 1.0), 0.03
# Any other problem starts at this one, since a wider gap can carry it out of its start's basin.
_LOCAL_GAP = 0.012
# A round ends at a share of the violation that it began with, within these gaps. It is the first
# share on a convex cut, where the violation falls as its square, and otherwise the second.
_GAP_SHARES, _LEAST_GAP, _MOST_GAP = (0.005, 0.05), 1e-6, 0.01
# It begins at no less than this share of the gap at which the last one ended.
_NEXT_GAP = 0.2
_MOST_ROUNDS, _MOST_STEPS = 20, 60
# The rounds end once the gap and each extremum's excess are under the first of these, 0.0003 dB.
# In the end the second will do. With the third on the samples, the mask cannot be met.
_HELD, _NEARLY_HELD, _INFEASIBLE = 3e-5, 6e-4, 3e-3
# Where many designs are equally good, the last error comes and goes. So after this many rounds,
# more of it will do.
_PATIENCE = 4
# They go on while one gains this much, 0.0005 dB. After twice as many, that too may be more.
_CREEP = 6e-5
# Where the lobes that bind change from round to round, the last prices let the next overshoot. So
# unless the violation falls to this share, every lobe near its limit is given a price, which grows.
_ENOUGH_FALL, _CAUTIONS, _MORE_CAUTION, _NEAR_LIMIT = 0.5, (0.5, 20), 2, 0.1


class Optimum(NamedTuple):
    x: Vector
    damped: Vector
    """The same, with the derivative that suits the objective's value."""
    placing: Placings
    multipliers: Constraints
    stiffness: Constraints
    prices: Array
    """The Lagrangian's slope in each sample's ln |F|. In the end, of those on an extremum alone."""
    violation: Scalar
    """At the extrema."""
    gap: Scalar
    """That which the last round reached."""
    creep: Scalar
    """What that round paid for moving the peaks. It gained about as much, and more may follow."""
    caution: Scalar
    is_over: Bool[Array, ""]
    round: Int[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        return jnp.maximum(self.gap, self.violation) < _NEARLY_HELD


def solved(instance: Instance) -> Optimum:
    placing, far = instance.placings, jnp.float64(jnp.inf)
    x, none = instance.first.unknowns(instance.start), jnp.zeros(instance.plan.count)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(instance.first.evaluate, x)[1])
    begun = Optimum(
        x, x, placing, zeros, zeros, none, far, far, far, none[0], far < 0, jnp.int32(0)
    )
    return jax.lax.while_loop(lambda last: ~last.is_over, partial(_advanced, instance), begun)


def _advanced(instance: Instance, last: Optimum) -> Optimum:
    """Slide every sample. If all still hold that is the end, and otherwise solve again."""
    plan, is_first = instance.plan, last.round == 0
    on_peaks, settled, placing, is_found, is_settled, breach = instance.moved(
        last.placing, last.x, last.prices
    )
    formulation = instance.formulation(on_peaks)
    exact = updated(formulation, goal=formulation.goal._replace(softness=np.float64(1e-12)))
    residuals, prices = exact.evaluate(last.x)[1], last.prices * is_found
    violation = jnp.stack([g.max() for g in residuals.values()]).max()
    enough = jnp.clip(_HELD * 2.0 ** (last.round - _PATIENCE), _HELD, _NEARLY_HELD)
    is_still = last.creep < _CREEP * 2.0 ** jnp.maximum((last.round - 2 * _PATIENCE) / 2, 0)
    is_over = (jnp.maximum(last.gap, violation) < enough) & is_still | (last.round == _MOST_ROUNDS)
    worst = jnp.maximum(violation, breach)
    here = last._replace(
        placing=settled, prices=last.prices * is_settled, violation=worst, is_over=is_over
    )

    is_slow = (last.round > 1) & (violation > jnp.maximum(_ENOUGH_FALL * last.violation, _HELD))
    more = jnp.clip(_MORE_CAUTION * last.caution, *_CAUTIONS)
    caution = jnp.where(is_slow, more, last.caution / _MORE_CAUTION)
    nearness = jax.tree.map(lambda g: jnp.exp(jnp.minimum(g / _NEAR_LIMIT, 0)), residuals)
    near = is_found * _prices(exact, last.x, nearness)
    prices += caution * near * abs(prices).sum() / (abs(near).sum() + 1e-30)
    cautious = instance.following(formulation, on_peaks, last.x, prices)
    if any(map(len, plan.first.sources)):
        cautious = updated(cautious, samples=instance.formulation(placing).samples)

    # The new optimum is about as far away as the pattern was misjudged, or the last gap left it.
    away = jnp.maximum(violation, last.gap)
    last_gap = jnp.clip(_GAP_SHARES[not plan.is_convex_cut] * away, _LEAST_GAP, _MOST_GAP)
    gap = jnp.clip(jnp.maximum(violation, _NEXT_GAP * last.gap), 5 * last_gap, _NEAR_GAP)
    first_gap = _FIRST_GAPS[not plan.is_convex_cut] if plan.sampled.is_convex else _LOCAL_GAP
    gap = jnp.where(is_first, first_gap, gap)
    last_gap = jnp.minimum(last_gap, gap / 3)
    end = central_path(last.x, cautious, gap, last_gap, _MOST_STEPS * ~is_over, hessian)
    is_finite = jnp.isfinite(end.x.sum() + end.violation)
    is_lost = ~is_finite | ((last.round > 1) & (end.violation > _INFEASIBLE))
    after = Optimum(
        x := jnp.where(is_finite, end.x, last.x),
        x,
        placing,
        end.multipliers,
        end.stiffness,
        _prices(cautious, end.x, end.multipliers),
        violation,
        jnp.where(is_lost, jnp.inf, end.gap),
        end.value - formulation.evaluate(end.x)[0],
        caution,
        is_lost,
        last.round + 1,
    )
    return jax.tree.map(partial(jnp.where, is_over), here, after)


def _prices(formulation: Formulation, x: Vector, multipliers: Constraints) -> Array:
    weights, samples = formulation.solution(x), formulation.samples
    parts = samples.operator.forward(weights).reshape(1 + samples.has_second, -1)
    powers = power_levels(weights, samples)

    def lagrangian(nepers: Array) -> Scalar:
        residuals = formulation.in_field((parts * (1 + nepers)).ravel(), x, powers)
        return jnp.stack([(multipliers[name] * g).sum() for name, g in residuals.items()]).sum()

    return jax.grad(lagrangian)(jnp.zeros(parts.shape[1]))
