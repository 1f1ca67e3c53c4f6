"""|F| <= its limit at every sample, and 0 dB where the mask names none."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import FREE_DB, Kind
from jaxsynth._optimize.problem import Constraints, Scalar
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import pytree, static
from jaxsynth._sampling.goals import Coefficients, Goal
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.term import (
    NO_EXCESS,
    Multipliers,
    Term,
    where_sought,
)

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem
    from jaxsynth._sampling.sampling import Sampling

# |F| has no second derivative at a null, and symmetric arrays put exact nulls on round samples.
# So the residual has sqrt(|F|² + r²), with r this share of the ceiling, which moves no boundary.
_ROUNDING = 0.2
# max(t, 0) is rounded over this many nepers, about 0.01 dB, so that its slope has no jump.
_HINGE = 1e-3


@pytree
class Ceiling(Term):
    level: Float[np.ndarray, " m"]
    """Where it is a gain or an EIRP, it is for weights whose norm or largest amplitude is 1."""
    is_sidelobe: Bool[np.ndarray, " m"]
    is_null: Bool[np.ndarray, " m"]
    is_open: Bool[np.ndarray, " m"]
    in_unit: tuple[Float[np.ndarray, " m"], ...]
    """For each of `units`, 1 where a ceiling is in that unit."""
    units: tuple[Unit, ...] = static()

    @classmethod
    def of(cls, scene: Scene) -> "Ceiling":
        xp, each, columns = scene.xp, scene.by_sample, scene.columns
        units = tuple(unit for unit in Unit if unit in scene.problem.ceiling_units - {Unit.PEAK})
        is_beam = each(lambda _, zone: zone.kind is Kind.BEAM) & columns.is_listed
        peak_db = xp.where(is_beam, each(lambda _, zone: zone.peak_db), FREE_DB)
        limit_db = columns.level_db - each(lambda view, zone: view.unit_levels[zone.unit])
        is_covered = each(lambda _, zone: zone.kind.is_coverage)
        return Ceiling(
            xp.exp(xp.where(is_covered, peak_db, limit_db) / NEPER_DB),
            each(lambda _, zone: zone.kind is Kind.SIDELOBES),
            each(lambda _, zone: zone.kind in (Kind.NULLS, Kind.CROSS_POLAR)),
            each(lambda _, zone: zone.kind is Kind.WHOLE),
            tuple(1.0 * each(lambda _, z, u=u: z.unit is u and z.kind.is_limit) for u in units),  # type: ignore[misc]
            units,
        )

    def against_peak(self, at: Point) -> Float[Array, " m"]:
        """Each as an amplitude against its own pattern's 0 dB."""
        if not self.units:
            return jnp.asarray(self.level)
        peaks = (at.samples.beams.on_samples(at.peak_in(u, from_below=False)) for u in self.units)
        return self.level * jnp.exp(-sum(map(jnp.multiply, self.in_unit, peaks)))

    def over(self, at: Point) -> Float[Array, " m"]:
        """In nepers."""
        return jnp.log(at.powers + jnp.finfo(at.powers.dtype).tiny ** 0.6) / 2 - jnp.log(
            self.against_peak(at)
        )

    def field_residuals(self, at: Point, goal: Coefficients) -> Constraints:
        t, ceiling, for_mask = at.t, self.against_peak(at), goal.seeks_mask
        # 0 dB gives way with the rest, but has no margin to be tightened by.
        miss = for_mask * jnp.maximum(t, 0) ** 2 / (abs(t) + _HINGE)
        gain = jnp.ones((), t.dtype)
        for is_kind, nepers in (
            (self.is_open, goal.headroom - miss),
            (self.is_null, goal.limit_margin - for_mask * t),
            (self.is_sidelobe, goal.limit_margin - _lowers_sidelobes(goal) * t),
        ):
            gain = jnp.where(is_kind, jnp.exp(2 * nepers), gain)
        at_limit = (1 + _ROUNDING**2) ** 0.5
        over = jnp.sqrt(at.powers * gain * ceiling**-2 + _ROUNDING**2) - at_limit
        return {"ceiling": over * at_limit * jnp.minimum(ceiling / goal.softness, 1)}

    def least_t(self, at: Point, goal: Coefficients) -> Scalar:
        worst = jnp.where(self.is_sidelobe, self.over(at), NO_EXCESS).max()
        return where_sought(_lowers_sidelobes(goal), worst)

    def excess(self, at: Point) -> dict[str, Array]:
        over = self.over(at)
        return {
            "limits": jnp.where(self.is_sidelobe | self.is_null, over, NO_EXCESS),
            "rules": jnp.where(self.is_open, over, NO_EXCESS),
        }

    def excess_names(self, sampling: "Sampling") -> dict[str, np.ndarray]:
        return dict.fromkeys(("limits", "rules"), sampling.zone_names[sampling.owner])

    def lowered(self, at: Point, aim: Objective | None) -> Array | None:
        is_own = aim is Objective.SIDELOBES
        return jnp.where(self.is_sidelobe, self.over(at), NO_EXCESS) if is_own else None

    def sample_prices(self, verdict: Verdict, held: Multipliers, goal: Goal) -> np.ndarray:
        """The multipliers, for a residual that is the plain relative error."""
        ceiling, first = np.asarray(self.level), verdict.checks[0]
        for unit, own in zip(self.units, self.in_unit, strict=True):
            peak_db = first.peak_in(unit) - first.view.unit_levels[unit]
            ceiling = ceiling / 10 ** (np.asarray(own) * peak_db / 20)
        return held["ceiling"] * ceiling / np.maximum(ceiling, goal.softness)

    def prices(
        self, sampled: "SampledProblem", verdict: Verdict, held: Multipliers, goal: Goal
    ) -> dict[str, float]:
        """A limit that the objective itself lowers has no price."""
        is_lowered = np.asarray(self.is_sidelobe) & (goal.aim is Objective.SIDELOBES)
        return sampled.by_name(
            self.sample_prices(verdict, held, goal) * ~is_lowered,
            sampled.sampling.owner,
            lambda zone: zone.kind.is_limit and f"mask.{zone.name}",
        )


def _lowers_sidelobes(goal: Coefficients) -> np.bool:
    return goal.seeks_mask | goal.seeks(Objective.SIDELOBES)


TERM = Ceiling
