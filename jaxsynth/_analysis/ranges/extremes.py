"""The highest and lowest levels in a mask's beams, at many operating points at once."""

from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.ranges.field import Levels
from jaxsynth._problem.operating_range import Operating
from jaxsynth._problem.patches import Dome, Patch, Placed
from jaxsynth._runtime.pytree import namespace

# Samples a lobe on a path and on an area. An area's are fewer where they would pass the most.
_ON_PATH, _ON_AREA, _LEAST_ON_AREA, _MOST_ON_AREA = 5, 3, 1.5, 600
# The steps of the parabolas that close in on an extremum, and the most that each may move it.
ZOOMS, _MOST_SHIFT = (0.1, 0.03), 0.5


class Tops(NamedTuple):
    """Points of one patch. Each part has shape (blocks, count, k) before its own axis."""

    t: np.ndarray
    heights: np.ndarray
    """In dB, times the sign."""


class Extreme:
    """The maxima (`sign` 1) or minima (-1) on a patch: of the level, or of that less its shape."""

    def __init__(self, patch: Patch, home: np.ndarray, sign: int, is_relative: bool) -> None:
        """`home` is an aim at which all of the patch is visible."""
        assert not isinstance(patch, Dome)
        self.patch, self._sign, self._is_relative = patch, sign, is_relative
        grid = patch.grid(_ON_PATH)
        if grid.shape[1] == 2:
            grid = patch.grid(
                np.clip((_MOST_ON_AREA / patch.lobes) ** 0.5, _LEAST_ON_AREA, _ON_AREA)
            )
        self.grid = grid[np.broadcast_to(patch.at(grid, home).inside, len(grid))]
        self.is_fixed = not np.ptp(patch.bounds(self.grid), axis=0).any()

    def _heights(self, field: Levels, at: Operating, t: np.ndarray) -> tuple[np.ndarray, Placed]:
        placed = self.patch.at(t, at.aims)
        levels = field.level_db(at, placed.vectors) - self._is_relative * placed.level_db
        return self._sign * levels, placed

    def found(self, field: Levels, at: Operating, count: int) -> Tops:
        """About the `count` best samples."""
        xp = namespace(at)
        grid = xp.asarray(self.grid)
        blocks = xp.broadcast_to(grid, (len(at.ratios), 1, *grid.shape))
        heights, placed = self._heights(field, at, blocks)
        heights = xp.where(placed.inside, heights, -np.inf)
        best = xp.argsort(-heights, axis=-1)[..., :count]
        if self.is_fixed:
            return Tops(grid[best], xp.take_along_axis(heights, best, axis=-1))
        return self.near(field, at, grid[best], ZOOMS)

    def near(self, field: Levels, at: Operating, t: np.ndarray, steps: tuple[float, ...]) -> Tops:
        """From `t`, by a parabola along each axis for each of the steps."""
        t = (xp := namespace(t)).broadcast_to(t, (*at.ratios.shape, *t.shape[2:]))
        (low, high), size = self.patch.bounds(t), t.shape[-1]
        stencil, best = np.r_[np.zeros((1, size)), np.eye(size), -np.eye(size)], None
        for step in () if self.is_fixed else steps:
            own = xp.minimum(step, (high - low) / 2)
            centre = xp.clip(t, low + own, high - own)
            around = centre[..., None, :] + stencil * own[..., None, :]
            heights, placed = self._heights(field, at, around.reshape(*t.shape[:2], -1, size))
            inside = xp.broadcast_to(placed.inside, heights.shape).reshape(around.shape[:-1])
            heights = heights.reshape(inside.shape)
            best = _better(best, Tops(centre, xp.where(inside[..., 0], heights[..., 0], -np.inf)))
            ahead, behind = xp.split(heights[..., 1:] - heights[..., :1], 2, axis=-1)
            shift = own * (ahead - behind) / (2 * xp.maximum(-ahead - behind, 1e-12))
            t = xp.clip(centre + xp.clip(shift, -_MOST_SHIFT, _MOST_SHIFT), low, high)
        heights, placed = self._heights(field, at, t)
        return _better(best, Tops(t, xp.where(placed.inside, heights, -np.inf)))


def _better(first: Tops | None, second: Tops) -> Tops:
    if first is None:
        return second
    wins, xp = second.heights >= first.heights, namespace(second)
    return Tops(
        xp.where(wins[..., None], second.t, first.t), xp.maximum(first.heights, second.heights)
    )


def extremes_of(
    patches: list[Patch], home: np.ndarray, sign: int, is_relative: bool
) -> list[Extreme]:
    """An area that is too thin to hold a sample is left to its edges."""
    found = (Extreme(patch, home, sign, is_relative) for patch in patches)
    return [extreme for extreme in found if len(extreme.grid)]


def highest_of(tops: list[Tops]) -> np.ndarray:
    return np.max([own.heights.max(axis=-1) for own in tops], axis=0)
