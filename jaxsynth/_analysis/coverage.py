"""What a set of beams covers together, and how deep the dips between them are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from jaxtyping import Complex, Float

from jaxsynth._analysis.far_field import FarField
from jaxsynth._elements.gain import has_gain
from jaxsynth._fields.dense import rows_of
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.surfaces import AzEl
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import decibels

# Terms that are held at once, which bounds memory whatever the number of beams.
_BLOCK_TERMS = 2**20
# Each dip is closed in on by a stencil that shrinks this often, to a thousandth of its size.
_PASSES, _SHRINKING = 14, 0.6
# Only the lowest dips can turn out to be the lowest.
_MOST_DIPS = 64
# Every beam is tried in this many cells: those that the beams at their corners serve worst.
_MOST_CELLS = 1024
# Beams go all the way round if the gap that closes them is no more than this many of their own.
_MOST_CLOSING_GAPS = 2.5


@dataclass(frozen=True)
class Coverage:
    """At each direction, the best of the beams. In dBi, if the gain is known."""

    view: View
    aims: Float[np.ndarray, "beams dimensions"]
    """As a picture has them."""
    weights: Complex[np.ndarray, "beams n"]
    """Each scaled so that |F|² is its gain, or with a norm of 1 if that is not known."""

    @staticmethod
    def of(view: View, at: np.ndarray, weights: np.ndarray) -> "Coverage":
        """From directions in the mask's coordinates. A turn is cut open at the widest gap."""
        domain, aims = view.domain, at.copy()
        if isinstance(domain, Cut | AzEl):
            turned = np.sort(aims[:, 0] % 360)
            first = turned[(np.argmax(np.diff(turned, append=turned[0] + 360)) + 1) % len(turned)]
            aims[:, 0] = (aims[:, 0] - first + 1e-9) % 360 + first - 1e-9
            middle = np.mean(domain.bounds) if isinstance(domain, Cut) else 0
            aims[:, 0] -= 360 * np.round((aims[:, 0].mean() - middle) / 360)
        else:
            aims = domain.from_coordinates(aims)
        scales = np.linalg.norm(weights, axis=1)
        if has_gain(view.array.element):
            scales = 10 ** (np.array([FarField(view, w).zero_db(Unit.GAIN) for w in weights]) / 20)
        return Coverage(view, aims, weights / scales[:, None])

    @property
    def _corners(self) -> tuple[np.ndarray, np.ndarray]:
        """Aims and their beams. If they go all the way round, the first come again a turn on."""
        beams = np.arange(len(self.aims))
        angles = np.unique(self.aims[:, 0].round(6))
        if not isinstance(self.view.domain, Cut | AzEl) or len(angles) < 3:
            return self.aims, beams
        if 360 - np.ptp(angles) > _MOST_CLOSING_GAPS * np.diff(angles).max():
            return self.aims, beams
        first = beams[self.aims[:, 0] < angles[0] + 1e-6]
        again = self.aims[first] + 360 * np.eye(self.aims.shape[1])[0]
        return np.r_[self.aims, again], np.r_[beams, first]

    def _rows(self, places: np.ndarray) -> Complex[np.ndarray, "m n"]:
        domain = self.view.domain
        points = places if isinstance(domain, Cut) else domain.undrawn(places)
        return rows_of(self.view.array, domain.directions(points))

    def each(self, places: np.ndarray) -> Float[np.ndarray, "m beams"]:
        return decibels(self._rows(places) @ self.weights.T)

    def best(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The highest level at each place, and which beam gives it."""
        parts = _blocks(len(places), max(self.weights.shape))
        blocks = (abs(self._rows(places[part]) @ self.weights.T) for part in parts)
        levels, beams = zip(*((own.max(axis=1), own.argmax(axis=1)) for own in blocks), strict=True)
        return decibels(np.concatenate(levels)), np.concatenate(beams)

    def _by_corners(self, corners: np.ndarray, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `best`, on each cell's lattice and among the beams at its corners alone."""
        lattice, found = _lattice(beams.shape[1]), []
        for part in _blocks(len(beams), len(lattice) * self.weights.shape[1]):
            places = lattice @ corners[part]
            rows = self._rows(places.reshape(-1, places.shape[-1])).reshape(*places.shape[:2], -1)
            found.append(abs(rows @ self.weights[beams[part]].transpose(0, 2, 1)))
        fields = np.concatenate(found)
        return decibels(fields.max(axis=2)), np.take_along_axis(beams, fields.argmax(axis=2), 1)

    def dips(self) -> dict[str, tuple[float, np.ndarray]]:
        """Between the beams, the least level and the least against the serving beam at its aim.

        Each comes with its place. There are none for a single beam, or for difference beams.
        """
        aims, owners = self._corners
        if (cells := _cells(aims)) is None or self.view.mask.beams[0].difference:
            return {}
        found, peaks = {}, decibels((self._rows(self.aims) * self.weights).sum(axis=1))
        rough, serving = self._by_corners(aims[cells], owners[cells])
        for name, against in (("least", 0 * peaks), ("crossover", peaks)):

            def depth(
                shares: np.ndarray, corners: np.ndarray, against: np.ndarray = against
            ) -> np.ndarray:
                levels, beams = self.best((shares @ corners).reshape(-1, corners.shape[-1]))
                return (levels - against[beams]).reshape(len(corners), -1)

            worst = np.argsort((rough - against[serving]).min(axis=1))[:_MOST_CELLS]
            found[name] = _lowest(depth, aims[cells[np.sort(worst)]])
        return found


def _blocks(count: int, terms: int) -> list[slice]:
    size = max(_BLOCK_TERMS // terms, 1)
    return [slice(k, k + size) for k in range(0, count, size)]


def _lattice(count: int) -> Float[np.ndarray, "points corners"]:
    """Points all over a cell, as shares of its corners."""
    steps = np.stack(np.meshgrid(*[np.arange(7)] * count), axis=-1).reshape(-1, count)
    return steps[steps.sum(axis=1) == 6] / 6


def _cells(aims: np.ndarray) -> np.ndarray | None:
    """Triangles of neighbouring beams, or pairs if the beams lie in a row."""
    if np.ptp(aims, axis=0).max() == 0:
        return None
    if aims.shape[1] == 2:
        try:
            return scipy.spatial.Delaunay(aims).simplices
        except scipy.spatial.QhullError:
            pass
    order = np.argsort(aims[:, np.argmax(np.ptp(aims, axis=0))])
    return np.c_[order[:-1], order[1:]]


def _lowest(
    depth: Callable[[np.ndarray, np.ndarray], np.ndarray], corners: np.ndarray
) -> tuple[float, np.ndarray]:
    """Over cells, each searched in the shares of its corners."""
    lattice = _lattice(count := corners.shape[1])
    levels = depth(lattice, corners)
    chosen = np.argsort(levels.min(axis=1))[:_MOST_DIPS]
    corners, shares = corners[chosen], lattice[levels[chosen].argmin(axis=1)]
    for number in range(_PASSES):
        trials = np.maximum(shares[:, None] + (lattice - 1 / count) * _SHRINKING ** (number + 1), 0)
        trials /= trials.sum(axis=-1, keepdims=True)
        levels = depth(trials, corners)
        shares = trials[np.arange(len(corners)), levels.argmin(axis=1)]
    cell = levels.min(axis=1).argmin()
    return float(levels.min()), shares[cell] @ corners[cell]
