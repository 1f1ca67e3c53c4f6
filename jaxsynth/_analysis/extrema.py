"""The true extrema of a pattern in each zone: scan densely, then close in on each one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxsynth._analysis.area import CONTENDERS_DB, Area
from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.peaks import along_path, highest
from jaxsynth._masks.domains import Cut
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
    """Minima, for a beam."""
    peak: Extrema
    """The highest level itself, as one point."""
    floor_db: float
    """The lowest level itself, for a beam."""


def survey(far_field: FarField) -> list[Survey]:
    domain, zones = far_field.view.domain, far_field.view.zones
    if isinstance(domain, Cut):
        return [_survey_zone(far_field, zone, None) for zone in zones]

    def over(area: Area) -> list[Survey]:
        return [_survey_zone(far_field, zone, area if zone.has_area else None) for zone in zones]

    found = over(Area(far_field, domain))
    lowest_db = min(part.peak.values[0] for part in found if part.zone.has_area)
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


def _survey_zone(far_field: FarField, zone: Zone, area: Area | None) -> Survey:
    paths = traced(far_field, zone)
    points, counts = np.concatenate(paths), [len(path) for path in paths]
    last = np.repeat(np.cumsum(counts) - 1, counts)
    first = last + 1 - np.repeat(counts, counts)
    levels, wanted = far_field.db(points), zone.level(points)

    def search(sign: int, relative: bool) -> Extrema:
        def measure(at: np.ndarray) -> np.ndarray:
            return sign * (far_field.db(at) - relative * zone.level(at))

        at, values = _on_paths(measure, points, sign * (levels - relative * wanted), first, last)
        if area is not None:
            offset = sign * relative * wanted[0]
            inner, heights = area.extrema(zone, sign, at, values + offset)
            at, values = np.r_[at, inner], np.r_[values, heights - offset]
        return Extrema(at, sign * values)

    highs = search(1, True)
    lows = search(-1, True) if zone.kind is Kind.BEAM else Extrema(points[:0], levels[:0])
    if np.ptp(wanted) > 0:
        tops, floor = search(1, False), search(-1, False).values.min() if zone.beam else -np.inf
    else:
        tops = Extrema(highs.points, highs.values + wanted[0])
        floor = lows.values.min() + wanted[0] if zone.beam else -np.inf
    best = [np.argmax(tops.values)]
    return Survey(zone, highs, lows, Extrema(tops.points[best], tops.values[best]), floor)


def _on_paths(
    measure: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    values: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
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
        found[close], best[close] = along_path(measure, points, start, first[start], last[start])
    return found, best
