"""Each pattern reaches 0 dB, and each of several beams its own level."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._optimize.problem import Constraints
from jaxsynth._runtime.complexes import at_highest, matmul
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.samples import ANY_RIPPLE
from jaxsynth._sampling.term import (
    PLAY,
    Term,
    only,
)

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem
    from jaxsynth._sampling.sampling import Sampling

# A peak's weight grows by this times the root of its beam's samples, whose sum it must balance.
_PEAK_WEIGHT = 0.2


@pytree
class Peak(Term):
    def field_residuals(self, at: Point, goal: Coefficients) -> Constraints:
        beams, peaks = at.samples.beams, at.peaks
        highest = at_highest(peaks, jnp.where(beams.owns > 0, peaks, -jnp.inf))
        weight = 1 + _PEAK_WEIGHT * jnp.sqrt(beams.member.sum() / len(beams.owns))
        has_band = beams.is_shaped + beams.is_pencil > 0
        # In a distance, a beam that can be no more than its ripple down holds the pattern up.
        is_held = matmul(beams.owns, 1.0 * (beams.ripple < ANY_RIPPLE)) > 0
        residuals = {"peak": only(~(goal.pins_bands & is_held), -weight * (highest + PLAY))}
        if len(peaks) > len(beams.owns):
            drop = jnp.maximum(beams.ripple + goal.seeks_mask * jnp.maximum(at.t, 0), PLAY)
            under = weight * (beams.level - drop - peaks)
            residuals["level"] = only(~(goal.pins_bands & has_band), under)
        return residuals

    def excess(self, at: Point) -> dict[str, Array]:
        below = at.samples.beams.level - at.peaks
        return {"rules": jnp.r_[below - at.samples.beams.ripple, -below]}

    def excess_names(self, sampling: "Sampling") -> dict[str, np.ndarray]:
        names = sampling.names_of(lambda zone: zone.level_name)
        return {"rules": np.tile(names[[zone.beam is not None for zone in sampling.zones]], 2)}

    def is_convex(self, sampled: "SampledProblem") -> bool:
        """A level from below is convex only at one point, whose phase may be fixed."""
        return sampled.problem.is_one_pencil and sampled.problem.views[0].second is None


TERM = Peak
