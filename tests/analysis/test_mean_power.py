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


def over_boxes(array, weights, boxes):
    """The mean of |F|² over boxes in (u, v), by Gauss and Legendre's rule."""
    nodes, shares = np.polynomial.legendre.leggauss(60)
    total = extent = 0
    for (left, right), (low, high) in boxes:
        u, v = np.meshgrid(
            *(np.interp(nodes, (-1, 1), ends) for ends in ((left, right), (low, high)))
        )
        vectors = np.stack([u, v, np.sqrt(1 - u**2 - v**2)], axis=-1).reshape(-1, 3)
        area = (right - left) * (high - low)
        power = abs(field(array.positions, weights, vectors)) ** 2
        total, extent = total + area * power @ np.outer(shares, shares).ravel() / 4, extent + area
    return total / extent


@pytest.mark.parametrize(
    ("count", "depth", "boxes"),
    [
        pytest.param(4, 0, [((0.498, 0.502), (-0.3, 0.3))], id="along a null"),
        pytest.param(8, 0, [((0.49985, 0.50015), (-0.3, 0.3))], id="along a null, a hair"),
        pytest.param(8, 0.1, [((0.35, 0.85), (-0.0012, -0.0004))], id="just short of phi = 360"),
        pytest.param(8, 0, [((0.245, 0.255), (-0.3, 0.3))], id="along a null, wider"),
        pytest.param(8, 0, [((0.3, 0.302), (-0.5, 0.5))], id="between two rows of the grid"),
        pytest.param(64, 0, [((0.3, 0.301), (-0.5, 0.5))], id="too long to split all its cells"),
        pytest.param(8, 0.1, [((0.3, 0.302), (0.1, 0.102))], id="a speck, with no flat array"),
        pytest.param(
            32, 0, [((0.093, 0.095), (-0.01, 0.01)), ((0.5, 0.6), (0.5, 0.6))], id="beside another"
        ),
    ],
)
def test_the_mean_sidelobe_level_holds_on_thin_regions(count, depth, boxes):
    places = js.rectangular_array(count).positions.copy()
    places[::2, 2] = depth
    array, weights = js.AntennaArray(places), np.exp(-2j * np.pi * places[:, 2])
    regions = [
        js.Sidelobes(polygon=[(a, c), (b, c), (b, d), (a, d)], level_db=-3)
        for (a, b), (c, d) in boxes
    ]
    report = js.verify(array, weights, js.Mask(js.Beam(at=(0, 0)), *regions)).report
    expected = 10 * np.log10(over_boxes(array, weights, boxes) / count**4)
    assert report.figures["rms_sidelobe_db"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("azimuth", [(-0.1, 0), (0, 0.1), (-0.15, -0.05)])
def test_the_mean_sidelobe_level_holds_beside_azimuth_zero(azimuth):
    array, weights = js.rectangular_array(8, plane="yz"), np.ones(64)
    region = js.Sidelobes(azimuth=azimuth, elevation=(20, 60), level_db=-3)
    report = js.verify(array, weights, js.Mask(js.Beam(at=(0, 0)), region)).report
    # So near azimuth 0 the pattern is a column's, and even steps in sin(elevation) are even areas.
    sines = np.linspace(*np.sin(np.radians([20, 60])), 10_000)
    expected = 10 * np.log10(np.mean((np.sinc(4 * sines) / np.sinc(sines / 2)) ** 2))
    assert report.figures["rms_sidelobe_db"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("width", [3e-3, 1e-6])
def test_the_mean_sidelobe_level_holds_on_a_hair_that_lies_aslant(width):
    array, weights = js.rectangular_array(8), np.ones(64)
    first, last, across = np.array([0.23, -0.4]), np.array([0.31, 0.5]), np.array([width, 0])
    region = js.Sidelobes(polygon=[first, last, last + across, first + across], level_db=-3)
    report = js.verify(array, weights, js.Mask(js.Beam(at=(0, 0)), region)).report
    middles = (np.arange(400) + 0.5)[:, None] / 400
    points = (first + middles * (last - first))[:, None] + middles[10::20] * across
    levels = abs(field(array.positions[:, :2], weights, points) / 64) ** 2
    assert report.figures["rms_sidelobe_db"] == pytest.approx(
        10 * np.log10(levels.mean()), abs=0.02
    )
