"""Where in a beam another field is highest against its own: the cross-polar, or other beams'."""

from collections.abc import Sequence

import numpy as np

from jaxsynth._analysis.extrema import Extrema
from jaxsynth._analysis.far_field import FarField
from jaxsynth._masks.domains import Domain
from jaxsynth._masks.zones import Zone
from jaxsynth._runtime.complexes import decibels

# Points a lobe along an edge, and each way over an area.
_ON_EDGE, _INSIDE = 96, 8
# The worst of each cell of this share of a lobe counts, and so many are closed in on, so often.
_APART, _MOST_KEPT, _ZOOMS = 0.25, 32, 4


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

    def unwanted_db(points: np.ndarray) -> np.ndarray:
        towards = domain.directions(points.reshape(-1, points.shape[-1]))
        total = np.sqrt(sum(other.magnitude(towards) ** 2 for other in others))
        return (decibels(total) - wanted.levels(towards)).reshape(points.shape[:-1])

    points = points_in(zone, domain, _ON_EDGE, _INSIDE)
    points = points[[wanted.db(points).argmax()]] if zone.side else points
    order = np.argsort(-(values := unwanted_db(points)), kind="stable")
    cells = np.floor(points[order] / (domain.lobe * _APART))
    kept = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])[:_MOST_KEPT]]
    points, values = points[kept], values[kept]
    stencil = (np.indices((5, 5)).reshape(2, -1).T - 2) * domain.lobe / _INSIDE / 2
    for zoom in range(_ZOOMS if zone.has_area else 0):
        trials = points[:, None] + stencil / 3**zoom
        flat = trials.reshape(-1, 2)
        is_inside = (zone.contains(flat) & domain.holds(flat)).reshape(trials.shape[:2])
        found = np.where(is_inside, unwanted_db(trials), -np.inf)
        wins, best = found.max(axis=1) > values, found.argmax(axis=1)
        points[wins], values[wins] = trials[wins, best[wins]], found[wins, best[wins]]
    order = np.argsort(-values, kind="stable")
    return Extrema(points[order], values[order])
