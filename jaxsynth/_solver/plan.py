"""All that a `Solver` fixes on the host."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsynth._geometry.nearest import spacings
from jaxsynth._problem.problem import Problem
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.sampled_problem import SampledProblem
from jaxsynth._solver.cells import CellMaker, Cells
from jaxsynth._solver.numbers import why_beams_stay
from jaxsynth._solver.pool import Pool

# In wavelengths.
_CLOSE = 0.44


class Placing(NamedTuple):
    """Each pattern has a sample in each of its cells, and then its spare ones."""

    sources: tuple[Any, ...]
    """For each pattern, the cell that each spare sample is in."""
    slid: Any


@dataclass(frozen=True, eq=False)
class Plan:
    sampled: SampledProblem
    goal: Goal
    start: np.ndarray

    @property
    def problem(self) -> Problem:
        return self.sampled.problem

    @cached_property
    def may_move(self) -> bool:
        return why_beams_stay(self.problem) is None

    @cached_property
    def is_convex_cut(self) -> bool:
        return self.problem.views[0].domain.dimensions == 1 and self.sampled.is_convex

    @cached_property
    def _cells(self) -> list[Cells]:
        return [CellMaker(view, self.may_move).cells() for view in self.problem.views]

    @cached_property
    def first(self) -> Placing:
        """No more samples bind than there are unknowns. One convex cut does without spare ones.

        Close elements, and patterns that share the weights, have lobes that trade places.
        """
        first, *others = self.problem.views
        size = first.domain.dimensions
        is_apart = spacings(self.problem.array.positions).min() > _CLOSE
        is_plain = self.is_convex_cut and is_apart and not others
        count = 0 if is_plain else self.sampled.formulation(self.goal).size
        sources = tuple(np.flatnonzero(cells.slides)[:count] for cells in self._cells)
        total = sum(map(len, sources)) + sum(len(cells.zone) for cells in self._cells)
        return Placing(sources, np.zeros((total, size)))

    @cached_property
    def pools(self) -> list[Pool]:
        return Pool.all_of(self.problem, self.sampled.formulation(self.goal).size)

    @property
    def count(self) -> int:
        """Of all the samples."""
        return len(self.first.slid) + sum(len(pool.owner) for pool in self.pools)

    @cached_property
    def index(self) -> np.ndarray:
        """The samples that lie in a beam or a fill, or may come to."""
        may_claim = any(
            beam.cone or beam.is_shaped for view in self.problem.views for beam in view.beams
        )
        listed = (
            np.r_[cells.is_covered, np.full(len(own), (cells.is_covered & cells.slides).any())]
            | may_claim
            for cells, own in zip(self._cells, self.first.sources, strict=True)
        )
        ranges = (pool.by_sample(lambda own: own.is_covered) for pool in self.pools)
        return np.flatnonzero(np.concatenate([*listed, *ranges]))

    def cells(self, placing: Placing) -> list[Cells]:
        """For each pattern, with a row for each sample."""
        pairs = zip(self._cells, placing.sources, strict=True)
        return [Cells(*(_with_spares(column, own) for column in cells)) for cells, own in pairs]

    def column(self, placing: Placing, name: str) -> Any:
        pairs = zip(self._cells, placing.sources, strict=True)
        return jnp.concatenate([_with_spares(getattr(cells, name), own) for cells, own in pairs])

    def remembering(self, last: Placing, prices: Any, slid: Any) -> Placing:
        """As `Moved.remembering`."""
        sources, places, end = [], [], 0
        for cells, own in zip(self._cells, last.sources, strict=True):
            count, part = len(cells.zone), slice(end, end := end + len(cells.zone) + len(own))
            odds = jnp.where(np.r_[cells.slides, np.ones(len(own), bool)], abs(prices[part]), -1)
            dearest = jax.lax.top_k(odds, len(own))[1] if len(own) else np.zeros(0, int)
            sources.append(jnp.r_[np.arange(count), own][dearest])
            places += [slid[part][:count], last.slid[part][dearest]]
        return Placing(tuple(sources), jnp.concatenate(places))


def _with_spares(column: np.ndarray, sources: Any) -> Any:
    return jnp.concatenate([column, jnp.asarray(column)[sources]]) if len(sources) else column
