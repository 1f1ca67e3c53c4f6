import jax
import numpy as np
import pytest
from reference import (
    CONFIGS,
    assert_close,
    db,
    line_db,
)
from scipy.interpolate import CubicSpline
from scipy.signal.windows import chebwin

import jaxsynth as js
from jaxsynth._methods.projections.projectors import Bounds, Weighting, emphasis, error_db
from jaxsynth._methods.starts.genetic import natural_spline
from jaxsynth._methods.starts.named import STARTS

FLAT = js.Mask(js.Beam((72, 108), ripple_db=1), js.Sidelobes(guard=12, level_db=-22))


@pytest.mark.slow
@pytest.mark.parametrize("start", [name for name in STARTS if name != "transformation"])
def test_projections_reach_a_flat_top_from_every_named_start(start):
    assert js.synthesize(js.linear_array(16), FLAT, method="projections", start=start).met


@pytest.mark.slow
def test_the_genetic_start_works_on_rings():
    mask = js.Mask(
        js.Beam(contour=[[0, 20], [120, 12], [240, 16]], ripple_db=2),
        js.Sidelobes(guard=0.35, level_db=-15),
    )
    assert js.synthesize(
        js.rectangular_array(6), mask, method="projections", start="genetic", options={"knots": 2}
    ).met


def test_a_start_from_a_file_that_meets_the_mask_needs_few_steps(tmp_path):
    js.synthesize(js.load_spec(CONFIGS / "cosecant-16.toml"), method="orchard").save(tmp_path)
    overrides = {"solve.start": str(tmp_path / "excitations.csv"), "solve.minimize": None}
    design = js.synthesize(
        js.load_spec(CONFIGS / "cosecant-16.toml", set=overrides), method="projections"
    )
    assert design.met
    assert design.details["iterations"] <= 100


def case_study(start, **options):
    return js.synthesize(
        js.load_spec(CONFIGS / "botha-case-study.toml"), start=start, options=options
    )


@pytest.mark.slow
@pytest.mark.parametrize(("start", "published"), [("orchard", 86), ("genetic", 220)])
def test_one_attempt_needs_no_more_iterations_than_in_table_5_1(start, published):
    design = case_study(start, escapes=0)
    assert design.met
    assert design.details["iterations"] <= published


@pytest.mark.slow
def test_relaxation_saves_iterations_without_momentum():
    plain, relaxed = (case_study("orchard", momentum=False, relax=r) for r in (False, True))
    assert plain.met and relaxed.met
    assert relaxed.details["iterations"] < plain.details["iterations"] / 1.5


@pytest.mark.slow
def test_a_turn_of_phase_leaves_the_trap_of_a_start_with_none():
    """Table 5.4: the mask with zero phase does not reach a dynamic range of 3.75."""
    assert case_study("mask", escapes=0).details["status"] == "trap"
    assert case_study("mask").met


@pytest.mark.slow
def test_the_thinned_line_is_narrower_than_the_mean_of_two_dolph_lines():
    """Botha (2000), 5.8.1."""
    theta = np.linspace(80, 100, 20001)
    with pytest.warns(UserWarning, match="spectral analysis"):
        patterns = [line_db(chebwin(n, 13), theta) for n in (16, 32)]
    widths = [np.ptp(theta[levels > levels.max() - 3]) for levels in patterns]
    design = js.synthesize(js.load_spec(CONFIGS / "botha-thinned.toml"))
    assert design.met
    assert design.report.figures["beamwidth_deg"] < np.mean(widths)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["arc-25-asymmetric", "square-1024-phase-only"])
def test_projections_converge_on_a_deep_mask_and_on_phases_alone(name):
    design = js.synthesize(js.load_spec(CONFIGS / f"{name}.toml"), method="projections")
    assert design.met
    assert design.details["status"] == "converged"


def test_traps_and_tunnels_are_told_apart():
    impossible = js.Mask(js.Beam((72, 108), ripple_db=1), js.Sidelobes(guard=2, level_db=-30))
    trapped = js.synthesize(
        js.linear_array(16),
        impossible,
        method="projections",
        start="beams",
        options={"iterations": 3000},
    )
    assert trapped.details["status"] == "trap"
    slow = js.synthesize(
        js.linear_array(16), FLAT, method="projections", start="uniform", options={"iterations": 3}
    )
    assert (slow.details["status"], len(slow.plot_convergence().lines[0].get_ydata())) == (
        "tunnel",
        4,
    )


def test_the_error_and_the_weights_are_those_of_eqs_5_70_and_5_72():
    errors = error_db(np.array([0.1, 0.7j, -2]), Bounds(np.full(3, 0.5), np.ones(3), np.ones(3)))
    assert_close(errors, [db(5), 0, db(2)], 1e-6)
    assert_close(emphasis(np.array([0.2, 1, 9]), Weighting(0.5, 4, 6)), [1, 3, 6], 1e-6)


@pytest.mark.usefixtures("double")
def test_the_phase_spline_is_scipys(rng):
    knots, values, at = np.sort(rng.random(6)), rng.normal(size=6), np.linspace(0, 1, 30)
    assert_close(
        jax.jit(natural_spline)(knots, values, at),
        CubicSpline(knots, values, bc_type="natural")(at),
        1e-10,
    )
