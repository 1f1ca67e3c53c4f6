"""Many climbs at once, by Newton steps from differences, in a box of coordinates in lobes.

A lobe that a scan carries along is a ridge: steep across, nearly level along it, and curved in
these coordinates. Each step is bent to follow it, by holding its wavenumber to the linear forecast.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

# The step of the differences.
_STEP = 0.01
# Each Newton step's reach along any principal axis, and the curvature that it takes as none.
_REACHES = np.array([4, 1.5, 0.5, 0.15, 0.03])
_LEVEL_CURVATURES = np.array([3, 3, 1, 0, 0])
# Random steps of these sizes get past kinks and jumps, where differences say little.
_RANDOM_REACHES = np.array([0.2, 0.04, 0.008])
# A climb ends after two passes that each gain less than this many dB.
_IDLE_DB = 2e-4
# A climb may still gain this many times its last gain.
_PROMISE = 3


class Terrain(NamedTuple):
    """Both take points of shape (climbs, trials, coordinates)."""

    heights: Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    """Also takes the climbs' numbers first, and last each trial's first twin in the `slow`
    coordinates. It gives the heights in dB, and which points are allowed.
    """
    wavenumbers: Callable[[np.ndarray], np.ndarray] | None
    slow: int
    """How many of the coordinates, which come first, are an operating point's."""


def ascend(
    terrain: Terrain, x: np.ndarray, bounds: np.ndarray, counts: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Where each row of `x` ends, and its height. Each pass moves the best of its count."""
    x, rng, (total, size) = x.copy(), np.random.default_rng(0), x.shape
    heights, gains, idle = np.full(total, -np.inf), np.zeros(total), np.zeros(total, int)
    unit = np.eye(size)
    pairs = np.array([unit[i] + unit[j] for i, j in combinations(range(size), 2)]).reshape(-1, size)
    stencil = np.r_[0 * unit[:1], unit, -unit, pairs, -pairs]
    twins = (stencil[:, None, : terrain.slow] == stencil[:, : terrain.slow]).all(-1).argmax(axis=1)
    for count in counts:
        going = np.argsort(-(heights + _PROMISE * gains), kind="stable")[:count]
        if not len(going := going[idle[going] < 2]):
            break
        here, (low, high) = x[going], bounds[:, going]
        step = np.minimum(_STEP, (high - low) / 2)
        centre = np.clip(here, low + step, high - step)
        around = centre[:, None] + stencil * step[:, None]
        slope, curvature = _derivatives(terrain.heights(going, around, twins)[0], step)
        slope += (curvature @ (here - centre)[..., None])[..., 0]
        is_free = (step > 0) & ~((here <= low) & (slope < 0)) & ~((here >= high) & (slope > 0))
        noise = rng.normal(size=(len(going), len(_RANDOM_REACHES), size)) * _RANDOM_REACHES[:, None]
        newton = _steps(slope, curvature, is_free)
        moves = np.concatenate([0 * here[:, None], newton, noise * is_free[:, None]], axis=1)
        trials = np.clip(here[:, None] + moves, low[:, None], high[:, None])
        if terrain.wavenumbers is not None:
            waves = terrain.wavenumbers(around[:, 1 : 2 * size + 1])
            rates = (waves[:, :size] - waves[:, size:]) / (2 * step[..., None] + 1e-300)
            trials = _bent(terrain.wavenumbers, trials, moves, rates, bounds[:, going, None])
        found, allowed = terrain.heights(going, trials, np.arange(trials.shape[1]))
        found = np.where(allowed & np.isfinite(found), found, -1e3)
        best = np.arange(len(going)), found.argmax(axis=1)
        x[going], heights[going], gains[going] = (
            trials[best],
            found[best],
            found[best] - found[:, 0],
        )
        idle[going] = np.where(gains[going] < _IDLE_DB, idle[going] + 1, 0)
    return x, heights


def _derivatives(heights: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size, step = step.shape[1], np.where(step > 0, step, np.inf)
    with np.errstate(invalid="ignore"):
        rises = np.nan_to_num(heights[:, 1:] - heights[:, :1], nan=0, posinf=0, neginf=0)
    ahead, behind, both = rises[:, :size], rises[:, size : 2 * size], rises[:, 2 * size :]
    bends, (i, j) = ahead + behind, np.triu_indices(size, 1)
    curvature = bends[:, :, None] * np.eye(size)
    twists = (both[:, : len(i)] + both[:, len(i) :] - bends[:, i] - bends[:, j]) / 2
    curvature[:, i, j] = curvature[:, j, i] = twists
    return (ahead - behind) / (2 * step), curvature / step[:, :, None] / step[:, None]


def _steps(slope: np.ndarray, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """One for each reach: shape (climbs, reaches, coordinates)."""
    bends, axes = np.linalg.eigh(-curvature * is_free[:, :, None] * is_free[:, None])
    along = (slope * is_free)[:, None] @ axes
    bends = np.where(bends[:, None] > _LEVEL_CURVATURES[:, None], bends[:, None], 0)
    lengths = along / np.maximum(bends, abs(along) / _REACHES[:, None] + 1e-6)
    return lengths @ axes.swapaxes(1, 2) * is_free[:, None]


def _bent(
    wavenumbers: Callable[[np.ndarray], np.ndarray],
    trials: np.ndarray,
    moves: np.ndarray,
    rates: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Each trial, moved by the coordinates that are off their bounds. The first is the start."""
    rates_of = rates[:, None] * ((bounds[0] < trials) & (trials < bounds[1]))[..., None]
    gram = rates_of.swapaxes(2, 3) @ rates_of + 1e-2 * np.eye(3)
    back = np.linalg.solve(gram, rates_of.swapaxes(2, 3))
    for number in range(3):
        found = wavenumbers(trials)
        if not number:
            wanted = found[:, :1] + moves @ rates
        trials = np.clip(trials + ((wanted - found)[:, :, None] @ back)[:, :, 0], *bounds)
    return trials
