"""A floor on each pattern's white-noise gain, which is the limit on its superdirectivity."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Array, Float

from jaxsynth._analysis.noise_gain import KEY, beam_middle
from jaxsynth._analysis.verify import Verdict
from jaxsynth._optimize.problem import Constraints
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.goals import Coefficients, Goal
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.term import Multipliers, Term
from jaxsynth._terms.floor import relief

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem
    from jaxsynth._sampling.sampling import Sampling


@pytree
class NoiseGain(Term):
    least: Float[np.ndarray, " patterns"]
    """In nepers, of the pattern's 0 dB over the weights' norm."""

    @classmethod
    def of(cls, scene: Scene) -> "NoiseGain | None":
        if (floor_db := scene.problem.excitation.min_white_noise_gain_db) is None:
            return None
        views, xp = [view for view in scene.problem.views if not view.is_side], scene.xp
        rows = (
            scene.rows(view, scene.towards(view, beam_middle(view), view.beams[0]))
            / scene.path(view)
            for view in views
        )
        return NoiseGain(floor_db / NEPER_DB + xp.log(xp.stack([abs(own).max() for own in rows])))

    def under(self, at: Point) -> Float[Array, " patterns"]:
        return self.least + at.intake[0] - at.zeros

    def field_residuals(self, at: Point, goal: Coefficients) -> Constraints:
        return {"noise": self.under(at) - relief(at, goal)}

    def excess(self, at: Point) -> dict[str, Array]:
        return {"limits": self.under(at)}

    def excess_names(self, sampling: "Sampling") -> dict[str, np.ndarray]:
        return {"limits": np.full(len(self.least), KEY)}

    def prices(
        self, sampled: "SampledProblem", verdict: Verdict, held: Multipliers, goal: Goal
    ) -> dict[str, float]:
        return {KEY: held["noise"].sum()}


TERM = NoiseGain
