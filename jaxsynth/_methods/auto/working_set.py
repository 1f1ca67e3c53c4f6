"""The most gain from one pencil beam whose samples are dear, by descents on those that bind.

Such a design touches its ceilings in few places. So the method of multipliers works on the samples
nearest to them, which are chosen afresh from all the others at each update.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxsynth._fields.pattern import MANY_ELEMENTS
from jaxsynth._methods.auto.descent import by_lbfgs, first_multipliers, first_strength
from jaxsynth._methods.auto.first_order import SOFTNESS
from jaxsynth._methods.auto.resampling import Round, between_samples
from jaxsynth._methods.auto.stages import Candidate, holds_well, tightened
from jaxsynth._methods.method import Settings
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._optimize.problem import Constraints, Minimum, Scalar, Vector
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import on_device, updated
from jaxsynth._runtime.stops import Stop
from jaxsynth._sampling.formulation import Formulation
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.range_sampler import reads_one_factor
from jaxsynth._sampling.sampled_problem import SampledProblem

# The set starts at this size, and grows if it holds under this share of the samples that are over.
_FIRST_SIZE, _LEAST_SHARE = 2048, 0.25
# It does not grow once its matrix has this many entries.
_MOST_ENTRIES = 3e6
# A range on fewer elements gets Newton steps.
_LEAST_IN_A_RANGE = 200
_STEPS, _MOST_UPDATES, _MOST_ROUNDS = 120, 30, 12
# The penalty stiffens by the first of these unless the violation has fallen to the second.
_STIFFENING, _ENOUGH_FALL, _MOST_STIFFENING = 1.6, 0.7, 100
# In nepers: the samples hold with this violation, and an update that gains so little is the last.
_HOLDS, _IDLE = 3e-3, 2e-4
# Past this violation the mask is left to the solvers that can explain a miss.
_HOPELESS = 0.03
# The gain that is given up for room under the ceilings, which saves rounds, and the most room.
_GIVEN_UP_DB, _MOST_ROOM_DB = 0.004, 0.06


def suits_a_working_set(sampled: SampledProblem) -> bool:
    problem, count, first = sampled.problem, len(sampled.problem.array), sampled.problem.views[0]
    is_pencil = len(problem.masks) == len(first.beams) == 1 and first.beams[0].is_pencil
    is_plain = sampled.allowed.is_unlimited and sampled.basis is None and not problem.extra_loss
    if not (is_pencil and is_plain and sampled.objective and sampled.objective.raises_beam):
        return False
    if ranges := sampled.sampling.ranges:
        is_affordable = _LEAST_IN_A_RANGE <= count <= _MOST_ENTRIES / _FIRST_SIZE
        return (
            is_affordable
            and "match" not in sampled.samples.terms
            and reads_one_factor(ranges[0].model)
        )
    return sampled.is_convex and first.lattice is None and count > MANY_ELEMENTS


@compiled
def _evaluated(x: Vector, formulation: Formulation) -> tuple[Scalar, Constraints]:
    return formulation.evaluate(x)


@dataclass
class _WorkingSet:
    settings: Settings
    weakest: float
    name: str = "multipliers on a working set"
    stiffening: float = 1.0
    size: int = _FIRST_SIZE

    def descend(
        self, sampled: SampledProblem, x: np.ndarray, goal: Goal, held: Constraints
    ) -> Minimum:
        whole, last, violation = sampled.formulation(goal), np.inf, np.inf
        residuals, held = jax.device_get(_evaluated(x, whole))[1], jax.tree.map(np.array, held)
        for _ in self.settings.clock.each(range(_MOST_UPDATES)):
            found = self._on_the_set(sampled, x, whole, residuals, held)
            x, before = np.asarray(found.x), violation
            value, residuals = jax.device_get(_evaluated(x, whole))
            violation = max(own.max(initial=0) for own in residuals.values())
            value = value + sum((held[name] * own).sum() for name, own in residuals.items())
            if found.stop is Stop.NOT_FINITE or (violation < _HOLDS and abs(value - last) < _IDLE):
                break
            if found.violation > max(_HOLDS, violation / 2) and violation > _ENOUGH_FALL * before:
                self.stiffening = min(self.stiffening * _STIFFENING, _MOST_STIFFENING)
            last = value
        return found._replace(multipliers=held, violation=np.float64(violation))  # type: ignore[arg-type]

    def _on_the_set(
        self,
        sampled: SampledProblem,
        x: np.ndarray,
        whole: Formulation,
        residuals: Constraints,
        held: dict[str, Any],
    ) -> Minimum:
        """One descent, whose multipliers take the place of those that are `held`."""
        strength, sampling = self.weakest * self.stiffening, sampled.sampling
        urgency = np.array(residuals["ceiling"] + held["ceiling"] / strength)
        urgency[sampling.in_beams] = np.inf
        wanted = (urgency > 0).sum() * _LEAST_SHARE
        while self.size < min(wanted, _MOST_ENTRIES / len(sampled.problem.array)):
            self.size *= 2
        chosen = np.argsort(-urgency, kind="stable")[: self.size]
        part = updated(whole, samples=sampling.subset(chosen))
        places = sampled.places_of(chosen, held)
        own = held | {name: held[name][..., at] * (at >= 0) for name, at in places.items()}
        given = x, on_device(self.settings.in_precision(part)), Penalty(own, strength)
        found = self.settings.clock.within(self.name, partial(by_lbfgs, *given, budget=_STEPS))
        for name, values in found.multipliers.items():
            at = places.get(name, np.arange(values.shape[-1]))
            held[name][...] = 0
            held[name][..., at[at >= 0]] = values[..., at >= 0]
        return found

    def why_to_stop(self, done: Round) -> Stop | None:
        if holds_well(done.verdict):
            return Stop.CONVERGED
        if not done.found.violation < _HOPELESS:
            return Stop.STALLED
        return Stop.OUT_OF_STEPS if done.number + 1 == _MOST_ROUNDS else None

    def reach_db(self, done: Round) -> float:
        return 1 + done.unseen_db

    def again(
        self, done: Round, sampled: SampledProblem, held: Constraints
    ) -> tuple[Minimum, Goal]:
        is_sidelobe = np.asarray(done.sampled.samples.terms["ceiling"].is_sidelobe)
        goal, price = done.goal, float(done.found.multipliers["ceiling"] @ is_sidelobe) + 1e-9
        if done.number and done.verdict.excess_db < _MOST_ROOM_DB:
            goal = tightened(sampled, goal, done.verdict)
        room = min(_GIVEN_UP_DB / price, _MOST_ROOM_DB) / NEPER_DB
        goal = replace(goal, limit_margin=max(goal.limit_margin, room))
        return self.descend(sampled, np.asarray(done.found.x), goal, held), goal


def on_a_working_set(
    sampled: SampledProblem, settings: Settings, start: np.ndarray, goal: Goal
) -> Candidate:
    goal = replace(goal, softness=SOFTNESS)
    finish = _WorkingSet(settings, first_strength(sampled, goal))
    settings.progress("Descending on the samples that bind", 0.2)
    x, zeros = sampled.unknowns_at(start, goal)[0], first_multipliers(sampled.formulation(goal))
    return between_samples(finish, sampled, settings, finish.descend(sampled, x, goal, zeros), goal)
