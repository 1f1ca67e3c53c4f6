"""The optimisation problem that `auto`, `gradient`, `thinning`, `positions` and `Solver` solve.

    unknowns --feed--> weights --probes--> values --terms--> residuals, each at most 0

The unknowns are the feed's, and then the few `Levels`: t, and the middle m of each beam's band.

    minimise    t + the terms' losses, with a small price on ‖w‖²
    subject to  |F| ≤ its limit, and 0 dB at most      at every sample
                |ln(|F| / shape) - m| ≤ ripple / 2     at the samples of a shaped beam
                |F| ≥ its floor                        at the samples of a beam or fill with one
                max |F| ≥ 0 dB                         over each pattern's beams
                |S w| ≤ most reflection · |w|          at each port, if the match is limited
                one null between opposite lobes        in each difference beam
                the excitation limits, and the cap on ‖w‖²

A limit in dBi is a multiple of ‖w‖, and one in dBW a multiple of the largest amplitude. Where a
pattern would radiate more than ‖w‖², the root of that ratio multiplies both. The goal says what t
is, and each term in `_terms` says how:

    meeting the mask             added to every limit, so it is the worst violation
    sidelobes, ripple, rms       added to those limits alone
    dynamic range, smoothness    the logarithm of that ratio
    directivity, gain, EIRP      minus a floor under the beam. The logarithm of the radiated field,
                                 of ‖w‖ or of the largest amplitude joins the objective.
    slope, several masks         at rest. The objective is the figure's own logarithm.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._optimize.problem import Constraints, Scalar, Vector
from jaxsynth._problem.projection import project
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.compiler import Work, inlined
from jaxsynth._runtime.complexes import magnitude
from jaxsynth._runtime.pytree import pytree, updated
from jaxsynth._sampling.feed import Feed, Weights
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.point import Levels, Point, power_levels
from jaxsynth._sampling.samples import Samples
from jaxsynth._sampling.term import Term
from jaxsynth._terms.layout import Movable

Field = Complex[Array, " m"]
# The weight of t's floor, which must hold against the objective's own slope of 1.
_FLOOR_WEIGHT = 10


@pytree
class Formulation:
    samples: Samples
    feed: Feed
    goal: Coefficients
    own: dict[str, Term]
    """The terms of this stage alone, besides those of the samples."""
    movable: Movable | None = None
    """If given, the unknowns begin with the elements' positions."""

    @property
    def terms(self) -> list[Term]:
        moving = [self.movable] if self.movable else []
        return [*self.samples.terms.values(), *self.own.values(), *moving]

    def evaluate(self, x: Vector) -> tuple[Scalar, Constraints]:
        weights = self.solution(x)
        samples = self.movable.placed(self.samples, x) if self.movable else self.samples
        field, powers = samples.operator.forward(weights), power_levels(weights, samples)
        value, constraints = self.in_weights(weights, x)
        return value, constraints | self.in_field(field, x, powers)

    @property
    def level_count(self) -> int:
        return 2 + len(self.samples.beams.group) + len(self.samples.beams.level)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return (self.movable.size if self.movable else 0) + self.feed.size + self.level_count

    def levels(self, x: Vector | np.ndarray) -> Levels:
        """The last of the unknowns, by name."""
        own, beams = x[-self.level_count :], len(self.samples.beams.level)
        return Levels(*(own[part] for part in np.s_[0, 1, 2:-beams, -beams:]))  # type: ignore[arg-type]

    @inlined
    def solution(self, x: Vector) -> Weights:
        """The weights."""
        z = x[self.movable.size if self.movable else 0 : -self.level_count]
        return self.feed.weights(z, self.levels(x).largest)

    def point(self, x: Vector, **values: Array) -> Point:
        levels, feed, goal = self.levels(x), self.feed, self.goal
        levels = levels._replace(t=jnp.where(goal.is_distance, goal.floor, levels.t))
        cap = levels.largest + jnp.log(feed.unit / feed.root * self.samples.full_drive)
        return Point(self.samples, levels, cap, feed, x, **values)  # type: ignore[arg-type]

    @inlined
    def in_field(self, field: Field, x: Vector, intake: Vector) -> Constraints:
        """Of `x` it reads only the levels. `intake` is from `power_levels`."""
        at = self.point(x, field=field, intake=intake)
        return {k: g for term in self.terms for k, g in term.field_residuals(at, self.goal).items()}

    @inlined
    def in_weights(self, weights: Weights, x: Vector) -> tuple[Scalar, Constraints]:
        """The objective, and the residuals that do not pass through the far field's samples."""
        at, goal = self.point(x, weights=weights), self.goal
        total = jnp.where(goal.is_distance, 0, at.t)
        constraints = {"lowest": _FLOOR_WEIGHT * (goal.floor - at.t)[None]}
        for term in self.terms:
            constraints |= term.residuals(at, goal)
            if (loss := term.loss(at, goal)) is not None:
                total += loss
        return total, constraints

    def unknowns(self, weights: Weights) -> Vector:
        """Those nearest to these weights, scaled to the mask, with t at its worst."""
        feed, goal, weights = self.feed, self.goal, project(weights, self.feed.allowed)
        field = self.samples.operator.forward(weights)
        full, is_bounded = self.samples.full_drive, feed.allowed.bounded
        is_by_load = self.samples.amplifiers and not is_bounded
        cap = self.samples.drive(weights) if is_by_load else full * magnitude(weights).max()
        at = Point.fitted(self.samples, weights, field, jnp.log(cap))
        at = replace(at, feed=feed)
        each = [t for term in self.terms if (t := term.least_t(at, goal)) is not None]
        t = jnp.maximum(jnp.nan_to_num(jnp.stack(each).max(), neginf=0), goal.floor)
        first = jnp.stack([t, at.cap - jnp.log(feed.unit / feed.root * full)])
        return jnp.concatenate([feed.unknowns(at.weights), first, *at.levels[2:]])

    def with_term(self, name: str, **values: object) -> "Formulation":
        """With these fields of one of its own terms changed, if it has that term."""
        changed = {name: updated(self.own[name], **values)} if name in self.own else {}
        return updated(self, own=self.own | changed)


@partial(compiled, work=Work.BRIEF)
def unknowns_of(
    weights: Complex[Array, "starts n"], formulation: Formulation
) -> Float[Array, "starts x"]:
    return jax.vmap(formulation.unknowns)(weights)
