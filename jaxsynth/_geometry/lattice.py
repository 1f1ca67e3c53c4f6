"""Structure found in element positions: lattices, neighbours and mirror images."""

import numpy as np
from scipy.spatial import KDTree

from jaxsynth._runtime.pytree import assign, pytree, static

_TOLERANCE = 1e-9


@pytree
class Lattice:
    """Positions as origin + cells @ basis. A line has a zero second basis vector."""

    origin: np.ndarray
    basis: np.ndarray
    cells: np.ndarray
    shape: tuple[int, int] = static()
    is_line: bool = static()

    def __init__(self, origin: np.ndarray, basis: np.ndarray, cells: np.ndarray) -> None:
        shape = tuple((cells.max(axis=0) + 1).tolist())
        assign(
            self, origin=origin, basis=basis, cells=cells, shape=shape, is_line=not basis[1].any()
        )

    @property
    def middle(self) -> np.ndarray:
        """The position of the cell at half of the shape."""
        return self.origin + (np.array(self.shape) // 2) @ self.basis

    def folded(self) -> "Lattice":
        """A line as a square table, which shrinks the factors of a separable product."""
        if not self.is_line or self.shape[0] <= 64:
            return self
        width = int(np.ceil(np.sqrt(self.shape[0])))
        cells = np.stack(np.divmod(self.cells[:, 0], width), axis=1)
        return Lattice(self.origin, np.outer([width, 1], self.basis[0]), cells)


def centred(count: int) -> np.ndarray:
    return np.arange(count) - (count - 1) / 2


def find_lattice(positions: np.ndarray) -> Lattice | None:
    """The line or plane lattice that holds every element, if they fill a fair share of one."""
    if len(positions) < 2:
        return None
    sampled = positions[:: len(positions) // 200 + 1]
    _, near = KDTree(positions).query(sampled, k=range(2, min(len(positions), 32) + 1))
    steps = (positions[near] - sampled[:, None]).reshape(-1, 3)
    steps = np.concatenate([steps, positions[1:] - positions[0]])
    lengths = np.linalg.norm(steps, axis=1)
    if lengths.min() < _TOLERANCE:
        return None
    first = _shortest(steps, lengths)
    across = np.linalg.norm(np.cross(steps, first), axis=1) > 1e-6 * lengths * lengths.min()
    second = _shortest(steps[across], lengths[across]) if across.any() else np.zeros(3)
    cells = np.round((positions - positions[0]) @ np.linalg.pinv(np.stack([first, second])))
    cells -= cells.min(axis=0)
    if np.prod(cells.max(axis=0) + 1) > 16 * len(positions):
        return None
    # A fit over the whole aperture keeps one step's rounding from adding up.
    centre = positions.mean(axis=0)
    basis = np.linalg.lstsq(cells - cells.mean(axis=0), positions - centre)[0]
    basis[abs(basis) < 1e-13] = 0
    origin = centre - cells.mean(axis=0) @ basis
    if abs(origin + cells @ basis - positions).max() > _TOLERANCE:
        return None
    return Lattice(origin, basis, cells.astype(int))


def _shortest(steps: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Of the shortest steps, the one that points most along +x, then +y, then +z."""
    ties = steps[lengths < lengths.min() * (1 + 1e-6)]
    ties = np.concatenate([ties, -ties])
    return ties[np.argmax(ties @ [1, 1e-3, 1e-6])]


def principal_axes(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors as rows, and the array's extent along each, longest first."""
    offsets = positions - positions.mean(axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets)[1].T
    extents = np.ptp(offsets @ axes.T, axis=0)
    order = np.argsort(-extents)
    return axes[order], extents[order]


def own_axes(positions: np.ndarray) -> np.ndarray | None:
    """Unit vectors as rows: a line's own, or two that span a plane. None for any other shape."""
    axes, extents = principal_axes(positions)
    if extents[1] < 1e-6:
        return axes[:1]
    if extents[2] > 1e-6:
        return None
    # A square's principal axes are arbitrary, so these follow the coordinates.
    first = np.cross(axes[2], np.eye(3)[abs(axes[2]).argmin()])
    first /= np.linalg.norm(first)
    return np.stack([np.cross(first, axes[2]), first])


def diameter(positions: np.ndarray) -> float:
    """The diameter of a sphere that holds the elements."""
    centre = (positions.max(axis=0) + positions.min(axis=0)) / 2
    return 2 * float(np.linalg.norm(positions - centre, axis=1).max())


def neighbours(positions: np.ndarray) -> np.ndarray:
    """Pairs of adjacent elements, shape (pairs, 2): no third one is nearer to both."""
    count = len(positions)
    axes, extents = principal_axes(positions)
    if extents[1] < _TOLERANCE:
        order = np.argsort(positions @ axes[0], kind="stable")
        return np.stack([order[:-1], order[1:]], axis=1)
    distance, near = KDTree(positions).query(positions, k=range(2, min(count, 13) + 1))
    keep = near != np.arange(count)[:, None]
    for k in range(near.shape[1]):
        via = np.linalg.norm(positions[near] - positions[near[:, k], None], axis=-1)
        keep &= np.maximum(via, distance[:, k, None]) >= distance * (1 - 1e-6)
    pairs = np.stack([np.nonzero(keep)[0], near[keep]], axis=1)
    return np.unique(np.sort(pairs, axis=1), axis=0)


def mirror_images(positions: np.ndarray) -> np.ndarray | None:
    """Each element's image through the centre or in a coordinate plane, if all have one.

    A reflection that pairs the first element with the last (Botha 2000, eq. 5.74) comes first.
    """
    offsets = positions - positions.mean(axis=0)
    tree, found = KDTree(offsets), []
    for signs in ([-1, -1, -1], [1, -1, 1], [-1, 1, 1], [1, 1, -1]):
        gaps, images = tree.query(offsets * signs)
        if gaps.max() < 1e-5 and (len(images) == 1 or (images != np.arange(len(images))).any()):
            found.append(images)
    reversals = [images for images in found if (np.diff(images) == -1).all()]
    return next(iter(reversals + found), None)
