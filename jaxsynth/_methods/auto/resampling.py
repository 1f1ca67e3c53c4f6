"""From samples to the true pattern: solve, verify, add the extrema, and solve again."""

from typing import NamedTuple, Protocol

from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.auto.stages import Candidate, logged, unseen_db, verified
from jaxsynth._methods.method import Settings
from jaxsynth._optimize.problem import Constraints, Minimum
from jaxsynth._runtime.stops import Stop
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.sampled_problem import SampledProblem


class Round(NamedTuple):
    number: int
    sampled: SampledProblem
    goal: Goal
    found: Minimum
    verdict: Verdict
    unseen_db: float
    """How much worse the true pattern is than the solver believes."""
    best: Verdict


class Finish(Protocol):
    """A minimiser's own rules for those rounds."""

    @property
    def name(self) -> str: ...

    def why_to_stop(self, done: Round) -> Stop | None:
        """None to go on."""

    def reach_db(self, done: Round) -> float:
        """Extrema this near to the worst are added."""

    def again(
        self, done: Round, sampled: SampledProblem, held: Constraints, /
    ) -> tuple[Minimum, Goal]:
        """The next solve, on the new samples, and the goal that it was for."""


def between_samples(
    finish: Finish, sampled: SampledProblem, settings: Settings, found: Minimum, goal: Goal
) -> Candidate:
    """The best verified design, from a minimum on the first samples."""
    best, number = None, 0
    while True:
        latest = verified(sampled, found, goal)
        verdict, best = latest.verdict, latest.if_better_than(best)
        settings.clock.offer(verdict)
        unseen = unseen_db(sampled, found, goal, verdict)
        done = Round(number, sampled, goal, found, verdict, unseen, best.verdict)
        if (stop := finish.why_to_stop(done)) or settings.clock.is_over():
            return logged(settings, finish.name, goal, best, stop or Stop.OUT_OF_STEPS)
        settings.progress("Resampling at the extrema", 1 - 0.5 * 0.85**number)
        sampled, held = sampled.resampled(verdict, found.multipliers, finish.reach_db(done))
        (found, goal), number = finish.again(done, sampled, held), number + 1
