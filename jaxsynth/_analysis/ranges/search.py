"""The search for the worst frequency and scan direction of each rule of a mask.

A ceiling or a fill is searched over its directions and the operating points together: a screen of
scattered points, and then a climb from each high lobe. A beam's rules and the match are searched
over the operating points alone. The verifier then surveys the worst ones as patterns of their own.

Like elements with their own phase shifters have one array factor for the whole range, so the screen
takes about 150 points for each of its lobes. Any other array gets four points a lobe along each
coordinate, or as many as 3e9 terms allow. Stepped delays make the pattern jump along a scan, and
every stretch between two jumps is visited.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jaxsynth._analysis.findings import Rule, drop_db
from jaxsynth._analysis.match import KEY, reflected_db
from jaxsynth._analysis.peaks import best_in_cells
from jaxsynth._analysis.ranges.ascent import Terrain, ascend
from jaxsynth._analysis.ranges.extremes import Extreme, Tops, highest_of
from jaxsynth._analysis.ranges.field import CrossOverCo, RangeField
from jaxsynth._analysis.ranges.limits import LimitSearch
from jaxsynth._analysis.ranges.model import (
    MOST_TERMS,
    PER_LOBE,
    RIPPLES,
    SAME_LOBE,
    SOUGHT,
    Lobes,
    RangeModel,
)
from jaxsynth._masks.beam import FLOOR_KEYS
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.ratios import margin_db, stated_ratios
from jaxsynth._masks.zones import Zone
from jaxsynth._problem.bands_and_scans import squinted
from jaxsynth._problem.operating_range import Operating
from jaxsynth._problem.patches import Placed
from jaxsynth._runtime.complexes import decibels

# A stepped delay adds this many operating points for each of its jumps.
_FOR_A_JUMP = 4
# A beam's or a match's screen has at most this many operating points, and this many are climbed.
_MOST_OPERATING, _BEAM_CLIMBS = 2048, (12, 12, 6, 6, 3, 3, 3)


def worst_cases(model: RangeModel, field: RangeField) -> list[Lobes]:
    rng = np.random.default_rng(0)
    found = [LimitSearch(model, field, *limit).lobes(rng) for limit in model.limits]
    return [*filter(None, found), *_BeamSearch(model, field).lobes(rng)]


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
        affordable = max(MOST_TERMS / 8 / self._field.cost / (samples + 16), 64)
        count = int(min(span.lobes * PER_LOBE**slow + 16, _MOST_OPERATING, affordable))
        points = span.drawn(rng, count + _FOR_A_JUMP * len(span.jumps), 1)
        if span.scan is None:
            points = np.r_[points, span.row_places[:, None, None]]
        for zone, rule, name, unit, measure in self._rules():

            def heights(_: object, x: np.ndarray, __: object, own: _Measure = measure) -> tuple:
                return own(span.at(x), x)[0], np.ones(x.shape[:2], bool)

            first = best_in_cells(span.straight(points[:, 0]), heights(0, points, 0)[0][:, 0])
            x = points[first[: _BEAM_CLIMBS[0]], 0]
            x, found = ascend(Terrain(heights, None, slow), x, span.bounds(x), _BEAM_CLIMBS)
            x = x[best_in_cells(span.straight(x) / SAME_LOBE, found), None]
            excess, tops = measure(at := span.at(x), x)
            vectors, levels = [np.zeros((len(x), 0, 3))], [np.zeros((len(x), 0))]
            for own in tops:
                vectors.append(np.where(own.inside[..., None], own.vectors, np.nan)[:, 0])
                levels.append(np.broadcast_to(own.level_db, own.inside.shape)[:, 0])
            places = np.concatenate(vectors, axis=1), np.concatenate(levels, axis=1)
            yield Lobes(zone, rule, name, unit, "", x[:, 0], excess[:, 0], *places)

    def _rules(self) -> Iterator[tuple[Zone, Rule, str, Unit, _Measure]]:
        beams, problem = self._model.beams, self._model.hardware.problem
        for number, beam in enumerate(beams):
            if beam.has_band:
                yield beam, Rule.RIPPLE, beam.name, Unit.PEAK, partial(self._ripple, beam)
            if len(beams) > 1 and not beam.is_free:
                yield beam, Rule.LEVEL, beam.level_name, Unit.PEAK, partial(self._level, number)
            for key, limit in stated_ratios(beam.beam).items() if beam.beam else ():
                measure = partial(self._ratio, beam, key, limit)
                yield beam, Rule.RATIO, f"{beam.key}.{key}", Unit.PEAK, measure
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

    def _ratio(self, beam: Zone, key: str, limit: float, at: Operating, _: np.ndarray) -> _Measured:
        field, extremes = CrossOverCo(self._field), self._model.extremes(beam, 1, False)
        found = [own.found(field, at, RIPPLES // 2) for own in extremes]
        return -margin_db(key, limit, highest_of(found)), []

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
        lows = [extreme.found(self._field, at, RIPPLES // 2) for extreme in extremes]
        excess = wanted + highest_of(lows) - beam.is_free * beam.bottom_db
        return excess, _placed(at, extremes, lows)

    def _sought(self, number: int, unit: Unit, at: Operating, points: np.ndarray) -> _Measured:
        hardware = self._model.hardware
        if not (pointing := hardware.problem.patterns.squint_allowed(self._span.state)):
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
