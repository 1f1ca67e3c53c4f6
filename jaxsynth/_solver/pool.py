"""Where a band and a scan are searched: points drawn all over them, for each rule of the mask."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsynth._analysis.ranges.model import PER_LOBE, RangeModel, lobe_cells, models_of
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.limits import Nulls
from jaxsynth._masks.ratios import stated_ratios
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.bands_and_scans import middle_of, squinted
from jaxsynth._problem.operating_range import Operating
from jaxsynth._problem.patches import Curve, Patch, Placed
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._sampling.range_sampler import Role

# The fewest points for a rule, and the most for all rules: as they stand, and times the ports.
_FEWEST, _MOST, _MOST_ENTRIES = 256, 6e4, 1e7
# A bin is this many lobes wide, unless that makes more than the most: for each port, or times the
# ports if that is more.
_BIN, _BINS_EACH, _BIN_ENTRIES = 0.3, 16, 5e4
# An edge that follows the beam lies on its steep skirt, and a lobe at 0 dB is as wide as a beam.
_FINER_ON_EDGE, _FINER_FOR_PEAK = 2, 0.4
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
    ratio: str = ""
    """The key of a beam's limit on its cross-polar part, whose 0 dB is the co-polar one there."""

    @property
    def is_covered(self) -> bool:
        return self.zone.kind.is_coverage and not self.ratio

    @property
    def fineness(self) -> float:
        if self.zone.kind is Kind.WHOLE:
            return _FINER_FOR_PEAK
        return _FINER_ON_EDGE if self.zone.kind.is_limit and self.patch.follows else 1


class Points(NamedTuple):
    x: Any
    """The operating point's coordinates, and then the patch's."""
    bounds: Any
    home: Any
    """The middle of its bin's wavenumbers, in lobes, and then their reach."""


class Pool:
    """For one operating range, in the zones of one of its listed patterns.

    Each search has a sample for each bin of its points, and then spare ones.
    """

    def __init__(
        self, model: RangeModel, view: View, unknowns: int, of_ratios: bool = False
    ) -> None:
        self.model, self.view, self.slow = model, view, len(model.span.sizes)
        self.of_ratios, self.side = of_ratios, "cross" if of_ratios else view.side
        searches, ports, rng = (
            list(self._ratios() if of_ratios else self._searches()),
            len(view.array),
            np.random.default_rng(0),
        )
        wanted = np.array([*map(self._wanted, searches)])
        wanted *= min(min(_MOST, _MOST_ENTRIES / ports) / wanted.sum(), 1)
        drawn = [self._drawn(s, int(n), rng) for s, n in zip(searches, wanted, strict=True)]
        counts = np.array([len(own[0]) for own in drawn])
        self.searches = [search for search, n in zip(searches, counts, strict=True) if n]
        self.lobes = np.array([self.number_of(s) if s.zone.side else -1 for s in self.searches])
        """For each, the number of any difference lobe, which counts at its peak alone."""
        self.of_points = np.arange(len(self.searches)).repeat(counts[counts > 0])
        x, bounds, waves, cells = map(np.concatenate, zip(*drawn, strict=True))
        firsts, self.bins = self._binned(cells, max(_BINS_EACH * ports, _BIN_ENTRIES / ports))
        self.points = Points(x, bounds, _homes(waves, self.bins)[self.bins])
        parts = []
        for own in np.split(firsts, np.bincount(self.of_points[firsts]).cumsum()[:-1]):
            parts += [own, np.resize(own, min(2 * len(own), unknowns))]
        self.first = np.concatenate(parts)
        """The point that each sample starts on."""
        self.owner = self.of_points[self.first]
        self.is_spare = np.arange(len(parts)).repeat(list(map(len, parts))) % 2 == 1

    @staticmethod
    def all_of(problem: Problem, unknowns: int) -> list["Pool"]:
        """For each range: on a pattern that lies in it, on that one's sides, and for any ratios."""
        pools = []
        for model in models_of(problem) if problem.ranges else ():
            first = next(view for view in problem.views if _lies_in(model, view))
            pools += [Pool(model, view, unknowns) for view in problem.with_its_sides(first)]
            if any(map(stated_ratios, first.mask.beams)):
                pools.append(Pool(model, first, unknowns, of_ratios=True))
        return pools

    @property
    def listed(self) -> Operating:
        """Where its own pattern is."""
        return Operating(_aim_of(self.model, self.view), np.array(self.view.scale))

    def is_listed(self, x: Any) -> Any:
        """Which rows lie in a listed pattern."""
        views = [view for view in self.model.hardware.problem.views if _lies_in(self.model, view)]
        listed = np.array([np.r_[_aim_of(self.model, view), view.scale] for view in views])
        apart = jnp.c_[self.model.span.at(x[:, : self.slow])][:, None] - listed
        return (abs(apart) < 1e-7).all(axis=-1).any(axis=1)

    def by_sample(self, value: Callable[[Search], Any]) -> np.ndarray:
        return np.array([*map(value, self.searches)])[self.owner]

    def number_of(self, search: Search) -> int:
        """That of its zone, among those of the pattern."""
        return [own.name for own in self.view.zones].index(search.zone.name)

    def placed(self, search: Search, x: Any) -> Placed:
        """Of points with shape (m, k, coordinates), which may be traced."""
        hardware, at = self.model.hardware, self.model.span.at(x[..., : self.slow])
        t = x[..., None, self.slow :][..., : 1 if isinstance(search.patch, Curve) else None]
        (vectors, level_db, inside), none = search.patch.at(t, at.aims), 0 * t[..., 0]
        if search.pointing:
            home, aims = map(self.view.domain.directions, (hardware.home_aim, at.aims))
            there = squinted(hardware.problem.array, home, aims, at.ratios, search.pointing)
            vectors = there[..., None, :]
        whole = vectors + none[..., None], level_db + none, inside & (none == 0)
        return Placed(*(part[:, :, 0] for part in whole))

    def wavenumbers(self, x: Any, vectors: Any) -> Any:
        """In lobes."""
        hardware, at = self.model.hardware, self.model.span.at(x[..., : self.slow])
        return hardware.wavenumbers(at, vectors[..., None, :])[..., 0, :] @ hardware.in_lobes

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

    def _ratios(self) -> Iterator[Search]:
        for beam in self.model.beams:
            for key, patch in product(stated_ratios(beam.beam), self.model.patches.of(beam)):  # type: ignore[arg-type]
                yield Search(beam, patch, Role.CEILING, 1, Unit.PEAK, is_shaped=False, ratio=key)

    def _wanted(self, search: Search) -> float:
        span, lobes = self.model.span, search.patch.lobes
        size = 1 if isinstance(search.patch, Curve) else 2
        count = self.model.screen_size(
            search.patch, span.lobes * lobes * PER_LOBE ** (self.slow + size)
        )
        return count * min(search.fineness, 1) ** 2

    def _drawn(self, search: Search, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Points within the zone, their bounds, their wavenumbers, and coordinates to bin by."""
        span, patch, count = self.model.span, search.patch, count + _FEWEST
        points, t = span.drawn(rng, count, 1)[:, 0], patch.drawn(rng, count)
        x, more = np.c_[points, t], (0, self.view.domain.dimensions - t.shape[1])
        bounds = np.concatenate([span.bounds(points), patch.bounds(t)], axis=-1).swapaxes(0, 1)
        # No Newton step lands on a corner, so each is a bound.
        if isinstance(patch, Curve):
            _between_kinks(x[:, self.slow], bounds[..., self.slow], patch.kinks)
        if span.scan and len(span.scan.sizes) == 2 and len(span.scan.corners) <= _MOST_CORNERS:
            _between_kinks(x[:, 1], bounds[..., 1], np.r_[span.scan.corners[:, 1], span.sizes[1]])
        vectors, _, inside = (part[:, 0] for part in self.placed(search, x[:, None]))
        cells, straight = lobe_cells(self.model, points, vectors), span.straight(points)
        if self.model.hardware.is_shifted and search.role is Role.CEILING:
            cells[:, 3:] = 0
        if isinstance(search.zone.region, Nulls):
            # A call may move each of them to where the band passes more lobes by it.
            cells[:, -1] = t[:, 0]
            cells[:, -2] = points[:, -1] if span.has_band else cells[:, -2]
        # A ridge may be highest at either end of each coordinate, and most of all of the band.
        halves = (straight > straight.mean(axis=0))[:, ::-1] * (search.zone.kind is not Kind.WHOLE)
        x, bounds = np.pad(x, ((0, 0), more)), np.pad(bounds, ((0, 0), (0, 0), more))
        found = x, bounds, self.wavenumbers(x, vectors), np.c_[cells * search.fineness, 9 * halves]
        return [part[inside] for part in found]

    def _binned(self, cells: np.ndarray, most: float) -> tuple[np.ndarray, np.ndarray]:
        """Each bin's first point, and each point's bin. To make fewer, the halves merge first."""
        size, columns = _BIN, cells.shape[1]
        while True:
            keys = np.c_[self.of_points, np.floor(cells[:, :columns] / size)]
            _, firsts, bins = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            if len(firsts) <= most or size > abs(cells).max():
                return firsts, bins.ravel()
            has_halves = columns > cells.shape[1] - self.slow
            size, columns = (size, columns - 1) if has_halves else (1.1 * size, columns)


def _homes(waves: np.ndarray, bins: np.ndarray) -> np.ndarray:
    middles = np.transpose([np.bincount(bins, own) / np.bincount(bins) for own in waves.T])
    reach = np.zeros(len(middles))
    np.maximum.at(reach, bins, np.linalg.norm(waves - middles[bins], axis=1))
    return np.c_[middles, np.maximum(1.2 * reach, _BIN / 2)]


def _between_kinks(values: np.ndarray, bounds: np.ndarray, kinks: np.ndarray) -> None:
    """Narrow each row of `bounds` to the kinks on either side of its value."""
    ends = np.r_[-np.inf, kinks, np.inf]
    after = np.searchsorted(ends, values + 1e-12 * (values < bounds[:, 1]))
    bounds[:, 0] = np.maximum(bounds[:, 0], ends[after - 1])
    bounds[:, 1] = np.minimum(bounds[:, 1], ends[after])


def _aim_of(model: RangeModel, view: View) -> np.ndarray:
    is_scanned = model.hardware.problem.scan is not None
    return view.domain.point(middle_of(view.mask)) if is_scanned else model.span.aim


def _lies_in(model: RangeModel, view: View) -> bool:
    span = model.span
    is_in_band = view.state == span.state and span.rows[0] <= view.scale <= span.rows[-1]
    return is_in_band and (span.scan is not None or np.allclose(_aim_of(model, view), span.aim))
