import numpy as np
import pytest
from reference import CONFIGS, assert_close, db, field, line_db
from scipy.signal.windows import chebwin

import jaxsynth as js

LINE = js.linear_array(16)
PENCIL = js.Mask(js.Beam(at=90), js.Sidelobes(guard=10, level_db=-20))
FLAT = js.Mask(js.Beam((72, 108), ripple_db=1), js.Sidelobes(guard=12, level_db=-22))
THETA = np.linspace(0, 180, 36001)
# T15(x0) with x0 cos(psi / 2) = 1 at the guard's edge.
DOLPH_DB = -20 * np.log10(np.cosh(15 * np.arccosh(1 / np.cos(np.pi / 2 * np.sin(np.radians(10))))))


def assert_flat_mask_holds(weights):
    levels, inside = line_db(weights, THETA), abs(THETA - 90) <= 18
    assert levels[inside].max() > -0.05
    assert np.ptp(levels[inside]) < 1.05
    assert levels[abs(THETA - 90) >= 30].max() - levels[inside].max() < -21.95


@pytest.mark.parametrize(
    ("method", "within"), [("auto", 0.02), ("gradient", 0.05), ("projections", 0.2)]
)
def test_the_lowest_sidelobes_are_dolphs(method, within):
    design = js.synthesize(LINE, PENCIL, minimize="sidelobes", method=method)
    assert line_db(design.weights, THETA)[abs(THETA - 90) >= 10].max() == pytest.approx(
        DOLPH_DB, abs=within
    )
    assert_close(abs(design.weights), chebwin(16, -DOLPH_DB), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "gradient", "projections"])
def test_a_flat_top_holds_between_samples_and_a_seed_repeats(method):
    first, again = (js.synthesize(LINE, FLAT, method=method, seed=3) for _ in range(2))
    assert first.met
    assert_flat_mask_holds(first.weights)
    assert first.weights.dtype == np.complex128
    assert np.array_equal(first.weights, again.weights)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"weighted": False}, {"relax": False}])
def test_each_back_projector_and_relaxation_converges(options):
    assert_flat_mask_holds(js.synthesize(LINE, FLAT, method="projections", options=options).weights)


@pytest.mark.slow
def test_limits_hold_exactly_in_a_result():
    limits = js.Excitation(dynamic_range=6, smoothness=2, symmetric="amplitude")
    design = js.synthesize(LINE, FLAT, excitation=limits)
    size = abs(design.weights)
    assert_flat_mask_holds(design.weights)
    assert size.min() >= 1 / 6 - 1e-12
    assert abs(np.diff(np.log(size))).max() <= np.log(2) + 1e-12
    assert_close(size, size[::-1], 1e-12)


@pytest.mark.slow
def test_minimising_ripple_leaves_no_slack_in_the_sidelobes():
    figures = js.synthesize(LINE, FLAT, minimize="ripple").report.figures
    assert figures["ripple_db"] < 0.3
    assert figures["sidelobe_db"] == pytest.approx(-22, abs=0.05)


@pytest.mark.slow
def test_the_greatest_directivity_of_a_half_wave_line_is_its_count():
    design = js.synthesize(LINE, js.Mask(js.Beam(at=70)), maximize="directivity")
    assert design.report.figures["directivity_dbi"] == pytest.approx(10 * np.log10(16), abs=0.01)


@pytest.mark.slow
def test_superdirective_weights_come_only_when_asked_for():
    array, mask = (
        js.linear_array(16, spacing=0.25),
        js.Mask(js.Beam(at=90), js.Sidelobes(guard=15, level_db=-10)),
    )
    plain, asked = (
        js.synthesize(
            array, mask, minimize="sidelobes", excitation=js.Excitation(superdirective=free)
        ).report.figures
        for free in (False, True)
    )
    assert plain["sensitivity"] < 5 / 16
    assert asked["sensitivity"] > 10
    assert asked["sidelobe_db"] < plain["sidelobe_db"] - 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "figure", "most"),
    [
        ("cosecant-16", "dynamic_range", 3.32),
        ("sector-20", "sidelobe_db", -23.9),
        ("arc-25-nulls", "dynamic_range", 4.93),
        ("arc-25-asymmetric", "sidelobe_db", -30),
        ("hexagon-127-fan", "ripple_db", 2.05),
        ("square-256-pencil", "sidelobe_db", -35.3),
        ("square-1024-phase-only", "dynamic_range", 1 + 1e-12),
        ("africa-6293", "sidelobe_db", -39.95),
    ],
)
def test_the_benchmarks_reach_their_best_known_figures(name, figure, most):
    design = js.synthesize(js.load_spec(CONFIGS / f"{name}.toml"))
    assert design.met
    assert design.report.figures[figure] <= most


@pytest.mark.slow
@pytest.mark.long
def test_a_deep_pencil_mask_is_met_with_too_many_elements_for_everyday_newton_steps():
    panel, guard = js.rectangular_array(24), 0.45
    u, v = np.meshgrid(*[np.linspace(-1, 1, 301)] * 2)
    outside = (np.hypot(u, v) >= guard) & (np.hypot(u, v) <= 1)
    vectors = np.c_[u[outside], v[outside], 0 * u[outside]]

    def sidelobe_db(weights):
        return db(field(panel.positions, weights, vectors)).max() - db(weights.sum())

    assert sidelobe_db(np.outer(*[chebwin(24, 105)] * 2).ravel()) < -100
    design = js.synthesize(
        panel, js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=guard, level_db=-100))
    )
    assert design.met
    assert sidelobe_db(design.weights) < -99.95
