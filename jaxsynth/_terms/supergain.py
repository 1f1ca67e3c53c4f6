"""A cap and a small price on ‖w‖², so that the weights can be built."""

import jax.numpy as jnp

from jaxsynth._optimize.problem import Constraints, Scalar
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.goals import Aim, Coefficients
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.term import (
    Term,
)
from jaxsynth._sampling.whitening import MOST_SUPERDIRECTIVE

# The weights' power may reach this multiple of what the beam needs without super-gain.
MOST_SUPERGAIN = 10.0
# In nepers for a unit of that multiple: enough to pick the tamest of equal designs, at 0.01 dB.
_PRICE = 1e-3
# Where power must not count, this much still keeps the Newton system regular.
_TOKEN_PRICE = 1e-9
# Super-directive weights are priced by the logarithm of their power, and for an objective at this.
_FREE_PRICE = 1e-5
# Past this super-gain the price rises, and this steeply.
_TAME, _STEEPER = 2, 20


@pytree
class Supergain(Term):
    def residuals(self, at: Point, goal: Coefficients) -> Constraints:
        most = jnp.where(goal.superdirective, MOST_SUPERDIRECTIVE, MOST_SUPERGAIN)
        return {"power": jnp.log(at.supergain / most)[None]}

    def loss(self, at: Point, goal: Coefficients) -> Scalar:
        is_priced = goal.seeks(Aim.ANY_DESIGN, *Objective) & ~goal.superdirective
        amount = at.supergain + _STEEPER * jnp.maximum(at.supergain - _TAME, 0) ** 2
        capped = jnp.where(is_priced, _PRICE, _TOKEN_PRICE) * amount
        free = jnp.where(goal.seeks_mask, _PRICE, _FREE_PRICE) * jnp.log1p(at.supergain)
        return ~goal.is_distance * jnp.where(goal.superdirective, free, capped)


TERM = Supergain
