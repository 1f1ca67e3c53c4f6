"""The least directivity, gain or EIRP over the beams, as an objective.

-t is a floor under the beams, and the logarithm of what the level is measured against is a loss.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsynth._fields.power import PairPower, Power
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import Zone
from jaxsynth._optimize.problem import Constraints, Scalar
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.view import View
from jaxsynth._runtime.pytree import pytree, static, updated
from jaxsynth._runtime.sizes import lengthened
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.point import Point, norm_of, shortfall
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.term import (
    NO_EXCESS,
    Term,
    only,
    where_sought,
)


@pytree
class Sought(Term):
    """The levels that an objective would raise together. By itself it asks nothing."""

    levels: Float[np.ndarray, " b+beams"]
    unit: Unit | None = static()

    @classmethod
    def of(cls, scene: Scene) -> "Sought":
        """Gain and EIRP count in every pattern, and directivity in the first."""
        first, objective = scene.zones[0][0], scene.problem.pursued
        unit = objective.unit if objective else None

        def level_db(view: View, zone: Zone) -> Any:
            if zone.beam is None or (unit is None and view is not first):
                return -np.inf
            return zone.sought_db + first.unit_levels[unit] - view.unit_levels[unit] if unit else 0

        return Sought(scene.lowest(scene.columns.is_sought, level_db, unit is not None), unit)

    def under(self, at: Point, relief: Any = 0, otherwise: float = NO_EXCESS) -> Array:
        """In nepers, once passivity has taken its part."""
        peaks = at.zeros
        if self.unit is not None and at.samples.intake is not None:
            peaks = at.peak_in(self.unit, from_below=True) + at.base(self.unit)
        return shortfall(self.levels, at.heights + relief + at.on_heights(peaks), otherwise)


@pytree
class Raised(Term):
    """The objective itself, in the stages of a solve that has it."""

    radiated: Power | None
    path: np.ndarray | None
    """For directivity, the first pattern's power, and the way from the settings to its ports."""
    objective: Objective = static()
    on_coverage = ("sought",)

    @staticmethod
    def seeking(objective: Objective | None, scene: Scene) -> "Raised | None":
        if objective is not Objective.DIRECTIVITY:
            return Raised(None, None, objective) if objective and objective.raises_beam else None
        first = scene.problem.views[0]
        return Raised(scene.power_form(first), scene.now(first).path, objective)

    def field_residuals(self, at: Point, goal: Coefficients) -> Constraints:
        return {"sought": only(goal.raises_beam, at.samples.terms["gain"].under(at, at.t, -1))}

    def base(self, at: Point) -> Scalar:
        """The logarithm of the root of the radiated power, of ‖w‖ or of the largest amplitude."""
        if self.radiated is None:
            is_by_norm = self.objective is Objective.GAIN and not at.samples.is_lit
            return norm_of(at.weights, at.samples) if is_by_norm else at.cap
        first = at.weights[: len(at.weights) // at.samples.masks]
        return jnp.log(self.radiated(first if self.path is None else first * self.path)) / 2

    def loss(self, at: Point, goal: Coefficients) -> Scalar:
        # Searches stop at a share of the objective's value, which these keep near 0.
        usual = {Objective.GAIN: at.feed.unit, Objective.EIRP: at.feed.unit / at.feed.root}
        return goal.raises_beam * (self.base(at) - jnp.log(usual.get(self.objective, 1.0)))

    def least_t(self, at: Point, goal: Coefficients) -> Scalar:
        return where_sought(goal.raises_beam, at.samples.terms["gain"].under(at).max())

    def lowered(self, at: Point, aim: Objective | None) -> Array | None:
        return at.samples.terms["gain"].under(at) + self.base(at)

    def padded(self, count: int) -> "Raised | None":
        if not isinstance(self.radiated, PairPower):
            return self if self.radiated is None else None
        path = None if self.path is None else lengthened(self.path, count)
        return updated(self, radiated=self.radiated.padded(count), path=path)


TERM = Sought
