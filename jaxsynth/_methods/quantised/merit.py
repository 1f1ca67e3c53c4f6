"""How good a pattern is, by the terms' own measures, for a search that moves only the weights."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._analysis.findings import OFF_PEAK_DB, TOLERANCE_DB
from jaxsynth._fields.power import Power
from jaxsynth._methods.quantised.steps import Places, Steps
from jaxsynth._optimize.problem import Scalar
from jaxsynth._problem.feasible import Feasible
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import pytree, static, updated
from jaxsynth._sampling.feed import Feed
from jaxsynth._sampling.point import Excess, Point
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.samples import Samples
from jaxsynth._sampling.term import Term

# A design that misses its mask scores this and its miss, so that any which meets it is better.
MISSED = 32.0
# In nepers. More margin than this earns nothing.
_AMPLE_MARGIN = -0.5


class Measures(NamedTuple):
    """In nepers. Those that are not soft are the true ones on the samples."""

    soft_objective: Scalar
    soft_excess: Scalar
    objective: Scalar
    excess: Scalar
    broken: Scalar
    """How far the worst rule is broken, or 0. A rule has no margin to give."""

    @property
    def score(self) -> Scalar:
        miss = jnp.maximum(self.excess, self.broken)
        return jnp.where(miss > 0, MISSED + miss, self.objective)


@pytree
class Merit:
    samples: Samples
    own: dict[str, Term]
    """The terms of the objective, besides those of the samples."""
    slack: np.floating
    """How far the rules give way."""
    room: np.floating
    """How far inside the limits it keeps, for the lobes between the samples."""
    aim: Objective | None = static()

    @staticmethod
    def of(sampled: SampledProblem, samples: Samples, room_db: float = 0) -> "Merit":
        beams = [beam for view in sampled.problem.views for beam in view.beams]
        may_lean = all(beam.is_pencil and not beam.cone for beam in beams)
        # Real weights have a mirror lobe as high as the beam, whose samples may lie nearer its top.
        is_mirrored = sampled.problem.excitation.phase_count == 2
        slack_db = OFF_PEAK_DB if may_lean or is_mirrored else TOLERANCE_DB / 2
        slack, room = np.array([slack_db, room_db]) / NEPER_DB
        return Merit(samples, sampled.terms_of_objective, slack, room, sampled.objective)

    def with_radiated(self, radiated: Power | None) -> "Merit":
        """A codebook's beams share the form of the radiated power, and do not each carry it."""
        own = {
            k: updated(t, radiated=radiated) if k == "raised" else t for k, t in self.own.items()
        }
        return updated(self, own=own)

    def point(self, allowed: Feasible, weights: Array, field: Array) -> Point:
        feed = Feed(allowed, np.float32(1))
        return replace(Point.fitted(self.samples, weights, field), feed=feed)

    def measures(self, at: Point, sharpness: Scalar | float) -> Measures:
        """With no objective, the margin stands in for one."""

        def soft_max(values: Array) -> Scalar:
            top = jax.lax.stop_gradient(values.max())
            # The floor keeps the sum clear of denormal numbers, which are slow on a CPU.
            terms = jnp.exp(jnp.maximum(sharpness * (values - top), -30))
            return top + jnp.log(terms.sum()) / sharpness

        over, terms = Excess.of(at), [*self.samples.terms.values(), *self.own.values()]
        limits = jnp.concatenate([over.limits, over.bands]) + self.room
        soft, worst = soft_max(limits), limits.max()
        lowered = [x.ravel() for term in terms if (x := term.lowered(at, self.aim)) is not None]
        objectives = jnp.maximum(soft, _AMPLE_MARGIN), jnp.maximum(worst, _AMPLE_MARGIN)
        if self.aim is not None:
            values = jnp.concatenate(lowered) if lowered else jnp.zeros(1, worst.dtype)
            added = self.own["extra"].value(at) if "extra" in self.own else 0  # type: ignore[attr-defined]
            objectives = soft_max(values) + added, values.max() + added
        conditions = [x.max() for term in terms for x in term.conditions(at).values()]
        broken = jnp.stack([over.rules.max() - self.slack, *conditions]).max()
        return Measures(objectives[0], soft, objectives[1], worst, jnp.maximum(broken, 0))


@compiled
def judged(places: Places, merit: Merit, steps: Steps) -> tuple[Measures, Float[Array, " m"]]:
    """For rows of places. And at each sample, the least amplitude that any has to spare."""

    def one(own: Places) -> tuple[Measures, Complex[Array, " m"]]:
        weights = steps.delivered(own)
        at = merit.point(steps.allowed, weights, merit.samples.operator.forward(weights))
        spare = merit.samples.terms["ceiling"].against_peak(at) - jnp.sqrt(at.powers)
        return merit.measures(at, 1.0), spare

    measures, spare = jax.vmap(one)(places)
    return measures, spare.min(axis=0)
