"""The search for the worst frequency and scan direction of each rule of a mask.

A ceiling or a fill is searched over its directions and the operating points together: a screen of
scattered points, and then a climb from each high lobe. A beam's rules and the match are searched
over the operating points alone. The verifier then surveys the worst ones as patterns of their own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.ascent import Terrain, ascend
from jaxsynth._analysis.findings import Rule, drop_db
from jaxsynth._analysis.match import KEY, reflected_db
from jaxsynth._analysis.range_beams import ZOOMS, Extreme, Tops, extremes_of, highest_of
from jaxsynth._analysis.range_field import Hardware, RangeField
from jaxsynth._masks.beam import FLOOR_KEYS
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.bands_and_scans import squinted
from jaxsynth._problem.operating_range import Operating, OperatingRange
from jaxsynth._problem.patches import Patch, Patches, Placed
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import decibels

# A screen takes this many points a lobe along each coordinate. Where one array factor makes every
# pattern, the second figure for each of its own lobes is enough.
_PER_LOBE, _PER_SHIFTED_LOBE = 4, 150
# The most terms of a screen's sums: those with a phasor each, and those in a product of matrices.
_MOST_TERMS, _MOST_SHARED_TERMS = 1.5e8, 3e9
_FEWEST_POINTS, _MOST_POINTS, _MOST_BLOCKS, _POINTS_AT_ONCE = 4096, 4e6, 32, 2**18
# Lobes are climbed that are within the first of these of the highest, or the second of the limit.
_BEHIND_DB, _UNDER_DB = 4.0, 1.5
# Two starts are one lobe if they are this near in wavenumber, in lobes.
_SAME_LOBE = 0.6
# Terms for each climb's first pass, all told, and the shares of the climbs that each pass moves.
_CLIMB_TERMS, _FEWEST_CLIMBS, _MOST_CLIMBS = 1e5, 48, 1536
_SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 16, 1 / 32, 1 / 32, 0, 0, 0, 0)
_LAST_CLIMBS = 12
# A beam's or a match's screen has at most this many operating points, and this many are climbed.
_MOST_OPERATING, _BEAM_CLIMBS = 2048, (12, 12, 6, 6, 3, 3, 3)
# A shaped beam's ripples are alike, so this many of its samples are closed in on.
_RIPPLES = 6
# A lobe that reaches 0 dB is as wide as a beam, and this share of a screen finds it.
_SHARE_FOR_PEAK = 0.15
SOUGHT = "sought"


class Lobes(NamedTuple):
    """Local worst cases of one rule in one zone, the worst first."""

    zone: Zone
    rule: Rule
    name: str
    """That of its margin. The least gain and EIRP, which have none, go by their unit, and what
    an objective raises is `SOUGHT`.
    """
    unit: Unit
    is_cross: bool
    points: np.ndarray
    """Of the operating range."""
    excess_db: np.ndarray
    vectors: np.ndarray
    """Shape (lobes, k, 3): the directions that make each."""
    level_db: np.ndarray
    """The zone's own, in each of those."""


class RangeModel:
    """One operating range: its hardware, and its mask as patches."""

    def __init__(self, problem: Problem, span: OperatingRange) -> None:
        self.hardware, self.span = Hardware(problem, span), span
        own = [view for view in problem.views if view.state == span.state]
        unscanned = [view for view in own if view.steering is None]
        # An envelope starts latest at the lowest frequency, and lobes are finest at the highest.
        lowest = [view for view in unscanned if view.scale == min(v.scale for v in unscanned)]
        domain = min((view.domain for view in own), key=lambda own: own.lobe)
        if isinstance(domain, Cut):
            bounds = (view.domain.bounds for view in own if isinstance(view.domain, Cut))
            domain = replace(domain, bounds=max(bounds, key=np.ptp))
        self.limits: list[tuple[Zone, bool, Patch]] = []
        for view in reversed(lowest):
            patches = Patches(view, domain, problem.scan is not None)
            zones = view.zones[:1] if view.is_cross else view.zones[len(view.beams) :]
            self.limits += [(z, view.is_cross, patch) for z in zones for patch in patches.of(z)]
        self.beams, home = lowest[0].beams, self.hardware.home_aim
        self.peaks = [extremes_of(patches.of_peak(beam), home, 1, False) for beam in self.beams]
        self._patches = {beam: patches.of(beam) for beam in self.beams}
        self.extremes = lru_cache(None)(self._extremes)

    def _extremes(self, beam: Zone, sign: int, is_relative: bool) -> list[Extreme]:
        return extremes_of(self._patches[beam], self.hardware.home_aim, sign, is_relative)

    def peak_tops(self, field: RangeField, at: Operating) -> list[list[Tops]]:
        """For each beam, on each of its patches."""
        counts = (_RIPPLES // 2 if beam.is_shaped else 1 for beam in self.beams)
        pairs = zip(self.peaks, counts, strict=True)
        return [[extreme.found(field, at, count) for extreme in own] for own, count in pairs]

    def zero_db(self, field: RangeField, unit: Unit, points: np.ndarray) -> np.ndarray:
        """The level that is 0 in a unit, for a row of operating points."""
        at = self.span.at(points[:, None])
        if unit is not Unit.PEAK:
            return field.zero_db(unit, at, points[:, None])[:, 0]
        return highest_of([tops for own in self.peak_tops(field, at) for tops in own])[:, 0]

    def band_edges(self, field: RangeField, beam: Zone, at: Operating) -> list[list[Tops]]:
        """The highs and the lows of a beam against its shape."""
        sides = (self.extremes(beam, sign, True) for sign in (1, -1))
        return [[extreme.found(field, at, _RIPPLES) for extreme in own] for own in sides]


@lru_cache(2)
def models_of(problem: Problem) -> list[RangeModel]:
    return [RangeModel(problem, span) for span in problem.ranges]


def worst_cases(model: RangeModel, field: RangeField) -> list[Lobes]:
    rng = np.random.default_rng(0)
    found = [_LimitSearch(model, field, *limit).lobes(rng) for limit in model.limits]
    return [*filter(None, found), *_BeamSearch(model, field).lobes(rng)]


def best_in_cells(cells: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The highest row of each cell, the highest first."""
    order, whole = np.argsort(-heights, kind="stable"), np.floor(cells).astype("int64")
    # Odd multipliers that wrap make one number of a row, and two rows' are all but never the same.
    keys = whole[order] @ (np.random.default_rng(0).integers(2**62, size=cells.shape[1]) | 1)
    return order[np.sort(np.unique(keys, return_index=True)[1])]


def lobe_cells(model: RangeModel, points: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Coordinates in which one lobe, followed over the range, stays within about 1."""
    hardware, span = model.hardware, model.span
    own = hardware.wavenumbers(span.at(points), vectors[:, None])[:, 0] @ hardware.in_lobes
    slowness = np.maximum(span.sizes.min(), 1) * 2 if hardware.is_shifted else 2
    return np.c_[own + 0.5, span.straight(points) / slowness]


class _LimitSearch:
    """A ceiling or a fill on one patch."""

    def __init__(
        self, model: RangeModel, field: RangeField, zone: Zone, is_cross: bool, patch: Patch
    ) -> None:
        self._model, self._field, self._span = model, field, model.span
        self._zone, self._is_cross, self._patch = zone, is_cross, patch
        self._sign, self._slow = -1 if zone.kind is Kind.FILL else 1, len(model.span.sizes)
        self._peaks = [extreme for own in model.peaks for extreme in own]

    def lobes(self, rng: np.random.Generator) -> Lobes | None:
        """None where the patch is never visible."""
        span, slow, zone = self._span, self._slow, self._zone
        x, heights = self._screened(rng)
        if not len(x):
            return None
        most = int(np.clip(_CLIMB_TERMS / self._field.cost, _FEWEST_CLIMBS, _MOST_CLIMBS))
        x = x[self._distinct(x, heights)[:most]]
        self._follow_peaks(x[:, :slow])
        own = np.broadcast_to(span.bounds[:, None], (2, len(x), slow))
        bounds = np.concatenate([own, self._patch.bounds(x[:, slow:])], axis=-1)
        counts = [max(int(share * most), _LAST_CLIMBS) for share in _SHARES]
        x, heights = ascend(Terrain(self._heights, self._wavenumbers, slow), x, bounds, counts)
        x = x[self._distinct(x, heights)]
        at, placed = self._placed(x[:, None])
        excess = self._over(at, placed)[:, 0, 0]
        excess -= self._sign * self._model.zero_db(self._field, zone.unit, x[:, :slow])
        order = np.argsort(-excess, kind="stable")
        rule = {Kind.FILL: Rule.FLOOR, Kind.WHOLE: Rule.PEAK}.get(zone.kind, Rule.LIMIT)
        levels = np.broadcast_to(placed.level_db, (len(x), 1, 1))[order, 0]
        about = zone, rule, zone.name, zone.unit, self._is_cross
        return Lobes(*about, x[order, :slow], excess[order], placed.vectors[order, 0], levels)

    def _distinct(self, x: np.ndarray, heights: np.ndarray) -> np.ndarray:
        vectors = self._placed(x[:, None])[1].vectors[:, 0, 0]
        cells = lobe_cells(self._model, x[:, : self._slow], vectors)
        return best_in_cells(cells / _SAME_LOBE, heights)

    def _placed(self, x: np.ndarray) -> tuple[Operating, Placed]:
        at = self._span.at(x[..., : self._slow])
        return at, self._patch.at(x[..., None, self._slow :], at.aims)

    def _over(self, at: Operating, placed: Placed) -> np.ndarray:
        levels = self._field.level_db(at, placed.vectors, self._is_cross)
        return self._sign * (levels - placed.level_db)

    def _wavenumbers(self, x: np.ndarray) -> np.ndarray:
        (at, placed), hardware = self._placed(x), self._model.hardware
        return hardware.wavenumbers(at, placed.vectors)[..., 0, :] @ hardware.in_lobes

    def _follow_peaks(self, points: np.ndarray) -> None:
        """Note where the beams peak, from which each is then sought nearby."""
        if self._zone.unit is Unit.PEAK:
            found = self._model.peak_tops(self._field, self._span.at(points[:, None]))
            self._tops = [
                np.take_along_axis(t, heights.argmax(axis=-1)[..., None, None], axis=2)
                for own in found
                for t, heights in own
            ]

    def _zero_db(
        self, numbers: np.ndarray, points: np.ndarray, zooms: tuple[float, ...]
    ) -> np.ndarray:
        at = self._span.at(points)
        if self._zone.unit is not Unit.PEAK:
            return self._field.zero_db(self._zone.unit, at, points)
        found = []
        for extreme, t in zip(self._peaks, self._tops, strict=True):
            found.append(extreme.near(self._field, at, t[numbers], zooms))
            t[numbers] = found[-1].t[:, :1]
        return highest_of(found)

    def _heights(
        self, numbers: np.ndarray, x: np.ndarray, twins: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        at, placed = self._placed(x)
        firsts, which = np.unique(twins, return_inverse=True)
        zooms = ZOOMS if len(firsts) == len(twins) else ZOOMS[1:]
        zero = self._zero_db(numbers, x[:, firsts, : self._slow], zooms)[:, which]
        inside = np.broadcast_to(placed.inside, (*x.shape[:2], 1))
        return self._over(at, placed)[..., 0] - self._sign * zero, inside[..., 0]

    def _shape(self) -> tuple[int, int, int]:
        """The screen's blocks, the operating points in each, and the directions that they share."""
        span, patch, field = self._span, self._patch, self._field
        size = patch.drawn(np.random.default_rng(0), 1).shape[1]
        operating = span.lobes * _PER_LOBE**self._slow
        directions = patch.lobes * _PER_LOBE**size / (1 if patch.lobes > 1 else _PER_LOBE)
        total = operating * directions
        if self._model.hardware.is_shifted:
            total = min(total, _PER_SHIFTED_LOBE * (span.lobes + 3 * patch.lobes))
        total *= _SHARE_FOR_PEAK if self._zone.kind is Kind.WHOLE else 1
        is_shared = not patch.follows and span.scan is not None and not field.is_by_factor
        most = (_MOST_SHARED_TERMS if is_shared else _MOST_TERMS) / field.cost
        most = _MOST_POINTS if field.is_by_factor else min(most, _MOST_POINTS)
        total = np.clip(total, _FEWEST_POINTS, max(most, _FEWEST_POINTS))
        count = np.clip(np.sqrt(total * operating / directions), 16, total)
        count = min(count, max(_MOST_TERMS / field.cost / 16, _MOST_OPERATING))
        blocks = int(min(count, _MOST_BLOCKS) if is_shared else count)
        return blocks, int(count / blocks), int(total / count)

    def _screened(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The high points of a screen, and their heights."""
        blocks, count, directions = self._shape()
        points, found = self._span.drawn(rng, blocks, count), []
        self._follow_peaks(points[0, :1])
        t = self._patch.drawn(rng, blocks * directions).reshape(blocks, 1, directions, -1)
        step, top = max(_POINTS_AT_ONCE // (count * directions), 1), -np.inf
        for k in (np.s_[first : first + step] for first in range(0, blocks, step)):
            at = self._span.at(own := points[k])
            placed = self._patch.at(t[k], at.aims)
            zero = self._zero_db(np.zeros(len(own), int), own, ZOOMS[:1] * 2)
            heights = self._over(at, placed) - self._sign * zero[..., None]
            heights = np.where(placed.inside & np.isfinite(heights), heights, -np.inf)
            top = max(top, heights.max())
            b, c, m = np.nonzero(heights > min(top - _BEHIND_DB, -_UNDER_DB))
            found.append(np.c_[own[b, c], t[k][b, 0, m], heights[b, c, m]])
        rows = np.concatenate(found)
        rows = rows[rows[:, -1] > min(top - _BEHIND_DB, -_UNDER_DB)]
        return rows[:, :-1], rows[:, -1]


# The excess at some operating points, and the directions that make it.
_Measured = tuple[np.ndarray, list[Placed]]
_Measure = Callable[[Operating, np.ndarray], _Measured]


def _placed(at: Operating, extremes: list[Extreme], found: list[Tops]) -> list[Placed]:
    each = zip(extremes, found, strict=True)
    return [e.patch.at(t, at.aims)._replace(inside=np.isfinite(own)) for e, (t, own) in each]


class _BeamSearch:
    """The rules that have one value at an operating point."""

    def __init__(self, model: RangeModel, field: RangeField) -> None:
        self._model, self._field, self._span = model, field, model.span

    def lobes(self, rng: np.random.Generator) -> Iterator[Lobes]:
        span, slow = self._span, len(self._span.sizes)
        samples = sum(len(extreme.grid) for own in self._model.peaks for extreme in own)
        affordable = max(_MOST_TERMS / 8 / self._field.cost / (samples + 16), 64)
        count = int(min(span.lobes * _PER_LOBE**slow + 16, _MOST_OPERATING, affordable))
        points = span.drawn(rng, count, 1)
        if span.scan is None:
            points = np.r_[points, span.row_places[:, None, None]]
        for zone, rule, name, unit, measure in self._rules():

            def heights(_: object, x: np.ndarray, __: object, own: _Measure = measure) -> tuple:
                return own(span.at(x), x)[0], np.ones(x.shape[:2], bool)

            first = best_in_cells(span.straight(points[:, 0]), heights(0, points, 0)[0][:, 0])
            x = points[first[: _BEAM_CLIMBS[0]], 0]
            bounds = np.broadcast_to(span.bounds[:, None], (2, *x.shape))
            x, found = ascend(Terrain(heights, None, slow), x, bounds, _BEAM_CLIMBS)
            x = x[best_in_cells(span.straight(x) / _SAME_LOBE, found), None]
            excess, tops = measure(at := span.at(x), x)
            vectors, levels = [np.zeros((len(x), 0, 3))], [np.zeros((len(x), 0))]
            for own in tops:
                vectors.append(np.where(own.inside[..., None], own.vectors, np.nan)[:, 0])
                levels.append(np.broadcast_to(own.level_db, own.inside.shape)[:, 0])
            places = np.concatenate(vectors, axis=1), np.concatenate(levels, axis=1)
            yield Lobes(zone, rule, name, unit, False, x[:, 0], excess[:, 0], *places)

    def _rules(self) -> Iterator[tuple[Zone, Rule, str, Unit, _Measure]]:
        beams, problem = self._model.beams, self._model.hardware.problem
        for number, beam in enumerate(beams):
            if beam.has_band:
                yield beam, Rule.RIPPLE, beam.name, Unit.PEAK, partial(self._ripple, beam)
            if len(beams) > 1 and not beam.is_free:
                yield beam, Rule.LEVEL, beam.level_name, Unit.PEAK, partial(self._level, number)
            drifts = len(self._model.hardware.front_nodes) > 1
            for unit in (Unit.GAIN, Unit.EIRP):
                if unit in beam.floors:
                    name, floor = f"{beam.name}.{FLOOR_KEYS[unit]}", beam.floors[unit]
                    yield beam, Rule.FLOOR, name, unit, partial(self._under, number, unit, floor)
                elif drifts or (unit is Unit.GAIN and not beam.floors):
                    yield beam, Rule.FLOOR, unit.value, unit, partial(self._under, number, unit, 0)
            if problem.pursued and (sought := problem.pursued.unit):
                yield beam, Rule.FLOOR, SOUGHT, sought, partial(self._sought, number, sought)
        if problem.coupling is not None:
            yield beams[0], Rule.MATCH, KEY, Unit.PEAK, self._match

    def _ripple(self, beam: Zone, at: Operating, _: np.ndarray) -> _Measured:
        highs, lows = self._model.band_edges(self._field, beam, at)
        extremes = [*self._model.extremes(beam, 1, True), *self._model.extremes(beam, -1, True)]
        tops = _placed(at, extremes, highs + lows)
        return highest_of(highs) + highest_of(lows) - beam.ripple_db, tops

    def _level(self, number: int, at: Operating, _: np.ndarray) -> _Measured:
        beam = self._model.beams[number]
        peaks = np.array([highest_of(own) for own in self._model.peak_tops(self._field, at)])
        below = beam.peak_db + peaks.max(axis=0) - peaks[number]
        return np.maximum(below - drop_db(beam), -below if beam.peak_db else -np.inf), []

    def _under(
        self, number: int, unit: Unit, floor: float, at: Operating, points: np.ndarray
    ) -> _Measured:
        model, beam = self._model, self._model.beams[number]
        wanted = floor + self._field.zero_db(unit, at, points)
        if beam.side:
            return wanted - highest_of(model.peak_tops(self._field, at)[number]), []
        extremes = model.extremes(beam, -1, beam.is_free)
        lows = [extreme.found(self._field, at, _RIPPLES // 2) for extreme in extremes]
        excess = wanted + highest_of(lows) - beam.is_free * beam.bottom_db
        return excess, _placed(at, extremes, lows)

    def _sought(self, number: int, unit: Unit, at: Operating, points: np.ndarray) -> _Measured:
        hardware = self._model.hardware
        if not (pointing := hardware.problem.squint_allowed(self._span.state)):
            return self._under(number, unit, self._model.beams[number].sought_db, at, points)
        home, aims = map(hardware.home.domain.directions, (hardware.home_aim, at.aims))
        there = squinted(hardware.problem.array, home, aims, at.ratios, pointing)[..., None, :]
        levels = self._field.level_db(at, there)
        placed = Placed(there, 0 * levels, np.isfinite(levels))
        return self._field.zero_db(unit, at, points) - levels[..., 0], [placed]

    def _match(self, at: Operating, _: np.ndarray) -> _Measured:
        hardware, waves = self._model.hardware, self._field.waves(at)
        coupling, worst = hardware.problem.coupling, np.zeros(at.ratios.shape)
        assert coupling is not None
        for ratio in np.unique(at.ratios):
            own = at.ratios == ratio
            worst[own] = reflected_db(coupling.at(ratio, waves.shape[-1]), waves[own])
        return worst - decibels(np.asarray(hardware.home.most_reflection or 1)), []
