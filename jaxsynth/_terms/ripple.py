"""|ln(|F| / shape) - m| <= ripple / 2 in a shaped beam, where the middle m is an unknown."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsynth._analysis.verify import Verdict
from jaxsynth._optimize.problem import Constraints
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.goals import Coefficients, Goal
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.term import (
    NO_EXCESS,
    PENCIL_WEIGHT,
    Multipliers,
    Term,
    only,
)

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem
    from jaxsynth._sampling.sampling import Sampling


@pytree
class Ripple(Term):
    on_coverage = "top", "bottom"

    def field_residuals(self, at: Point, goal: Coefficients) -> Constraints:
        """In a distance the bands stay where they are, and a pencil beam has one too."""
        beams, middles = at.samples.beams, at.levels.middles
        of_pencils = PENCIL_WEIGHT * goal.is_distance * beams.is_pencil
        weight = matmul(jnp.maximum(beams.is_shaped, of_pencils), beams.member)
        middles = jnp.where(goal.pins_bands, jax.lax.stop_gradient(middles), middles)
        wider = goal.ripple_share * (goal.seeks_mask | goal.seeks(Objective.RIPPLE)) * at.t
        half = (beams.ripple + beams.is_shaped * (wider - goal.band_margin)) / 2
        top, bottom = (matmul(jnp.exp(side * half - middles), beams.member) for side in (-1, 1))
        return {
            "top": only(weight > 0, weight * (at.in_beam / beams.shape * top - 1)),
            "bottom": only(weight > 0, weight * (1 - at.in_beam / beams.shape * bottom)),
        }

    def off_middle(self, at: Point) -> Float[Array, " b"]:
        """Each sample against the middle of its beam's own highest and lowest."""
        beams = at.samples.beams
        shaped, member = jnp.log(at.in_beam / beams.shape), beams.member > 0
        highest, lowest = (jnp.where(member, s * shaped, -jnp.inf).max(axis=1) for s in (1, -1))
        return shaped - matmul((highest - lowest) / 2, beams.member)

    def excess(self, at: Point) -> dict[str, Array]:
        beams = at.samples.beams
        over = 2 * abs(self.off_middle(at)) - matmul(beams.ripple, beams.member)
        return {"bands": jnp.where(matmul(beams.is_shaped, beams.member) > 0, over, NO_EXCESS)}

    def excess_names(self, sampling: "Sampling") -> dict[str, np.ndarray]:
        return {"bands": sampling.zone_names[sampling.owner[sampling.index]]}

    def lowered(self, at: Point, aim: Objective | None) -> Array | None:
        return self.excess(at)["bands"] if aim is Objective.RIPPLE else None

    def prices(
        self, sampled: "SampledProblem", verdict: Verdict, held: Multipliers, goal: Goal
    ) -> dict[str, float]:
        if goal.aim is Objective.RIPPLE:
            return {}
        return sampled.by_name(
            (held["top"] + held["bottom"]) / 2,
            sampled.sampling.owner[sampled.sampling.index],
            lambda zone: zone.has_band and f"mask.{zone.name}.ripple_db",
        )


TERM = Ripple
