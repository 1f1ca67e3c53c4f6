"""Many climbs at once, by Newton steps from differences, in a box of coordinates in lobes.

A lobe that a scan carries along is a ridge: steep across, nearly level along it, and curved in
these coordinates. Each step is bent to follow it, by holding its wavenumber to the linear forecast.
The points of one pass may be traced.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from jaxsynth._runtime.pytree import namespace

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
# The height of a point that is outside its zone.
NOT_ALLOWED = -1e3
# The number of the shortest Newton step among a pass's trials.
LAST_NEWTON = len(_REACHES)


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
    x, rng, total = x.copy(), np.random.default_rng(0), len(x)
    heights, gains, idle = np.full(total, -np.inf), np.zeros(total), np.zeros(total, int)
    for count in counts:
        going = np.argsort(-(heights + _PROMISE * gains), kind="stable")[:count]
        if not len(going := going[idle[going] < 2]):
            break
        trials, found = tried(terrain, going, x[going], bounds[:, going], noise_for(x[going], rng))
        best = np.arange(len(going)), found.argmax(axis=1)
        x[going], heights[going], gains[going] = (
            trials[best],
            found[best],
            found[best] - found[:, 0],
        )
        idle[going] = np.where(gains[going] < _IDLE_DB, idle[going] + 1, 0)
    return x, heights


def noise_for(x: Any, rng: np.random.Generator) -> np.ndarray:
    """The random steps of one pass."""
    return rng.normal(size=(len(x), len(_RANDOM_REACHES), x.shape[1])) * _RANDOM_REACHES[:, None]


def tried(
    terrain: Terrain,
    going: np.ndarray,
    here: np.ndarray,
    bounds: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One pass's trials from each row, the first of which stays there, and their heights."""
    xp, size, (low, high) = namespace(here), here.shape[1], bounds
    stencil = stencil_of(size)
    twins = (stencil[:, None, : terrain.slow] == stencil[:, : terrain.slow]).all(-1).argmax(axis=1)
    step = xp.minimum(_STEP, (high - low) / 2)
    centre = xp.clip(here, low + step, high - step)
    around = centre[:, None] + stencil * step[:, None]
    slope, curvature = derivatives(terrain.heights(going, around, twins)[0], step)
    slope += (curvature @ (here - centre)[..., None])[..., 0]
    is_free = (step > 0) & ~((here <= low) & (slope < 0)) & ~((here >= high) & (slope > 0))
    newton = _steps(slope, curvature, is_free)
    moves = xp.concatenate([0 * here[:, None], newton, noise * is_free[:, None]], axis=1)
    trials = xp.clip(here[:, None] + moves, low[:, None], high[:, None])
    if terrain.wavenumbers is not None:
        waves = terrain.wavenumbers(around[:, 1 : 2 * size + 1])
        rates = (waves[:, :size] - waves[:, size:]) / (2 * step[..., None] + 1e-300)
        trials = _bent(terrain.wavenumbers, trials, moves, rates, bounds[:, :, None])
    found, allowed = terrain.heights(going, trials, np.arange(trials.shape[1]))
    return trials, xp.where(allowed & xp.isfinite(found), found, NOT_ALLOWED)


def stencil_of(size: int) -> np.ndarray:
    """The centre, a step each way along each axis, and then along each two at once."""
    unit = np.eye(size)
    pairs = np.array([unit[i] + unit[j] for i, j in combinations(range(size), 2)]).reshape(-1, size)
    return np.r_[0 * unit[:1], unit, -unit, pairs, -pairs]


def derivatives(heights: Any, step: np.ndarray) -> tuple[Any, Any]:
    """The slope and the curvature, from a row of heights on each stencil."""
    size, xp = step.shape[1], namespace(heights)
    step = xp.where(step > 0, step, np.inf)
    with np.errstate(invalid="ignore"):
        rises = xp.nan_to_num(heights[:, 1:] - heights[:, :1], nan=0, posinf=0, neginf=0)
    ahead, behind, both = rises[:, :size], rises[:, size : 2 * size], rises[:, 2 * size :]
    bends, (i, j), unit = ahead + behind, np.triu_indices(size, 1), np.eye(size)
    twists = (both[:, : len(i)] + both[:, len(i) :] - bends[:, i] - bends[:, j]) / 2
    above = (twists[..., None] * unit[i]).swapaxes(1, 2) @ unit[j]
    curvature = bends[:, :, None] * unit + above + above.swapaxes(1, 2)
    return (ahead - behind) / (2 * step), curvature / step[:, :, None] / step[:, None]


def _steps(slope: np.ndarray, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """One for each reach: shape (climbs, reaches, coordinates)."""
    xp = namespace(slope)
    bends, axes = xp.linalg.eigh(-curvature * is_free[:, :, None] * is_free[:, None])
    along = (slope * is_free)[:, None] @ axes
    bends = xp.where(bends[:, None] > _LEVEL_CURVATURES[:, None], bends[:, None], 0)
    lengths = along / xp.maximum(bends, abs(along) / _REACHES[:, None] + 1e-6)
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
    back = namespace(gram).linalg.solve(gram, rates_of.swapaxes(2, 3))
    for number in range(3):
        found = wavenumbers(trials)
        if not number:
            wanted = found[:, :1] + moves @ rates
        trials = (trials + ((wanted - found)[:, :, None] @ back)[:, :, 0]).clip(*bounds)
    return trials
