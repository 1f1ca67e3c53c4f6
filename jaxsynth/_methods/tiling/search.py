"""The search among tilings: walks under a taper that follows them, and then their neighbours.

In a walk, the cost's slope and a curvature that is learnt on the way rank the open moves. The best
are tried, and kept unless they cost much more than the heat allows. In the second stage each tiling
gets its own best weights, and the best so far are the parents of the next.
"""

from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxsynth._methods.method import Settings
from jaxsynth._methods.tiling.cost import TILINGS_A_CORE, Cost, slopes, tuned
from jaxsynth._methods.tiling.layout import Layout, Move, tile_means
from jaxsynth._runtime.compiler import is_on_cpu
from jaxsynth._runtime.devices import in_use
from jaxsynth._runtime.pytree import on_device

_TILINGS_A_GPU = 32
# Samples that one walk evaluates in all, and the range of its steps.
_WALK_BUDGET, _FEWEST_STEPS, _MOST_STEPS = 4e7, 300, 1500
# The sharpness of its soft maximum, and its heat against a typical move's slope, first and last.
_SHARPNESS, _HEAT = (6.0, 12.0), (0.6, 0.03)
# For this share of their steps the walks have one taper, which then suits any tiling.
_TOGETHER = 0.6
# One step in this many moves the taper, by up to this share of its mean.
_TAPER_EVERY, _TAPER_STEP = 4, 0.015
# Elements that have moved rest for up to this many steps, and the walks are culled this often.
_LONGEST_REST, _CULLS = 10, 8
# Samples over all the tilings that get weights of their own, and the range of their number.
_TUNING_BUDGET, _MOST_TUNED = 1.2e6, 480
# Each one's descents: the sharpness and the evaluations.
_DESCENTS = (25.0, 40), (150.0, 60)


class Scored(NamedTuple):
    score: float
    layout: Layout
    weights: np.ndarray


@dataclass
class _Walk:
    layout: Layout
    taper: np.ndarray
    """A tile's weight is its mean."""
    cost: float = np.inf
    slopes: tuple[np.ndarray, ...] = ()
    curvature: float = 0.0
    together: float = 1.0
    """How many moves it tries at once."""
    resting: dict[int, int] = field(default_factory=dict)
    """For an element, the step until which it may not move."""


class Search:
    def __init__(self, cost: Cost, positions: np.ndarray, settings: Settings) -> None:
        self._settings, self._positions = settings, positions
        self._rng, self._samples = (
            np.random.default_rng(settings.seed),
            len(cost.merit.samples.ceiling),
        )
        self._metric = 4 * np.pi**2 * cost.aims.T @ cost.aims / len(cost.aims)
        self._cost = on_device(settings.in_precision(cost))
        self.count = len(in_use()) * (2 * TILINGS_A_CORE if is_on_cpu() else _TILINGS_A_GPU)

    def _offsets(self, leaders: np.ndarray) -> np.ndarray:
        return self._positions - tile_means(self._positions, leaders)

    def _slopes(self, tapers: list, leaders: list, sharpness: float) -> list[tuple]:
        rows = (
            np.array([*map(tile_means, tapers, leaders)]),
            np.array([*map(self._offsets, leaders)]),
        )
        *rows, sharp = self._settings.in_precision((*rows, np.float64(sharpness)))  # type: ignore[assignment]
        costs, gradients = slopes(*rows, self._cost, sharp)
        return list(
            zip(np.nan_to_num(costs, nan=np.inf), zip(*gradients, strict=True), strict=True)
        )

    def _forecasts(self, walk: _Walk, moves: list[Move]) -> tuple[np.ndarray, np.ndarray]:
        """Each move's change of the cost to first order, and the square of its size."""
        tiles = [tile for move in moves for tile in move.tiles]
        cells, sizes = np.fromiter(chain.from_iterable(tiles), int), np.array([*map(len, tiles)])
        values = np.c_[walk.taper, self._positions]
        means = np.add.reduceat(values[cells], sizes.cumsum() - sizes) / sizes[:, None]
        before = tile_means(values, walk.layout.leaders)[cells]
        change = np.repeat(means, sizes, axis=0) - before
        weights, offsets = change[:, 0], -change[:, 1:].real
        linear = (walk.slopes[0][cells] * weights).real + (walk.slopes[1][cells] * offsets).sum(
            axis=1
        )
        size = abs(weights) ** 2 + abs(before[:, 0]) ** 2 * (offsets @ self._metric * offsets).sum(
            axis=1
        )
        firsts = np.cumsum([0, *(len(move.cells) for move in moves[:-1])])
        return np.add.reduceat(linear, firsts), np.add.reduceat(size, firsts)

    def _proposal(self, walk: _Walk, step: int, heat: float) -> tuple[list[Move], np.ndarray]:
        """Moves that lie apart. And their slope, their size and the cost that the heat allows."""
        layout, resting = walk.layout, {k for k, until in walk.resting.items() if until > step}
        walk.resting = {cell: walk.resting[cell] for cell in resting}
        layout.look(6 + int(4 * walk.together) + 10 * (len(layout.moves) < 8))
        if not (moves := [own for own in layout.moves.values() if own.cells.isdisjoint(resting)]):
            return [], np.zeros(3)
        linear, size = self._forecasts(walk, moves)
        heat *= abs(linear).mean()
        forecast = linear + walk.curvature * size - heat * self._rng.gumbel(size=len(moves))
        chosen, taken = list[int](), set[int]()
        for k in np.argsort(forecast)[: 2 * int(walk.together)]:
            is_wanted = not chosen or (forecast[k] < 0 and len(chosen) < int(walk.together))
            if is_wanted and taken.isdisjoint(moves[k].cells):
                chosen.append(k)
                taken |= moves[k].cells
        allowed = heat * self._rng.exponential() * len(chosen) ** 0.5
        return [moves[k] for k in chosen], np.array(
            [linear[chosen].sum(), size[chosen].sum(), allowed]
        )

    def _step(self, walks: list[_Walk], step: int, heat: float, sharpness: float) -> None:
        proposals = [self._proposal(walk, step, heat) for walk in walks]
        leaders = [
            walk.layout.with_moves(own[0]) for walk, own in zip(walks, proposals, strict=True)
        ]
        found = self._slopes([walk.taper for walk in walks], leaders, sharpness)
        for walk, (moves, (linear, size, allowed)), (cost, own) in zip(
            walks, proposals, found, strict=True
        ):
            if size > 0 and np.isfinite(rise := cost - walk.cost):
                walk.curvature += 0.1 * (max(rise - linear, 0) / size - walk.curvature)
            if cost > walk.cost + allowed:
                walk.together = max(walk.together / 2, 1)
                for move in moves[: int(walk.together)]:
                    del walk.layout.moves[move.tiles]
                continue
            gains = cost < walk.cost and len(moves) >= int(walk.together)
            walk.together, walk.cost, walk.slopes = walk.together * (1.3 if gains else 1), cost, own
            walk.layout.take(moves)
            walk.layout.look(
                0,
                [
                    cell
                    for move in moves
                    for cell in sorted(move.cells)[:: len(move.cells) // 5 + 1]
                ],
            )
            until = step + int(self._rng.integers(2, _LONGEST_REST))
            walk.resting |= dict.fromkeys((cell for move in moves for cell in move.cells), until)

    def _retaper(
        self, walks: list[_Walk], momenta: np.ndarray, is_shared: bool, share: float
    ) -> None:
        """A step of Adam, with one scale for all the elements."""
        ways = np.array([tile_means(w.slopes[0].conj(), w.layout.leaders) for w in walks])
        momenta += 0.3 * (np.nan_to_num(ways.mean(axis=0) if is_shared else ways) - momenta)
        for walk, way in zip(walks, momenta, strict=True):
            taper = walk.taper - _TAPER_STEP * share * way / (
                np.sqrt(np.mean(abs(way) ** 2)) + 1e-30
            )
            walk.taper = taper / abs(taper).mean()

    def _refresh(self, walks: list[_Walk], sharpness: float) -> None:
        found = self._slopes([w.taper for w in walks], [w.layout.leaders for w in walks], sharpness)
        for walk, (cost, gradients) in zip(walks, found, strict=True):
            walk.cost, walk.slopes = cost, gradients

    def walked(self, layouts: list[Layout], taper: np.ndarray) -> list[Scored]:
        walks = [_Walk(layout, taper / abs(taper).mean()) for layout in layouts]
        steps = int(np.clip(_WALK_BUDGET / self._samples, _FEWEST_STEPS, _MOST_STEPS))
        steps, clock = min(steps, 20 * len(taper)), self._settings.clock
        momenta, sharpness = np.zeros((len(walks), len(taper)), complex), _SHARPNESS[0]
        self._refresh(walks, sharpness)
        began, culled, step, done = clock.left(), 0, 0, 0.0
        while done < 1 and not clock.is_over():
            heat = _HEAT[0] * (_HEAT[1] / _HEAT[0]) ** done
            if (step := step + 1) % _TAPER_EVERY and step > steps // 25:
                self._step(walks, step, heat, sharpness)
            else:
                sharpness = _SHARPNESS[0] * (_SHARPNESS[1] / _SHARPNESS[0]) ** done
                self._retaper(walks, momenta, done < _TOGETHER, 1.2 - done + 2 * (done < 0.04))
                self._refresh(walks, sharpness)
            if int(done * _CULLS) > culled:
                culled += 1
                self._settings.progress("Walking among the tilings", 0.1 + 0.4 * done)
                _cull(walks)
            done = max(step / steps, 1.05 * (1 - clock.left() / began) if clock.seconds else 0)
        return self._tuned([walk.layout for walk in walks], [walk.taper for walk in walks])

    def _tuned(self, layouts: list[Layout], tapers: list[np.ndarray]) -> list[Scored]:
        rows = np.arange(self.count) % len(layouts)
        leaders = np.array([layout.leaders for layout in layouts])[rows]
        weights = np.array([*map(tile_means, np.array(tapers)[rows], leaders)])
        offsets = np.array([*map(self._offsets, leaders)])
        for sharpness, budget in self._settings.clock.each(_DESCENTS):
            *given, sharp = self._settings.in_precision(
                (weights, leaders, offsets, np.float64(sharpness))
            )
            weights, scores = tuned(*given, self._cost, sharp, budget)
        scores = np.nan_to_num(scores, nan=np.inf).tolist()
        return [*map(Scored, scores, layouts, weights.astype(complex))]

    def with_neighbours(self, found: list[Scored]) -> list[Scored]:
        """All that were given weights of their own, the best first."""
        seen, clock = {own.layout.leaders.tobytes() for own in found}, self._settings.clock
        most = int(min(_TUNING_BUDGET / self._samples, _MOST_TUNED)) // (2 * TILINGS_A_CORE)
        children: dict[int, list[Layout]] = {}
        for number in range(most):
            if clock.is_over():
                break
            self._settings.progress("Weighing the best tilings", 0.5 + 0.2 * number / most)
            batch: list[tuple[Layout, np.ndarray]] = []
            for parent in sorted(found, key=lambda own: own.score):
                if id(parent) not in children:
                    children[id(parent)] = self._children(parent)
                while (own := children[id(parent)]) and len(batch) < self.count:
                    if (name := (child := own.pop()).leaders.tobytes()) not in seen:
                        seen.add(name)
                        batch.append((child, parent.weights))
                if len(batch) == self.count:
                    break
            if not batch:
                break
            found = found + self._tuned(*map(list, zip(*batch, strict=True)))
        return sorted(found, key=lambda own: own.score)

    def _children(self, parent: Scored) -> list[Layout]:
        """The most promising last."""
        walk = _Walk(parent.layout, parent.weights)
        walk.layout.look(int(np.clip(12 * len(parent.weights), 300, 1000)))
        if not (moves := [*walk.layout.moves.values()]):
            return []
        self._refresh([walk] * self.count, _SHARPNESS[1])
        layouts = [walk.layout.copy() for _ in moves[:48]]
        order = np.argsort(self._forecasts(walk, moves)[0])
        for layout, k in zip(layouts, order, strict=False):
            layout.take([moves[k]])
        return layouts[::-1]


def _cull(walks: list[_Walk]) -> None:
    """The worst quarter go on from the best."""
    walks.sort(key=lambda walk: walk.cost)
    for k in range(len(walks) // 4):
        best = walks[k]
        walks[-1 - k] = _Walk(
            best.layout.copy(), best.taper, best.cost, best.slopes, best.curvature
        )
