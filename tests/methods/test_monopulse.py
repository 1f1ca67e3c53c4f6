"""Difference beams track, and get the steepest slope that their masks allow."""

import numpy as np
import pytest
from reference import db, field, unit
from scipy.optimize import minimize

import jaxsynth as js

LINE = js.linear_array(24, axis="x")
X = LINE.positions[:, 0]
PANEL = js.rectangular_array((24, 3))


def split(at=0, guard=14, level_db=-25, plane=True):
    return js.Mask(js.Beam(at=at, difference=plane), js.Sidelobes(guard=guard, level_db=level_db))


def fault(array, weights, mask):
    violations = js.verify(array, weights, mask).report.violations
    return " ".join(text for text in violations if "difference is broken" in text)


def both(weights):
    """The verifier's complaints on a cut, and over an area."""
    wide = split((0, 0), 0.5, -3, "u")
    return fault(LINE, weights, split(0, 30, -3)), fault(PANEL, np.tile(weights, 3), wide)


@pytest.mark.parametrize(("apart", "tracks"), [(180, True), (170, True), (145, False), (0, False)])
def test_the_lobes_must_be_opposite_at_their_peaks(apart, tracks):
    """Two beams that hardly overlap, so each lobe has its own beam's phase."""
    turns = np.exp(2j * np.pi * 0.25 * X)
    weights = np.cos(np.pi * X / 12) ** 4 * (turns + turns.conj() * np.exp(1j * np.radians(apart)))
    for found in both(weights):
        assert not found if tracks else "not in opposite phase" in found


def test_opposite_lobes_with_three_nulls_between_them_are_refused():
    """A weak, narrow difference pattern of the other sign turns the slope over."""
    lobes = np.cos(np.pi * X / 12) ** 2 * np.sin(2 * np.pi * 0.16 * X)
    weights = lobes - 2 * X * (lobes @ X) / (X @ X)
    levels = field(LINE.positions, weights, unit(np.linspace(0.1, 9, 99))).imag
    assert levels[0] * levels[-1] < 0
    assert not any(both(lobes))
    assert all("3 nulls" in found for found in both(weights))


def test_a_part_of_an_array_tracks_about_its_own_centre():
    weights = np.r_[js.tapers.zolotarev(12, -25), np.zeros(12)]
    assert js.verify(LINE, weights, split(guard=25, level_db=-24)).met


def test_theta_hat_turning_over_at_the_pole_is_no_change_of_phase():
    array = js.rectangular_array((24, 3), element=js.Dipole(polarization="theta"))
    assert not fault(array, np.tile(X, 3), split((0, 0), 0.5, -3, "u"))


def test_the_slope_needs_a_difference_beam():
    with pytest.raises(js.InputError, match="no difference beam"):
        js.synthesize(LINE, js.Mask(js.Beam(at=0)), maximize="slope")


def slope_of(weights):
    """On a half-wave line the radiated power is the squared norm."""
    return abs(2 * np.pi * X @ weights) / np.linalg.norm(weights)


def steepest(guard, level_db):
    """Of real, odd weights, by SciPy."""
    rows = np.sin(2 * np.pi * np.outer(np.sin(np.radians(np.linspace(0, 90, 901))), X))
    outside = rows[10 * guard :]

    def room(w):
        return 10 ** (level_db / 10) * (rows @ w).max() ** 2 - (outside @ w) ** 2

    start = js.tapers.zolotarev(24, level_db).real
    limits = {"type": "ineq", "fun": room}
    return -minimize(lambda w: -slope_of(w), start * np.sign(X @ start), constraints=limits).fun


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"maximize": "slope"},
        {"method": "gradient"},
        {"excitation": js.Excitation(real=True)},
        {"excitation": js.Excitation(symmetric="conjugate")},
    ],
    ids=["default", "named", "gradient", "real", "conjugate"],
)
def test_a_difference_beam_gets_the_steepest_slope(keywords):
    design = js.synthesize(LINE, split(), **keywords)
    assert design.met
    assert slope_of(design.weights) == pytest.approx(steepest(14, -25), rel=0.004)
    assert design.report.figures["normalized_slope"] == pytest.approx(
        slope_of(design.weights), 1e-3
    )


@pytest.mark.slow
def test_with_no_limits_the_steepest_weights_are_linear_in_position():
    design = js.synthesize(LINE, js.Mask(js.Beam(at=0, difference=True)))
    assert slope_of(design.weights) == pytest.approx(slope_of(X), rel=0.001)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(
    "keywords",
    [
        {"minimize": "sidelobes"},
        {"minimize": "dynamic_range"},
        {"maximize": "eirp"},
        {"excitation": js.Excitation(phase_only=True)},
        {"excitation": js.Excitation(phase_bits=6, attenuator_step_db=0.5)},
        {"band": [0.95, 1.05]},
        {"scan": [-20, 20]},
    ],
    ids=["sidelobes", "range", "eirp", "phase only", "quantised", "band", "scan"],
)
def test_a_wide_guard_leaves_one_null_whatever_else_is_asked(keywords):
    design = js.synthesize(LINE, split(guard=30, level_db=-15), **keywords)
    values = field(LINE.positions, design.weights, unit(np.linspace(-30, 30, 1201)))
    lower, upper = abs(values[:600]).argmax(), 600 + abs(values[600:]).argmax()
    error = (values[lower : upper + 1] / values[upper]).real
    assert design.met
    assert error[0] < -0.92
    assert np.count_nonzero(np.diff(error > 0)) == 1


@pytest.mark.slow
def test_a_dense_panel_keeps_its_gain_as_it_gets_its_slope():
    """Slope for the radiated power alone would send most of the power into invisible space."""
    array = js.rectangular_array(10, element=js.Cosine(0.5, gain_dbi=4.97))
    design = js.synthesize(array, split((0, 0), 0.5, -15, "v"))
    y = array.positions[:, 1]
    assert design.met
    assert abs(y @ design.weights) / np.linalg.norm(design.weights) > 0.9 * np.linalg.norm(y)


@pytest.mark.slow
@pytest.mark.long
def test_a_sum_and_two_differences_on_a_large_face_each_get_their_figure():
    """Against equal weights, and against weights that are linear in position."""
    array = js.rectangular_array(22, element=js.Cosine(0.5, gain_dbi=4.97))
    total = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.16, level_db=-25))
    design = js.synthesize(array, [total, *(split((0, 0), 0.27, -18, plane) for plane in "uv")])
    weights = design.weights / np.linalg.norm(design.weights[0])
    assert design.met
    assert db(weights[0].sum() / 22) > -1.5
    assert design.report.figures["dynamic_range"] < 10
    for own, places in zip(weights[1:], array.positions.T, strict=False):
        assert db(places @ own / np.linalg.norm(places)) > -3
