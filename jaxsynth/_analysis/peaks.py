"""Closing in on a peak: along a path, or over the sphere of directions.

Both searches shrink a stencil about the best point so far, so neither needs the pattern to be
smooth there. A peak may sit on a kink, on a horizon or against a region's edge.
"""

from collections.abc import Callable

import numpy as np

from jaxsynth._analysis.lockstep import Search
from jaxsynth._geometry.directions import cross, unit

# From unit vectors to levels in dB, and to whether each lies in the region that is searched.
Terrain = Callable[[np.ndarray], Search[tuple[np.ndarray, np.ndarray]]]
# From points of a domain to levels in dB.
Measure = Callable[[np.ndarray], Search[np.ndarray]]

STENCIL = np.stack(np.meshgrid([-1, 0, 1], [-1, 0, 1], indexing="ij"), axis=-1)
# A search ends once its stencil is this level. Its best point is then within 0.0005 dB of the top.
_LEVEL_DB = 0.002
# Enough passes to bring a stencil to a millionth of a lobe, where only a jump is still uneven.
_PATH_PASSES, _CLIMB_PASSES = 9, 24
# With so few climbs left, a call has room for each one's possible next stencils, and saves one.
_FEW_CLIMBS = 48
# After a long and gainful step a stencil grows by the second of these, and else it shrinks.
_RESIZINGS = np.array([1 / 3, 1.3])
# Turning by the golden angle never repeats, so some pass points along any ridge.
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def along_path(
    measure: Measure,
    points: np.ndarray,
    start: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> Search[tuple[np.ndarray, np.ndarray]]:
    """The peak next to each `start`, and its level. All three number rows of `points`."""
    place, index = start * 1.0, np.arange(len(points))
    found, best, active = points[start], np.zeros(len(start)), np.arange(len(start))
    for number in range(_PATH_PASSES):
        offsets = np.linspace(-0.75, 0.75, 7) / 4**number
        trial = np.clip(place[active, None] + offsets, first[active, None], last[active, None])
        at = np.stack([np.interp(trial, index, column) for column in points.T], axis=-1)
        tried = (yield from measure(at.reshape(-1, points.shape[1]))).reshape(trial.shape)
        rows, winner = np.arange(len(active)), tried.argmax(axis=1)
        place[active], found[active] = trial[rows, winner], at[rows, winner]
        best[active] = tried[rows, winner]
        beside = tried[rows[:, None], np.clip(winner[:, None] + [-1, 1], 0, 6)]
        drop = best[active] - beside.min(axis=1)
        active = active[(number == 0) | ((drop > _LEVEL_DB) & (best[active] + drop >= best.max()))]
        if not len(active):
            break
    return found, best


def climb(
    terrain: Terrain, vectors: np.ndarray, poles: np.ndarray, steps: np.ndarray, patience: int
) -> Search[tuple[np.ndarray, np.ndarray]]:
    """The peak next to each unit vector, and its level, which is -inf outside the region.

    Args:
        poles: For each start, the axis towards and round which its stencil is laid.
        steps: The stencil's first size in radians, shape (starts, 2): towards the pole, and round.
        patience: How many passes in a row may gain nothing before a search ends.
    """
    vectors, count = vectors.copy(), len(vectors)
    best, scale, idle = np.full(count, -np.inf), np.ones(count), np.zeros(count, int)
    active, foreseen = np.arange(count), None

    def stencils(centres: np.ndarray, scales: np.ndarray, number: int) -> tuple[np.ndarray, ...]:
        axes = _axes(centres, poles[active], steps[active] * scales[..., None], number)
        return axes, unit(centres[..., None, :] + STENCIL.reshape(-1, 2) @ axes)

    for number in range(_CLIMB_PASSES):
        if not len(active):
            break
        centre, rows = vectors[active], np.arange(len(active))
        axes, trials = stencils(centre, scale[active], number)
        levels, inside = foreseen or (yield from terrain(trials))
        # In a search for minima this is minus the power, which is a parabola even at a null.
        relative = np.clip(levels - levels[:, 4:5], -100, 100)
        shift = summit(-(10 ** (-relative / 10)).reshape(-1, 3, 3))[0]
        tried = np.where(inside, levels, -np.inf)
        winner = np.where(tried.max(axis=1) > tried[:, 4], tried.argmax(axis=1), 4)
        # The next centre is the stencil's best point, or its summit if that proves higher.
        centres = np.stack([trials[rows, winner], unit(centre + (shift[:, None] @ axes)[:, 0])])
        asked = centres[1][:, None]
        if is_few := len(active) <= _FEW_CLIMBS:
            sizes = np.outer(np.tile(_RESIZINGS, 2), scale[active])
            ahead = stencils(centres.repeat(2, axis=0), sizes, number + 1)[1]
            asked = np.concatenate([asked, *ahead], axis=1)
        found, holds = yield from terrain(asked)
        on_top = holds[:, 0] & (found[:, 0] > tried[rows, winner])
        vectors[active] = centres[1 * on_top, rows]
        best[active] = np.where(on_top, found[:, 0], tried[rows, winner])
        # A climb that is still outside its region gains NaN, which passes no test.
        with np.errstate(invalid="ignore"):
            gain, behind = best[active] - tried[:, 4], best.max() - best[active]
        gains = gain > _LEVEL_DB / 10
        grows = gains & np.where(on_top, abs(shift).max(axis=1) > 0.9, winner != 4)
        scale[active] *= _RESIZINGS[1 * grows]
        idle[active] = np.where(gains, 0, idle[active] + 1)
        unevenness = abs(relative).max(axis=1)
        hopeful = gains & (gain * _CLIMB_PASSES >= behind)
        hopeful |= (unevenness > _LEVEL_DB) & (unevenness >= behind)
        going = hopeful & (idle[active] < patience)
        own = rows[going, None], 1 + 9 * (2 * on_top + grows)[going, None] + np.arange(9)
        active, foreseen = active[going], (found[own], holds[own]) if is_few else None
    return vectors, best


def _axes(centre: np.ndarray, poles: np.ndarray, steps: np.ndarray, number: int) -> np.ndarray:
    """Each stencil's two steps, shape (..., 2, 3). Every other pass turns them."""
    around = cross(poles, centre)
    if (at_pole := np.linalg.norm(around, axis=-1, keepdims=True) < 1e-12).any():
        around = np.where(at_pole, cross(np.eye(3)[abs(centre).argmin(-1)], centre), around)
    around, angle = unit(around), _GOLDEN_ANGLE * number / 2 * (number % 2 == 0)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return turn @ (np.stack([cross(centre, around), around], axis=-2) * steps[..., None])


def grid_maxima(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the local maxima, the border left out."""
    centre = values[1:-1, 1:-1]
    # Past a pole or a seam the border repeats the grid, and rounding must not break those ties.
    tied = abs(centre)
    tied *= 1e-9
    tied += centre
    is_top = centre > values[1:-1, :-2]
    is_top[:, 0] = tied[:, 0] >= values[1:-1, 0]
    for beside in (values[1:-1, 2:], values[:-2, 1:-1], values[2:, 1:-1]):
        is_top &= tied >= beside
    i, j = np.divmod(np.flatnonzero(is_top), is_top.shape[1])
    return i + 1, j + 1


def highest(values: np.ndarray, most: int, within: float) -> np.ndarray:
    """The indices of up to `most` values that are `within` the highest, the highest first."""
    least = values.max(initial=-np.inf) - within
    if len(values) > most:
        least = max(least, np.partition(values, -most)[-most])
    contenders = np.flatnonzero(values >= least)
    return contenders[np.argsort(-values[contenders], kind="stable")[:most]]


def best_in_cells(cells: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The highest row of each cell, the highest first."""
    order, whole = np.argsort(-heights, kind="stable"), np.floor(cells).astype("int64")
    # Odd multipliers that wrap make one number of a row, and two rows' are all but never the same.
    keys = whole[order] @ (np.random.default_rng(0).integers(2**62, size=cells.shape[1]) | 1)
    return order[np.sort(np.unique(keys, return_index=True)[1])]


def summit(around: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The top of the quadratic through 3 x 3 values: its offset, within a step, and its height."""
    centre = around[:, 1, 1]
    slope = np.stack([around[:, 2, 1] - around[:, 0, 1], around[:, 1, 2] - around[:, 1, 0]]) / 2
    uu = 2 * centre - around[:, 2, 1] - around[:, 0, 1]
    vv = 2 * centre - around[:, 1, 2] - around[:, 1, 0]
    uv = (around[:, 2, 0] + around[:, 0, 2] - around[:, 2, 2] - around[:, 0, 0]) / 4
    # A ridge has no single top, so the weaker curvature is kept off zero.
    mean, spread = (uu + vv) / 2, np.hypot((uu - vv) / 2, uv)
    lift = np.maximum(1e-3 * (abs(mean) + spread) - (mean - spread), 0) + 1e-100
    a, b = uu + lift, vv + lift
    du, dv = np.stack([b * slope[0] - uv * slope[1], a * slope[1] - uv * slope[0]]) / (
        a * b - uv**2
    )
    shrink = 1 / np.maximum(np.maximum(abs(du), abs(dv)), 1)
    du, dv = du * shrink, dv * shrink
    rise = slope[0] * du + slope[1] * dv - (uu * du**2 + 2 * uv * du * dv + vv * dv**2) / 2
    return np.stack([du, dv], axis=1), centre + rise
