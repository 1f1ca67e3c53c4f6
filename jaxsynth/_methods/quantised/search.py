"""From continuous weights to verified codes: walks from several roundings, in rounds.

A walk sees only the samples that are near their limits, which are chosen afresh for each round.
The verifier judges the most promising codes, and its extrema join the samples.
"""

import jax
import numpy as np

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.cut import Cut
from jaxsynth._methods.auto.stages import holds_well
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._methods.quantised.merit import MISSED, Merit, judged
from jaxsynth._methods.quantised.polish import polished
from jaxsynth._methods.quantised.steps import GAIN, Places, Steps
from jaxsynth._methods.quantised.walk import CHAINS_A_CORE, Chain, walks
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.devices import in_use
from jaxsynth._runtime.sizes import bucket
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.sampled_problem import SampledProblem

# Samples that a walk sees for each weight, the fewest, and the most entries of their matrix.
_SEEN_FOR_EACH, _SEEN_FOR_ALL_LOBES, _FEWEST_SEEN, _MOST_ENTRIES = 2, 10, 256, 1e7
# Multiplications for a step of all the chains, and what a sample's own arithmetic counts as.
_STEP_BUDGET, _SAMPLE_COST, _MOST_CHAINS = 3e6, 100, 32
_STEPS, _MOST_ROUNDS = 40, 60
# A search ends after so many rounds that gain under this in all: with the mask met, and not.
_IDLE_MET, _IDLE_MISSED, _IDLE_DB = 3, 8, 0.01
# Up to this many weights, half of the chains start afresh in each round, and it waits longer.
_FEW, _PATIENCE_WITH_FEW = 24, 2
# The amplitudes that are rounded are raised to a power in this range.
_TAPERING = 0.8, 1.1
# Each chain has its own sharpness from this range, and the winners pass theirs on.
_SHARPNESSES = 6, 120
# Codes that the verifier judges in a round, and how near the worst its extrema join the samples.
_JUDGED, _REACH_DB = 4, 1.5
# A part with no steps is solved again after each search, for as long as that gains this much.
_MOST_POLISHES, _POLISH_DB = 3, 0.1


def seen_count(problem: Problem, is_stuck: bool = False) -> int:
    """Every lobe is near its limit where they are lowered, and may be where a search `is_stuck`."""
    is_all = is_stuck or problem.pursued is Objective.SIDELOBES
    each = _SEEN_FOR_ALL_LOBES if is_all else _SEEN_FOR_EACH
    return bucket(max(each * len(problem.array) * len(problem.masks), _FEWEST_SEEN))


def common_turn(problem: Problem, share: float) -> complex:
    """Where the phases are free to turn together, each turn rounds them differently."""
    limits = problem.excitation
    is_held = limits.phase is not None or limits.symmetric == "conjugate" or limits.real
    period = 360 if problem.states else limits.phase_step or 0
    return complex(np.exp(1j * np.radians(share * period * (not is_held))))


def _density(problem: Problem) -> float | None:
    """Samples a lobe. On a small array they are so many that the samples rank the codes truly."""
    view, count = problem.views[0], len(problem.array)
    if isinstance(view.domain, Cut):
        return float(np.clip(1000 / count, 10, 32))
    return float(np.clip((16_000 / count) ** 0.5, 4, 12)) if view.lattice or count <= 200 else None


def _rank(verdict: Verdict) -> float:
    """In dB, as `Measures.score` goes."""
    return verdict.cost if holds_well(verdict) else MISSED * NEPER_DB + verdict.excess_db


class _Search:
    def __init__(self, problem: Problem, continuous: Verdict, settings: Settings) -> None:
        self.problem, self.settings, self.weights = problem, settings, continuous.weights
        self.rng, count = np.random.default_rng(settings.seed), len(self.weights)
        # Which elements are on was decided with the continuous weights.
        off = None if problem.excitation.off_below is None else self.weights == 0
        self.steps = Steps.of(problem, off)
        self.sampled = SampledProblem.of(problem, None, problem.pursued, per_lobe=_density(problem))
        self.seen, self.room_db, self.spare = seen_count(problem), 0.0, np.inf
        affordable = _STEP_BUDGET / self.seen / (count + _SAMPLE_COST)
        # A second walk on a core costs less than the first, and one basin is a matter of luck.
        fewest = 2 * CHAINS_A_CORE if affordable > 1 else 2
        self.count = 2 ** int(np.log2(np.clip(affordable, fewest, _MOST_CHAINS))) * len(in_use())
        self.chains = self._fresh(np.arange(self.count) / self.count, 0)
        self.bests, self.tried = self.chains.places, set[bytes]()
        self.best_places = self._row(self.bests, 0)
        self.rounded = self.best = self.steps.verdict(problem, self.best_places)
        self.best_score = np.inf
        settings.clock.offer(self.best)
        self.sampled = self.sampled.with_extrema(self.best, _REACH_DB)

    @staticmethod
    def _row(places: Places, row: int) -> Places:
        return places[0][row], places[1][row]

    def _rounded(self, weights: np.ndarray, turn: float, is_varied: bool) -> Places:
        """A taper that is a little shallower or deeper rounds otherwise, and keeps its symmetry."""
        size = abs(weights) / abs(weights).max()
        if is_varied and self.problem.excitation.attenuator_step_db:
            lift = np.exp(self.rng.uniform(-0.5, 1) * self.steps.units[GAIN])
            size = np.minimum(lift * size ** self.rng.uniform(*_TAPERING), 1)
        turned = np.exp(1j * np.angle(weights)) * common_turn(self.problem, turn)
        return self.steps.nearest(self.problem, size * turned)

    def _fresh(self, turns: np.ndarray, noise: float | np.ndarray) -> Chain:
        count = len(turns)
        scatter = self.rng.normal(size=(count, len(self.weights), 2)) @ [0.5, 1j]
        scatter *= noise * self.rng.random((count, 1))
        rows = [
            self._rounded(self.weights * np.exp(own), turn, turn > 0)
            for turn, own in zip(turns, scatter, strict=True)
        ]
        sharpness = self.rng.permutation(np.geomspace(*_SHARPNESSES, count))
        places = tuple(map(np.stack, zip(*rows, strict=True)))
        return Chain(places, np.ones((count, 2)), sharpness)  # type: ignore[arg-type]

    def _judged(self, places: Places) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On all samples: each row's score and excess in dB, and what each sample can spare."""
        merit = Merit.of(self.sampled, self.sampled.samples_in(self.settings.single))
        measures, spare = jax.device_get(
            judged(*self.settings.in_precision((places, merit, self.steps)))
        )
        miss = np.maximum(measures.excess, np.where(measures.broken > 0, measures.broken, -np.inf))
        scores = np.where(miss > 0, MISSED + miss, measures.objective)
        return np.nan_to_num(scores, nan=np.inf) * NEPER_DB, miss * NEPER_DB, spare

    def _walk(self) -> None:
        # A sample that was near its limit is forgotten slowly, or the walks would go in circles.
        spare = self._judged(self.chains.places)[2]
        self.spare = np.minimum(spare, (self.spare + spare) / 2)
        samples = self.sampled.samples
        if self.seen * len(self.weights) <= _MOST_ENTRIES:
            samples = self.sampled.sampling.nearest_limits(self.spare, self.seen)
        given = self.chains, Merit.of(self.sampled, samples, self.room_db), self.steps
        seeds = self.rng.integers(2**31, size=self.count)
        self.chains, self.bests = walks(seeds, *self.settings.in_precision(given), _STEPS)

    def _verify(self) -> np.ndarray:
        """The codes that may beat the best. Returns each chain's score."""
        scores, misses, spare = self._judged(self.bests)
        self.spare, judged_count = np.minimum(self.spare, spare), 0
        for row in np.argsort(scores, kind="stable"):
            places = self._row(self.bests, row)
            if scores[row] >= self.best_score - _IDLE_DB / 10 or judged_count == _JUDGED:
                break
            if (name := np.concatenate(places).tobytes()) in self.tried:
                continue
            self.tried.add(name)
            verdict, judged_count = self.steps.verdict(self.problem, places), judged_count + 1
            hidden_db = max(verdict.excess_db, 0) - max(misses[row], 0)
            if misses[row] <= 0 and judged_count == 1 and len(self.weights) > _FEW:
                self.room_db = self.room_db + hidden_db if hidden_db else self.room_db * 0.7
            if verdict.beats(self.best) or np.isinf(self.best_score):
                self.best_score = scores[row] if holds_well(verdict) else _rank(verdict)
            if verdict.beats(self.best):
                self.best, self.best_places = verdict, places
                self.settings.clock.offer(verdict)
            self.sampled = self.sampled.with_extrema(verdict, _REACH_DB)
        return scores

    def _regroup(self, scores: np.ndarray, is_late: bool) -> None:
        """The better half walk on. The others start afresh, or from the best codes so far."""
        order, half = np.argsort(scores, kind="stable"), self.count // 2
        if len(self.weights) <= _FEW:
            others = self._fresh(self.rng.random(half), self.rng.permutation(half)[:, None] % 2)
        elif not is_late:
            return
        else:
            others = jax.tree.map(lambda rows: rows[order[np.arange(half) % 2]], self.chains)
            places = tuple(np.tile(own, (half, 1)) for own in self.best_places)
            sharpness = others.sharpness * self.rng.uniform(0.7, 1.4, half)
            others = others._replace(places=places, sharpness=sharpness)
        self.chains = jax.tree.map(
            lambda a, b: np.concatenate([a[order[:half]], b]), self.chains, others
        )

    def run(self, least_cost: float | None) -> Stop:
        idle, patience = 0, _PATIENCE_WITH_FEW if len(self.weights) <= _FEW else 1
        before = _rank(self.best)
        for number in range(_MOST_ROUNDS):
            if holds_well(self.best) and not self.problem.pursued:
                return Stop.MET
            is_near_bound = (
                self.best.met
                and least_cost is not None
                and self.best.cost < least_cost + 2 * _IDLE_DB
            )
            if is_near_bound or idle >= patience * (_IDLE_MET if self.best.met else _IDLE_MISSED):
                return Stop.CONVERGED
            if self.settings.clock.is_over():
                break
            self.settings.progress("Choosing the codes", 1 - 0.1 * 0.8**number)
            self._walk()
            self._regroup(self._verify(), number > 0)
            idle = 0 if _rank(self.best) < before - _IDLE_DB else idle + 1
            before = before if idle else _rank(self.best)
            if idle and not self.best.met:
                self.seen = seen_count(self.problem, is_stuck=True)
        return Stop.OUT_OF_STEPS

    def go_on_from(self, best: Verdict) -> None:
        self.best, self.best_places = best, self.steps.places_of(best.weights)
        self.best_score = self._judged(
            places := tuple(np.tile(own, (self.count, 1)) for own in self.best_places)
        )[0][0]
        self.chains = self.chains._replace(places=places)


def quantised(problem: Problem, outcome: Outcome, settings: Settings) -> Outcome:
    """The best codes that are found from a continuous design."""
    search = _Search(problem, outcome.verdict, settings)
    stop = search.run(outcome.least_cost)
    for number in range(_MOST_POLISHES if search.steps.has_free_part else 0):
        if stop is Stop.MET or settings.clock.is_over():
            break
        settings.progress("Solving for the part that has no steps", 0.97)
        better = polished(before := search.best, problem.continuous(), search.steps, settings)
        settings.clock.offer(better)
        search.go_on_from(better)
        if _rank(better) > _rank(before) - _POLISH_DB or number + 1 == _MOST_POLISHES:
            break
        stop = search.run(outcome.least_cost)
    rules = [rule for rule in Rule if rule is not Rule.PEAK]
    margins = {"continuous_margin_db": outcome.verdict, "rounded_margin_db": search.rounded}
    details = {
        k: float(np.nan_to_num(v.least_margin(*rules), posinf=0)) for k, v in margins.items()
    }
    best = search.best
    stop = Stop.MET if best.met and not problem.pursued else stop
    settings.stages.append(Stage("tabu search, over the codes", stop, best.excess_db))
    if best.met and not outcome.verdict.met:
        return Outcome(best, [], details, stop)
    stop = outcome.stop if outcome.stop is Stop.IMPOSSIBLE else stop
    return Outcome(
        best, list(outcome.notes), outcome.details | details, stop, least_cost=outcome.least_cost
    )
