"""Every operating point of one mask: a direction that it is scanned to, and a frequency.

A point is a row of coordinates, in lobes: those of the scan, and then that of the band.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxsynth._problem.scan_range import ScanRange
from jaxsynth._runtime.pytree import namespace

# Draws that go to a coordinate's ends, where most worst cases lie, and to a hull's corners.
_AT_ENDS, _AT_CORNERS = 0.4, 0.1
# A point stays this far from a jump, so that rounding leaves it on its own side.
_OFF_JUMP = 1e-5


class Operating(NamedTuple):
    """Operating points, in arrays whose shapes broadcast."""

    aims: np.ndarray
    """Points of the mask's domain."""
    ratios: np.ndarray


@dataclass(frozen=True, eq=False)
class OperatingRange:
    """A scan or a band that keeps to its listed points is one range for each of them."""

    state: int
    aim: np.ndarray
    """The direction, if there is no `scan`."""
    scan: ScanRange | None
    rows: np.ndarray
    """The band's ratios, rising: its ends, and those of the tables' rows. One if it has none."""
    aperture: float
    """The lobes that pass a direction as the ratio rises by 1."""
    jumps: np.ndarray
    """The coordinates along a scan at which a stepped delay changes, rising."""

    @cached_property
    def row_places(self) -> np.ndarray:
        """A table may change by as much from one row to the next as a pattern does in a lobe."""
        least = 0.5 * (len(self.rows) > 2)
        return np.r_[0, np.maximum(np.diff(self.rows) * self.aperture, least).cumsum()]

    @property
    def has_band(self) -> bool:
        return len(self.rows) > 1

    @cached_property
    def sizes(self) -> np.ndarray:
        scan = self.scan.sizes if self.scan else np.zeros(0)
        return np.r_[scan, self.row_places[-1:] if self.has_band else []]

    @property
    def _scan_count(self) -> int:
        return len(self.sizes) - self.has_band

    @cached_property
    def _stretches(self) -> np.ndarray:
        """The two ends of each stretch of the first coordinate that has no jump."""
        return np.stack(
            [np.r_[0, self.jumps + _OFF_JUMP], np.r_[self.jumps - _OFF_JUMP, self.sizes[0]]]
        )

    def stretch_of(self, points: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.jumps, points[..., 0])

    def bounds(self, points: np.ndarray) -> np.ndarray:
        """The least and the greatest that each of a row of points may move to, with no jump."""
        bounds = np.stack([0 * points, 0 * points + self.sizes])
        bounds[..., 0] = np.sort(self._stretches[:, self.stretch_of(points)], axis=0)
        if self._scan_count == 2:
            # The way round a hull has no end.
            bounds[..., 1] = [[-np.inf], [np.inf]]
        return bounds

    @property
    def lobes(self) -> float:
        """About how many patterns in it differ by a lobe or more, or by a jump."""
        sizes = np.r_[self.sizes[0] + len(self.jumps), self.sizes[1:]]
        return float(np.prod(1 + sizes)) / (2 if self._scan_count == 2 else 1)

    def at(self, points: np.ndarray) -> Operating:
        shape, xp = points.shape[:-1], namespace(points)
        if self.scan:
            aims = self.scan.aims(points[..., : self._scan_count])
        else:
            aims = np.broadcast_to(self.aim, (*shape, len(self.aim)))
        if not self.has_band:
            return Operating(aims, np.full(shape, self.rows[0]))
        return Operating(aims, xp.interp(points[..., -1], self.row_places, self.rows))

    def straight(self, points: np.ndarray) -> np.ndarray:
        """The points on straight axes, one for each coordinate."""
        if self.scan is None or self._scan_count == 1:
            return points
        return np.concatenate([self.scan.plane(points[..., :2]), points[..., 2:]], axis=-1)

    def outermost(self, count: int) -> np.ndarray:
        """Up to so many points at the scan's corners, at each end of the band."""
        ends = [[0], [self.sizes[-1]]] if self.has_band else [[]]
        corners = self.scan.corners if self.scan else np.zeros((1, 0))
        corners = corners[:: -(-len(corners) * len(ends) // count)]
        return np.array([np.r_[corner, end] for corner in corners for end in ends])

    def grid(self, count: float, most_a_lobe: float) -> np.ndarray:
        """About so many points in all, with an axis for each coordinate that holds its ends."""
        per_lobe = min((count / self.sizes.prod()) ** (1 / len(self.sizes)), most_a_lobe)
        axes = [np.linspace(0, size, int(per_lobe * size) + 2) for size in self.sizes]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    def drawn(self, rng: np.random.Generator, blocks: int, count: int) -> np.ndarray:
        """Shape (blocks, count, coordinates), spread evenly. Each block has one frequency."""
        shares = np.empty((blocks, count, len(self.sizes)))
        for axis in range(self._scan_count):
            shares[..., axis] = _spread(rng, blocks * count).reshape(blocks, count)
        if self._scan_count == 1:
            shares[..., 0] = _with_ends(shares[..., 0], _AT_ENDS / (1 + self.sizes[0] / 8))
        elif self._scan_count == 2:
            shares[..., 0] = np.sqrt(np.minimum(shares[..., 0] / (1 - _AT_ENDS), 1))
        if self.has_band:
            shares[..., -1] = _with_ends(_spread(rng, blocks), _AT_ENDS)[:, None]
        points = shares * self.sizes
        if len(self.jumps):
            within, number = np.modf(_spread(rng, blocks * count) * (len(self.jumps) + 1))
            low, high = self._stretches[:, number.astype(int)]
            points[..., 0] = (low + _with_ends(within, _AT_ENDS) * (high - low)).reshape(
                blocks, count
            )
        if self.scan and self._scan_count == 2:
            chosen = rng.random((blocks, count)) < _AT_CORNERS
            points[chosen, :2] = rng.choice(self.scan.corners, chosen.sum())
        if self.has_band and len(self.rows) > 2:
            # A table's worst is most often in one of its own rows.
            rows = self.row_places[abs(points[::2, :1, -1] - self.row_places).argmin(axis=1)]
            points[::2, :, -1] = rows[:, None]
        return points


def _spread(rng: np.random.Generator, count: int) -> np.ndarray:
    """One in each of `count` equal parts of 0 to 1, in any order."""
    return (rng.permutation(count) + rng.random(count)) / count


def _with_ends(shares: np.ndarray, at_ends: float) -> np.ndarray:
    return np.clip((shares - at_ends / 2) / (1 - at_ends), 0, 1)
