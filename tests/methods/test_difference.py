import numpy as np
import pytest
from reference import assert_close, db, field
from scipy.ndimage import maximum_filter

import jaxsynth as js
from jaxsynth import planar, tapers

HEXAGON = js.hexagonal_array(5, spacing=0.577)


def highest_sidelobe(array, weights):
    u, v = np.meshgrid(*[np.linspace(0, 1, 150)] * 2)
    levels = np.where(
        np.hypot(u, v) <= 1, db(field(array.positions, weights, np.stack([u, v, 0 * u], -1))), -400
    )
    tops = np.sort(levels[levels == maximum_filter(levels, 3)])
    return tops[-2] - tops[-1]


@pytest.mark.parametrize(("plane", "count", "level"), [("v", 80, -20.1), ("u", 86, -21.1)])
def test_the_hexagon_examples_have_the_thesis_counts_and_levels(plane, count, level):
    weights = planar.difference(HEXAGON, -20, plane=plane)
    assert np.count_nonzero(weights) == count
    assert highest_sidelobe(HEXAGON, weights) == pytest.approx(level, abs=0.15)
    assert highest_sidelobe(HEXAGON, weights) <= -19.99
    assert_close(weights, -weights[::-1], 1e-12)


def test_the_slope_goal_is_steeper_with_the_sidelobes_held():
    plain, steep = (planar.difference(HEXAGON, -20, goal=goal) for goal in ("beamwidth", "slope"))
    slopes = [abs(w @ HEXAGON.positions[:, 0]) / np.linalg.norm(w) for w in (plain, steep)]
    assert slopes[1] > 1.1 * slopes[0]
    assert highest_sidelobe(HEXAGON, steep) <= -19.99


@pytest.mark.slow
@pytest.mark.parametrize("count", [(20, 20), (11, 11), (8, 17), (12, 7)])
def test_a_rectangle_collapses_to_its_zolotarev_line(count):
    array = js.rectangular_array(count)
    weights = planar.difference(array, -20)
    line = planar.collapse(array, weights)[1].real
    assert_close(abs(line / line.max()), abs(tapers.zolotarev(count[0], -20)), 1e-8)
    assert highest_sidelobe(array, weights) <= -19.95


def test_the_report_gives_the_slope_and_the_null():
    mask = js.Mask(js.Beam(at=90, difference=True))
    figures = js.verify(js.linear_array(2), [-1, 1.001], mask).report.figures
    # The pattern is sin(π/2 cos θ), and its mean square over the sphere is 1/2.
    assert figures["slope_per_degree"] == pytest.approx(np.radians(np.pi / 2), rel=1e-3)
    assert figures["normalized_slope"] == pytest.approx(np.pi / np.sqrt(2), rel=1e-3)
    assert figures["null_db"] == pytest.approx(db(0.001 / 2.001), abs=0.01)


def test_twin_lobes_in_phase_are_no_difference_beam():
    mask = js.Mask(js.Beam(at=90, difference=True))
    assert "opposite phase" in js.verify(js.linear_array(3), [1, -2, 1], mask).report.violations[-1]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "gradient", "projections", "zolotarev", "bayliss"])
def test_every_fit_method_makes_a_steered_difference_beam(method):
    mask = js.Mask(js.Beam(at=80, difference=True), js.Sidelobes(guard=17, level_db=-25))
    design = js.synthesize(js.linear_array(16), mask, method=method)
    assert design.met
    assert design.report.figures["null_db"] < -49.95
