"""One tiling under search, with the moves that are open to it."""

from collections.abc import Sequence
from itertools import chain
from random import Random
from typing import NamedTuple

import numpy as np

from jaxsynth._methods.tiling.clusters import Clusters
from jaxsynth._methods.tiling.shapes import Shapes, Tile

# A patch takes one more tile with this chance. One in so many is large, as some shapes need.
_GROWTH, _ONE_LARGE, _MOST_CELLS = 0.45, 24, 40


class Move(NamedTuple):
    """The tiles that take the place of others."""

    cells: Tile
    tiles: frozenset[Tile]


class Tiler(NamedTuple):
    kind: Shapes | Clusters
    positions: np.ndarray
    beside: list[list[int]]
    """Each element's neighbours."""


class Layout:
    def __init__(self, tiler: Tiler, tiles: Sequence[Tile], rng: Random) -> None:
        count, self.tiler, self.rng = len(tiler.positions), tiler, rng
        self._tile_at: list[Tile] = [frozenset()] * count
        self.leaders = np.zeros(count, int)
        """For each element, the first of its tile."""
        self.moves: dict[frozenset[Tile], Move] = {}
        self._place(tiles)

    def _place(self, tiles: Sequence[Tile] | frozenset[Tile]) -> None:
        for tile in tiles:
            self.leaders[[*tile]] = min(tile)
            for cell in tile:
                self._tile_at[cell] = tile

    def copy(self) -> "Layout":
        return Layout(self.tiler, [*{*self._tile_at}], self.rng)

    def with_moves(self, moves: Sequence[Move]) -> np.ndarray:
        """The `leaders` that they would give."""
        leaders = self.leaders.copy()
        for tile in chain.from_iterable(move.tiles for move in moves):
            leaders[[*tile]] = min(tile)
        return leaders

    def take(self, moves: Sequence[Move]) -> None:
        changed = frozenset[int]().union(*(move.cells for move in moves))
        self._place([tile for move in moves for tile in move.tiles])
        self.moves = {k: own for k, own in self.moves.items() if own.cells.isdisjoint(changed)}

    def move_at(self, cell: int) -> Move | None:
        """Another cover of a few tiles about an element, if one is found."""
        rng, beside, kind = self.rng, self.tiler.beside, self.tiler.kind
        patch, cells = [self._tile_at[cell]], set(self._tile_at[cell])
        growth = _GROWTH if rng.randrange(_ONE_LARGE) else 0.92
        while len(patch) < 2 or (
            kind.has_patches and len(cells) < _MOST_CELLS and rng.random() < growth
        ):
            # A tile that touches the patch twice is twice as likely, which keeps it compact.
            if not (edge := [k for own in cells for k in beside[own] if k not in cells]):
                break
            patch.append(self._tile_at[rng.choice(edge)])
            cells |= patch[-1]
        if not (tiles := frozenset(kind.other(patch, rng) or ()).difference(patch)):
            return None
        return Move(frozenset[int]().union(*tiles), tiles)

    def look(self, count: int, near: Sequence[int] = ()) -> None:
        """Try for more moves: at so many elements, and at those that are `near` a change."""
        for cell in (*near, *self.rng.choices(range(len(self.leaders)), k=count)):
            if move := self.move_at(cell):
                self.moves[move.tiles] = move

    def shuffle(self, count: int) -> None:
        for cell in self.rng.choices(range(len(self.leaders)), k=count):
            if move := self.move_at(cell):
                self._place(move.tiles)


def tile_means(values: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    """For each element, the mean of the rows of its tile."""
    np.add.at(sums := np.zeros_like(values), leaders, values)
    return (sums[leaders].T / np.bincount(leaders)[leaders]).T
