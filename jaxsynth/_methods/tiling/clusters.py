"""A given number of subarrays of any shape, each in one piece."""

from collections.abc import Sequence
from random import Random

import numpy as np

from jaxsynth._methods.tiling.shapes import Tile
from jaxsynth._runtime.errors import InputError

# Of the moves, this share hands over one element, and the rest cut a pair of clusters anew.
_BY_ONE = 0.6


class Clusters:
    has_patches = False

    def __init__(self, positions: np.ndarray, beside: list[list[int]], count: int) -> None:
        if count > len(positions):
            raise InputError(f"clusters is {count}, for {len(positions)} elements. Give fewer.")
        self._positions, self._beside, self._count = positions, beside, count

    def _reached(self, start: int, within: Tile) -> Tile:
        reached, edge = {start}, [start]
        while edge:
            new = [
                cell for cell in self._beside[edge.pop()] if cell in within and cell not in reached
            ]
            reached.update(new)
            edge += new
        return frozenset(reached)

    def _split(self, whole: Tile, part: Tile) -> list[Tile] | None:
        """The piece of `part` that leaves the rest in one piece, with what that cuts off."""
        if not part or part == whole:
            return None
        first = self._reached(min(part), part)
        second = self._reached(min(whole - first), whole - first)
        return [whole - second, second]

    def _cut(self, whole: Tile, share: float, rng: Random, way: np.ndarray | None = None) -> Tile:
        cells = np.array(sorted(whole))
        way = np.array([rng.gauss() for _ in range(3)]) if way is None else way
        count = int(np.clip(round(share * len(cells)), 1, len(cells) - 1))
        return frozenset(cells[np.argsort(self._positions[cells] @ way)[:count]].tolist())

    def other(self, patch: Sequence[Tile], rng: Random) -> Sequence[Tile] | None:
        if len(patch) < 2:
            return None
        (giver, taker), whole = patch, patch[0] | patch[1]
        if rng.random() > _BY_ONE:
            return self._split(whole, self._cut(whole, rng.random(), rng))
        edge = [cell for cell in sorted(giver) if not taker.isdisjoint(self._beside[cell])]
        return self._split(whole, giver - {rng.choice(edge)})

    def first(self, rng: Random) -> list[Tile]:
        """By halving the largest across its longest side, until there are enough."""
        tiles, left = list[Tile](), frozenset(range(len(self._positions)))
        while left:
            tiles.append(self._reached(min(left), left))
            left -= tiles[-1]
        if len(tiles) > self._count:
            raise InputError(f"clusters is too few for an array in {len(tiles)} pieces. Give more.")
        while len(tiles) < self._count:
            tiles.remove(largest := max(tiles, key=len))
            way = np.eye(3)[np.ptp(self._positions[[*largest]], axis=0).argmax()]
            tiles += self._split(largest, self._cut(largest, 0.5, rng, way)) or ()
        return tiles
