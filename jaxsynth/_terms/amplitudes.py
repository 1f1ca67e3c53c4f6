"""Bounds on each amplitude against the largest, the dynamic range, and each amplifier's cap."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.levels import Unit
from jaxsynth._optimize.problem import Constraints, Scalar
from jaxsynth._problem.feasible import Form
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.complexes import highest, magnitude
from jaxsynth._runtime.pytree import pytree, static
from jaxsynth._sampling.goals import Coefficients, Goal
from jaxsynth._sampling.point import TIP, Point, rounded
from jaxsynth._sampling.scene import Scene
from jaxsynth._sampling.term import (
    LIMIT_WEIGHT,
    PLAY,
    WEAK_AMPLITUDE,
    Multipliers,
    Term,
    only,
    where_sought,
)

if TYPE_CHECKING:
    from jaxsynth._sampling.sampled_problem import SampledProblem

# A start's dynamic range counts as at most this, so that one faint element does not set t.
_WIDEST_START = 20


@pytree
class Amplitudes(Term):
    is_capped: bool = static()
    """Whether the largest amplitude matters, as it does to EIRP."""
    has_limit: bool = static()
    has_ceiling: bool = static()
    """Whether the mask has any level in dBW, and a ceiling."""

    @classmethod
    def of(cls, scene: Scene) -> "Amplitudes":
        problem = scene.problem
        units = (
            problem.absolute_units,
            problem.ceiling_units | problem.floor_units,
            problem.ceiling_units,
        )
        capped = {Unit.EIRP, Unit.GAIN} if problem.illumination else {Unit.EIRP}
        return Amplitudes(*(bool(capped & own) for own in units))

    def residuals(self, at: Point, goal: Coefficients) -> Constraints:
        allowed, on = at.feed.allowed, at.feed.allowed.high > 0
        if allowed.form is Form.PHASE or not (allowed.bounded or self.is_capped):
            return {}
        size, amplifiers = at.amplitudes, at.samples.amplifiers
        loads = self._loads(at, goal) if self.is_capped and amplifiers else {}
        if not (allowed.bounded or amplifiers is None):
            return loads
        if self.is_capped and not amplifiers:
            size = at.feed.allowed.by_amplitude(rounded(at.samples.at_ports(at.scaled)))
        size *= jnp.exp(-at.levels.largest)
        least = jnp.where(goal.seeks(Objective.DYNAMIC_RANGE), jnp.exp(-at.t), allowed.least)
        low = jnp.maximum(allowed.low, least)
        # If some are capped below 1, or a ceiling is an EIRP, the strongest must reach 1.
        must_reach = (allowed.high < on).any() | (self.has_ceiling and not amplifiers)
        leader = jnp.argmax(jnp.where(allowed.high >= 1 - 1e-7, size, -1))
        # A cap that only the objective needs would slow the search for the mask.
        is_capped = goal.raises_beam | (allowed.bounded or self.has_limit)
        over = size / jnp.maximum(allowed.high, 1e-9) - 1
        return loads | {
            "high": only(on & is_capped, LIMIT_WEIGHT * over),
            "low": only(on & (low > 0), LIMIT_WEIGHT * (low - size) / (low + WEAK_AMPLITUDE)),
            "leader": only(must_reach, LIMIT_WEIGHT * (1 - PLAY - size[leader, None])),
        }

    def _loads(self, at: Point, goal: Coefficients) -> Constraints:
        powers = at.samples.amplifiers.powers(at.samples.at_ports(at.scaled))  # type: ignore[union-attr]
        size = jnp.sqrt(powers + TIP**2) * jnp.exp(-at.levels.largest) / at.samples.full_drive
        return {
            "load": only(goal.raises_beam | self.has_limit, LIMIT_WEIGHT * (size - 1)),
            "driven": only(self.has_ceiling, LIMIT_WEIGHT * (1 - PLAY - highest(size)[None])),
        }

    def least_t(self, at: Point, goal: Coefficients) -> Scalar:
        return where_sought(goal.seeks(Objective.DYNAMIC_RANGE), spread_of(at))

    def lowered(self, at: Point, aim: Objective | None) -> Array | None:
        if aim is not Objective.DYNAMIC_RANGE:
            return None
        size = magnitude(at.weights)
        return jnp.where(at.weights != 0, jnp.log(size.max() / size), 0)

    def prices(
        self, sampled: "SampledProblem", verdict: Verdict, held: Multipliers, goal: Goal
    ) -> dict[str, float]:
        has_range = sampled.problem.excitation.dynamic_range and "low" in held
        if not has_range or goal.aim is Objective.DYNAMIC_RANGE:
            return {}
        low, least = np.asarray(sampled.allowed.low), float(sampled.allowed.least)
        total = LIMIT_WEIGHT * held["low"][: len(low)][low <= least].sum()
        return {"excitation.dynamic_range": total * least / (least + WEAK_AMPLITUDE)}

    def is_convex(self, sampled: "SampledProblem") -> bool:
        """It answers for the smoothness and the phases too."""
        return sampled.allowed.is_unlimited


def spread_of(at: Point) -> Scalar:
    """The logarithm of a start's dynamic range."""
    allowed, size = at.feed.allowed, magnitude(at.weights)
    weakest = jnp.where((allowed.high > 0)[allowed.amplitude_of], size, jnp.inf).min()
    return jnp.log(size.max() / jnp.maximum(weakest, size.max() / _WIDEST_START))


TERM = Amplitudes
