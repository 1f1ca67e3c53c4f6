import numpy as np
import pytest
from reference import assert_close

import jaxsynth as js
from jaxsynth._fields.scattered import Grid
from jaxsynth._geometry.lattice import own_axes
from jaxsynth._problem.problem import Problem
from jaxsynth._sampling.wavenumbers import ceilings_of


@pytest.mark.parametrize("axes", [1, 2])
def test_the_grid_s_array_factor_is_the_plain_sum(rng, double, axes):
    widths, points = np.array([9.0, 5.0])[:axes], rng.uniform(-0.4, 1.3, (30, axes))
    places, amplitudes = rng.uniform(-0.5, 0.5, (25, axes)) * widths, rng.random(25)
    grid = Grid.covering(points, widths, 6)
    field = grid.array_factor(places, amplitudes)
    expected = np.exp(2j * np.pi * grid.points @ places.T) @ amplitudes
    assert abs(field - expected).max() < 3e-3
    assert_close(grid.of_a_few(places, amplitudes), expected, 1e-9)
    between = np.exp(2j * np.pi * points @ places.T) @ amplitudes
    assert abs(grid.between(points).of(field) - between).max() < 3e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("over", "at", "guard", "more"),
    [
        ("theta", 70, 9, {"scan": [120]}),
        ("theta", 90, 9, {"band": [0.8, 1.3]}),
        ("uv", (0.2, -0.1), 0.3, {"scan": [[0, 0.4]]}),
        ("sphere", (20, 30), 20, {}),
    ],
)
def test_one_ceiling_stands_for_every_pattern(rng, double, over, at, guard, more):
    array = js.linear_array(20) if over == "theta" else js.rectangular_array((9, 7))
    array = array.moved(array.positions * rng.uniform(0.8, 1.3, array.positions.shape))
    mask = js.Mask(js.Beam(at=at), js.Sidelobes(guard=guard, level_db=-20), over=over)
    problem, axes = Problem(array, mask, **more), own_axes(array.positions)
    view, amplitudes = problem.views[0], rng.uniform(0.5, 1, len(array))
    beam = view.domain.directions(view.domain.point(np.atleast_1d(at)))
    weights = amplitudes * np.exp(-2j * np.pi * array.positions @ beam)
    places = array.positions @ axes.T
    ceilings = ceilings_of(problem, axes, 2 * abs(places).max(axis=0), 8)
    worst = ceilings.worst(ceilings.grid.array_factor(places, amplitudes / amplitudes.sum()))
    expected = js.verify(array, weights, mask, **more).report.figures["sidelobe_db"] + 20
    assert 10 * np.log10(worst) == pytest.approx(expected, abs=0.1)
