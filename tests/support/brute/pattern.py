"""The sum over the elements, and a dense grid of it over the sphere."""

from functools import cached_property

import numpy as np

from brute.elements import PARTNER, components, has_horizon

GRID_PER_LOBE = 7


def gauss(edges):
    """Two Gauss nodes between each pair of edges along the last axis, and their weights."""
    widths = np.diff(edges)[..., None]
    nodes = edges[..., :-1, None] + widths * (0.5 + np.array([-1, 1]) / 12**0.5)
    shape = (*edges.shape[:-1], -1)
    return nodes.reshape(shape), np.repeat(widths / 2, 2, axis=-1).reshape(shape)


def _phasors(turns):
    """exp(j 2π turns). Large tables take their sines in single precision, good to -130 dB."""
    if turns.size < 2000:
        return np.exp(2j * np.pi * turns)
    angles = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(turns.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def _distinct(rows):
    return np.unique(rows.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)[1:]


class Pattern:
    """A case's co-polar field, then the cross-polar one if it has one."""

    def __init__(self, case):
        self.element, self.axes = case.element, case.axes
        self.positions = case.positions - case.positions.mean(axis=0)
        frames = case.frames if case.element.frames is None else case.element.frames
        self.frames = frames[:1] if case.element.kind == "Isotropic" else frames
        name = case.element.polarization
        self.names = (name, PARTNER[name]) if name else (None,)
        self.normals = self.frames[_distinct(self.frames[:, :, 2])[0], :, 2]
        if not has_horizon(case.element):
            self.normals = self.normals[:0]
        self.size = self._size(self.positions)
        self._stack(case.weights)

    def _size(self, points):
        """Lobes to a radian, with some to spare for the element and for small, deep tapers."""
        body = self.element.options.get("radius", 0)
        return 2 * max(np.linalg.norm(points, axis=1).max(), body) + 4

    def _stack(self, weights):
        """Group like elements that stand in columns along one axis, as they share a factor."""
        frames = np.broadcast_to(self.frames, (len(weights), 3, 3))

        def grouped(axis):
            heights = self.positions @ axis
            feet = self.positions - np.outer(heights, axis)
            rows, row = _distinct(heights)
            columns, column = _distinct(np.c_[feet, frames.reshape(-1, 9)])
            table = np.zeros((len(rows), len(columns)), complex)
            np.add.at(table, (row, column), weights)
            return table, axis, heights[rows], feet[columns], frames[columns]

        self._table, self._axis, self._heights, self._feet, frames = min(
            map(grouped, [np.zeros(3), *self.axes.T]), key=lambda g: len(g[2]) + 2 * len(g[3])
        )
        self._frames = frames[:1] if len(self.frames) == 1 else frames

    def _block(self, vectors, names):
        along = vectors @ self._axis
        new = np.r_[True, abs(np.diff(along)) > 1e-14]
        columns = _phasors(np.outer(along[new], self._heights)) @ self._table
        terms = columns[np.cumsum(new) - 1] * _phasors(vectors @ self._feet.T)
        if len(self._frames) == 1:
            terms = terms.sum(axis=1, keepdims=True)
        fields = components(self.element, vectors, self._frames, names)
        return [np.einsum("mn,mn->m", terms, field) for field in fields]

    def fields(self, vectors, names):
        """Shape (names, ...) for unit vectors of shape (..., 3)."""
        flat, step = vectors.reshape(-1, 3), min(2**15 // len(self._feet) + 32, 2048)
        blocks = [self._block(flat[k : k + step], names) for k in range(0, len(flat), step)]
        return np.concatenate(blocks, axis=1).reshape(-1, *vectors.shape[:-1])

    def db(self, vectors, part=0):
        return 20 * np.log10(abs(self.fields(vectors, self.names[part : part + 1])[0]) + 1e-30)

    def _grid_axes(self, frame):
        """Theta and phi in a frame, with a break at each horizon that runs along the grid."""
        normals = self.normals @ frame
        upright = normals[abs(normals[:, 2]) < 1e-9]
        horizons = (np.arctan2(upright[:, 1], upright[:, 0]) + np.pi / 2) % np.pi
        turn = np.unique(np.r_[0, horizons, horizons + np.pi, 2 * np.pi].round(9))
        sizes = self.size, self._size(self.positions @ frame[:, :2])
        for breaks, size in zip((np.array([0, 0.5, 1]) * np.pi, turn), sizes, strict=True):
            counts = np.r_[0, np.cumsum(np.ceil(np.diff(breaks) * size * GRID_PER_LOBE / 2))]
            yield gauss(np.interp(np.arange(counts[-1] + 1), counts, breaks))

    @cached_property
    def grid(self):
        """Directions (theta, phi, 3), their solid angles, and each component's power there."""
        axes = self.frames[0] if len(self.normals) == 1 else self.axes
        frames = [np.roll(axes, k, axis=1) for k in range(3)]
        slender = min(frames, key=lambda f: self._size(self.positions @ f[:, :2]))
        is_long = self._size(self.positions @ slender[:, :2]) < self.size / 2
        frame = slender if is_long and len(self.normals) < 2 else axes
        (theta, down), (phi, around) = self._grid_axes(frame)
        ring = np.c_[np.cos(phi), np.sin(phi)] @ frame[:, :2].T
        vectors = np.sin(theta)[:, None, None] * ring + np.cos(theta)[:, None, None] * frame[:, 2]
        powers = abs(self.fields(vectors, self.names)) ** 2
        return vectors, np.outer(down * np.sin(theta), around), powers

    @cached_property
    def radiated_db(self):
        _, solid_angles, powers = self.grid
        return 10 * np.log10((powers * solid_angles).sum() / (4 * np.pi))
