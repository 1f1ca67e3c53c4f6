import numpy as np
import pytest
from reference import CONFIGS, db, field, unit
from scipy.signal.windows import chebwin

import jaxsynth as js


def test_topography_recovers_dolph_chebyshev():
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=10.1, level_db=-40))
    assert np.mean(abs(js.topography(js.linear_array(20), mask) - chebwin(20, 40)) ** 2) < 1e-5


@pytest.mark.slow
def test_the_asymmetric_arc_meets_its_mask():
    spec = js.load_spec(CONFIGS / "arc-25-asymmetric.toml")
    design, phi = js.synthesize(spec, method="topography"), np.linspace(-90, 90, 18001)
    vectors, positions = unit(90, phi), spec.array.positions
    element = (1 + 2 * np.maximum(vectors @ positions.T / 12.5, -0.5)) / 3
    levels = db((element * np.exp(2j * np.pi * vectors @ positions.T)) @ design.weights)
    limits = np.where(phi <= -11, -60, np.where(phi >= 11, np.interp(phi, [11, 90], [-30, -60]), 0))
    assert (levels - levels[9000] - limits).max() < 0.05


@pytest.mark.slow
def test_the_first_solve_holds_gain_slope_and_nulls_in_two_dimensions(rng):
    array = js.AntennaArray(
        js.rectangular_array(6).positions + rng.uniform(-0.1, 0.1, (36, 3)) * [1, 1, 0]
    )
    mask = js.Mask(
        js.Beam(at=(0.2, 0.1)), js.Sidelobes(guard=0.45, level_db=-20), js.Nulls([(-0.5, 0.3)], -80)
    )
    weights = js.topography(array, mask, iterations=0)
    around = np.array([[0, 0], [1e-3, 0], [-1e-3, 0], [0, 1e-3], [0, -1e-3], [-0.7, 0.2]]) + [
        0.2,
        0.1,
    ]
    levels = db(field(array.positions, weights, np.c_[around, np.zeros(6)]))
    assert (levels[1:5] < levels[0]).all()
    assert levels[5] < levels[0] - 150
    assert js.synthesize(array, mask, method="topography").met


def test_a_near_singular_matrix_is_reported_and_tamed():
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=25, level_db=-20))
    design = js.synthesize(js.linear_array(24, spacing=0.15), mask, method="topography")
    assert "near-singular" in design.notes[0]
    assert design.met
    assert design.report.figures["sensitivity"] < 0.5


def test_symmetry_is_exact_and_shaped_beams_are_refused():
    spec = js.load_spec(CONFIGS / "nagesh-case3.toml")
    weights = js.topography(spec.array, spec.mask, symmetric=True)
    assert np.array_equal(weights, weights[::-1])
    assert js.verify(spec, weights).met
    with pytest.raises(js.InputError, match="pencil beams"):
        js.topography(spec.array, js.Mask(js.Beam((0, 9), ripple_db=1), over="phi"))
