import numpy as np
import pytest
from reference import field
from scipy.signal.windows import chebwin
from scipy.special import j1

import jaxsynth as js


def over_disc(positions, weights, centre, radius):
    """The integral of |F|² over a disc in (u, v), by Airy's formula for each pair of elements."""
    apart = positions[:, None, :2] - positions[:, :2]
    distance = np.linalg.norm(apart, axis=-1) + 1e-12
    airy = radius * j1(2 * np.pi * radius * distance) / distance
    return (weights @ (airy * np.exp(2j * np.pi * apart @ centre)) @ weights.conj()).real


# The narrow guards end on the beam's skirt, and the wide ones past it.
@pytest.mark.parametrize(
    ("count", "depth_db", "at", "guard"),
    [
        ((4, 4), 50, (0, 0), 0.7),
        ((16, 16), 50, (0.3, 0.1), 0.15),
        ((16, 16), 50, (0.3, 0.1), 0.45),
        ((8, 24), 80, (0, -0.2), 0.4),
        ((32, 32), 80, (0.5, 0), 0.14),
        ((32, 32), 50, (0.5, 0), 0.3),
    ],
)
def test_the_mean_sidelobe_level_is_the_closed_form(count, depth_db, at, guard):
    array, at = js.rectangular_array(count), np.array(at)
    places = np.asarray(array.positions)
    cells = (np.unique(column, return_inverse=True)[1] for column in places.T[:2])
    taper = np.prod([chebwin(n, depth_db)[k] for n, k in zip(count, cells, strict=True)], axis=0)
    weights = taper * np.exp(-2j * np.pi * places[:, :2] @ at)
    mask = js.Mask(js.Beam(at=tuple(at)), js.Sidelobes(guard=guard, level_db=-10), over="uv")
    power = over_disc(places, weights, 0 * at, 1) - over_disc(places, weights, at, guard)
    peak = abs(field(places, weights, np.r_[at, np.sqrt(1 - at @ at)]))
    expected = 10 * np.log10(power / (np.pi * (1 - guard**2)) / peak**2)
    found = js.verify(array, weights, mask).report.figures["rms_sidelobe_db"]
    assert found == pytest.approx(expected, abs=0.01)
