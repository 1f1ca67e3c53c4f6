import numpy as np
import pytest

import jaxsynth as js
from jaxsynth._geometry.lattice import find_lattice, mirror_images, neighbours


def test_lattices_are_found_under_rotation_and_thinning(rng):
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    for array in (
        js.hexagonal_array(5),
        js.rectangular_array((9, 4), spacing=(0.3, 0.8)),
        js.linear_array(30),
    ):
        positions = array.without(rng.choice(len(array), 7, replace=False)).positions @ turn + 3
        lattice = find_lattice(positions)
        np.testing.assert_allclose(
            lattice.origin + lattice.cells @ lattice.basis, positions, atol=1e-10
        )
        assert find_lattice(positions + 1e-6 * rng.normal(size=positions.shape)) is None


@pytest.mark.parametrize(
    ("array", "pairs"),
    [
        (js.linear_array(9).without([4]), 7),
        (js.arc_array(9, radius=2, step=10), 8),
        (js.arc_array(9, radius=2), 9),
        (js.rectangular_array((4, 3), spacing=(0.5, 0.9)), 17),
        (js.hexagonal_array(1), 12),
    ],
)
def test_neighbours_are_the_edges_of_the_layout(array, pairs):
    assert len(neighbours(array.positions)) == pairs


def test_mirror_images_pair_first_with_last():
    for array in (js.linear_array(5), js.arc_array(6, radius=1), js.hexagonal_array(2)):
        assert mirror_images(array.positions).tolist() == list(range(len(array)))[::-1]
    assert mirror_images(js.linear_array(5).without([1]).positions) is None
