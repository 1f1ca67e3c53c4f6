import numpy as np
import pytest
from scipy.spatial.distance import cdist

from jaxsynth._geometry.nearest import nearest_others, spacings


@pytest.mark.parametrize("size", [2, 5, 256, 257, 700])
def test_nearest_others_are_those_of_a_full_sort_with_a_tree_and_without(rng, size):
    points = rng.normal(size=(size, 3))
    between = cdist(points, points) + np.diag(np.full(size, np.inf))
    order = between.argsort(axis=1)[:, : min(6, size - 1)]
    for rows in np.s_[:, ::3]:
        apart, near = nearest_others(points, 6, rows)
        np.testing.assert_array_equal(near, order[rows])
        np.testing.assert_allclose(apart, np.take_along_axis(between, order, axis=1)[rows])


def test_spacing_is_zero_for_points_that_coincide_and_infinite_for_one_alone():
    assert spacings(np.array([[0.0, 0], [3, 4], [0, 0]])).tolist() == [0, 5, 0]
    assert spacings(np.zeros((1, 3))).tolist() == [np.inf]
