"""What terms are built from: a problem's patterns, and what each sample stands for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.dense import rows_of
from jaxsynth._fields.power import Power, over_whole_sphere, power_form
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View


class Columns(NamedTuple):
    """One entry for each sample."""

    owner: Any
    """The number of its zone, among those of all the patterns."""
    level_db: Any
    """The zone's limit there, or its beam's shape."""
    is_listed: Any
    """Whether it is in a listed pattern, and so may be that pattern's peak."""
    in_band: Any
    on_floor: Any
    is_sought: Any
    """Whether its zone's ripple, its floors and the objective hold there."""


@dataclass(frozen=True, eq=False)
class Scene:
    """In NumPy. `Solver` has a kind of its own, whose numbers are traced."""

    problem: Problem
    columns: Columns
    index: np.ndarray
    """The samples that lie in a beam or a fill, or may come to."""
    more_ports: Sequence[tuple[Any, Any]] = ()
    """Rows of feeds and of S matrices, at operating points that are not listed."""
    last: Mapping[str, Any] = field(default_factory=dict)
    verdict: Verdict | None = None
    """The terms from before the last resampling, and the design that it followed."""
    template: Mapping[str, Any] = field(default_factory=dict)
    """For a `Solver`, the terms that were made on the host."""
    xp: ClassVar[ModuleType] = np
    has_climbers: ClassVar[bool] = False
    """Whether samples of its own hold every rule between the listed patterns."""

    def now(self, view: View) -> View:
        """With the numbers of this solve."""
        return view

    def towards(self, view: View, points: np.ndarray, beam: Zone | None = None) -> Any:
        """The directions of points that go with a beam, if that moves."""
        return view.domain.directions(points)

    def fields(self, array: AntennaArray, directions: Any) -> Any:
        return rows_of(array, directions)

    def rows(self, view: View, directions: Any) -> Any:
        """From one mask's settings to the field."""
        return self.fields(self.now(view).array, directions) * self.path(view)

    def power_form(self, view: View) -> Power:
        return power_form(over_whole_sphere(view.array), view.lattice)

    def path(self, view: View) -> Any:
        now = self.now(view)
        return np.ones(len(now.array), complex) if now.path is None else now.path

    @cached_property
    def zones(self) -> list[tuple[View, Zone]]:
        views = map(self.now, self.problem.views)
        return [(view, zone) for view in views for zone in view.zones]

    @cached_property
    def beams(self) -> np.ndarray:
        """Their numbers among the zones."""
        return np.flatnonzero([zone.kind is Kind.BEAM for _, zone in self.zones])

    def by_zone(self, value: Callable[[View, Zone], Any]) -> Any:
        return self.xp.asarray([value(view, zone) for view, zone in self.zones])

    def by_sample(self, value: Callable[[View, Zone], Any]) -> Any:
        return self.by_zone(value)[self.columns.owner]

    def lowest(self, counts: Any, level_db: Callable[[View, Zone], Any], rises: bool = True) -> Any:
        """A floor's amplitudes: at each of `index` that `counts`, and then at each beam's peak.

        A difference lobe counts at its peak alone, where any sample of a range stands. One that
        `rises` does so as `Zone.rise` says.
        """
        xp, own = self.xp, Columns(*(column[self.index] for column in self.columns))
        levels = 1.0 * self.by_zone(lambda v, z: level_db(v, z) if z.kind.is_coverage else -np.inf)
        at_peak = self.by_zone(lambda _, zone: bool(zone.side))
        rising = self.by_zone(lambda _, zone: rises and (zone.kind is Kind.FILL or zone.is_free))
        rise = rising[own.owner] * (
            own.level_db - self.by_zone(lambda _, z: z.bottom_db)[own.owner]
        )
        holds = counts[self.index] & ~(at_peak[own.owner] & own.is_listed)
        on_samples = xp.where(holds, levels[own.owner] + rise, -np.inf)
        on_peaks = xp.where(at_peak, levels, -np.inf)[self.beams]
        return 10 ** (xp.concatenate([on_samples, on_peaks]) / 20)
