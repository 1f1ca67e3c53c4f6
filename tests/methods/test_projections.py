import jax
import numpy as np
import pytest
from reference import (
    CONFIGS,
    assert_close,
    db,
)
from scipy.interpolate import CubicSpline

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
