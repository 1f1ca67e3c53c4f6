"""|F| >= its floor, over a beam or a fill that has one."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.beam import FLOOR_KEYS
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import Zone
from jaxsynth._optimize.problem import Constraints, Scalar
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.pytree import pytree, static
from jaxsynth._sampling.goals import Coefficients, Goal
from jaxsynth._sampling.point import Point, shortfall
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.term import (
    NO_EXCESS,
    PENCIL_WEIGHT,
    Multipliers,
    Term,
    where_sought,
)

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem
    from jaxsynth._sampling.sampling import Sampling

# A distance tightens floors by this share of its margin, as a dB of gain is dear.
_DISTANCE_SHARE = 0.15


@pytree
class Floor(Term):
    levels: tuple[Float[np.ndarray, " b+beams"], ...]
    """For each of `units`, the floor or 0 at each of `Point.heights`."""
    units: tuple[Unit, ...] = static()
    on_coverage = ("floors",)

    @classmethod
    def of(cls, scene: Scene) -> "Floor | None":
        def floors(unit: Unit) -> Any:
            return scene.lowest(
                scene.columns.on_floor,
                lambda view, zone: zone.floors.get(unit, -np.inf) - view.unit_levels[unit],
            )

        units = tuple(unit for unit in Unit if unit in scene.problem.floor_units)
        return Floor(tuple(map(floors, units)), units) if units else None

    def under(self, at: Point, relief: Any = 0, otherwise: float = NO_EXCESS) -> Array:
        """In nepers, so that giving up the beam for a lower t always costs more than it gains."""
        lifts = (
            0 if unit is Unit.PEAK else at.on_heights(at.peak_in(unit, from_below=True))
            for unit in self.units
        )
        pairs = zip(self.levels, lifts, strict=True)
        return jnp.stack([shortfall(f, at.heights + relief + up, otherwise) for f, up in pairs])

    def field_residuals(self, at: Point, goal: Coefficients) -> Constraints:
        beams = at.samples.beams
        is_alone = jnp.r_[matmul(beams.is_pencil, beams.member), jnp.ones_like(beams.level)]
        weight = 1 + (PENCIL_WEIGHT - 1) * goal.is_distance * is_alone
        return {"floors": weight * self.under(at, relief(at, goal), -1)}

    def least_t(self, at: Point, goal: Coefficients) -> Scalar:
        return where_sought(goal.seeks_mask, self.under(at).max())

    def excess(self, at: Point) -> dict[str, Array]:
        return {"limits": self.under(at)}

    def excess_names(self, sampling: "Sampling") -> dict[str, np.ndarray]:
        def of_unit(unit: Unit) -> np.ndarray:
            return sampling.names_of(lambda z: z.name + f".{FLOOR_KEYS.get(unit)}" * bool(z.beam))

        beams = [number for number, zone in enumerate(sampling.zones) if zone.beam]
        owner = np.r_[sampling.owner[sampling.index], beams]
        return {"limits": np.array([of_unit(unit)[owner] for unit in self.units])}

    def prices(
        self, sampled: "SampledProblem", verdict: Verdict, held: Multipliers, goal: Goal
    ) -> dict[str, float]:
        sampling, found = sampled.sampling, dict[str, float]()
        beams = [number for number, zone in enumerate(sampling.zones) if zone.beam]
        for unit, own in zip(self.units, held["floors"], strict=True):

            def name(zone: Zone, unit: Unit = unit) -> str | bool:
                key = f".{FLOOR_KEYS.get(unit)}" if zone.beam else ""
                return unit in zone.floors and f"mask.{zone.key}{key}"

            found |= sampled.by_name(own, np.r_[sampling.owner[sampling.index], beams], name)
        return found

    def is_convex(self, sampled: "SampledProblem") -> bool:
        return not any(mask.fills for mask in sampled.problem.masks)


def relief(at: Point, goal: Coefficients) -> Scalar:
    """The nepers by which a goal lowers the floors."""
    return (
        jnp.where(goal.is_distance, _DISTANCE_SHARE * at.t, goal.seeks_mask * at.t)
        - goal.floor_margin
    )


TERM = Floor
