"""The mean power over the sidelobe regions."""

import numpy as np

from jaxsynth._analysis.extrema import traced
from jaxsynth._analysis.far_field import FarField
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import Kind, Zone

# A region's edge often lies on the beam's skirt, so its strongest cells are sampled finely. On a
# Fibonacci lattice no two points share a row or a column, which an edge along the grid needs.
_SPLIT = (np.outer(np.arange(55), [1, 34]) % 55 + 0.5) / 55 - 0.5
# The terms that splitting may cost: about a second's worth. Some cells are split at any cost.
_SPLIT_TERMS, _LEAST_SPLIT = 1.5e8, 500
# One point misjudges a cell by the square of its size. So cells that hold this share of the power,
# times the square of the cells a lobe, are out by about 0.001 dB of the whole with a point each.
_FAINT_SHARE = 5e-5
# A grid of this size takes a few hundredths of a second, and a sparser one misses detail.
_GRID_POINTS, _LEAST_PER_LOBE = 4e5, 4
# An interpolated grid serves while its worst error is under this share of the mean level.
_GRID_ERROR, _EXACT_TERMS = 0.02, 5e6
# A share of the power that is 0.01 dB.
_AGREEMENT, _MOST_HALVINGS = 0.0023, 6


def sidelobe_power(far_field: FarField) -> float:
    """The mean of |F|² over the regions that have an area, or else along those that do not."""
    domain, zones = (
        far_field.view.domain,
        [z for z in far_field.view.zones if z.kind is Kind.SIDELOBES],
    )
    areas = [zone for zone in zones if zone.has_area]
    if isinstance(domain, Disc) and areas:
        total, extent = _over_areas(far_field, domain, areas)
    else:
        total, extent = _along_paths(far_field, zones)
    return total / extent if extent else np.nan


def _along_paths(far_field: FarField, zones: list[Zone]) -> tuple[float, float]:
    """The trapezoid rule, with the first step that half of it confirms."""
    paths, last = [path for zone in zones for path in traced(far_field, zone)], np.nan
    lengths = [np.linalg.norm(np.diff(path, axis=0), axis=1) for path in paths]
    for halvings in range(_MOST_HALVINGS):
        total, parts = 0.0, 2**halvings
        for path, length in zip(paths, lengths, strict=True):
            within = np.linspace(path[:-1], path[1:], parts + 1)
            total += np.trapezoid(10 ** (far_field.db(within) / 10), axis=0) @ length / parts
        if abs(total - last) <= _AGREEMENT * total:
            break
        last = total
    return last, float(sum(length.sum() for length in lengths))


def _over_areas(far_field: FarField, domain: Disc, zones: list[Zone]) -> tuple[float, float]:
    """On the interpolated grid, or by plain sums where that is too rough for a level so low."""
    rough = np.prod([len(axis) for axis in domain.grid_axes(1)])
    least = _LEAST_PER_LOBE * far_field.detail
    per_lobe = max(np.sqrt(_GRID_POINTS / rough), least)
    total, extent, inside = _midpoint_rule(far_field, domain, zones, per_lobe, exact=False)
    if extent and far_field.grid_error > _GRID_ERROR * np.sqrt(abs(total) / extent):
        affordable = np.sqrt(_EXACT_TERMS / (inside + 1) / len(far_field.weights))
        per_lobe = max(per_lobe * min(affordable, 1), least)
        total, extent, _ = _midpoint_rule(far_field, domain, zones, per_lobe, exact=True)
    return total, extent


def _midpoint_rule(
    far_field: FarField, domain: Disc, zones: list[Zone], per_lobe: float, exact: bool
) -> tuple[float, float, int]:
    """The integral, the area, and the number of cells in it."""

    def shares(places: np.ndarray) -> np.ndarray:
        flat = places.reshape(-1, 2)
        points = domain.from_grid(flat)
        inside = domain.holds(points) & np.any([zone.contains(points) for zone in zones], axis=0)
        return (inside * domain.cell_areas(flat)).reshape(places.shape[:-1])

    axes = domain.grid_axes(per_lobe)
    total, extent, inside, edges = 0.0, 0.0, 0, []
    for first, power in far_field.strips(*axes):
        places = np.stack(np.meshgrid(first, axes[1], indexing="ij"), axis=-1)
        share, own = shares(places), np.s_[1:-1, 1:-1]
        inside += int(np.count_nonzero(share))
        if exact:
            power[share > 0] = 10 ** (far_field.db(domain.from_grid(places[share > 0])) / 10)
        terms = power * share
        total, extent = total + terms[own].sum(), extent + share[own].sum()
        i, j = np.argwhere((_grown(share > 0) & _grown(share == 0))[own]).T + 1
        edges.append([places[i, j], power[i, j], share[i, j], _cell_means(terms, i, j)])
    places, power, share, counted = (np.concatenate(part) for part in zip(*edges, strict=True))
    affordable = int(_SPLIT_TERMS / len(_SPLIT) / len(far_field.weights))
    split = np.argsort(-power)[: max(affordable, _LEAST_SPLIT)]
    places, power = places[split], power[split]
    offsets = _SPLIT * [axis[1] - axis[0] for axis in axes]
    parts = shares(places[:, None] + offsets) / len(_SPLIT)
    from_here_on = np.cumsum((power * parts.sum(axis=1))[::-1])[::-1]
    is_faint = from_here_on < _FAINT_SHARE * (per_lobe / far_field.detail) ** 2 * total
    nodes, weights = _nodes(places, offsets, parts, is_faint)
    total += weights @ 10 ** (far_field.db(domain.from_grid(nodes)) / 10) - counted[split].sum()
    return max(total, 0), extent + parts.sum() - share[split].sum(), inside


def _cell_means(values: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """With Euler and Maclaurin's term, which cancels over a whole grid but not over a part."""
    beside = values[i - 1, j] + values[i + 1, j] + values[i, j - 1] + values[i, j + 1]
    return values[i, j] + (beside - 4 * values[i, j]) / 24


def _nodes(
    centres: np.ndarray, offsets: np.ndarray, parts: np.ndarray, is_faint: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Points and their areas: each part of a cell that has any, or a faint cell's centroid."""
    areas = parts.sum(axis=1)
    cell, part = np.nonzero((parts > 0) & ~is_faint[:, None])
    faint = is_faint & (areas > 0)
    centroids = centres[faint] + parts[faint] @ offsets / areas[faint, None]
    return np.r_[centres[cell] + offsets[part], centroids], np.r_[parts[cell, part], areas[faint]]


def _grown(cells: np.ndarray) -> np.ndarray:
    """With those within two rows and two columns. SciPy's filters take a long time to import."""
    for _ in range(2):
        padded = np.pad(cells, 1)
        cells = padded[:-2] | padded[1:-1] | padded[2:]
        cells = cells[:, :-2] | cells[:, 1:-1] | cells[:, 2:]
    return cells
