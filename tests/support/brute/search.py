"""Extremes and means of a pattern over a shape: sample densely, then zoom in on the best."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter

from brute.pattern import GRID_PER_LOBE, gauss
from brute.shapes import HAIR, Z, across, bisect, circle

CONTENDERS_DB = 5.0
MOST_CONTENDERS = 600
STENCIL = np.mgrid[-2:3, -2:3].reshape(2, -1).T / 2


def _contenders(values, within=CONTENDERS_DB, most=MOST_CONTENDERS):
    order = np.argsort(-values)[:most]
    return order[values[order] > values.max(initial=-np.inf) - within]


def _tops(values):
    """Which samples along a curve are no lower than their neighbours."""
    padded = np.r_[-np.inf, values, -np.inf]
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    return tops[_contenders(values[tops])]


class Search:
    """Searches one component of a pattern: 0 is the co-polar one and 1 the cross-polar."""

    def __init__(self, pattern, part=0):
        self.pattern, self.part, self._sampled = pattern, part, {}

    def db(self, vectors):
        return self.pattern.db(vectors, self.part)

    def stations(self, curve, per_lobe):
        """Parameters at even angles along a curve, and on both sides of each element's horizon."""
        t = np.linspace(curve.start, curve.stop, 1025)
        chords = np.linalg.norm(np.diff(curve.towards(t), axis=0), axis=1)
        along = np.r_[0, np.cumsum(chords + 1e-12)]
        count = int(along[-1] * self.pattern.size * per_lobe) + 65
        t = np.interp(np.linspace(0, along[-1], count), along, t)
        lit = curve.towards(t) @ self.pattern.normals.T > 0
        k, element = np.nonzero(lit[1:] != lit[:-1])
        if not len(k):
            return t
        normals, side = self.pattern.normals[element], lit[k, element]
        steps = bisect(
            lambda s: ((curve.towards(s) * normals).sum(axis=1) > 0) == side, t[k], t[k + 1], 22
        )
        beside = steps + np.outer([-1e-5, 1e-5], t[k + 1] - t[k])
        return np.unique(np.clip(np.r_[t, beside.ravel()], curve.start, curve.stop))

    def _samples(self, curve, per_lobe):
        key = curve.towards, curve.start, curve.stop
        if key not in self._sampled:
            t = self.stations(curve, per_lobe)
            self._sampled[key] = t, curve.towards(t), self.db(curve.towards(t))
        return self._sampled[key]

    def _sampled_values(self, curve, sign, per_lobe=32):
        t, vectors, levels = self._samples(curve, per_lobe)
        return t, np.where(curve.keeps(vectors), sign * (levels - curve.shape_db(t)), -np.inf)

    def along(self, curve, sign=1):
        """The greatest of sign × (pattern - shape) on a curve, and its parameter."""
        t, values = self._sampled_values(curve, sign)
        if not len(tops := _tops(values)):
            return -np.inf, curve.start
        centre = t[tops]
        low, high = t[np.maximum(tops - 1, 0)], t[np.minimum(tops + 1, len(t) - 1)]
        for within in (2, 1, 0.3, 0.1, 0.05, 0.05):
            trial = np.c_[
                np.linspace(low, centre, 4, endpoint=False).T, np.linspace(centre, high, 5).T
            ]
            vectors = curve.towards(trial)
            values = sign * (self.db(vectors) - curve.shape_db(trial))
            values = np.where(curve.keeps(vectors), values, -np.inf)
            rows = _contenders(values.max(axis=1), within)
            best = values[rows].argmax(axis=1)
            low, centre, high = (trial[rows, np.clip(best + k, 0, 8)] for k in (-1, 0, 1))
        return values.max(), centre[0]

    @cached_property
    def _seams(self):
        """Curves beside which the pattern may jump: horizons, and the poles of a polarisation."""
        sides = np.pi / 2 - HAIR, np.pi / 2 + HAIR
        seams = [circle(normal, side) for normal in self.pattern.normals for side in sides]
        return seams + [circle(pole, HAIR) for pole in (Z, -Z) if self.pattern.names[0]]

    def climb(self, vectors, contains, sign=1):
        """The best value and direction that a shrinking stencil reaches from these directions."""
        reach = np.full(len(vectors), 1 / (self.pattern.size * GRID_PER_LOBE))
        least = reach[0] / 300
        for within in np.r_[3, 1.5, 1, 0.5, np.geomspace(0.3, 0.02, 26)]:
            moves = np.einsum("sk,kmi->msi", STENCIL, np.array(across(vectors)))
            trial = vectors[:, None] + reach[:, None, None] * moves
            trial /= np.linalg.norm(trial, axis=-1, keepdims=True)
            values = np.where(contains(trial), sign * self.db(trial), -np.inf)
            rows = _contenders(values.max(axis=1), within, 600 if within > 1 else 60)
            if not len(rows):
                return -np.inf, vectors[0]
            best = values[rows].argmax(axis=1)
            # A stencil whose best point is on its rim has further to go, so it keeps its size.
            gain = values[rows, best] - values[rows, len(STENCIL) // 2]
            walking = (abs(STENCIL[best]).max(axis=1) == 1) & (gain > 1e-4)
            vectors, reach = trial[rows, best], reach[rows] * np.where(walking, 1, 0.4)
            if reach.max() < least:
                break
        return values.max(), vectors[0]

    def _within(self, contains, sign):
        """Candidates (value, direction) from an area's interior."""
        vectors, _, powers = self.pattern.grid
        values = np.where(contains(vectors), sign * 10 * np.log10(powers[self.part] + 1e-60), -1e9)
        tops = (values == maximum_filter(values, 3, mode=("nearest", "wrap"))) & (values > -1e9)
        starts = [vectors[tops][_contenders(values[tops])]]
        seams = [replace(seam, keeps=contains) for seam in self._seams]
        rough = np.array([self._sampled_values(s, sign, 12)[1].max() for s in seams])
        for k in _contenders(rough, 1.5, 8):
            if rough[k] > values.max() - CONTENDERS_DB:
                value, t = self.along(seams[k], sign)
                starts.append(seams[k].towards(np.array([t])))
                yield value, starts[-1][0]
        if len(starts := np.concatenate(starts)):
            yield self.climb(starts, contains, sign)

    def extreme(self, shape, sign=1):
        """The highest (or with a sign of -1 the lowest) of pattern - shape, and its direction."""
        found = list(self._within(shape.contains, sign)) if shape.contains else []
        for curve in shape.curves:
            value, t = self.along(curve, sign)
            found.append((value, curve.towards(np.array(t))))
        value, vector = max(found, key=lambda candidate: candidate[0])
        return sign * value, vector

    def along_integral(self, curve, density):
        """The integral of the power over a curve, and the curve's length."""
        t, shares = gauss(self.stations(curve, 12))
        shares = shares * density(t)
        return shares @ 10 ** (self.db(curve.towards(t)) / 10), shares.sum()

    def area_integral(self, shape):
        """The integral of the power over an area, ray by ray, and the area."""
        rays, size, normals = shape.rays, self.pattern.size, self.pattern.normals
        count = max(int(12 * size), 480)
        azimuth = (np.arange(count) + 0.37) * 2 * np.pi / count - np.pi
        near, far = shape.reach(azimuth)
        middle = (near + far) / 2
        if len(normals) == 1:

            def lit(radius):
                return rays.towards(azimuth, radius) @ normals[0] > 0

            side = lit(near)
            horizon = bisect(lambda radius: lit(radius) == side, near, far, 24)
            middle = np.where(lit(far) == side, middle, horizon)
        # Nodes crowd the ends: the beam's skirt is at one, and a horizon may be at the other.
        longest = np.max([middle - near, far - middle])
        s, shares = gauss(np.linspace(0, np.pi, int(2 * size * longest) + 14))
        power = area = 0
        for low, high in ((near, middle), (middle, far)):
            half = (high - low)[:, None] / 2
            radius = low[:, None] + half * (1 - np.cos(s))
            vectors = rays.towards(azimuth[:, None], radius)
            cells = rays.density(radius, vectors) * half * np.sin(s) * shares / count
            power, area = power + (cells * 10 ** (self.db(vectors) / 10)).sum(), area + cells.sum()
        return power, area
