"""An objective's own figure at an optimum, with the gradient that the optimum gives it."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsynth._optimize.problem import Scalar
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import updated
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.term import PLAY
from jaxsynth._solver.instance import Instance
from jaxsynth._solver.rounds import Optimum

# Samples within about this many nepers of the highest are level with it.
_LEVEL = 1e-4


def figure_db(instance: Instance, formulation: Formulation, found: Optimum) -> tuple[Scalar, Any]:
    """And whether t leaves the mask met."""
    problem, samples, x = instance.plan.problem, formulation.samples, found.damped
    weights, t = formulation.solution(x), formulation.levels(x).t
    at, held = Point.fitted(samples, weights, samples.operator.forward(weights)), found.multipliers
    match aim := problem.pursued:
        case Objective.SIDELOBES:
            is_sidelobe = samples.terms["ceiling"].is_sidelobe
            level = _highest(jnp.log(at.powers + 1e-300) / 2, is_sidelobe, held["ceiling"])
        case Objective.RIPPLE:
            shaped = jnp.log(at.in_beam / samples.beams.shape)
            own = samples.beams.member[samples.beams.is_shaped > 0] > 0
            level = (
                _highest(shaped, own, held["top"]) + _highest(-shaped, own, held["bottom"])
            ).max()
        case Objective.REGION:
            (term,) = (own for own in samples.terms.values() if type(own) is problem.lowered)
            level = _highest(term.levels(at), True, held[term.key])
        case Objective.DIRECTIVITY | Objective.GAIN | Objective.EIRP:
            unit_db = instance.scene.now(problem.views[0]).unit_levels[aim.unit] if aim.unit else 0
            base = formulation.own["raised"].base(formulation.point(x, weights=weights))  # type: ignore[attr-defined]
            return unit_db - NEPER_DB * (t + base), True
        case Objective.SLOPE | Objective.OWN_FIGURES:
            return -NEPER_DB * updated(samples.terms["merits"], incident_share=0).mean_loss(
                weights
            ), True
        case Objective.EXTRA_LOSS:
            return NEPER_DB * formulation.own["extra"].loss(
                formulation.point(x, weights=weights), formulation.goal
            ), True
        case Objective.DYNAMIC_RANGE | Objective.SMOOTHNESS:
            limit = instance.numbers.limits.get(aim.value, jnp.inf)
            return NEPER_DB * t, t <= jnp.log(limit) + PLAY
        case _:
            level = t
    return NEPER_DB * level, t <= 2 * PLAY


def _highest(values: Array, counts: Any, multipliers: Array) -> Array:
    """The highest along the last axis. Those that tie share its slope, as they share its price."""
    top = jax.lax.stop_gradient(jnp.where(counts, values, -jnp.inf).max(axis=-1, keepdims=True))
    odds = jnp.where(counts, jnp.log(multipliers + 1e-12) + (values - top) / _LEVEL, -jnp.inf)
    moves = values - jax.lax.stop_gradient(values)
    return top[..., 0] + (jax.lax.stop_gradient(jax.nn.softmax(odds)) * moves).sum(axis=-1)
