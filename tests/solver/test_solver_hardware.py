"""A Solver through each kind of feed, and with limits that join two fields."""

import jax
import numpy as np
import pytest

import jaxsynth as js

LOWEST = {"minimize": "sidelobes"}, "sidelobe_db"
OVERLAPPED = np.eye(6).repeat(2, axis=0) + 0.3 * np.eye(6, k=1).repeat(2, axis=0)


def line(p, count=12, spacing=0.5, **given):
    return js.linear_array(count, spacing=spacing * p, axis="x", **given)


def pencil(at=0, guard=18, level_db=-10, **given):
    return js.Mask(js.Beam(at=at, **given), js.Sidelobes(guard=guard, level_db=level_db))


def monopulse(shares):
    beam, rest = js.Beam(at=0, difference=True), js.Sidelobes(guard=28, level_db=-10)
    return [pencil(), js.Mask(beam, rest, shares=shares)]


def together(p):
    beams = (js.Beam((a - 3, a + 3), carrier_to_interference_db=22 * p) for a in (-10, 12))
    return [js.Mask(next(beams)), js.Mask(next(beams), shares="amplifiers")]


def fed(mask, **limits):
    return lambda p: {
        "array": line(p, spacing=0.35),
        "mask": mask,
        "excitation": js.Excitation(**limits),
    }


CASES = {
    "element steering": (
        fed(pencil(25, 22, pointing=1), subarray_size=2, steering="element"),
        *LOWEST,
    ),
    "matrix": (fed(pencil(), matrix=OVERLAPPED), *LOWEST),
    "designed network": (fed(pencil(2), subarray_size=2, network="designed"), *LOWEST),
    "hybrid": (fed(monopulse("weights")), *LOWEST),
    "own subarrays": (fed(monopulse("subarrays"), subarray_size=2), *LOWEST),
    "shared amplifiers": (
        lambda p: {"array": line(p, 8, element=js.Cosine(gain_dbi=3)), "mask": together(p)},
        {},
        "least_eirp_dbw",
    ),
    "axial ratio": (
        lambda p: {
            "array": line(1, 6, element=js.Dipole(height=0.25)).with_ports(["x", "y"], "rhcp"),
            "mask": pencil(35 * p, 35, -15, axial_ratio_db=0.5 * p),
        },
        {"maximize": "gain"},
        "least_gain_dbi",
    ),
    "total power": (
        lambda p: {
            "array": line(p, 8).with_ports(["+45", "-45"], "total"),
            "mask": pencil(guard=20),
        },
        *LOWEST,
    ),
    "two-way": (
        lambda p: {"array": line(1), "mask": pencil(level_db=-46 * p)},
        {"transmit": js.Transmit([1] * 12)},
        "directivity_dbi",
    ),
    "space-fed": (
        lambda p: {"array": line(1, element=js.Cosine()), "mask": pencil(20, 16, -19 * p)},
        {"illumination": js.Illumination(horn=[0, 0, 4], element=js.Cosine(3))},
        "least_gain_dbi",
    ),
}
IN_CI = ("element steering",)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=() if k in IN_CI else pytest.mark.long) for k in CASES]
)
def test_a_changed_problem_is_met_as_a_whole_solve_meets_it_and_has_true_gradients(double, name):
    changed, aim, figure = CASES[name]
    solver = js.Solver(**changed(1.0), **aim)

    def objective(p):
        return (found := solver(**changed(p))).objective_db, found

    with_slope = jax.jit(
        lambda p: jax.jvp(objective, (p,), (1.0,), has_aux=True),
        compiler_options={"xla_backend_optimization_level": 0},
    )
    value, _, found = with_slope(1.06)
    hardware = {k: own for k, own in aim.items() if not k.endswith("imize")}
    design = js.verify(weights=np.asarray(found.weights), **changed(1.06), **hardware)
    assert found.converged and design.met
    for own, within in ((design, 0.005), (js.synthesize(**changed(1.06), **aim), 0.06)):
        figures = own.report.figures
        assert float(value) == pytest.approx(figures[figure], abs=within)
    # The slope jumps wherever another lobe binds. So it is summed, in halved steps at the jumps.
    rows = [(p, *with_slope(p)[:2]) for p in np.linspace(1.03, 1.09, 9)]
    for _ in range(8):
        places, values, slopes = np.transpose(rows)
        k = abs(np.diff(places) * np.diff(slopes)).argmax()
        rows.insert(k + 1, (p := places[k : k + 2].mean(), *with_slope(p)[:2]))
    places, values, slopes = np.transpose(rows)
    change = values[-1] - values[0]
    assert np.trapezoid(slopes, places) == pytest.approx(change, rel=0.02, abs=0.003)


@pytest.mark.slow
@pytest.mark.long
def test_the_objective_s_slope_is_steady_among_many_optima_that_are_nearly_as_good(double):
    """Phases alone hold these sidelobes in many ways, so the value hops by up to 0.01 dB."""
    solver = js.Solver(line(1, element=js.Cosine()), pencil(20, 16, -22), **CASES["space-fed"][1])
    value_and_slope = jax.jit(
        jax.value_and_grad(lambda p: solver(mask=pencil(20, 16, -22 * p)).objective_db)
    )
    values, slopes = np.transpose([value_and_slope(p) for p in np.linspace(1.03, 1.09, 25)])
    assert slopes == pytest.approx((values[-1] - values[0]) / 0.06, rel=0.2)


@pytest.mark.slow
@pytest.mark.long
def test_the_slope_does_not_jump_as_the_beam_s_peak_passes_from_one_sample_to_the_next(double):
    changed, aim, _ = CASES["axial ratio"]
    solver = js.Solver(**changed(1.0), **aim)
    value_and_slope = jax.jit(jax.value_and_grad(lambda p: solver(**changed(p)).objective_db))
    places = np.linspace(1, 1.1, 101)
    values, slopes = np.transpose([*map(value_and_slope, places)])
    assert slopes[5:-5] == pytest.approx((values[10:] - values[:-10]) / 0.01, rel=0.03)


@pytest.mark.slow
def test_a_cross_polar_region_s_level_may_change_and_is_met_at_every_level():
    def mask(level_db):
        cross = js.Sidelobes((30, 70), level_db, polarization="cross")
        return js.Mask(
            js.Beam(at=20, axial_ratio_db=1), js.Sidelobes(guard=22, level_db=-10), cross
        )

    array = line(1, 8, element=js.CosQ((1.0, 2.0))).with_ports(["x", "y"], "rhcp")
    solver, lowest = js.Solver(array, mask(-35.0), minimize="sidelobes"), []
    for level_db in np.arange(-44.0, -25, 2):
        lowest.append((found := solver(mask=mask(level_db))).objective_db)
        beam, cross = (
            abs(js.pattern(array.polarized(hand), found.weights, js.directions(theta, 0))).max()
            for hand, theta in (("rhcp", 20), ("lhcp", np.linspace(30, 70, 801)))
        )
        assert found.converged
        assert 20 * np.log10(cross / beam) == pytest.approx(level_db, abs=0.01)
    assert (np.diff(lowest) < 0).all()


def test_an_array_that_its_feed_fixes_is_refused():
    solver = js.Solver(line(1), pencil(), transmit=js.Transmit([1] * 12))
    with pytest.raises(js.InputError, match="neither traced nor changed"):
        solver(line(1.1))
