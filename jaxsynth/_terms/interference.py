"""A beam's power against the sum of those that are on with it, on its channel."""

from typing import Any

import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._masks.ratios import INTERFERENCE
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import einsum, power
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.ratios import Held, Ratio, limits_in
from jaxsynth._sampling.scene import Scene


@pytree
class Interference(Ratio):
    paths: Complex[np.ndarray, "groups masks n"]
    roles: Float[np.ndarray, "2 groups masks"]
    """1 for the beam's own mask, and then for those that interfere."""

    name = "interference"

    @staticmethod
    def groups(scene: Scene) -> list[Held]:
        views = (view for view in scene.problem.views if not view.is_side)
        return [Held([v], *own) for v in views for own in limits_in(v) if own[1] == INTERFERENCE]

    @classmethod
    def more(cls, scene: Scene, groups: list[Held]) -> tuple:
        problem, views = scene.problem, [held.views[0] for held in groups]
        paths = {(v.state, v.scale): scene.path(v) for v in problem.views}
        each, own = range(len(problem.masks)), np.eye(len(problem.masks))
        roles = [[own[view.state], 1.0 * problem.feeds.rivals(view.state)] for view in views]
        rows = [[paths[state, view.scale] for state in each] for view in views]
        return scene.xp.asarray(rows), np.swapaxes(roles, 0, 1)

    @staticmethod
    def rows_at(scene: Scene, view: View, towards: Any) -> Any:
        return scene.xp.stack([scene.fields(array, towards) for array in scene.now(view).parts])

    def powers(self, at: Point) -> tuple[Array, Array]:
        waves = self.paths * at.weights.reshape(at.samples.masks, -1)
        each = power(einsum("gpkn,gsn->pgks", self.rows, waves)).sum(axis=0)
        wanted, unwanted = (each * self.roles[:, :, None]).sum(axis=-1)
        return wanted, unwanted


TERM = Interference
