"""Structure found in element positions: lattices, neighbours and mirror images."""

import numpy as np
import scipy
import shapely

from jaxsynth._geometry.nearest import nearest_others
from jaxsynth._runtime.pytree import assign, pytree, static

_TOLERANCE = 1e-9
# With more elements, a lattice is summed by FFT.
LARGE_LATTICE = 2000
# With more, it is found even if its coordinates were rounded. Fewer are cheap to sum one by one.
SMALL_LATTICE = 128
# How far rounding may have moved an element, in wavelengths. It is 0.02 mm at 30 GHz.
MOST_STRAY = 2e-3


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

    def strays(self, positions: np.ndarray) -> np.ndarray:
        """How far each element is from its cell, shape (n, 3)."""
        return positions - self.origin - self.cells.astype(float) @ self.basis

    def folded(self) -> "Lattice":
        """A line as a square table, which shrinks the factors of a separable product."""
        if not self.is_line or self.shape[0] <= 64:
            return self
        width = int(np.ceil(np.sqrt(self.shape[0])))
        cells = np.stack(np.divmod(self.cells[:, 0], width), axis=1)
        return Lattice(self.origin, np.outer([width, 1], self.basis[0]), cells)


def centred(count: int) -> np.ndarray:
    return np.arange(count) - (count - 1) / 2


def find_lattice(positions: np.ndarray, tolerance: float = _TOLERANCE) -> Lattice | None:
    """The line or plane lattice that holds every element, if they fill a fair share of one.

    Each coordinate is within `tolerance` of its cell's.
    """
    if len(positions) < 2:
        return None
    sampled = np.s_[:: len(positions) // 200 + 1]
    near = nearest_others(positions, 31, sampled)[1]
    steps = (positions[near] - positions[sampled, None]).reshape(-1, 3)
    steps = np.concatenate([steps, positions[1:] - positions[0]])
    lengths = np.linalg.norm(steps, axis=1)
    if lengths.min() < 20 * tolerance:
        return None
    # The share of its length by which the shortest step may be out.
    doubt = max(1e-6, 8 * tolerance / lengths.min())
    first = _shortest(steps, lengths, doubt)
    across = np.linalg.norm(np.cross(steps, first), axis=1) > doubt * lengths * lengths.min()
    second = _shortest(steps[across], lengths[across], doubt) if across.any() else np.zeros(3)
    cells = _cells(positions, np.stack([first, second]), lengths.min() / doubt / 4)
    if np.prod(cells.max(axis=0) + 1) > 16 * len(positions):
        return None
    # A fit over the whole aperture keeps one step's rounding from adding up.
    lattice = Lattice(*_fitted(cells, positions), cells.astype(int))
    return lattice if abs(lattice.strays(positions)).max() <= tolerance else None


def _shortest(steps: np.ndarray, lengths: np.ndarray, doubt: float) -> np.ndarray:
    """Of the shortest steps, the one that points most along +x, then +y, then +z."""
    ties = steps[lengths < lengths.min() * (1 + doubt)]
    ties = np.concatenate([ties, -ties])
    return ties[np.argmax(ties @ [1, 1e-3, 1e-6])]


def _cells(positions: np.ndarray, basis: np.ndarray, reach: float) -> np.ndarray:
    """A rough basis numbers the cells within `reach` rightly, and they give a better one."""
    offsets = positions - positions[np.argmin(abs(positions - positions.mean(axis=0)).sum(axis=1))]
    distances = np.linalg.norm(offsets, axis=1)
    while reach < distances.max():
        near = offsets[distances <= reach]
        cells = np.round(near @ np.linalg.pinv(basis))
        # Along an axis that these cells do not span, the basis stays as it is.
        basis = basis + np.linalg.lstsq(cells, near - cells @ basis)[0]
        reach *= 2
    cells = np.round(offsets @ np.linalg.pinv(basis))
    return cells - cells.min(axis=0)


def _fitted(cells: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the basis that put the cells nearest to the positions."""
    centre = positions.mean(axis=0)
    basis = np.linalg.lstsq(cells - cells.mean(axis=0), positions - centre)[0]
    basis[abs(basis) < 1e-13] = 0
    return centre - cells.mean(axis=0) @ basis, basis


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
    # NumPy reduces long rows ten times faster than short ones.
    axes = np.ascontiguousarray(np.transpose(positions))
    offsets = axes - (axes.max(axis=1) + axes.min(axis=1))[:, None] / 2
    return 2 * float(np.sqrt((offsets * offsets).sum(axis=0).max()))


def convex_hull(points: np.ndarray) -> shapely.Geometry:
    """Of two or more points in a plane. A line through them is quicker to make than the points."""
    return shapely.convex_hull(shapely.LineString(points))


def ports_at(positions: np.ndarray) -> int:
    """2 if each element is listed twice in a row, and otherwise 1."""
    return 2 if np.array_equal(positions[::2], positions[1::2]) else 1


def neighbours(positions: np.ndarray) -> np.ndarray:
    """Pairs of adjacent elements, or of their like ports: no third one is nearer to both."""
    if ports_at(positions) == 2:
        return np.r_[(firsts := 2 * neighbours(positions[::2])), firsts + 1]
    count = len(positions)
    axes, extents = principal_axes(positions)
    if extents[1] < _TOLERANCE:
        order = np.argsort(positions @ axes[0], kind="stable")
        return np.stack([order[:-1], order[1:]], axis=1)
    found, (apart, nearest) = [], nearest_others(positions, 12)
    # In blocks that stay in the processor's cache.
    for own in np.array_split(np.arange(count), count // 4096 + 1):
        near, squares = nearest[own], apart[own] ** 2
        steps = positions[near] - positions[own, None]
        via = squares[:, :, None] + squares[:, None] - 2 * steps @ steps.transpose(0, 2, 1)
        detour = np.maximum(via, squares[:, :, None]).min(axis=1)
        keep = (near != own[:, None]) & (detour >= squares * (1 - 1e-6) ** 2)
        first, second = own[np.nonzero(keep)[0]], near[keep]
        found.append(np.minimum(first, second) * count + np.maximum(first, second))
    codes = np.sort(np.concatenate(found))
    return np.stack(np.divmod(codes[np.r_[True, np.diff(codes) > 0]], count), axis=1)


def mirror_images(positions: np.ndarray) -> np.ndarray | None:
    """Each element's image through the centre or in a coordinate plane, if all have one.

    A reflection that pairs the first element with the last (Botha 2000, eq. 5.74) comes first.
    """
    if ports_at(positions) == 2:
        own = mirror_images(positions[::2])
        return None if own is None else (2 * own[:, None] + [0, 1]).ravel()
    offsets = positions - positions.mean(axis=0)
    tree, found = scipy.spatial.KDTree(offsets), []
    for signs in ([-1, -1, -1], [1, -1, 1], [-1, 1, 1], [1, 1, -1]):
        gaps, images = tree.query(offsets * signs)
        if gaps.max() < 1e-5 and (len(images) == 1 or (images != np.arange(len(images))).any()):
            found.append(images)
    reversals = [images for images in found if (np.diff(images) == -1).all()]
    return next(iter(reversals + found), None)
