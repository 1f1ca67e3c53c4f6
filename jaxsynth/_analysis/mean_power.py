"""The mean power over the sidelobe regions."""

import numpy as np
import shapely

from jaxsynth._analysis.extrema import traced
from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.slivers import mean_width, sliver_nodes
from jaxsynth._masks.surfaces import Disc, Sphere
from jaxsynth._masks.zones import Zone

# A region's edge often lies on the beam's skirt, so its strongest cells are sampled finely. On this
# lattice no two points share a row, a column or a diagonal, which a straight edge needs.
_SPLIT = (np.outer(np.arange(61), [1, 17]) % 61 + 0.5) / 61 - 0.5
# Irrational shifts from cell to cell, or all along a straight edge would round their areas alike.
_DITHER = np.array([[2**0.5, (1 + 5**0.5) / 2], [(1 + 5**0.5) / 2, 3**0.5]])
# The terms that splitting may cost: about a second's worth. Some cells are split at any cost.
_SPLIT_TERMS, _LEAST_SPLIT = 1.5e8, 500
# In cells. A corner that so short a step can miss holds under 2% of a cell.
_OUTLINE_STEP = 0.25
# Cells get one point each while their errors add up to this share of the power, or 0.001 dB.
_FAINT_SHARE = 2.3e-4
# A grid of this size takes a few hundredths of a second, and a sparser one misses detail.
_GRID_POINTS, _LEAST_PER_LOBE = 4e5, 4
# An interpolated grid serves while its worst error is under this share of the mean level.
_GRID_ERROR, _EXACT_TERMS = 0.02, 5e6
# A share of the power that is 0.01 dB.
_AGREEMENT, _MOST_HALVINGS = 0.0023, 6
# A polygon under this many lobes wide is integrated along its own edges, in steps of this many.
_THIN_LOBES, _SLIVER_STEP = 0.5, 0.15


def sidelobe_power(far_field: FarField, zones: list[Zone]) -> float:
    """The mean of |F|² over the regions that have an area, or else along those that do not."""
    domain, areas = far_field.view.domain, [zone for zone in zones if zone.has_area]
    if isinstance(domain, Disc) and areas:
        thin = [zone for zone in areas if _is_thin(zone, domain)]
        wide = [zone for zone in areas if zone not in thin]
        parts = [_over_areas(far_field, domain, wide)] if wide else []
        parts += [_over_slivers(far_field, domain, thin, wide)] if thin else []
        total, extent = np.sum(parts, axis=0)
    else:
        total, extent = _along_paths(far_field, zones)
    return total / extent if extent else np.nan


def _is_thin(zone: Zone, domain: Disc) -> bool:
    is_polygon = zone.area is not None and zone.inside is None and not zone.outside
    return is_polygon and zone.area.area > 0 and mean_width(zone.area) < _THIN_LOBES * domain.lobe


def _over_slivers(
    far_field: FarField, domain: Disc, zones: list[Zone], counted: list[Zone]
) -> tuple[float, float]:
    """The integral and the area, of what the zones that are `counted` already do not hold."""
    whole = shapely.union_all([zone.area for zone in zones])
    points, areas = sliver_nodes(whole, _SLIVER_STEP * domain.lobe / far_field.detail)
    is_new = domain.holds(points) & ~np.any([zone.contains(points) for zone in counted], axis=0)
    points, areas = points[is_new], areas[is_new]
    if isinstance(domain, Sphere):
        areas = areas * np.sinc(np.linalg.norm(points, axis=1) / 180)
    return (areas @ 10 ** (far_field.db(points) / 10) if len(areas) else 0.0), areas.sum()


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
    step = _OUTLINE_STEP * domain.lobe / per_lobe
    outline = domain.to_grid(np.concatenate([path for zone in zones for path in zone.traced(step)]))
    total, extent, inside, edges = 0.0, 0.0, 0, []
    for first, power in far_field.strips(*axes):
        places = np.stack(np.meshgrid(first, axes[1], indexing="ij"), axis=-1)
        share, own = shares(places), np.s_[1:-1, 1:-1]
        if not domain.flat:
            # Rounding could put phi = 0 and phi = 360 on different sides of an edge.
            share[:, [0, -1]] = share[:, [-2, 1]]
        inside += int(np.count_nonzero(share))
        if exact:
            power[share > 0] = 10 ** (far_field.db(domain.from_grid(places[share > 0])) / 10)
        terms = power * share
        total, extent = total + terms[own].sum(), extent + share[own].sum()
        is_edge = _grown(share > 0) & _grown(share == 0)
        # A region may be so thin that it holds no cell's centre.
        is_cut = _cells_of(outline, first, axes[1])
        if (passed_by := is_cut & ~is_edge).any():
            is_edge |= _grown(passed_by)
        i, j = np.argwhere(is_edge[own]).T + 1
        # Euler and Maclaurin's term cancels over a whole grid, but not over a part.
        counted = terms[i, j] + _mean_less_centre(terms, i, j).sum(axis=0)
        error = abs(_mean_less_centre(power, i, j)).sum(axis=0)
        edges.append([places[i, j], power[i, j], share[i, j], is_cut[i, j], counted, error])
    places, power, share, is_cut, counted, error = map(np.concatenate, zip(*edges, strict=True))
    sides = np.array([axis[1] - axis[0] for axis in axes])
    offsets = _SPLIT * sides
    order = np.argsort(-power)
    affordable = int(_SPLIT_TERMS / len(_SPLIT) / len(far_field.weights))
    split, rest = np.split(order, [max(affordable, _LEAST_SPLIT)])
    # Where the outline cuts a cell, its area counts at any cost: a thin region has no other.
    cut = rest[is_cut[rest]]
    taken = np.r_[split, cut]
    centres = places[taken] + ((places[taken] / sides @ _DITHER) % 1 - 0.5) * sides / len(_SPLIT)
    parts = shares(centres[:, None] + offsets) / len(_SPLIT)
    from_here_on = np.cumsum((error[split] * parts[: len(split)].sum(axis=1))[::-1])[::-1]
    is_faint = np.r_[from_here_on < _FAINT_SHARE * total, np.ones(len(cut), bool)]
    nodes, weights = _nodes(centres, offsets, parts, is_faint)
    total += weights @ 10 ** (far_field.db(domain.from_grid(nodes)) / 10)
    total -= counted[split].sum() + power[cut] @ share[cut]
    extent += parts.sum() - share[taken].sum()
    return max(total, 0) * sides.prod(), extent * sides.prod(), inside


def _cells_of(points: np.ndarray, *axes: np.ndarray) -> np.ndarray:
    """Which cells of an even grid hold a point."""
    holds = np.zeros([len(axis) for axis in axes], bool)
    cells = np.rint((points - [axis[0] for axis in axes]) / [axis[1] - axis[0] for axis in axes])
    holds[*cells[((cells >= 0) & (cells < holds.shape)).all(axis=1)].astype(int).T] = True
    return holds


def _mean_less_centre(values: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """What the curvature along each axis adds to the mean of each cell, shape (2, cells)."""
    beside = np.stack([values[i - 1, j] + values[i + 1, j], values[i, j - 1] + values[i, j + 1]])
    return (beside - 2 * values[i, j]) / 24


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
