"""Distances among points. A few need no tree, whose import alone takes a tenth of a second."""

import numpy as np
import scipy

_FEW_PAIRS = 2**16


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From each of the first to each of the second."""
    if len(first) * len(second) > _FEW_PAIRS:
        return scipy.spatial.distance.cdist(first, second)
    return np.linalg.norm(first[:, None] - second, axis=-1)


def nearest_others(
    points: np.ndarray, count: int = 1, of: slice = slice(None)
) -> tuple[np.ndarray, np.ndarray]:
    """The distances to the `count` nearest other points, and their numbers, nearest first.

    There is a row for each of `points[of]`. Where there are fewer others, the rows are shorter.
    """
    own, count = points[of], min(count, len(points) - 1)
    if len(own) * len(points) > _FEW_PAIRS:
        return scipy.spatial.KDTree(points).query(own, k=range(2, count + 2), workers=-1)
    apart = distances(own, points)
    near = np.argsort(apart, axis=1, kind="stable")[:, 1 : count + 1]
    return np.take_along_axis(apart, near, axis=1), near


def spacings(points: np.ndarray, of: slice = slice(None)) -> np.ndarray:
    """From each of `points[of]` to the nearest other. A point that is alone has infinity."""
    return nearest_others(points, 1, of)[0].min(axis=1, initial=np.inf)
