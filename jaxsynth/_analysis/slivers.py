"""A quadrature that follows a polygon's own edges, for one that is too thin for a grid."""

import numpy as np
import shapely

_NODES, _SHARES = np.polynomial.legendre.leggauss(2)


def mean_width(area: shapely.Geometry) -> float:
    return 2 * area.area / area.length


def sliver_nodes(area: shapely.Geometry, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Points and their areas, by Gauss's rule on chords. Its pieces are at most `step` long."""
    corners = shapely.get_coordinates(area)
    axes = np.linalg.svd(corners - corners.mean(axis=0), full_matrices=False)[2]
    turned, (along, across) = shapely.transform(area, lambda p: p @ axes.T), (corners @ axes.T).T
    # Between two corners a chord's length is linear, so the areas add up exactly.
    knots = np.unique(along)
    places, widths, _ = _gauss(knots[:-1], knots[1:], step)
    ends = np.broadcast_arrays(places[:, None], [across.min() - step, across.max() + step])
    lines = shapely.intersection(shapely.linestrings(*ends), turned)
    chords, line = shapely.get_parts(lines, return_index=True)
    is_chord = shapely.length(chords) > 0
    bounds, line = shapely.bounds(chords[is_chord]), line[is_chord]
    heights, lengths, chord = _gauss(bounds[:, 1], bounds[:, 3], step)
    return np.c_[places[line[chord]], heights] @ axes, widths[line[chord]] * lengths


def _gauss(starts: np.ndarray, stops: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """Nodes on some intervals, their weights, and the interval that each is in."""
    counts = np.ceil((stops - starts) / step).astype(int)
    own = np.repeat(np.arange(len(counts)), counts)
    piece = np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
    length = ((stops - starts)[own] / counts[own])[:, None]
    nodes = starts[own, None] + length * (piece[:, None] + (_NODES + 1) / 2)
    return nodes.ravel(), (length * _SHARES / 2).ravel(), np.repeat(own, len(_NODES))
