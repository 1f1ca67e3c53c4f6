"""A problem as the iterative solvers hold it. It never changes: resampling gives a new one."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Array

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._masks.zones import Zone
from jaxsynth._optimize.problem import Constraints
from jaxsynth._problem.feasible import Feasible
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import in_single, on_device, updated
from jaxsynth._sampling.feed import Feed
from jaxsynth._sampling.formulation import Formulation, unknowns_of
from jaxsynth._sampling.goals import Aim, Goal
from jaxsynth._sampling.padding import Padded
from jaxsynth._sampling.samples import Samples
from jaxsynth._sampling.sampling import Sampling
from jaxsynth._sampling.term import Term
from jaxsynth._sampling.whitening import whitening
from jaxsynth._terms.gain import Raised
from jaxsynth._terms.losses import ExtraLoss, Sparsity

# Through FFTs or separable products, a lattice costs about this many multiplications a sample.
_LATTICE_EFFORT = 64
# The margin at which a mask is met well enough: in dB, or as a share of the narrowest ripple.
_MARGIN_DB, _MARGIN_OF_RIPPLE = 0.1, 1 / 20
# No sidelobe is pursued below this amplitude, which is -120 dB.
_DEEPEST = 1e-6
# A distance draws each band in by this share, so that it still holds between the samples.
_DISTANCE_BAND = 0.25
# A distance counts absolute errors under this amplitude, which keeps it well conditioned.
_DISTANCE_SOFTNESS = 0.5
# A distance keeps the transitions this share of the ripple down, so that the beam stays highest.
_DISTANCE_HEADROOM = 0.4
# With more elements, no penalty can lift one sample of a shaped beam to 0 dB against all the rest.
_VAST = 10_000
# A sample with this share of the largest multiplier binds, and keeps its slot.
_BINDING = 1e-4
# Extrema this near to a zone's worst are followed, which is all that a projection can raise.
_FOLLOWED_DB = 6
# A smaller price would be printed as 0.00 dB.
_LEAST_PRICE = 5e-3


@dataclass(frozen=True, eq=False)
class SampledProblem:
    problem: Problem
    allowed: Feasible
    sampling: Sampling
    samples: Samples
    objective: Objective | None
    raised: Raised | None
    unit: float = 1.0
    """The norm of weights with no super-gain. The starts set it."""
    prices: np.ndarray | None = None
    basis: np.ndarray | None = None

    @staticmethod
    def of(
        problem: Problem,
        allowed: Feasible | None = None,
        objective: Objective | None = None,
        *,
        between: bool = True,
        per_lobe: float | None = None,
    ) -> "SampledProblem":
        """`allowed` takes the place of the problem's own limits."""
        sampling = Sampling(problem, per_lobe, between=between)
        allowed = problem.feasible if allowed is None else allowed
        parts = allowed, sampling.samples(), Raised.seeking(objective, sampling.scene())
        basis = whitening(problem, allowed)
        allowed, samples, raised = on_device(parts)
        return SampledProblem(problem, allowed, sampling, samples, objective, raised, basis=basis)

    @property
    def is_convex(self) -> bool:
        """Whether every local optimum is global."""
        terms = self.samples.terms.values()
        return not self.problem.extra_loss and all(term.is_convex(self) for term in terms)

    @property
    def least_ripple(self) -> float:
        """The narrowest band of any shaped beam, in nepers."""
        beams = [beam for view in self.problem.views for beam in view.mask.beams]
        return min((beam.ripple_db / NEPER_DB for beam in beams if beam.has_band), default=1.0)

    @property
    def effort(self) -> float:
        """The rough cost of one pattern evaluation, in multiplications."""
        count, on_lattice = len(self.problem.array), self.problem.views[0].lattice
        samples = sum(part.needed for part in self.sampling.parts)
        samples += sum(len(part.rows) for part in self.sampling.ranges)
        return samples * (min(count, _LATTICE_EFFORT) if on_lattice else count)

    def goal(self, aim: Aim | Objective) -> Goal:
        is_free = self.problem.excitation.is_superdirective
        if aim is Aim.DISTANCE:
            return self.distance_goal()
        if aim is Aim.ANY_DESIGN and is_free:
            aim = Aim.LEAST_VIOLATION
        is_vast = len(self.problem.array) > _VAST and aim in (Objective.GAIN, Objective.EIRP)
        banded = all(beam.has_band for view in self.problem.views for beam in view.beams)
        return Goal(aim, self._floor(aim), is_free, pins_bands=is_vast and banded)

    def _floor(self, aim: Aim | Objective) -> float:
        match aim:
            case Aim.ANY_DESIGN | Aim.LEAST_VIOLATION:
                return -min(_MARGIN_DB / NEPER_DB, self.least_ripple * _MARGIN_OF_RIPPLE)
            case Objective.SIDELOBES:
                limits = np.asarray(self.samples.ceiling)[
                    np.asarray(self.samples.terms["ceiling"].is_sidelobe)
                ]
                return float(np.log(_DEEPEST / limits.max(initial=_DEEPEST)))
            case Objective.RIPPLE:
                # Just short of a band with no width, which would leave no interior.
                return 1e-4 - self.least_ripple
            case Objective.DIRECTIVITY | Objective.GAIN | Objective.EIRP | Objective.REGION:
                # No design comes near it.
                return -20.0
        return 0.0

    def distance_goal(self, margin_db: float = 1.0) -> Goal:
        """The plain distance to the mask, with its limits tightened by `margin_db`."""
        # A pencil beam or a difference lobe peaks among samples that are in no region.
        shaped = all(beam.is_shaped for view in self.problem.views for beam in view.beams)
        return Goal(
            Aim.DISTANCE,
            floor=-margin_db / NEPER_DB,
            superdirective=self.problem.excitation.is_superdirective,
            softness=_DISTANCE_SOFTNESS,
            ripple_share=self.least_ripple * NEPER_DB * _DISTANCE_BAND / margin_db,
            headroom=shaped * _DISTANCE_HEADROOM * self.least_ripple,
        )

    @property
    def terms_of_objective(self) -> dict[str, Term]:
        extra = self.problem.extra_loss
        own = {
            "raised": self.raised,
            "extra": extra and ExtraLoss(extra),
            "risk": self.problem.risk,
        }
        return {name: term for name, term in own.items() if term}

    def formulation(self, goal: Goal, *, single: bool = False) -> Formulation:
        own = self.terms_of_objective
        if goal.seeks_mask:
            own = {name: term for name, term in own.items() if name == "raised"}
        if self.prices is not None:
            own["sparsity"] = Sparsity(self.prices)
        feed = Feed(self.allowed, np.float64(self.unit), basis=self.basis)
        whole = Formulation(self.samples, feed, goal.coefficients(), own)
        if not single or self.basis is not None:
            return whole
        return updated(in_single(updated(whole, samples=None)), samples=self._single_samples)

    def samples_in(self, single: bool) -> Samples:
        return self._single_samples if single else self.samples

    @cached_property
    def _single_samples(self) -> Samples:
        return on_device(in_single(self.samples))

    def unknowns(self, weights: np.ndarray, goal: Goal) -> np.ndarray:
        """A row of unknowns for each row of weights."""
        padded = Padded(self.formulation(goal))
        return padded.own_unknowns(unknowns_of(padded.weights(weights), padded.formulation))

    def unknowns_at(self, weights: np.ndarray, goal: Goal, batch: int = 1) -> np.ndarray:
        """One row for one design. A `batch` of the search's size reuses its compiled code."""
        return self.unknowns(np.tile(weights, (batch, 1)), goal)[:1]

    def verify(self, weights: np.ndarray | Array) -> Verdict:
        return limited(self.problem, np.asarray(weights), self.allowed)

    def prices_at(self, verdict: Verdict, multipliers: Constraints, goal: Goal) -> dict[str, float]:
        """For each limit that binds, the dB that the objective gains for a dB of relief."""
        held, found = jax.tree.map(np.asarray, multipliers), dict[str, float]()
        for term in self.samples.terms.values():
            found |= term.prices(self, verdict, held, goal)
        ranked = sorted(found.items(), key=lambda item: -item[1])
        return {name: float(price) for name, price in ranked if price > _LEAST_PRICE}

    def by_name(
        self, values: np.ndarray, owner: np.ndarray, name: Callable[[Zone], str | bool]
    ) -> dict[str, float]:
        """Summed over the zones that have one name, for those that have any."""
        zones, sums = self.sampling.zones, defaultdict[str, float](float)
        for zone, total in zip(zones, np.bincount(owner, values, len(zones)), strict=True):
            if own := name(zone):
                sums[str(own)] += total
        return sums

    def at_density(self, per_lobe: float | None = None, *, fine: bool = False) -> "SampledProblem":
        return self._on(
            Sampling(self.problem, per_lobe, fine=fine, between=bool(self.sampling.ranges))
        )

    @property
    def for_newton(self) -> "SampledProblem":
        return self if all(part.is_fine for part in self.sampling.parts) else self._finer

    @cached_property
    def _finer(self) -> "SampledProblem":
        return self.at_density(fine=True)

    def resampled(
        self, verdict: Verdict, multipliers: Constraints, reach_db: float
    ) -> tuple["SampledProblem", Constraints]:
        """With the pattern's true extrema added, and the multipliers less those they replace."""
        held, sampling = jax.tree.map(np.array, multipliers), self.sampling.copy()
        count = len(sampling.index)
        # Views, with one column for each sample in a beam.
        terms = filter(None, (*self.samples.terms.values(), self.raised))
        on_band = [np.atleast_2d(held[k])[:, :count] for term in terms for k in term.on_coverage]
        total = held["ceiling"].copy()
        np.add.at(total, sampling.index, np.concatenate(on_band).sum(axis=0))
        replaced = sampling.resample(verdict, reach_db, total > _BINDING * total.max())
        held["ceiling"][replaced] = 0
        for columns in on_band:
            columns[:, np.isin(sampling.index, replaced)] = 0
        return self._on(sampling), held

    def places_of(self, chosen: np.ndarray, multipliers: Constraints) -> dict[str, np.ndarray]:
        """Where among these the multipliers of a `Sampling.subset` are, or -1 for nowhere."""
        index, terms = (
            self.sampling.index,
            filter(None, (*self.samples.terms.values(), self.raised)),
        )
        in_index = np.full(len(multipliers["ceiling"]), -1)
        in_index[index] = np.arange(len(index))
        return {"ceiling": chosen} | {
            name: np.r_[in_index[chosen], len(index) : multipliers[name].shape[-1]]
            for term in terms
            for name in term.on_coverage
        }

    def with_extrema(self, verdict: Verdict, reach_db: float) -> "SampledProblem":
        """With those near each zone's worst in the oldest slots."""
        sampling = self.sampling.copy()
        sampling.resample(verdict, reach_db)
        return self._on(sampling)

    def at_extrema(self, verdict: Verdict) -> "SampledProblem":
        """With the present extrema in the spare slots, in place of a cut's earlier ones."""
        sampling = self.sampling.copy()
        for part in sampling.parts:
            if part.view.domain.dimensions == 1:
                part.clear()
        sampling.resample(verdict, _FOLLOWED_DB)
        return self._on(sampling)

    def _on(self, sampling: Sampling) -> "SampledProblem":
        return replace(self, sampling=sampling, samples=on_device(sampling.samples()))
