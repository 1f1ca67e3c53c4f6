"""Bounds on each phase."""

import jax.numpy as jnp

from jaxsynth._optimize.problem import Constraints
from jaxsynth._runtime.complexes import cis, phase
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.point import TIP, Point, rounded
from jaxsynth._sampling.term import (
    LIMIT_WEIGHT,
    Term,
    only,
)


@pytree
class Phases(Term):
    def residuals(self, at: Point, goal: Coefficients) -> Constraints:
        if not (allowed := at.feed.allowed).phase_bounded:
            return {}
        turned = at.feed.allowed.by_phase(at.scaled) * cis(-allowed.centre) + TIP
        beyond = jnp.stack([phase(turned), -phase(turned)]) - allowed.reach
        return {"phase": only(allowed.reach < jnp.pi, LIMIT_WEIGHT * rounded(turned) * beyond)}


TERM = Phases
