"""A mask whose weights may take any scale peaks no lower than the first.

The price on the weights' power would otherwise shrink them to nothing.
"""

import numpy as np
from jaxtyping import Int

from jaxsynth._masks.levels import Unit
from jaxsynth._optimize.problem import Constraints
from jaxsynth._problem.feasible import Form
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.term import Term, only


@pytree
class Scales(Term):
    patterns: Int[np.ndarray, " masks"]
    """The first of each such mask."""

    @classmethod
    def of(cls, scene: Scene) -> "Scales | None":
        problem, feeds = scene.problem, scene.problem.feeds
        is_free = feeds.has_own_scale | (feeds.together & (Unit.EIRP not in problem.floor_units))
        is_held = problem.excitation.dynamic_range or problem.objective is Objective.DYNAMIC_RANGE
        if not is_free[1:].any() or is_held or problem.feasible.form is Form.PHASE:
            return None
        states = [view.state for view in problem.views if not view.is_side]
        return Scales(np.array([states.index(1 + int(own)) for own in np.flatnonzero(is_free[1:])]))

    def field_residuals(self, at: Point, goal: Coefficients) -> Constraints:
        return {"scales": only(~goal.seeks(Objective.EIRP), -at.zeros[self.patterns])}


TERM = Scales
