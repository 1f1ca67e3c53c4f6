"""Tiles of given shapes on a lattice: a first tiling, and other covers of a few of its tiles."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from random import Random

import numpy as np
import scipy

from jaxsynth._geometry.lattice import MOST_STRAY, Lattice, find_lattice
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError

Tile = frozenset[int]
Shape = tuple[tuple[int, int], ...]

_ROWS = {
    "domino": ["xx"],
    "i-tromino": ["xxx"],
    "l-tromino": ["xx/x."],
    "square": ["xx/xx"],
    "l-tetromino": ["xxx/x.."],
    "t-tetromino": ["xxx/.x."],
    "tetromino": ["xxxx", "xx/xx", "xxx/x..", "xxx/.x.", "xx./.xx"],
}
NAMES = tuple(_ROWS)
# A search for one cover gives up after so many tiles, and that for a block tries these sides.
_MOST_TRIED, _LONGEST_BLOCK = 400, 8
# With more elements, the inside is filled with blocks, and only so wide a rim is solved for.
_MOST_AT_ONCE, _RIMS = 300, (0, 2, 5)
# The most for each of those, and for the whole array.
_SECONDS_FOR_A_RIM, _SECONDS = 5, 60


def _drawn(rows: str) -> Shape:
    cells = ((x, y, c) for y, row in enumerate(rows.split("/")) for x, c in enumerate(row))
    return tuple((x, y) for x, y, mark in cells if mark == "x")


def _turns(lattice: Lattice) -> list[np.ndarray]:
    """The lattice's own rotations and reflections, as if its cells were square or equilateral."""
    first, second = lattice.basis
    lean = np.sign(np.round(first @ second / (first @ first), 1)) / 2
    metric = np.array([[1, lean], [lean, 1]])
    every = np.array([*product((-1, 0, 1), repeat=4)]).reshape(-1, 2, 2)
    return [turn for turn in every if (turn @ metric @ turn.T == metric).all()]


def _placements(cells: np.ndarray, shapes: Iterable[np.ndarray]) -> list[Tile]:
    found: set[Tile] = set()
    for shape in shapes:
        reach = abs(shape - shape[0]).max()
        numbers = np.full(cells.max(axis=0) + 1 + 2 * reach, -1)
        numbers[*(cells + reach).T] = np.arange(len(cells))
        held = numbers[*(cells[:, None] + shape - shape[0] + reach).T].T
        found |= {*map(frozenset, held[(held >= 0).all(axis=1)].tolist())}
    return sorted(found, key=sorted)


def _by_first(tiles: Iterable[Tile], count: int) -> list[list[Tile]]:
    starting: list[list[Tile]] = [[] for _ in range(count)]
    for tile in tiles:
        starting[min(tile)].append(tile)
    return starting


def _covers(left: Tile, starting: Sequence[list[Tile]], rng: Random, tries: list[int]) -> Iterator:
    """Exact covers in a random order, for as long as there are `tries`."""
    if not left:
        yield ()
        return
    fitting = [tile for tile in starting[min(left)] if tile <= left]
    rng.shuffle(fitting)
    for tile in fitting:
        if (tries.append(0) or len(tries)) > _MOST_TRIED:  # type: ignore[func-returns-value]
            return
        yield from ((tile, *rest) for rest in _covers(left - tile, starting, rng, tries))


class Shapes:
    has_patches = True
    """Whether a move may take more than two tiles."""

    def __init__(self, positions: np.ndarray, tiles: Sequence, may_turn: bool) -> None:
        if (lattice := find_lattice(positions) or find_lattice(positions, MOST_STRAY)) is None:
            raise InputError("tiles needs an array on a lattice. Use clusters.")
        self._cells, given = lattice.cells, list[Shape]()
        for own in tiles:
            is_named = isinstance(own, str)
            given += map(_drawn, _ROWS[checks.one_of("tiles", own, NAMES)]) if is_named else [own]
        for shape in given:
            if {len(cell) for cell in shape} != {2} or len({*map(tuple, shape)}) < len(shape):
                raise InputError("tiles has a shape that is not a list of different [x, y] cells.")
        turns = _turns(lattice) if may_turn else [np.eye(2, dtype=int)]
        # The first of a lattice's steps is its shortest, and a user's x comes first.
        is_swapped = abs(lattice.basis[1] @ [1, 1e-3, 1e-6]) > abs(
            lattice.basis[0] @ [1, 1e-3, 1e-6]
        )
        order = [1, 0] if is_swapped else [0, 1]
        self._shapes = [np.array(shape)[:, order] @ turn for shape in given for turn in turns]
        self._tiles = _placements(self._cells, self._shapes)
        self._starting = _by_first(self._tiles, len(positions))

    def other(self, patch: Sequence[Tile], rng: Random) -> Sequence[Tile] | None:
        covers = _covers(frozenset().union(*patch), self._starting, rng, [])
        return next((cover for cover in covers if not {*cover} <= {*patch}), None)

    def first(self, rng: Random) -> list[Tile]:
        count, sizes = len(self._cells), sorted({len(shape) for shape in self._shapes})
        if count % math.gcd(*sizes):
            raise InputError(
                f"tiles of {' and '.join(map(str, sizes))} cannot make up {count} elements. Remove "
                "some elements, or add another shape."
            )
        block = self._block(rng) if count > _MOST_AT_ONCE else None
        for rim in _RIMS if block else ():
            inside = self._inside(*block, rim)  # type: ignore[misc, call-arg]
            if (rest := self._around(inside, _SECONDS_FOR_A_RIM)[0]) is not None:
                return inside + rest
        tiles, is_proved = self._around([], _SECONDS)
        if tiles is None:
            why = "cannot cover" if is_proved else f"was not found in {_SECONDS} s to cover"
            raise InputError(
                f"tiles {why} this array's outline exactly. Change the outline, or add another "
                "shape, such as the single element [[0, 0]]."
            )
        return tiles

    def _block(self, rng: Random) -> tuple[np.ndarray, Sequence[Tile]] | None:
        """The cells of a small rectangle that the shapes cover, and its tiles."""
        sides = product(range(1, min(_LONGEST_BLOCK, self._cells.max() + 1) + 1), repeat=2)
        for size in sorted(sides, key=lambda own: (max(own), math.prod(own))):
            cells = np.indices(size).reshape(2, -1).T
            starting = _by_first(_placements(cells, self._shapes), len(cells))
            if cover := next(_covers(frozenset(range(len(cells))), starting, rng, []), None):
                return cells, cover
        return None

    def _inside(self, block: np.ndarray, cover: Sequence[Tile], rim: int) -> list[Tile]:
        numbers = np.full(self._cells.max(axis=0) + 1 + _LONGEST_BLOCK, -1)
        numbers[*self._cells.T] = np.arange(len(self._cells))
        is_deep = numbers >= 0
        is_deep = scipy.ndimage.binary_erosion(is_deep, iterations=rim) if rim else is_deep
        corners = self._cells[(self._cells % (block.max(axis=0) + 1) == 0).all(axis=1)]
        places = (corners[:, None] + block).T
        blocks = numbers[*places].T[is_deep[*places].all(axis=0)]
        return [frozenset(own[[*tile]].tolist()) for own in blocks for tile in cover]

    def _around(self, inside: list[Tile], seconds: float) -> tuple[list[Tile] | None, bool]:
        """A cover of the other elements by an integer program, and whether that came to an end."""
        left = frozenset(range(len(self._cells))).difference(*inside)
        if not (tiles := [tile for tile in self._tiles if tile <= left]):
            return None if left else [], True
        entries = np.array([(cell, k) for k, tile in enumerate(tiles) for cell in tile]).T
        shape = len(self._cells), len(tiles)
        covered = scipy.sparse.csr_array((np.ones(entries.shape[1]), entries), shape)[[*left]]
        found = scipy.optimize.milp(
            np.zeros(len(tiles)),
            integrality=1,
            bounds=(0, 1),
            constraints=scipy.optimize.LinearConstraint(covered, 1, 1),
            options={"time_limit": seconds},
        )
        if found.x is None:
            return None, found.status == 2
        return [tiles[k] for k in np.flatnonzero(found.x > 0.5)], True
