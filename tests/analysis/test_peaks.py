import numpy as np
import pytest
from scipy import ndimage

from jaxsynth._analysis.peaks import grid_maxima, highest
from jaxsynth._geometry.directions import cross


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 300])
@pytest.mark.parametrize("within", [0, 2, np.inf])
def test_the_highest_come_in_order_and_ties_go_to_the_first(rng, count, within):
    values = rng.choice([-np.inf, -4, -2, -1, 0], count)
    ranked = sorted(range(count), key=lambda k: -values[k])
    wanted = [k for k in ranked[:8] if values[k] >= values.max() - within]
    assert highest(values, 8, within).tolist() == wanted


@pytest.mark.parametrize("sign", [1, -1])
def test_a_grid_s_maxima_top_their_four_neighbours(rng, sign):
    values = sign * rng.random((17, 29))
    near = ndimage.maximum_filter(values, footprint=ndimage.generate_binary_structure(2, 1))
    assert np.array_equal(grid_maxima(values), np.add(np.nonzero((values == near)[1:-1, 1:-1]), 1))


def test_cross_products_are_numpy_s(rng):
    first, second = rng.normal(size=(5, 3)), rng.normal(size=(4, 5, 3))
    assert np.array_equal(cross(first, second), np.cross(first, second))
