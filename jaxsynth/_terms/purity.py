"""The cross-polar field against the co-polar one in a beam: axial ratio, and discrimination."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxsynth._arrays.polarization import cross_polar
from jaxsynth._masks.ratios import INTERFERENCE
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import einsum, power
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.ratios import Held, Ratio, limits_in
from jaxsynth._sampling.scene import Scene

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem

# Of the patterns that stand for a range, a shaped beam starts with one in this many.
_SPARSER = 8


@pytree
class Purity(Ratio):
    name = "purity"

    @staticmethod
    def groups(scene: Scene) -> list[Held]:
        problem, firsts = (
            scene.problem,
            {view.state: view for view in scene.problem.views[::-1] if not view.is_side},
        )
        stated = [
            (s, *own)
            for s, view in firsts.items()
            for own in limits_in(view)
            if own[1] != INTERFERENCE
        ]
        if not stated:
            return []
        views = list(problem.views)
        if "purity" not in scene.last and not scene.has_climbers:
            is_shaped = any(beam.is_shaped for view in firsts.values() for beam in view.beams)
            between = [
                view for view in problem.patterns.throughout()[len(views) :] if not view.is_side
            ]
            views += between[:: _SPARSER if is_shaped else 1]
        return [
            Held([view for view in views if view.state == state and not view.is_side], beam, key)
            for state, beam, key in stated
        ]

    @staticmethod
    def rows_at(scene: Scene, view: View, towards: Any) -> Any:
        arrays = (array := scene.now(view).array), cross_polar(array)
        return scene.xp.stack([scene.fields(own, towards) for own in arrays]) * scene.path(view)

    def powers(self, at: Point) -> tuple[Array, Array]:
        own = at.weights.reshape(at.samples.masks, -1)
        fields = einsum("gpkn,gn->pgk", self.rows, jnp.stack([own[state] for state in self.states]))
        return power(fields[0]), power(fields[1])

    def is_convex(self, sampled: "SampledProblem") -> bool:
        return sampled.problem.is_one_pencil


TERM = Purity
