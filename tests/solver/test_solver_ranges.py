"""A Solver all over a band and a scan."""

import jax
import numpy as np
import pytest
import scipy

import jaxsynth as js
from jaxsynth._analysis.ranges.model import models_of
from jaxsynth._problem.problem import Problem

LOWEST = {"minimize": "sidelobes"}, "sidelobe_db"
GAIN = {"maximize": "gain"}, "least_gain_dbi"
PATCH = [(0.75, -0.1), (0.9, -0.1), (0.9, 0.2), (0.75, 0.2)]
APART = abs(np.arange(12)[:, None] - np.arange(12))
COUPLED = 0.14 * np.exp(-2.83j * APART) * (APART > 0) / np.maximum(APART, 1)
MAP = [(-0.2, -0.2, -3), (0.25, -0.2, -1), (0.25, 0.2, -2), (-0.2, 0.2, -4), (0.03, 0, 0)]
UPRIGHT_MAP = np.multiply(MAP, [100, 100, 1])


class Dipped(js.Element):
    """Weakest 12 degrees off its normal, so that the worst scan is none of those listed."""

    def field(self, directions):
        return (1 - 0.2 / (1 + ((directions[..., 0] - 0.2) / 0.3) ** 2)) * (directions[..., 2] > 0)


def line(p, count=12, **given):
    return js.linear_array(count, spacing=0.45 * p, axis="x", **given)


def panel(p, count):
    return js.rectangular_array(count, spacing=0.45 * p, element=js.Cosine())


def pencil(at, guard, level_db, *more, over=None, **given):
    rest = js.Sidelobes(guard=guard, level_db=level_db)
    return js.Mask(js.Beam(at=at, **given), rest, *more, **{"over": over} if over else {})


def with_slope(solver, changed):
    def objective(p):
        return (found := solver(**changed(p))).objective_db, found

    return jax.jit(
        lambda p: jax.jvp(objective, (p,), (1.0,), has_aux=True),
        compiler_options={"xla_backend_optimization_level": 0},
    )


def lowest_by_a_linear_program(p):
    """Over a band, a null in one direction is a notch in the array factor."""
    x, notch = (np.arange(6) + 0.5) * 0.45 * p, np.sin(np.radians(40 * p))

    def rows(u):
        turns = 2 * np.pi * np.outer(u, x)
        return np.kron([[1], [-1]], np.c_[np.cos(turns), np.sin(turns)])

    u = np.linspace(0.85 * np.sin(np.radians(16)), 1.15, 1500)
    sides, nulls = rows(np.r_[u, -u]), rows(np.linspace(0.85, 1.15, 500) * notch)
    # The beam is 1 at `at`, and its peak up to 0.05 dB more. The solver keeps 0.003 dB inside.
    fixed = np.r_[nulls, rows(np.linspace(-0.1, 0.1, 201))]
    limits = 10 ** (np.repeat([-45.003, 0.047], [len(nulls), 402]) / 20)
    found = scipy.optimize.linprog(
        np.eye(13)[-1],
        np.r_[np.c_[sides, -np.ones(len(sides))], np.c_[fixed, np.zeros(len(fixed))]],
        np.r_[np.zeros(len(sides)), limits],
        [[1] * 6 + [0] * 7],
        [1],
        bounds=(None, None),
    )
    return 20 * np.log10(found.fun)


@pytest.mark.slow
def test_a_band_s_lowest_sidelobes_and_their_gradient_are_a_linear_program_s(double):
    def changed(p):
        return {"array": line(p), "mask": pencil(0, 16, -10, js.Nulls(40 * p, -45))}

    elsewhere = pencil(0, 16, -10, js.Nulls(-25, -45))
    solver = js.Solver(line(1), elsewhere, band=[0.85, 1.15], minimize="sidelobes")
    value, slope, found = with_slope(solver, changed)(1.04)
    weights = np.asarray(found.weights)
    assert found.converged and js.verify(weights=weights, **changed(1.04), band=[0.85, 1.15]).met
    less, wanted, more = map(lowest_by_a_linear_program, (1.039, 1.04, 1.041))
    assert value == pytest.approx(wanted, abs=0.01)
    assert slope == pytest.approx((more - less) / 0.002, rel=0.01)


CASES = {
    "gain past a notch": (
        lambda p: {
            "array": line(p, 16, element=js.Cosine(0.7 * p)),
            "mask": pencil(0, 14, -22, js.Sidelobes((60, 70), level_db=-38 / p), pointing=2),
        },
        {"scan": [-25, 25]},
        *GAIN,
    ),
    "subarrays": (
        lambda p: {
            "array": line(p, 24, element=js.Cosine()),
            "mask": pencil(0, 10, -10, pointing=1),
            "excitation": js.Excitation(subarray_size=3),
        },
        {"band": [0.95, 1.05], "scan": [-5, 5]},
        *LOWEST,
    ),
    "delays and dipoles": (
        lambda p: {
            "array": line(p, 16, element=js.Dipole(height=0.25)),
            "mask": pencil(10, 14, -12, js.Nulls(-70, -35), pointing=1.5),
            "excitation": js.Excitation(time_delay=True, delay_subarray_size=2),
        },
        {"band": [0.9, 1.1], "scan": [-10, 30]},
        *LOWEST,
    ),
    "flat top": (
        lambda p: {
            "array": line(p, 14),
            "mask": js.Mask(js.Beam((-15, 15), ripple_db=1), js.Sidelobes(guard=14, level_db=-15)),
        },
        {"band": [0.9, 1.1]},
        *LOWEST,
    ),
    "axial ratio": (
        lambda p: {
            "array": line(p, 6, element=js.Dipole(height=0.25)).with_ports(["x", "y"], "rhcp"),
            "mask": pencil(10, 35, -15, axial_ratio_db=1.6 * p, pointing=6),
        },
        {"scan": [0, 35]},
        *LOWEST,
    ),
    "a cross-polar region": (
        lambda p: {
            "array": line(1, 6, element=js.Dipole(height=0.25)).with_ports(["x", "y"], "rhcp"),
            "mask": pencil(0, 30, -15, js.Sidelobes((20, 60), -36 * p, polarization="cross")),
        },
        {"band": [0.95, 1.05]},
        *GAIN,
    ),
    "a difference beam's gain": (
        lambda p: {
            "array": line(p, 14, element=Dipped()),
            "mask": pencil(0, 20, -22.5 * p, difference=True),
        },
        {"scan": [-25, 25]},
        *GAIN,
    ),
    "map": (
        lambda p: {
            "array": panel(p, 7),
            "mask": js.Mask(
                js.Beam(polygon=np.array(MAP)[:4, :2], shape=MAP, ripple_db=2.5),
                js.Sidelobes(guard=0.4, level_db=-12),
            ),
        },
        {"band": [0.95, 1.05]},
        *LOWEST,
    ),
    "match": (
        lambda p: {
            "array": line(p),
            "mask": pencil(0, 18, -15),
            "excitation": js.Excitation(active_vswr=1.5 * p),
        },
        {"scan": [-30, 30], "coupling": js.Coupling(COUPLED)},
        *LOWEST,
    ),
    "cone": (
        lambda p: {"array": panel(p, 6), "mask": pencil((0, 0), 0.45, -12, pointing=4)},
        {"band": [0.97, 1.03], "scan": js.Scan(cone=30)},
        *LOWEST,
    ),
    "box past a polygon": (
        lambda p: {
            "array": panel(p, (6, 5)),
            "mask": pencil(
                (0, 0), 0.55, -18, js.Sidelobes(polygon=PATCH, level_db=-30), pointing=4
            ),
        },
        {"scan": [(-0.2, -0.2), (0.15, -0.2), (0.15, 0.2), (-0.2, 0.2)]},
        *GAIN,
    ),
}


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_a_changed_problem_is_met_throughout_and_has_true_gradients(double, name):
    changed, ranges, aim, figure = CASES[name]
    solved = with_slope(js.Solver(**changed(1.0), **ranges, **aim), changed)
    (less, first, _), (value, slope, found), (more, last, _) = map(solved, (1.035, 1.04, 1.045))
    design = js.verify(weights=np.asarray(found.weights), **changed(1.04), **ranges)
    assert found.converged and design.met
    for own, within in ((design, 0.005), (js.synthesize(**changed(1.04), **ranges, **aim), 0.06)):
        assert float(value) == pytest.approx(own.report.figures[figure], abs=within)
    assert (first + 2 * slope + last) / 4 == pytest.approx((more - less) / 0.01, rel=0.03)


@pytest.mark.slow
@pytest.mark.long
def test_a_flat_top_s_axial_ratio_is_held_all_over_a_band():
    def changed(p):
        beam = js.Beam((5, 40), ripple_db=1.5, axial_ratio_db=0.8 * p)
        array = line(p, 8, element=js.Dipole(height=0.25)).with_ports(["x", "y"], "rhcp")
        return {"array": array, "mask": js.Mask(beam, js.Sidelobes(guard=22, level_db=-12))}

    given = {"band": [0.9, 1.1], "minimize": "sidelobes"}
    found = js.Solver(**changed(1.0), **given)(**changed(1.04))
    design = js.verify(weights=found.weights, **changed(1.04), band=given["band"])
    assert found.converged and design.met
    assert found.objective_db == pytest.approx(design.report.figures["sidelobe_db"], abs=0.005)
    best = js.synthesize(**changed(1.04), **given).report.figures["sidelobe_db"]
    assert found.objective_db < best + 0.1


@pytest.mark.parametrize(
    ("mask", "scan"),
    [
        (pencil((0, 0), 0.4, -15, js.Sidelobes(polygon=PATCH, level_db=-30)), js.Scan(cone=15)),
        (pencil((0, 0), 30, -15, over="sphere", pointing=3), js.Scan(cone=20)),
        (js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(envelope=[(25, 80, 30, 20)], skew=30)), None),
        (js.Mask(js.Beam(polygon=np.array(MAP)[:4, :2], shape=MAP, ripple_db=2)), None),
        (
            js.Mask(
                js.Beam(azimuth=(-20, 25), elevation=(-20, 20), shape=UPRIGHT_MAP, ripple_db=2)
            ),
            None,
        ),
        (js.Mask(js.Beam((10, 40), shape="csc2", horizon=0, ripple_db=2)), None),
    ],
)
def test_a_zone_lies_in_the_same_place_when_its_points_are_traced(double, mask, scan):
    (model,) = models_of(Problem(panel(1, 6), mask, band=[0.95, 1.05], scan=scan))
    rng, is_map = np.random.default_rng(0), np.ndim(mask.beams[0].shape) == 2
    points = model.span.drawn(rng, 200, 1)
    for patch in [own for *_, own in model.limits] + model.patches.of_peak(model.beams[0]):

        def placed(points, t, patch=patch):
            return patch.at(t, model.span.at(points).aims)

        t = patch.drawn(rng, 200)[:, None, None]
        for found, wanted in zip(jax.jit(placed)(points, t), placed(points, t), strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-5 + 5e-3 * is_map * (found.ndim < 4))
