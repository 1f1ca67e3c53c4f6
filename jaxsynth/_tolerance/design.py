"""The best design that withstands its errors.

The problem is first solved with no errors, and keeps the positions, tiles and transmit side that it
chose. Trials, or the worst case, then say how much room each limit needs, and it is solved again
with that room. Continuous weights price their ceilings by `Risk` instead, which costs less of the
objective.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsynth._analysis.findings import TOLERANCE_DB, Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.attempts import solved
from jaxsynth._methods.auto.first_order import by_multipliers
from jaxsynth._methods.auto.stages import Candidate
from jaxsynth._methods.auto.strategy import DEFAULT_SOLVER, improve
from jaxsynth._methods.auto.symmetry import without_loss
from jaxsynth._methods.method import Outcome, Settings, Started
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._methods.table import METHODS
from jaxsynth._runtime.pytree import updated
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.point import rounded
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._tolerance.assessment import (
    Assessment,
    assessed,
    fresh_seed,
    trial_count,
    verified_count,
)
from jaxsynth._tolerance.bounded import worst_excesses
from jaxsynth._tolerance.limits import excesses, limits_of
from jaxsynth._tolerance.result import CONFIDENCE
from jaxsynth._tolerance.risk import Risk
from jaxsynth._tolerance.trials import Trials

_MOST_ROUNDS = 9
# Two sets of fresh trials, each wrong one time in forty, leave 95 % confidence.
_MOST_VERDICTS = 2
# In standard errors of a verdict's yield: the aim lies this far over what it must show, and may be
# passed by the second.
_CUSHION, _SLACK = 1.8, 1.5
# A worst case is aimed this many dB inside its limit, and may be the second.
_INSIDE_DB, _FAR_INSIDE_DB = 0.02, 0.08
# A design is final once another could gain less than this. Room takes a whole solve, which is dear.
_NEAR_DB, _NEAR_WITH_ROOM_DB = 0.005, 0.03
# A round that lowers `reach_db` by less than this has gained nothing.
_IDLE_DB = 0.05
# No ceiling is lowered by more than this in all, since the errors then drown what is left.
_MOST_ROOM_DB = 20.0
# The sum of the samples' chances is about this many times the chance that any passes its limit.
_OVERCOUNT = 4.0
# Of a limited time, this share is kept for the verdict's trials.
_FOR_TRIALS = 0.2


class _Round(NamedTuple):
    outcome: Outcome
    """Against the mask as it was stated."""
    trials: Trials | None
    nominal_db: np.ndarray
    excess_db: np.ndarray
    """A row for each trial, or one for the worst case."""
    score: float
    """The yield, or the least margin in the worst case."""
    reach_db: float
    """The excess that as many arrays keep under as must meet the mask."""

    def rank(self, aim: float) -> tuple[bool, bool, float]:
        verdict, is_enough = self.outcome.verdict, self.score >= aim
        return verdict.met, is_enough, -verdict.cost if is_enough else -self.reach_db


def _log_of_sum(weights: Array) -> Array:
    return jnp.log(rounded(weights).sum())


class _Search:
    def __init__(self, outcome: Outcome, method: str, settings: Settings) -> None:
        self.problem, self.method, self.settings = outcome.verdict.problem, method, settings
        assert self.problem.errors is not None
        self.errors = self.problem.errors
        self.limits = limits_of(self.problem, outcome.verdict.checks)
        self.rounds: list[_Round] = []
        self.rooms: dict[str, float] = {}
        self.risk: Risk | None = None
        # Each priced design's `Risk.level`, and the logarithm of its ceilings' rate of failure.
        self.levels: list[tuple[float, float]] = []
        # The round from which ceilings are given room, as other limits are.
        self.unpriced = 0
        self.lowers_sum = False
        self.counts = np.array([own.is_stated for own in self.limits])
        self.is_ceiling = np.array([own.rule in (Rule.LIMIT, Rule.REGION) for own in self.limits])
        self.has_level = np.array([own.rule is not Rule.PEAK for own in self.limits])
        self.is_priced = np.zeros(len(self.limits), bool)
        trials = self.tried(outcome).trials
        self.aim, self.slack = -TOLERANCE_DB, _FAR_INSIDE_DB
        if trials is None:
            return
        wanted = self.errors.yield_fraction
        self.error = (wanted * (1 - wanted) / trial_count(trials)) ** 0.5
        self.aim, self.slack = wanted + (CONFIDENCE + _CUSHION) * self.error, _SLACK * self.error
        limits = self.problem.excitation
        is_free = not (limits.is_stepped or limits.off_below is not None)
        if self.method == "auto" and is_free and self.problem.pursued:
            self.is_priced = self.counts & [
                own.rule in (Rule.LIMIT, Rule.MATCH) for own in self.limits
            ]

    def tried(self, outcome: Outcome) -> _Round:
        verdict, settings, trials = outcome.verdict, self.settings, None
        if self.errors.bounded:
            excess = worst_excesses(verdict, self.errors, self.limits)[None]
            score = -excess[0, self.counts].max(initial=-np.inf)
        else:
            last = self.rounds[-1].trials if self.rounds else None
            trials = Trials(verdict, self.errors, last.plain if last else None)
            count = trial_count(trials) // (1 if self.rounds else 4)
            batch = trials.sampled(fresh_seed(settings.seed, 0), count, settings.progress)
            excess = trials.judged(batch, settings.progress, verified_count(trials) // 3)
            score = trials.passes(excess).mean()
        nominal = excesses(self.problem, verdict.checks, self.limits)
        worst = excess[:, self.counts & self.has_level].max(axis=1, initial=-_MOST_ROOM_DB)
        reach = float(np.quantile(worst, self.errors.yield_fraction))
        self.rounds.append(_Round(outcome, trials, nominal, excess, float(score), reach))
        return self.rounds[-1]

    @property
    def best(self) -> _Round:
        return max(self.rounds, key=lambda own: own.rank(self.aim))

    def run(self) -> _Round:
        for _ in range(_MOST_ROUNDS):
            if self._is_final() or self.settings.clock.is_over():
                break
            self._plan()
            self.tried(outcome := self._within_reach())
            name = "again, with room for the errors"
            self.settings.stages.append(Stage(name, outcome.stop, outcome.verdict.excess_db))
            self.settings.clock.best = self.best.outcome.verdict
        return self.best

    def _is_final(self) -> bool:
        best = self.best
        if not best.rank(self.aim)[1]:
            return self.risk is None and len(self.rounds) > self.unpriced + 2 and self._idles(2)
        cost = best.outcome.verdict.cost
        short = [own.outcome.verdict.cost for own in self.rounds if own.score < self.aim]
        left = cost - max((own for own in short if own <= cost), default=cost)
        is_near = left < (_NEAR_DB if self.risk or self.errors.bounded else _NEAR_WITH_ROOM_DB)
        is_old = all(own is not best for own in self.rounds[-2:])
        return is_near or best.score < self.aim + self.slack or is_old

    def _idles(self, rounds: int) -> bool:
        reaches = [own.reach_db for own in self.rounds]
        return min(reaches[-rounds:]) > min(reaches[:-rounds]) - _IDLE_DB

    def _thresholds(self, last: _Round) -> tuple[np.ndarray, float]:
        """The excess that each limit reaches as often as it may fail, and how often that is."""
        if self.errors.bounded:
            return last.excess_db[0] + _INSIDE_DB, 0.0
        excess, allowed = last.excess_db, max(1 - self.aim - self.slack / 2, 1e-4)
        fails = (excess > TOLERANCE_DB).mean(axis=0)
        has_room = np.array([limit.name in self.rooms for limit in self.limits])
        binds = self.counts & ~self.is_priced & (has_room | (fails > allowed / 10))
        columns = [*excess[:, binds].T, *[excess[:, self.is_priced].max(axis=1, initial=-np.inf)]]
        columns = columns[: binds.sum() + self.is_priced.any()]
        ranks = np.argsort(np.argsort(columns, axis=1), axis=1).max(axis=0) / len(excess)
        level = float(np.quantile(ranks, 1 - allowed))
        return np.where(binds, np.quantile(excess, level, axis=0), -np.inf), 1 - level

    def _plan(self) -> None:
        last, before = self.rounds[-1], self.rounds[max(len(self.rounds) - 2, 0)]
        if self.risk is not None and not self.best.rank(self.aim)[1] and self._idles(1):
            # The errors drown the lobes, whose chances then no longer lead anywhere.
            self.risk, self.is_priced[:], self.unpriced = None, False, len(self.rounds) - 1
        if self._may_lower_sum() and len(self.rounds) > 1 and not self.best.rank(self.aim)[1]:
            self.lowers_sum, self.rooms, self.unpriced = True, {}, len(self.rounds)
            return
        (over, allowed), earlier = self._thresholds(last), self._thresholds(before)[0]
        for k, limit in enumerate(self.limits):
            if not self.counts[k] or np.isinf(over[k]):
                continue
            values = np.array([over[k], last.nominal_db[k], earlier[k], before.nominal_db[k]])
            room = self._room(limit.rule, self.is_ceiling[k] or limit.rule is Rule.RATIO, values)
            room += self.rooms.get(limit.name, 0) * (limit.rule is Rule.PEAK)
            if room > 0 or limit.name in self.rooms:
                self.rooms[limit.name] = float(np.clip(room, 0, _MOST_ROOM_DB))
        if self.is_priced.any():
            self._price(last, allowed)

    def _may_lower_sum(self) -> bool:
        """Many weights give one shaped beam, and the worst case goes with their Σ|w|."""
        is_open = not (self.lowers_sum or self.problem.extra_loss or self.problem.is_one_pencil)
        return is_open and self.errors.bounded and self.method == "auto"

    def _room(self, rule: Rule, adds: bool, values: np.ndarray) -> float:
        """From the threshold and the nominal excess, now and before. Errors add to a low field."""
        if rule is Rule.PEAK:
            return 3.0 * (values[0] > TOLERANCE_DB)
        over, nominal, over_before, before = 10 ** (values / 20) - 1 if adds else values
        slope = 1.0 if self.errors.bounded else 0.85
        if abs(nominal - before) > 1e-3 and np.isfinite(values[2]) and not self.errors.bounded:
            slope = float(np.clip((over - over_before) / (nominal - before), 0.5, 1.1))
        wanted = nominal - over / slope
        return float(-20 * np.log10(max(1 + wanted, (1 + nominal) / 4)) if adds else -wanted)

    def _price(self, last: _Round, allowed: float) -> None:
        if self.risk is None:
            assert last.trials is not None
            self.risk = Risk.in_trials(last.trials)
            bound = np.log(_OVERCOUNT * allowed)
        else:
            count = len(last.excess_db)
            fails = (last.excess_db[:, self.is_priced] > TOLERANCE_DB).any(axis=1).sum()
            rate = np.log(-np.log1p(-np.clip(fails, 1, count - 1) / count))
            self.levels.append((self.risk.measured(last.outcome.verdict.weights)[0], rate))
            run, rise = np.subtract(self.levels[-1], self.levels[max(len(self.levels) - 2, 0)])
            slope = np.clip(rise / run, 0.25, 1.5) if abs(run) > 0.1 else 0.8
            bound = float(self.risk.bound) + np.clip((np.log(allowed) - rate) / slope, -4, 3)
        self.risk = updated(self.risk, bound=np.float64(bound))

    def _within_reach(self) -> Outcome:
        """A mask with too much room is missed in all its limits, and in the stated ones too."""
        outcome, short_db = self._solved()
        if outcome.verdict.met or short_db <= 0 or self.settings.clock.is_over():
            return outcome
        self.rooms = {name: max(room - short_db - _IDLE_DB, 0) for name, room in self.rooms.items()}
        return self._solved()[0]

    def _solved(self) -> tuple[Outcome, float]:
        """And by how much it misses the mask that has room."""
        problem = self.problem.tightened(lambda name, _: self.rooms.get(name, 0))
        settings, weights = self.settings.unlogged(), self.rounds[-1].outcome.verdict.weights
        if self.method in ("auto", "gradient"):
            options = settings.options.model_copy(update={"starts": None})
            settings = replace(settings, starts=(weights,), options=options)
        if self.lowers_sum:
            problem = replace(problem, extra_loss=_log_of_sum)
            settings = replace(settings, starts=settings.starts if self.rooms else ())
        if self.risk is None:
            found = solved(problem, self.method, settings)
        else:
            problem = updated(problem, risk=self.risk)
            sampled = SampledProblem.of(problem, without_loss(problem), problem.pursued)
            sampled, starts = scaled_with_starts(sampled, settings, 1)
            start = Candidate(Verdict(problem, weights), Stop.STALLED)
            best = improve(
                sampled, settings, DEFAULT_SOLVER._replace(finish=by_multipliers), start, starts
            )
            found = Outcome(best.verdict, stop=best.stop)
        first = self.rounds[0].outcome
        stop = Stop.STALLED if found.stop is Stop.IMPOSSIBLE else found.stop
        verdict = Verdict(self.problem, found.verdict.weights)
        details = first.details | (found.details if found.verdict.met else {})
        notes = first.notes if self.method == "auto" else found.notes * found.verdict.met
        own = replace(first, notes=notes, verdict=verdict, details=details, stop=stop, limiting={})
        return own, found.verdict.excess_db


def withstanding(nominal: Outcome, method: str, settings: Settings) -> tuple[Outcome, Assessment]:
    """From the design that ignores the errors. Any hardware that it chose is kept."""
    if not nominal.verdict.met:
        return nominal, assessed(nominal.verdict, settings.seed, settings.progress)
    if METHODS[method].changes_hardware:
        method, settings = "auto", replace(settings, options=Started())
    search = _Search(nominal, method, settings)
    for draw in range(1, _MOST_VERDICTS + 1):
        with settings.clock.leaving(_FOR_TRIALS):
            best = search.run()
        found = assessed(best.outcome.verdict, settings.seed, settings.progress, draw, best.trials)
        if found.met or best.trials is None or best.score < search.aim or settings.clock.stop:
            break
        search.aim = min(best.score + search.error, 1)
    is_short = not found.met and best.outcome.stop is Stop.MET
    return replace(best.outcome, stop=Stop.STALLED) if is_short else best.outcome, found
