"""Thinning with free weights: reweighted l1 first, and then one element at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._methods.auto.refine import refine
from jaxsynth._methods.auto.stages import Candidate, holds_well
from jaxsynth._methods.auto.strategy import DEFAULT_SOLVER, auto, improve
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._methods.thinning.groups import Groups
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.goals import Aim
from jaxsynth._sampling.sampled_problem import SampledProblem

# Each pass prices an amplitude at 1 / (its last value + floor). The first floor makes that plain
# l1, and the later ones starve the weak elements harder and harder.
_PRICE_FLOORS = (10, 0.3, 0.1, 0.05, 0.05, 0.02)
# An element that is starved below this amplitude can most likely go.
_STARVED = 0.02
# A coarser lattice with up to this multiple of the elements may still end with fewer.
_WORTH_A_TRY = 1.25


def fewest(problem: Problem, settings: Settings) -> Candidate:
    plain, full = _all_on(problem, settings)
    if not full.verdict.met:
        return Candidate(Verdict(problem, full.verdict.weights), full.stop)
    trials = _Trials.of(plain, settings)
    found = trials.fewest(full.verdict)
    settings.stages.append(Stage("removing elements", Stop.CONVERGED, found.excess_db))
    return trials.improved(problem, found, settings)


def with_count(
    problem: Problem, settings: Settings, count: int, chosen: np.ndarray | None
) -> Candidate:
    """The best of a few choices: the strongest after l1, a density taper, and any `chosen`."""
    if chosen is not None and settings.clock.is_over():
        return Candidate(Verdict(problem, chosen), Stop.OUT_OF_TIME)
    (plain, full), groups, size = _all_on(problem, settings), Groups(problem), len(problem.array)
    trials, rng = _Trials.of(plain, settings), np.random.default_rng(settings.seed)
    merits = [] if chosen is None else [abs(chosen[:size])]
    if not settings.clock.is_over():
        merits.append(
            _amplitudes(trials.starved(full.verdict)) + _STARVED * _amplitudes(full.verdict)
        )
    merits += [_amplitudes(full.verdict) / rng.uniform(1e-9, 1, size), _amplitudes(full.verdict)]
    best = None
    for merit in settings.clock.each(merits):
        off = ~groups.elements_on(groups.strongest(groups.mean(merit), count))
        found = trials.solved(full.verdict, off, Aim.LEAST_VIOLATION, np.zeros(size))
        best = trials.improved(problem, found, settings).if_better_than(best)
        if best.verdict.met and not problem.pursued:
            break
    assert best is not None
    settings.stages.append(Stage("choosing the elements", best.stop, best.verdict.excess_db))
    return best


def _all_on(problem: Problem, settings: Settings) -> tuple[Problem, Outcome]:
    """The problem of meeting the mask alone, and its design with no element off."""
    plain = replace(problem, minimize=None, maximize=None, count_on=None)
    limits = replace(plain.excitation, off_below=None)
    return plain, auto(replace(plain, excitation=limits), settings)


def _amplitudes(verdict: Verdict) -> np.ndarray:
    """Each element's largest, in any mask."""
    return abs(verdict.weights.reshape(-1, len(verdict.problem.array))).max(axis=0)


def _count_on(verdict: Verdict) -> int:
    return int(np.count_nonzero(_amplitudes(verdict)))


@dataclass(frozen=True)
class _Trials:
    """Solves of one problem with different elements switched off."""

    sampled: SampledProblem
    settings: Settings

    @staticmethod
    def of(problem: Problem, settings: Settings) -> "_Trials":
        all_on = problem.feasible_with(np.zeros(len(problem.array), bool))
        sampled = scaled_with_starts(SampledProblem.of(problem, all_on), settings, 1)[0]
        return _Trials(sampled, settings.unlogged())

    def fewest(self, full: Verdict) -> Verdict:
        """From the sparse design and from the two coarsest lattices, whichever ends with fewest."""
        sparse = self._without_the_weakest(self.starved(full)) or full
        coarse = [
            found
            for off in _coarser_lattices(self.sampled.problem)
            if (~off).sum() < _WORTH_A_TRY * _count_on(sparse)
            and (found := self._without(full, off))
        ]
        return min(map(self._one_by_one, (sparse, *coarse[-2:])), key=_count_on)

    def improved(self, problem: Problem, found: Verdict, settings: Settings) -> Candidate:
        """For the problem's objective, with the same elements off."""
        best = Candidate(Verdict(problem, found.weights), Stop.CONVERGED)
        if not (problem.pursued and best.verdict.met):
            return best
        sampled = SampledProblem.of(
            problem, problem.feasible_with(_amplitudes(found) == 0), problem.pursued
        )
        sampled = replace(sampled, unit=self.sampled.unit)
        return improve(sampled, settings, DEFAULT_SOLVER, best, found.weights[None])

    def starved(self, design: Verdict) -> Verdict:
        """Reweighted l1, with every element still on."""
        none = np.zeros(len(self.sampled.problem.array), bool)
        for number, floor in enumerate(self.settings.clock.each(_PRICE_FLOORS)):
            self.settings.progress("Starving the weak elements", 0.08 * number)
            prices = 1 / ((size := _amplitudes(design)) + floor)
            design = self.solved(design, none, Aim.SPARSITY, prices / (prices @ size))
        return design

    def _without_the_weakest(self, starved: Verdict) -> Verdict | None:
        """As many as can go together: counting up from the starved ones, or else by bisection."""
        size, best = _amplitudes(starved), None
        order = np.argsort(size)
        low, high, guess = 0, len(order) - 1, int((size < _STARVED).sum())
        while low < high:
            count = guess or (low + high + 1) // 2
            if found := self._without(starved, np.isin(np.arange(len(size)), order[:count])):
                best, low, guess = found, count, count + 1 if guess and count < high else 0
            else:
                high, guess = count - 1, 0
        return best

    def _one_by_one(self, best: Verdict) -> Verdict:
        while (on := np.flatnonzero(size := _amplitudes(best))).size > 1:
            self.settings.progress(f"Trying fewer than {len(on)} elements", 0.8)
            weakest = on[np.argsort(size[on])][: self.settings.options.tries]
            attempts = (
                self._without(best, (size == 0) | (np.arange(len(size)) == k)) for k in weakest
            )
            if (found := next(filter(None, attempts), None)) is None:
                break
            best = found
        return best

    def _without(self, start: Verdict, off: np.ndarray) -> Verdict | None:
        """A design that meets the mask with these elements off, if one is found."""
        if self.settings.clock.is_over():
            return None
        try:
            # Prices of zero let this share the compiled code of `_starved`.
            verdict = self.solved(start, off, Aim.LEAST_VIOLATION, np.zeros(len(off)))
        except InputError:
            # The limits leave nothing if these elements go.
            return None
        return verdict if holds_well(verdict) else None

    def solved(self, start: Verdict, off: np.ndarray, aim: Aim, prices: np.ndarray) -> Verdict:
        allowed = self.sampled.problem.feasible_with(off)
        trial, goal = replace(self.sampled, allowed=allowed, prices=prices), self.sampled.goal(aim)
        x = trial.unknowns_at(start.weights * ~np.resize(off, len(start.weights)), goal)
        return refine(trial, self.settings, x, goal).verdict


def _coarser_lattices(problem: Problem) -> Iterator[np.ndarray]:
    """The elements to switch off for each coarser lattice, which l1 alone seldom finds."""
    if (lattice := problem.views[0].lattice) is None:
        return
    cells = lattice.cells - (np.array(lattice.shape) - 1) // 2
    if not lattice.is_line:
        yield cells.sum(axis=1) % 2 != 0
    for step in range(2, 6):
        yield (cells % step).any(axis=1)
