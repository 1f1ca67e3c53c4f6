"""The search of a ceiling or a fill, over its directions and the operating points together."""

import numpy as np

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.peaks import best_in_cells
from jaxsynth._analysis.ranges.ascent import Terrain, ascend
from jaxsynth._analysis.ranges.extremes import ZOOMS, highest_of
from jaxsynth._analysis.ranges.field import RangeField
from jaxsynth._analysis.ranges.model import (
    MOST_TERMS,
    PER_LOBE,
    SAME_LOBE,
    Lobes,
    RangeModel,
    lobe_cells,
)
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.operating_range import Operating
from jaxsynth._problem.patches import Patch, Placed

# The most terms of a screen that is a product of matrices, and the bounds on its points.
_MOST_SHARED_TERMS = 3e9
_FEWEST_POINTS, _MOST_POINTS, _MOST_BLOCKS, _POINTS_AT_ONCE = 4096, 4e6, 32, 2**18
# Lobes are climbed that are within the first of these of the highest, or the second of the limit.
_BEHIND_DB, _UNDER_DB = 4.0, 1.5
# Terms for each climb's first pass, all told, and the shares of the climbs that each pass moves.
_CLIMB_TERMS, _FEWEST_CLIMBS, _MOST_CLIMBS = 1e5, 48, 1536
_SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 16, 1 / 32, 1 / 32, 0, 0, 0, 0)
_LAST_CLIMBS = 12
# A lobe that reaches 0 dB is as wide as a beam, and this share of a screen finds it.
_SHARE_FOR_PEAK = 0.15
# Operating points between each two jumps of a stepped delay.
_FOR_A_JUMP = 16
# Its operating points are not cut to fewer than this, however dear each is.
_AFFORDED = 2048


class LimitSearch:
    """A ceiling or a fill on one patch."""

    def __init__(
        self, model: RangeModel, field: RangeField, zone: Zone, side: str, patch: Patch
    ) -> None:
        self._model, self._field, self._span = model, field, model.span
        self._zone, self._side, self._patch = zone, side, patch
        self._sign, self._slow = -1 if zone.kind is Kind.FILL else 1, len(model.span.sizes)
        self._peaks = [extreme for own in model.peaks for extreme in own]

    def lobes(self, rng: np.random.Generator) -> Lobes | None:
        """None where the patch is never visible."""
        span, slow, zone = self._span, self._slow, self._zone
        x, heights = self._screened(rng)
        if not len(x):
            return None
        most = int(np.clip(_CLIMB_TERMS / self._field.cost, _FEWEST_CLIMBS, _MOST_CLIMBS))
        x = x[self._distinct(x, heights)[:most]]
        self._follow_peaks(x[:, :slow])
        bounds = np.concatenate([span.bounds(x[:, :slow]), self._patch.bounds(x[:, slow:])], -1)
        counts = [max(int(share * most), _LAST_CLIMBS) for share in _SHARES]
        x, heights = ascend(Terrain(self._heights, self._wavenumbers, slow), x, bounds, counts)
        x = x[self._distinct(x, heights)]
        at, placed = self._placed(x[:, None])
        excess = self._over(at, placed)[:, 0, 0]
        excess -= self._sign * self._model.zero_db(self._field, zone.unit, x[:, :slow])
        order = np.argsort(-excess, kind="stable")
        rule = {Kind.FILL: Rule.FLOOR, Kind.WHOLE: Rule.PEAK}.get(zone.kind, Rule.LIMIT)
        levels = np.broadcast_to(placed.level_db, (len(x), 1, 1))[order, 0]
        about = zone, rule, zone.name, zone.unit, self._side
        return Lobes(*about, x[order, :slow], excess[order], placed.vectors[order, 0], levels)

    def _distinct(self, x: np.ndarray, heights: np.ndarray) -> np.ndarray:
        vectors = self._placed(x[:, None])[1].vectors[:, 0, 0]
        cells = lobe_cells(self._model, x[:, : self._slow], vectors)
        return best_in_cells(cells / SAME_LOBE, heights)

    def _placed(self, x: np.ndarray) -> tuple[Operating, Placed]:
        at = self._span.at(x[..., : self._slow])
        return at, self._patch.at(x[..., None, self._slow :], at.aims)

    def _over(self, at: Operating, placed: Placed) -> np.ndarray:
        levels = self._field.level_db(at, placed.vectors, self._side)
        return self._sign * (levels - placed.level_db)

    def _wavenumbers(self, x: np.ndarray) -> np.ndarray:
        (at, placed), hardware = self._placed(x), self._model.hardware
        return hardware.wavenumbers(at, placed.vectors)[..., 0, :] @ hardware.in_lobes

    def _follow_peaks(self, points: np.ndarray) -> None:
        """Note where the beams peak, from which each is then sought nearby."""
        if self._zone.unit is Unit.PEAK:
            found = self._model.peak_tops(self._field, self._span.at(points[:, None]))
            self._tops = [
                np.take_along_axis(t, heights.argmax(axis=-1)[..., None, None], axis=2)
                for own in found
                for t, heights in own
            ]

    def _zero_db(
        self, numbers: np.ndarray, points: np.ndarray, zooms: tuple[float, ...]
    ) -> np.ndarray:
        at = self._span.at(points)
        if self._zone.unit is not Unit.PEAK:
            return self._field.zero_db(self._zone.unit, at, points)
        found = []
        for extreme, t in zip(self._peaks, self._tops, strict=True):
            found.append(extreme.near(self._field, at, t[numbers], zooms))
            t[numbers] = found[-1].t[:, :1]
        return highest_of(found)

    def _heights(
        self, numbers: np.ndarray, x: np.ndarray, twins: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        at, placed = self._placed(x)
        firsts, which = np.unique(twins, return_inverse=True)
        zooms = ZOOMS if len(firsts) == len(twins) else ZOOMS[1:]
        zero = self._zero_db(numbers, x[:, firsts, : self._slow], zooms)[:, which]
        inside = np.broadcast_to(placed.inside, (*x.shape[:2], 1))
        return self._over(at, placed)[..., 0] - self._sign * zero, inside[..., 0]

    def _shape(self) -> tuple[int, int, int]:
        """The screen's blocks, the operating points in each, and the directions that they share."""
        span, patch, field = self._span, self._patch, self._field
        size = patch.drawn(np.random.default_rng(0), 1).shape[1]
        operating = span.lobes * PER_LOBE**self._slow
        directions = patch.lobes * PER_LOBE**size / (1 if patch.lobes > 1 else PER_LOBE)
        total = self._model.screen_size(patch, operating * directions)
        total *= _SHARE_FOR_PEAK if self._zone.kind is Kind.WHOLE else 1
        is_shared = not patch.follows and span.scan is not None and not field.is_by_factor
        most = (_MOST_SHARED_TERMS if is_shared else MOST_TERMS) / field.cost
        most = _MOST_POINTS if field.is_by_factor else min(most, _MOST_POINTS)
        total = np.clip(total, _FEWEST_POINTS, max(most, _FEWEST_POINTS))
        count = np.clip(np.sqrt(total * operating / directions), 16, total)
        count = min(count, max(MOST_TERMS / field.cost / 16, _AFFORDED))
        count = max(count, _FOR_A_JUMP * len(span.jumps))
        total = max(total, directions * _FOR_A_JUMP * len(span.jumps) / 2)
        blocks = int(min(count, _MOST_BLOCKS) if is_shared else count)
        return blocks, int(count / blocks), int(total / count)

    def _screened(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The high points of a screen, and their heights."""
        blocks, count, directions = self._shape()
        points, found = self._span.drawn(rng, blocks, count), []
        self._follow_peaks(points[0, :1])
        t = self._patch.drawn(rng, blocks * directions).reshape(blocks, 1, directions, -1)
        step, top = max(_POINTS_AT_ONCE // (count * directions), 1), -np.inf
        for k in (np.s_[first : first + step] for first in range(0, blocks, step)):
            at = self._span.at(own := points[k])
            placed = self._patch.at(t[k], at.aims)
            zero = self._zero_db(np.zeros(len(own), int), own, ZOOMS[:1] * 2)
            heights = self._over(at, placed) - self._sign * zero[..., None]
            heights = np.where(placed.inside & np.isfinite(heights), heights, -np.inf)
            top = max(top, heights.max())
            b, c, m = np.nonzero(heights > min(top - _BEHIND_DB, -_UNDER_DB))
            found.append(np.c_[own[b, c], t[k][b, 0, m], heights[b, c, m]])
        rows = np.concatenate(found)
        rows = rows[rows[:, -1] > min(top - _BEHIND_DB, -_UNDER_DB)]
        return rows[:, :-1], rows[:, -1]
