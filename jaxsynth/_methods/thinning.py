"""The fewest elements that meet a mask: reweighted l1 first, and then one element at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.levels import Unit
from jaxsynth._methods.auto.refine import refine
from jaxsynth._methods.auto.stages import Candidate, holds_well
from jaxsynth._methods.auto.strategy import DEFAULT_SOLVER, AutoOptions, auto, improve
from jaxsynth._methods.method import Method, Outcome, Settings
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._runtime.tables import Count, Table, key
from jaxsynth._sampling.goals import Aim
from jaxsynth._sampling.sampled_problem import SampledProblem

# Each pass prices an amplitude at 1 / (its last value + floor). The first floor makes that plain
# l1, and the later ones starve the weak elements harder and harder.
_PRICE_FLOORS = (10, 0.3, 0.1, 0.05, 0.05, 0.02)
# An element that is starved below this amplitude can most likely go.
_STARVED = 0.02
# A coarser lattice with up to this multiple of the elements may still end with fewer.
_WORTH_A_TRY = 1.25
# An `off_below` under which only an exact zero is off, so that it breaks no other limit.
_EXACTLY_OFF = 1e-6


class ThinningOptions(AutoOptions):
    tries: Count = key(4, "How many of the weakest elements to try removing before stopping.")


def thinning(problem: Problem, settings: Settings) -> Outcome:
    if problem.ceiling_units - {Unit.PEAK} and problem.floor_units <= {Unit.PEAK}:
        raise InputError(
            "solve.method 'thinning' would meet ceilings in dBi or dBW by giving up the beam. "
            "Give the beam a min_gain_dbi or a min_eirp_dbw."
        )
    plain = replace(problem, minimize=None, maximize=None)
    full = auto(replace(plain, excitation=replace(plain.excitation, off_below=None)), settings)
    if not full.verdict.met:
        note = "The mask is not met with every element on, so none was removed."
        return Outcome(Verdict(problem, full.verdict.weights), [note], stop=full.stop)
    trials = _Trials.of(plain, settings)
    fewest = trials.fewest(full.verdict)
    settings.stages.append(Stage("removing elements", Stop.CONVERGED, fewest.excess_db))
    best = Candidate(Verdict(problem, fewest.weights), Stop.CONVERGED)
    if problem.pursued:
        allowed = problem.feasible_with(_amplitudes(fewest) == 0)
        sampled = SampledProblem.of(problem, allowed, problem.pursued)
        sampled = replace(sampled, unit=trials.sampled.unit)
        best = improve(sampled, settings, DEFAULT_SOLVER, best, fewest.weights[None])
    kept = _count_on(best.verdict)
    note = f"{kept} of {len(problem.array)} elements are on."
    return Outcome(best.verdict, [note], {"elements": kept}, best.stop)


def _amplitudes(verdict: Verdict) -> np.ndarray:
    return abs(verdict.weights[: len(verdict.problem.array)])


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
        sparse = self._without_the_weakest(self._starved(full)) or full
        coarse = [
            found
            for off in _coarser_lattices(self.sampled.problem)
            if (~off).sum() < _WORTH_A_TRY * _count_on(sparse)
            and (found := self._without(full, off))
        ]
        return min(map(self._one_by_one, (sparse, *coarse[-2:])), key=_count_on)

    def _starved(self, design: Verdict) -> Verdict:
        """Reweighted l1, with every element still on."""
        none = np.zeros(len(self.sampled.problem.array), bool)
        for number, floor in enumerate(_PRICE_FLOORS):
            self.settings.progress("Starving the weak elements", 0.08 * number)
            prices = 1 / (abs(design.weights) + floor)
            design = self._solved(
                design, none, Aim.SPARSITY, prices / (prices @ abs(design.weights))
            )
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
        try:
            # Prices of zero let this share the compiled code of `_starved`.
            verdict = self._solved(start, off, Aim.LEAST_VIOLATION, np.zeros(len(start.weights)))
        except InputError:
            # The limits leave nothing if these elements go.
            return None
        return verdict if holds_well(verdict) else None

    def _solved(self, start: Verdict, off: np.ndarray, aim: Aim, prices: np.ndarray) -> Verdict:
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


def _allowing_off(problem: Problem, options: Table) -> Problem:
    if problem.excitation.off_below is not None:
        return problem
    return replace(problem, excitation=replace(problem.excitation, off_below=_EXACTLY_OFF))


METHOD = Method(
    thinning,
    ThinningOptions,
    constrained=_allowing_off,
    meets_mask_first=lambda problem: True,
    absolute=True,
    sees_front_end=True,
)
