"""The true extrema of a pattern in each zone: scan densely, then close in on each one."""

from dataclasses import dataclass

import numpy as np

from jaxsynth._analysis.area import CONTENDERS_DB, Area
from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.lockstep import Search, finished, levels_towards, together
from jaxsynth._analysis.peaks import Measure, along_path, highest
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.zones import Kind, Zone

# Samples on a path miss a lobe's top by about 0.02 dB, so past this many ties none is out by more.
_MOST_REFINED = 512
# An interpolated grid serves while its error is under this share of every zone's worst level.
_GRID_ERROR = 0.05


@dataclass(frozen=True)
class Extrema:
    """Points, and at each the pattern minus the zone's level in dB."""

    points: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Survey:
    """What was found in one zone. Levels are not yet relative to the beam."""

    zone: Zone
    highs: Extrema
    lows: Extrema
    """Minima, for a beam or a fill."""
    peak: Extrema
    """The highest level itself, as one point."""
    floor_db: float
    """The lowest level itself, for a beam."""
    dips: Extrema
    """The minima of the pattern less the zone's `rise`, which floors and objectives hold up."""


def survey(far_field: FarField) -> list[Survey]:
    domain, zones = far_field.view.domain, far_field.view.zones

    def over(area: Area | None) -> list[Survey]:
        searches = together(_survey_zone(far_field, zone, area) for zone in zones)
        return finished(searches, far_field.levels)

    if isinstance(domain, Cut):
        return over(None)

    found = over(Area(far_field, domain))
    lowest_db = min(
        part.floor_db if part.zone.kind is Kind.FILL else part.peak.values[0]
        for part in found
        if part.zone.has_area
    )
    if far_field.grid_error > _GRID_ERROR * 10 ** (lowest_db / 20):
        return over(Area(far_field, domain, exact=True))
    return found


def traced(far_field: FarField, zone: Zone) -> list[np.ndarray]:
    """The zone's paths, sampled finely and on both sides of each kink that they cross."""
    domain = far_field.view.domain
    paths = zone.traced(domain.lobe / (24 if isinstance(domain, Cut) else 12) / far_field.detail)
    return (
        paths
        if far_field.view.array.element.kink is None
        else [_at_kinks(far_field, p) for p in paths]
    )


def _at_kinks(far_field: FarField, path: np.ndarray) -> np.ndarray:
    vectors, index = far_field.view.domain.directions(path), np.arange(len(path))
    places = [index * 1.0]
    for normals in np.array_split(
        far_field.normals, len(far_field.normals) * len(path) // 2**22 + 1
    ):
        heights = vectors @ normals.T - far_field.view.array.element.kink
        k, n = np.nonzero((heights[:-1] > 0) != (heights[1:] > 0))
        rise = heights[k + 1, n] - heights[k, n]
        # A path that runs along the kink crosses it only by rounding.
        crossing = (k - heights[k, n] / rise)[abs(rise) > 1e-7]
        places += [crossing - 0.01, crossing + 0.01]
    stations = np.unique(np.clip(np.concatenate(places), 0, index[-1]).round(4))
    return np.stack([np.interp(stations, index, column) for column in path.T], axis=1)


def _survey_zone(far_field: FarField, zone: Zone, area: Area | None) -> Search[Survey]:
    paths = traced(far_field, zone) + ([] if zone.knots is None else list(zone.knots[:, None]))
    points, counts = np.concatenate(paths), [len(path) for path in paths]
    last = np.repeat(np.cumsum(counts) - 1, counts)
    first = last + 1 - np.repeat(counts, counts)
    towards, wanted = far_field.view.domain.directions, zone.level(points)
    levels = yield from levels_towards(towards(points))

    def search(sign: int, relative: bool) -> Search[Extrema]:
        def measure(at: np.ndarray) -> Search[np.ndarray]:
            return sign * ((yield from levels_towards(towards(at))) - relative * zone.level(at))

        values = sign * (levels - relative * wanted)
        at, values = yield from _on_paths(measure, points, values, first, last)
        if area is not None and zone.has_area:
            inner, heights = yield from area.extrema(zone, sign, relative, at, values)
            at, values = np.r_[at, inner], np.r_[values, heights]
        return Extrema(at, sign * values)

    def against_level_and_itself(sign: int, is_itself_wanted: bool) -> Search[list[Extrema]]:
        is_uneven = np.ptp(wanted) > 0 or (zone.has_area and not zone.is_level)
        if is_itself_wanted and is_uneven:
            return (yield from together([search(sign, True), search(sign, False)]))
        relative = yield from search(sign, True)
        return [relative, Extrema(relative.points, relative.values + wanted[0])]

    sides = [against_level_and_itself(1, zone.cone is None)]
    sides += [against_level_and_itself(-1, not zone.side)] if zone.kind.is_coverage else []
    (highs, tops), *lower = yield from together(sides)
    if zone.cone is not None:
        tops = (yield from _survey_zone(far_field, zone.cone, area)).peak
    best, none = [np.argmax(tops.values)], Extrema(points[:0], levels[:0])
    peak = Extrema(tops.points[best], tops.values[best])
    if not lower:
        return Survey(zone, highs, none, peak, -np.inf, none)
    lows, troughs = lower[0]
    # A difference lobe counts at its peak.
    dips = troughs = peak if zone.side else troughs
    if zone.is_free or zone.kind is Kind.FILL:
        dips = Extrema(lows.points, lows.values + zone.bottom_db)
    return Survey(zone, highs, lows, peak, troughs.values.min(), dips)


def _on_paths(
    measure: Measure,
    points: np.ndarray,
    values: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> Search[tuple[np.ndarray, np.ndarray]]:
    """Local maxima along paths. Sample k lies on the path from first[k] to last[k]."""
    index = np.arange(len(points))
    before, after = values[np.maximum(index - 1, first)], values[np.minimum(index + 1, last)]
    tops = np.flatnonzero((values >= after) & ((values > before) | (index == first)))
    found, best = points[tops], values[tops]
    # A sharp top may rise between the samples by as much as it falls to them.
    promise = best + np.minimum(best - np.minimum(before, after)[tops], CONTENDERS_DB) / 4
    close = highest(promise, _MOST_REFINED, CONTENDERS_DB + 1)
    close = close[first[tops[close]] < last[tops[close]]]
    if len(close):
        start = tops[close]
        found[close], best[close] = yield from along_path(
            measure, points, start, first[start], last[start]
        )
    return found, best
