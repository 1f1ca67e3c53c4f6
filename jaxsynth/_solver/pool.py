"""Where a band and a scan are searched: points drawn all over them, for each rule of the mask."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsynth._analysis.ranges.model import PER_LOBE, RangeModel, lobe_cells, models_of
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.bands_and_scans import middle_of, squinted
from jaxsynth._problem.operating_range import Operating
from jaxsynth._problem.patches import Curve, Patch, Placed
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._sampling.range_sampler import Role

# Points for each lobe of one array factor, the fewest for a rule, and the most for all rules:
# as they stand, and times the ports.
_PER_SHIFTED_LOBE, _FEWEST, _MOST, _MOST_ENTRIES = 150, 256, 6e4, 1e7
# The most climbers: for each port, or times the ports if that is more.
_CLIMBERS_EACH, _CLIMBER_ENTRIES = 8, 3e4
# A climber's bin is this many lobes wide, and the other samples are so many times as close.
_BIN, _CLOSER = 0.4, 1.8
# An edge that follows the beam lies on its steep skirt. A lobe that reaches 0 dB is as wide as a beam.
_FINER_ON_EDGE, _FINER_FOR_PEAK = 3, 0.4
# A hull with more corners is round.
_MOST_CORNERS = 64


@dataclass(frozen=True, eq=False)
class Search:
    """One rule on one patch."""

    zone: Zone
    patch: Patch
    role: Role
    sign: int
    """1 for the highs, and -1 for the lows."""
    reference: Unit | int
    """What its level is measured from: a unit's 0, or the middle of that beam's band."""
    is_shaped: bool = True
    """Whether it is measured against the zone's own level too."""
    pointing: float = 0.0
    """If any, it lies where the phase shifters squint the beam, within so many degrees."""


class Stands(NamedTuple):
    """A row for each sample."""

    x: Any
    """The operating point's coordinates, and then the patch's."""
    bounds: Any
    is_idle: Any


class Pool:
    """For one operating range, in the zones of one of its listed patterns.

    Each search's points fall in bins. It has a sample on the highest point of each small bin, then a
    climber from that of each large one, and then spare samples, where the dearest last were.
    """

    def __init__(self, model: RangeModel, view: View, unknowns: int) -> None:
        self.model, self.view, self.slow = model, view, len(model.span.sizes)
        searches, ports, rng = list(self._searches()), len(view.array), np.random.default_rng(0)
        wanted = np.array([self._wanted(search) for search in searches])
        wanted *= min(min(_MOST, _MOST_ENTRIES / ports) / wanted.sum(), 1)
        drawn = {
            s: self._drawn(s, int(n) + _FEWEST, rng) for s, n in zip(searches, wanted, strict=True)
        }
        self.searches = [search for search in searches if len(drawn[search][0])]
        x, bounds, cells = zip(*map(drawn.get, self.searches), strict=True)
        self.x, self.bounds = np.concatenate(x), np.concatenate(bounds)
        self.of_points = np.repeat(np.arange(len(x)), list(map(len, x)))

        def binned(size: float, columns: int | None) -> tuple[np.ndarray, np.ndarray]:
            keys = np.c_[self.of_points, np.floor(np.concatenate(cells)[:, :columns] / size)]
            return np.unique(keys, axis=0, return_index=True, return_inverse=True)[1:]

        most, size = max(_CLIMBERS_EACH * ports, _CLIMBER_ENTRIES / ports), _BIN
        columns = next(
            (k for k in (None, *range(-1, -self.slow, -1)) if len(binned(size, k)[0]) <= most),
            -self.slow,
        )
        while len(binned(size, columns)[0]) > most:
            size *= 1.15
        climbers, spread = binned(size, columns), binned(size / _CLOSER, -self.slow)
        parts = []
        for number, search in enumerate(self.searches):
            fixed, own = (k[self.of_points[k] == number] for k, _ in (spread, climbers))
            is_spread = search.zone.kind is not Kind.WHOLE and search.role is not Role.BAND
            parts += [
                fixed[: None if is_spread else 0],
                own,
                np.resize(own, min(2 * len(own), unknowns)),
            ]
        first, kinds = np.concatenate(parts), np.arange(len(parts)).repeat(list(map(len, parts)))
        self.first = Stands(self.x[first], self.bounds[first], np.ones(len(first), bool))
        self.owner, self.is_climber, self.is_spare = kinds // 3, kinds % 3 == 1, kinds % 3 == 2
        self.bins = np.stack([spread[1], len(spread[0]) + climbers[1]])
        """Each point is in two: that of a sample which stays there, and that of a climber."""
        self.its_bin = self.bins[1 * self.is_climber, first]

    @staticmethod
    def all_of(problem: Problem, unknowns: int) -> list["Pool"]:
        """For each range, on a pattern that lies in it and on each of that one's sides."""
        pools = []
        for model in models_of(problem) if problem.ranges else ():
            number = next(k for k, view in enumerate(problem.views) if _lies_in(model, view))
            sides = takewhile(lambda view: view.is_side, problem.views[number + 1 :])
            pools += [Pool(model, view, unknowns) for view in (problem.views[number], *sides)]
        return pools

    @property
    def home(self) -> Operating:
        """That of its view."""
        return Operating(_aim_of(self.model, self.view), np.array(self.view.scale))

    def is_listed(self, x: Any) -> Any:
        """Which rows lie in a listed pattern, whose own samples hold them."""
        (aims, ratios), problem = self.model.span.at(x[:, : self.slow]), self.model.hardware.problem
        views = [view for view in problem.views if _lies_in(self.model, view)]
        listed = np.array([np.r_[_aim_of(self.model, view), view.scale] for view in views])
        apart = abs(jnp.c_[aims, ratios][:, None] - listed).max(axis=-1)
        return apart.min(axis=1) < 1e-7

    def by_sample(self, value: Any) -> np.ndarray:
        return np.array([*map(value, self.searches)])[self.owner]

    def number_of(self, zone: Zone) -> int:
        """Among the zones of its view."""
        return [own.name for own in self.view.zones].index(zone.name)

    def _searches(self) -> Iterator[Search]:
        model, problem = self.model, self.model.hardware.problem
        for zone, side, patch in model.limits:
            if side == self.view.side:
                role, sign = (Role.FLOOR, -1) if zone.kind is Kind.FILL else (Role.CEILING, 1)
                yield Search(zone, patch, role, sign, zone.unit)
        sought = problem.pursued and problem.pursued.unit
        for number, beam in enumerate(() if self.view.is_side else model.beams):
            for patch in model.patches.of(beam):
                for sign in (1, -1) if beam.has_band else ():
                    yield Search(beam, patch, Role.BAND, sign, number)
                low = partial(Search, beam, patch, sign=-1, is_shaped=beam.is_free)
                yield from (low(Role.FLOOR, reference=unit) for unit in beam.floors)
                if sought:
                    pointing = problem.patterns.squint_allowed(self.view.state)
                    yield low(Role.SOUGHT, reference=sought, pointing=pointing)

    def _wanted(self, search: Search) -> float:
        span, lobes = self.model.span, search.patch.lobes
        size = self.view.domain.dimensions if not isinstance(search.patch, Curve) else lobes > 1
        count = span.lobes * lobes * PER_LOBE ** (self.slow + size)
        is_shifted = self.model.hardware.is_shifted
        count = min(count, _PER_SHIFTED_LOBE * (span.lobes + 3 * lobes)) if is_shifted else count
        return count * _FINER_FOR_PEAK**2 if search.zone.kind is Kind.WHOLE else count

    def _drawn(
        self, search: Search, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points within the zone, their bounds, and coordinates in which a lobe is about 1 wide."""
        span, patch = self.model.span, search.patch
        points, t = span.drawn(rng, count, 1)[:, 0], patch.drawn(rng, count)
        x = np.c_[points, t]
        bounds = np.concatenate([span.bounds(points), patch.bounds(t)], axis=-1).swapaxes(0, 1)
        # No Newton step lands on a corner, so each is a bound.
        if isinstance(patch, Curve):
            _between_kinks(x[:, self.slow], bounds[..., self.slow], patch.kinks)
        if span.scan and len(span.scan.sizes) == 2 and len(span.scan.corners) <= _MOST_CORNERS:
            _between_kinks(x[:, 1], bounds[..., 1], np.r_[span.scan.corners[:, 1], span.sizes[1]])
        placed = self.placed(search, x[:, None])
        cells = lobe_cells(self.model, points, placed.vectors[:, 0])
        if self.model.hardware.is_shifted and search.role is Role.CEILING:
            cells[:, 3:] = 0
            cells *= _FINER_ON_EDGE if patch.follows else 1
        cells *= _FINER_FOR_PEAK if (is_whole := search.zone.kind is Kind.WHOLE) else 1
        # A ridge may be highest at either end of each coordinate. These are the first to be merged.
        straight = span.straight(points)
        cells = np.c_[cells, _BIN * (not is_whole) * (straight > straight.mean(axis=0))[:, ::-1]]
        more = 0, self.view.domain.dimensions - t.shape[1]
        x, bounds = np.pad(x, ((0, 0), more)), np.pad(bounds, ((0, 0), (0, 0), more))
        return x[placed.inside[:, 0]], bounds[placed.inside[:, 0]], cells[placed.inside[:, 0]]

    def placed(self, search: Search, x: Any) -> Placed:
        """Of points with shape (m, k, coordinates), which may be traced."""
        hardware, at = self.model.hardware, self.model.span.at(x[..., : self.slow])
        t = x[..., None, self.slow :][..., : 1 if isinstance(search.patch, Curve) else None]
        vectors, level_db, inside = search.patch.at(t, at.aims)
        none = 0 * t[..., 0]
        if search.pointing:
            home, aims = map(self.view.domain.directions, (hardware.home_aim, at.aims))
            there = squinted(hardware.problem.array, home, aims, at.ratios, search.pointing)
            vectors = there[..., None, :]
        whole = vectors + none[..., None], level_db + none, inside & (none == 0)
        return Placed(*(part[:, :, 0] for part in whole))


def _between_kinks(values: np.ndarray, bounds: np.ndarray, kinks: np.ndarray) -> None:
    """Narrow each row of `bounds` to the kinks on either side of its value."""
    ends = np.r_[-np.inf, kinks, np.inf]
    after = np.where(
        values < bounds[:, 1], np.searchsorted(ends, values, "right"), np.searchsorted(ends, values)
    )
    bounds[:, 0] = np.maximum(bounds[:, 0], ends[after - 1])
    bounds[:, 1] = np.minimum(bounds[:, 1], ends[after])


def _aim_of(model: RangeModel, view: View) -> np.ndarray:
    is_scanned = model.hardware.problem.scan is not None
    return view.domain.point(middle_of(view.mask)) if is_scanned else model.span.aim


def _lies_in(model: RangeModel, view: View) -> bool:
    span = model.span
    is_in_band = view.state == span.state and span.rows[0] <= view.scale <= span.rows[-1]
    return is_in_band and (span.scan is not None or np.allclose(_aim_of(model, view), span.aim))
