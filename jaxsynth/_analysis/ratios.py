"""Where in a beam another field is highest against its own: the cross-polar, or other beams'."""

from collections.abc import Sequence

import numpy as np

from jaxsynth._analysis.extrema import Extrema
from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.lockstep import Search, finished, levels_towards
from jaxsynth._analysis.peaks import best_in_cells, climb
from jaxsynth._masks.domains import Domain
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import Zone
from jaxsynth._runtime.complexes import decibels

# Points a lobe along an edge, and each way over an area.
_ON_EDGE, _INSIDE = 96, 8
# The worst of each cell of this share of a lobe counts, and so many are closed in on.
_APART, _MOST_KEPT = 0.25, 32


def points_in(zone: Zone, domain: Domain, on_edge: float, inside: float) -> np.ndarray:
    """At so many to a lobe."""
    points = np.concatenate(zone.traced(domain.lobe / on_edge))
    if zone.area is None and zone.inside is None:
        return points
    low, high = points.min(axis=0), points.max(axis=0)
    axes = (np.arange(a, b, domain.lobe / inside) for a, b in zip(low, high, strict=True))
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return np.r_[points, grid[zone.contains(grid) & domain.holds(grid)]]


def worst_ratios(zone: Zone, wanted: FarField, others: Sequence[FarField]) -> Extrema:
    """The worst first. A difference lobe counts at its peak, and any other beam all over."""
    domain = wanted.view.domain

    def unwanted_db(towards: np.ndarray) -> np.ndarray:
        total = np.sqrt(sum(other.magnitude(towards) ** 2 for other in others))
        return decibels(total) - wanted.levels(towards)

    def terrain(trials: np.ndarray) -> Search[tuple[np.ndarray, np.ndarray]]:
        at = domain.chart(trials.reshape(-1, 3))
        is_inside = (zone.contains(at) & domain.holds(at)).reshape(trials.shape[:-1])
        return (yield from levels_towards(trials)), is_inside

    points = points_in(zone, domain, _ON_EDGE, _INSIDE)
    points = points[[wanted.db(points).argmax()]] if zone.side else points
    values = unwanted_db(towards := domain.directions(points))
    kept = best_in_cells(points / (domain.lobe * _APART), values)[:_MOST_KEPT]
    points, values, towards = points[kept], values[kept], towards[kept]
    if isinstance(domain, Disc) and zone.has_area:
        steps = np.full((len(kept), 2), np.radians(domain.lobe_degrees) / _INSIDE)
        poles = np.broadcast_to(np.eye(3)[2], towards.shape)
        tops, heights = finished(climb(terrain, towards, poles, steps, patience=3), unwanted_db)
        wins = heights > values
        points[wins], values[wins] = domain.chart(tops[wins]), heights[wins]
    order = np.argsort(-values, kind="stable")
    return Extrema(points[order], values[order])
