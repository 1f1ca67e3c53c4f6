"""Thinning with equal weights, for a pencil beam: which elements are on sets the sidelobes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._masks.levels import Unit
from jaxsynth._methods.auto.stages import AIM_DB, Candidate, holds_well
from jaxsynth._methods.method import Settings
from jaxsynth._methods.pencil import Rounds, steered
from jaxsynth._methods.thinning.groups import Groups
from jaxsynth._methods.thinning.kernel import RELAXED_SHARPNESS, Switches, flipped, relaxed
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.devices import in_use
from jaxsynth._runtime.pytree import updated
from jaxsynth._runtime.stops import Stage, Stop
from jaxsynth._sampling.wavenumbers import ceilings_of

# Grid points to a lobe, on a line and in a plane.
_PER_LOBE = {1: 8, 2: 4}
# The price on shares between 0 and 1 rises through these, in units of the floor that they add.
_INDECISION, _STAGES, _STEPS = (0.04, 10), 10, 60
# Grid points in all the evaluations of a search, which then takes about two minutes on a CPU.
_BUDGET = 2.5e9
# A flip costs about as much as this many evaluations.
_FLIP_COST = 3
# A walk has this many flips for each switch, up to a most, and is made in so many legs.
_FLIPS_EACH, _MOST_FLIPS, _LEGS = 10, 2000, 4
# A batch on one device has at most this many starts, and a search at most so many rounds.
_MOST_IN_BATCH, _MOST_ROUNDS = 16, 24
# Rounds with no gain that end a search.
_PATIENCE = 6
# A start about a parent forgets this share of its switches, and joins at this stage.
_MUTATED, _PARENT_STAGE = 0.1, 3
# The starts of a batch differ in their price by up to this many nepers.
_PRICE_SPREAD = 0.5
# The share of a limited time that is kept for the flips.
_SHARE_FOR_FLIPS = 0.3
# The search's grid may misjudge a lobe by this much, so a choice that near is verified.
_NEAR_DB = 0.2
# With the count free, starts have this share on, as the best designs do.
_USUAL_SHARE = 0.7
# The fewest elements are found to this share of their number.
_CLOSE_SHARE = 2e-3


class _Choice(NamedTuple):
    excess_db: float
    on: np.ndarray


class EqualWeights:
    def __init__(self, problem: Problem, axes: np.ndarray, settings: Settings) -> None:
        self.problem, self.settings, self.groups = problem, settings, Groups(problem)
        self.rng = np.random.default_rng(settings.seed)
        places = problem.array.positions @ axes.T
        places -= (places.max(axis=0) + places.min(axis=0)) / 2
        widths = np.maximum(np.ptp(places, axis=0), 2)
        ceilings = ceilings_of(problem, axes, widths, _PER_LOBE[len(axes)])
        members = self.groups.members
        switches = Switches(
            ceilings, places[members], abs(problem.paths)[members] * self.groups.is_member
        )
        self.switches = settings.in_precision(switches)
        self.real = self.switches.amplitudes.dtype.type
        prices = np.r_[ceilings.price.ravel(), ceilings.edge_price]
        self.floor = float(np.linalg.norm(prices, RELAXED_SHARPNESS))
        """What the descent makes of a pattern whose power is 1 everywhere."""
        evaluations = _BUDGET / ceilings.effort(members.size)
        self.flips = int(min(_FLIPS_EACH * len(members), _MOST_FLIPS, evaluations / 4 / _FLIP_COST))
        starts = evaluations / (_STAGES * _STEPS + _FLIP_COST * self.flips)
        batch = int(np.clip(starts / _MOST_ROUNDS, 1, _MOST_IN_BATCH))
        self.batch = settings.options.starts or batch * len(in_use())
        self.most_rounds = int(np.clip(starts / batch, 1, _MOST_ROUNDS))

    def lowest(self, count: int | None) -> Candidate:
        """The lowest sidelobes, or with no objective the first choice that meets the mask."""
        rounds, best, verdict = Rounds(self.settings, self.most_rounds, _PATIENCE), None, None
        is_free = count is None
        for number in rounds:
            self.settings.progress(f"Choosing the elements: round {number + 1}", 0.9 * rounds.done)
            found = self._round(count, best.on if best and number % 2 else self._given(number))
            if count is None and found.on @ self.groups.sizes < self._counts[0]:
                found = self._round(count := int(self._counts[0]), found.on)
                best = None
            if best is None or found.excess_db < best.excess_db:
                best = found
                if found.excess_db < 0 and self.problem.objective is not Objective.SIDELOBES:
                    verdict = self.verdict(found.on)
            if verdict is not None and holds_well(verdict):
                return self._logged(verdict, Stop.MET)
            rounds.reached(best.excess_db)
        assert best is not None
        verdict = self.verdict(best.on)
        return self._logged(
            self._whole if is_free and self._whole.beats(verdict) else verdict, rounds.stop
        )

    def fewest(self) -> Candidate:
        return self._first_to_meet(self._counts)

    def most(self) -> Candidate:
        """Equal weights have the most gain and EIRP with the most elements on."""
        return self._first_to_meet(self._counts[::-1])

    def _first_to_meet(self, counts: np.ndarray) -> Candidate:
        """By bisection on the counts, and then by further rounds just ahead of the best."""
        best = self._whole
        if not holds_well(best):
            found = self.lowest(None)
            if not found.verdict.met:
                return found
            best = found.verdict
        rounds = Rounds(self.settings, np.inf, _PATIENCE)
        low, high = -1, int(abs(counts - np.count_nonzero(best.weights)).argmin())
        for number in rounds:
            near = max(1, int(_CLOSE_SHARE * high))
            is_bisecting = high - low > near
            has_rounds = number < self.most_rounds or self.settings.clock.seconds
            if high == 0 or not (is_bisecting or has_rounds):
                break
            middle = (low + high) // 2 if is_bisecting else high - near
            self.settings.progress(f"Trying {counts[middle]} elements", 1 - 0.8**number)
            choice = self._round(int(counts[middle]), self._given(number))
            if choice.excess_db < _NEAR_DB and holds_well(verdict := self.verdict(choice.on)):
                best, high, low = verdict, middle, min(low, middle - 1)
            else:
                low = middle
            rounds.gained(is_bisecting or high == middle)
        return self._logged(best, rounds.stop)

    @cached_property
    def _whole(self) -> Verdict:
        return self.verdict(np.ones(len(self.groups.sizes)))

    @cached_property
    def _counts(self) -> np.ndarray:
        """Those that groups can make and that reach the beam's floors, or else the largest."""
        totals, share = self.groups.totals(), 0.0
        for unit, floor in self.problem.views[0].beams[0].floors.items():
            spare_db = min(check.least_in(unit) for check in self._whole.co_polar) - floor
            # Gain goes as the count, and EIRP as its square.
            share = max(share, 10 ** (-(spare_db + AIM_DB) / (10 if unit is Unit.GAIN else 20)))
        return totals[totals >= min(share, 1) * totals[-1]]

    def verdict(self, on: np.ndarray) -> Verdict:
        elements, problem = self.groups.elements_on(on), self.problem
        return limited(problem, steered(problem, elements), problem.feasible_with(~elements))

    def _logged(self, verdict: Verdict, stop: Stop) -> Candidate:
        self.settings.stages.append(Stage("choosing the elements", stop, verdict.excess_db))
        return Candidate(verdict, stop)

    def _given(self, number: int) -> np.ndarray | None:
        """The amplitudes of the user's start, as shares, for the first round."""
        if number or not self.settings.starts:
            return None
        shares = self.groups.mean(abs(self.settings.starts[0]))
        return shares / max(shares.max(), 1e-300)

    def _round(self, count: int | None, parent: np.ndarray | None) -> _Choice:
        """The best of a batch, from new starts or from about a parent."""
        switches, clock = updated(self.switches, count=self.real(count or 0)), self.settings.clock
        with clock.leaving(_SHARE_FOR_FLIPS):
            shares = self._relaxed(switches, parent)
        on = np.array([self._rounded(row, count) for row in shares], self.real)
        for _, moves in clock.paced(range(_LEGS), self.flips // _LEGS):
            on, worst = flipped(on, self.rng.integers(2**31, size=len(on)), switches, moves)
        excess_db = 10 * np.log10(np.nan_to_num(worst, nan=np.inf))
        return _Choice(float(excess_db.min()), on[excess_db.argmin()])

    def _relaxed(self, switches: Switches, parent: np.ndarray | None) -> np.ndarray:
        shape = self.batch, len(self.groups.sizes)
        prices = np.geomspace(*_INDECISION, _STAGES) * self.floor
        share = float(switches.count or 0) / self.groups.sizes.sum() or _USUAL_SHARE
        shares = share + self.rng.uniform(-1, 1, shape) * min(share, 1 - share)
        if parent is not None:
            shares = np.where(self.rng.random(shape) < _MUTATED, shares, (parent + shares) / 2)
            prices = prices[_PARENT_STAGE:]
        scales = np.exp(self.rng.uniform(-1, 1, self.batch) * _PRICE_SPREAD)
        for price, steps in self.settings.clock.paced(list(prices), _STEPS):
            shares = relaxed(self.real(shares), self.real(price * scales), switches, steps)
        return shares

    def _rounded(self, shares: np.ndarray, count: int | None) -> np.ndarray:
        if count is None:
            return shares >= min(0.5, shares.max())
        return self.groups.strongest(shares, count)
