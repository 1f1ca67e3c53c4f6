"""Beams pass through batches of one shape: descend, go onto the steps, and meet the verifier.

A beam that holds leaves, and the next takes its row. One that misses stays for another round, with
its true extrema among its samples and its limits tightened.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import jax
import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._fields.power import Power, power_form
from jaxsynth._masks.cut import Cut
from jaxsynth._methods.auto.descent import first_strength
from jaxsynth._methods.auto.first_order import SOFTNESS
from jaxsynth._methods.auto.stages import holds_well, tightened
from jaxsynth._methods.codebook.kernels import Row, descend_each, walk_each
from jaxsynth._methods.method import Settings
from jaxsynth._methods.quantised.merit import Merit, judged
from jaxsynth._methods.quantised.search import common_turn, seen_count
from jaxsynth._methods.quantised.steps import Steps
from jaxsynth._methods.quantised.walk import Chain
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._optimize.multipliers import zero_multipliers
from jaxsynth._optimize.problem import Constraints
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiler import is_on_cpu
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.devices import in_use, memory_at_hand
from jaxsynth._runtime.sizes import bucket
from jaxsynth._sampling.goals import Aim, Goal
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._sampling.sampler import Size
from jaxsynth._sampling.sampling import COVERED_GRAIN, Sampling
from jaxsynth._terms.gain import Raised

# Rows for each device: a CPU gains nothing from more than fit its cache, and a GPU needs many.
_CPU_ROWS, _GPU_ROWS = 8, 256
# A row is held about this many times over while it is solved.
_COPIES = 64
# Samples a lobe, over an area and along a cut. Finer ones cost more than the rounds that they save.
_AREA_PER_LOBE, _CUT_PER_LOBE = 5, 10
# Room for beams that need more samples than those that were tried, and the least for extrema.
_MORE_SAMPLES, _FEWEST_SLOTS = 0.15, 48
# Evaluations in each descent: from a steered taper, and for that taper from nothing.
_STEPS, _FIRST_STEPS = 50, 200
# Steps of the search over the codes in each round. It has one walk, so that sees more samples.
_MOVES, _SHARPNESS, _SEEN = 24, 20.0, 2
# Where the codes decide the lowest sidelobes, a beam takes every round, each of this many.
_MOVES_FOR_LOBES = 300
# The first margins in dB: for lobes between the samples, and besides for quantising.
_BETWEEN_DB, _STEPS_DB = 0.15, 0.3
# A beam that is not met in these rounds leaves, and sooner if it is this far off after two.
_MOST_ROUNDS, _HOPELESS_DB = 6, 3.0
# The penalty stiffens by this much for each round, and extrema this near the worst are sampled.
_STIFFER, _REACH_DB = 2.0, 1.5


@dataclass
class Pending:
    """One beam on its way."""

    number: int
    sampled: SampledProblem
    goal: Goal
    weights: np.ndarray
    multipliers: Constraints
    rounds: int = 0
    best: Verdict | None = None


class Batches:
    """What the beams of one codebook share."""

    def __init__(self, home: Problem, probes: Sequence[Problem], settings: Settings) -> None:
        """The `probes` are a few of the beams, which say how many samples any may need."""
        self.home, self.settings, first = home, settings, home.views[0]
        self._per_lobe = _CUT_PER_LOBE if isinstance(first.domain, Cut) else _AREA_PER_LOBE
        self._sizes = _sizes([Sampling(own, self._per_lobe) for own in (home, *probes)])
        is_needed = home.pursued is Objective.DIRECTIVITY
        self._radiated: Power | None = power_form(first.array, first.lattice) if is_needed else None
        self._zeros: Constraints = {}
        self._steps = Steps.of(home)
        self._walks_far = home.excitation.is_stepped and home.objective is Objective.SIDELOBES
        leaves = jax.tree.leaves(self.pending(0, home).sampled.samples)
        fits = memory_at_hand() / 4 / (_COPIES * sum(leaf.nbytes for leaf in leaves))
        most = _CPU_ROWS if is_on_cpu() else _GPU_ROWS
        self.rows = len(in_use()) * int(
            np.clip(fits if jax.process_count() == 1 else most, 1, most)
        )

    def pending(self, number: int, problem: Problem, start: np.ndarray | None = None) -> Pending:
        sampling = Sampling(problem, self._per_lobe, sizes=self._sizes)
        raised = Raised.seeking(problem.pursued, sampling.scene())
        sampled = SampledProblem(
            problem, problem.feasible, sampling, sampling.samples(), problem.pursued, raised
        )
        sampled, own = scaled_with_starts(sampled, replace(self.settings, starts=()), 1)
        margin_db = _BETWEEN_DB + _STEPS_DB * problem.excitation.is_stepped
        goal = replace(
            sampled.goal(problem.pursued or Aim.ANY_DESIGN),
            softness=SOFTNESS,
            limit_margin=margin_db / NEPER_DB,
            band_margin=min(margin_db / NEPER_DB, sampled.least_ripple / 6),
            floor_margin=margin_db / NEPER_DB / 4,
        )
        if not self._zeros:
            x = sampled.unknowns(own, goal)[0]
            self._zeros = zero_multipliers(x, sampled.formulation(goal))
        return Pending(number, sampled, goal, own[0] if start is None else start, self._zeros)

    def taper(self) -> np.ndarray:
        """The settings for the spec's own beam, which each of the others steers to start from."""
        first = self.pending(0, self.home)
        starts = scaled_with_starts(first.sampled, self.settings, self.rows)[1][: self.rows]
        beams = [replace(first, weights=start) for start in starts]
        if not first.sampled.is_convex:
            distance = [replace(beam, goal=first.sampled.distance_goal()) for beam in beams]
            self._descend(distance, _FIRST_STEPS)
            beams = [replace(first, weights=beam.weights) for beam in distance]
        self._descend(beams, _FIRST_STEPS)
        values = self._descend(beams, _FIRST_STEPS)
        return beams[int(np.argmin(np.nan_to_num(values, nan=np.inf)))].weights

    def solved(self, beams: Iterable[Pending]) -> Iterator[tuple[int, Verdict]]:
        """Each beam's number and its best verdict, as each is done."""
        waiting, batch = iter(beams), list[Pending]()
        while batch := batch + list(islice(waiting, self.rows - len(batch))):
            self._descend(batch, _STEPS)
            staying = []
            for beam, verdict in zip(batch, self._verdicts(batch), strict=True):
                beam.rounds += 1
                beam.best = best = (
                    verdict if beam.best is None or verdict.beats(beam.best) else beam.best
                )
                is_hopeless = beam.rounds > 1 and best.excess_db > _HOPELESS_DB
                is_done = holds_well(best) and not self._walks_far
                if is_done or is_hopeless or beam.rounds == _MOST_ROUNDS:
                    yield beam.number, best
                    continue
                beam.goal = tightened(beam.sampled, beam.goal, verdict)
                beam.sampled, beam.multipliers = beam.sampled.resampled(
                    verdict, beam.multipliers, _REACH_DB
                )
                staying.append(beam)
            batch = staying

    def _stacked(self, trees: list[Any]) -> Any:
        whole = trees + trees[:1] * (self.rows - len(trees))
        return jax.tree.map(lambda *leaves: np.stack(leaves), *whole)

    def _descend(self, batch: list[Pending], steps: int) -> np.ndarray:
        """Moves each beam's weights and multipliers on, and returns the values reached."""
        rows = self._stacked([
            Row(
                beam.sampled.formulation(beam.goal).with_term("raised", radiated=None),
                beam.weights,  # type: ignore[arg-type]
                beam.multipliers,
                np.float64(first_strength(beam.sampled, beam.goal) * _STIFFER**beam.rounds),  # type: ignore[arg-type]
                np.bool(False),  # type: ignore[arg-type]
            )
            for beam in batch
        ])  # fmt: skip
        given = rows._replace(is_idle=np.arange(self.rows) >= len(batch)), self._radiated
        found = descend_each(*self.settings.in_precision(given), steps)
        for row, beam in enumerate(batch):
            if np.isfinite(found.solution[row]).all() and found.solution[row].any():
                beam.weights = found.solution[row].astype(complex)
                beam.multipliers = {
                    k: held[row].astype(float) for k, held in found.multipliers.items()
                }
        return found.value[: len(batch)]

    def _verdicts(self, batch: list[Pending]) -> list[Verdict]:
        home = self.home
        if not home.excitation.is_stepped:
            return [beam.sampled.verify(beam.weights) for beam in batch]
        steps, covered = self._steps, max(len(beam.sampled.sampling.covered) for beam in batch)
        given = self._stacked([self._walk_of(beam, covered) for beam in batch])
        moves = _MOVES_FOR_LOBES if self._walks_far else _MOVES
        found = walk_each(*self.settings.in_precision((*given, self._radiated, steps)), moves)
        rows = zip(batch, *found, strict=False)
        return [steps.verdict(beam.sampled.problem, tuple(places)) for beam, *places in rows]

    def _walk_of(self, beam: Pending, covered: int) -> tuple[Any, ...]:
        """Each round rounds the phases at another common turn."""
        sampled, problem = beam.sampled, beam.sampled.problem
        rng = np.random.default_rng([self.settings.seed, beam.number, beam.rounds])
        places = self._steps.nearest(problem, beam.weights * common_turn(problem, rng.random()))
        whole = tuple(own[None] for own in places), Merit.of(sampled, sampled.samples), self._steps
        spare = np.asarray(judged(*self.settings.in_precision(whole))[1])
        covered = covered if covered == 1 else bucket(covered, COVERED_GRAIN)
        samples = sampled.sampling.nearest_limits(spare, _SEEN * seen_count(problem), covered)
        merit = Merit.of(sampled, samples, beam.goal.limit_margin * NEPER_DB / 2)
        chain = Chain(places, np.ones(2), np.float64(_SHARPNESS))  # type: ignore[arg-type]
        return rng.integers(2**31), chain, merit.with_radiated(None)


def _sizes(tried: list[Sampling]) -> list[Size]:
    sizes = []
    for parts in zip(*(sampling.parts for sampling in tried), strict=True):
        samples, covered, is_deep = np.max([part.least_size for part in parts], axis=0)
        slots = max(_FEWEST_SLOTS, len(parts[0].view.array))
        more = int(_MORE_SAMPLES * (samples - parts[0].bins))
        samples, covered = int(samples) + more + slots, int(covered * (1 + _MORE_SAMPLES)) + slots
        sizes.append(Size(bucket(samples), bucket(covered), bool(is_deep)))
    return sizes
