import jax
import numpy as np
import pytest
from reference import (
    CONFIGS,
    assert_close,
    db,
    field,
    line_db,
    random_directions,
    random_weights,
    unit,
)
from scipy.interpolate import CubicSpline

import jaxsynth as js
from jaxsynth._methods.projections.projectors import Bounds, Weighting, emphasis, error_db
from jaxsynth._methods.starts.genetic import natural_spline
from jaxsynth._methods.starts.named import STARTS

FLAT = js.Mask(js.Beam((72, 108), ripple_db=1), js.Sidelobes(guard=12, level_db=-22))


def single(element):
    return js.AntennaArray([[0, 0, 0]], element=element)


def test_bodies_hold_their_elements_with_outward_normals():
    sphere = js.sphere_array(5, radius=10, spacing=0.6)
    assert len(sphere) == 91
    assert_close(sphere.frames[..., 2], sphere.positions / 10, 1e-12)
    ellipse = js.elliptic_array((30, 2), semi_axes=(3, 2))
    assert_close(((ellipse.positions[:, :2] / [3, 2]) ** 2).sum(axis=1), np.ones(60), 1e-12)
    assert np.ptp(np.linalg.norm(np.diff(ellipse.positions[:30], axis=0), axis=1)) < 0.005
    assert abs(np.cross(ellipse.frames[..., 2], ellipse.positions / [9, 4, np.inf])).max() < 1e-12
    cone = js.cone_array(4, radius=2, half_angle=30)
    to_tip = [0, 0, 2 * np.sqrt(3)] - cone.positions
    assert_close(cone.frames[..., 0], to_tip / np.linalg.norm(to_tip, axis=1, keepdims=True), 1e-12)


@pytest.mark.usefixtures("double")
def test_a_balanced_cos_q_element_has_no_cross_polar_field(rng):
    vectors = abs(random_directions(rng, 30)) * [1, -1, 1]
    for feed, other in (("x", "y"), ("y", "x"), ("rhcp", "lhcp"), ("lhcp", "rhcp")):
        co, cross = (
            js.pattern(single(js.CosQ(1.5, feed=feed, polarization=p)), [1], vectors)
            for p in (feed, other)
        )
        assert_close(co, vectors[:, 2] ** 1.5, 1e-12)
        assert abs(cross).max() < 1e-12


@pytest.mark.usefixtures("double")
def test_right_hand_means_that_y_lags_x():
    crossed = js.AntennaArray(
        np.zeros((2, 3)), tangent=np.eye(3)[:2], element=js.Dipole(polarization="rhcp")
    )
    assert abs(js.pattern(crossed, [1, -1j], [0, 0, 1])) == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(
    ("element", "dbi"),
    [
        (js.Dipole(), 2.151),
        (js.Dipole(1e-3), 1.761),
        (js.Dipole(height=0.25), 7.49),
        (js.Slot(0.5, 0), 5.161),
        (js.CosQ(1), 7.782),
    ],
)
def test_polarised_elements_have_their_textbook_directivity(element, dbi):
    found = js.verify(single(element), [1], js.Mask(js.Beam(at=(0, 0)))).report.figures[
        "directivity_dbi"
    ]
    assert found == pytest.approx(dbi, abs=0.02)


@pytest.mark.usefixtures("double")
def test_a_patch_has_the_two_slot_e_plane():
    theta = np.array([0, 40, 70])
    found = js.pattern(single(js.Patch(0.3, polarization="theta")), [1], unit(theta))
    assert_close(found, np.cos(0.3 * np.pi * np.sin(np.radians(theta))), 1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_margins_over_the_sphere_match_a_brute_force_scan(seed):
    rng = np.random.default_rng(seed)
    array, weights = js.AntennaArray(rng.uniform(-1, 1, (12, 3))), random_weights(rng, 12)
    at = (rng.uniform(100, 175), rng.uniform(0, 360))
    design = js.verify(
        array, weights, js.Mask(js.Beam(at=at), js.Sidelobes(guard=60, level_db=-10), over="sphere")
    )
    vectors = unit(np.linspace(0, 180, 600)[:, None], np.linspace(0, 360, 1200))
    levels = db(field(array.positions, weights, vectors)) - db(
        field(array.positions, weights, unit(*at))
    )
    far = vectors @ unit(*at) <= 0.5
    assert (
        levels[far].max() - 2e-3 <= design.report.figures["sidelobe_db"] <= levels[far].max() + 0.05
    )
    assert design.report.margins[-1].value_db == pytest.approx(levels.max(), abs=3e-3)
    area = np.hypot(vectors[..., 0], vectors[..., 1]) * far
    rms = 10 * np.log10((10 ** (levels / 10) * area).sum() / area.sum())
    assert design.report.figures["rms_sidelobe_db"] == pytest.approx(rms, abs=0.1)


def test_contours_in_phi_cuts_and_a_cross_polar_limit_hold_together():
    def cap(polarization):
        return js.sphere_array(4, radius=3, element=js.Patch(polarization=polarization))

    inner, outer = (
        [[0, 12], [90, 5], [180, 12], [270, 5]],
        [[0, 42], [90, 35], [180, 42], [270, 35]],
    )
    mask = js.Mask(
        js.Beam(contour=inner, ripple_db=2),
        js.Sidelobes(contour=outer, level_db=-20),
        over="sphere",
        cross_polar_db=-32,
    )
    design = js.synthesize(cap(None), mask)
    assert design.met
    assert design.array.element.polarization == "x"
    theta, phi = np.meshgrid(np.arange(0.5, 180, 1.5), np.arange(0, 360, 3))
    co, cross = (db(np.asarray(js.pattern(cap(p), design.weights, unit(theta, phi)))) for p in "xy")
    assert cross.max() - co.max() < -31.9
    assert co[theta > np.interp(phi, *np.transpose(outer), period=360)].max() - co.max() < -19.9


@pytest.mark.parametrize("method", ["auto", "projections"])
def test_reconfigurable_beams_differ_in_phase_only(method, tmp_path):
    design = js.synthesize(js.load_spec(CONFIGS / "reconfigurable-20.toml"), method=method)
    pencil, flat = design.weights
    theta = np.linspace(0, 180, 7201)
    assert_close(abs(pencil), abs(flat), 1e-12)
    assert line_db(pencil, theta)[abs(theta - 90) >= 9].max() < -24.95
    assert line_db(flat, theta)[abs(theta - 90) >= 21].max() < -24.95
    assert np.ptp(line_db(flat, theta)[abs(theta - 90) <= 12]) < 1.05
    design.save(tmp_path)
    assert (tmp_path / "excitations-1.csv").exists()
    assert (tmp_path / "convergence.png").exists() == (method == "projections")


@pytest.mark.parametrize("start", [name for name in STARTS if name != "transformation"])
def test_projections_reach_a_flat_top_from_every_named_start(start):
    assert js.synthesize(js.linear_array(16), FLAT, method="projections", start=start).met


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
