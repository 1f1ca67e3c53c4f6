import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import db, field, unit

import jaxsynth as js
from jaxsynth import linear, planar, smooth

pytestmark = pytest.mark.usefixtures("double")

RNG = np.random.default_rng(7)
LINE = js.linear_array(10)
WEIGHTS = np.hanning(12)[1:-1] * np.exp(0.4j * RNG.normal(size=10))
TOWARDS = unit(np.array([37.0, 80, 111]), 20)
COSECANT = js.Beam((100, 140), shape="csc2-cos", horizon=90, ripple_db=1)
TABLE = RNG.normal(size=(3, 3))


def sector(level_db=-20.0, ripple_db=0.5):
    return js.Mask(
        js.Beam((80, 100), ripple_db=ripple_db), js.Sidelobes(guard=9, level_db=level_db)
    )


def absolute(x):
    return js.Mask(
        js.Beam((80, 100), min_gain_dbi=3 * x, min_eirp_dbw=12 * x),
        js.Sidelobes((0, 60), level_dbi=-10 * x),
        js.Sidelobes((130, 180), eirp_dbw=-2 * x),
        js.Fill((101, 110), -5 * x),
    )


def tilted(x):
    return WEIGHTS * jnp.exp((0.1 + 0.2j) * x * np.arange(10))


def stretched(x):
    return js.AntennaArray(LINE.positions * x + 0.01 * x * np.arange(10)[:, None] ** 1.5)


def figure(function):
    return lambda x: function(stretched(x), tilted(x), smooth.sample_mask(LINE, sector()))


def dynamic_range(x):
    roots = linear.orchard(
        16,
        COSECANT,
        sidelobe_db=-25 * x,
        displaced=4,
        ripple_db=x,
        contour=linear.contour_series(COSECANT) * x**0.1,
    )
    return 1 / abs(roots.weights()).min()


def topography(x):
    mask = js.Mask(js.Beam(at=90), js.Sidelobes((0, 70), -30 * x), js.Sidelobes((110, 180), -20))
    return js.topography(stretched(x), mask, iterations=0, like=LINE)[2]


def footprint(x):
    h = planar.Transformation(
        np.array([[-0.5, 0.5, 0], [0.5, 0.4, 0], [0, 0, 0]]) + 0.03 * x * TABLE
    )
    table = planar.transform(jnp.array([1, 2 * x, 3, 2 * x, 1]), h)
    return js.pattern(js.rectangular_array(table.shape), table.T.ravel(), TOWARDS)


CASES = {
    "directions": lambda x: js.directions(30 * x, 50 * x),
    "uv_directions": lambda x: js.uv_directions(0.3 * x, 0.2 * x),
    "linear_array": lambda x: js.pattern(js.linear_array(10, spacing=x / 2), WEIGHTS, TOWARDS),
    "AntennaArray": lambda x: js.pattern(stretched(x), WEIGHTS, TOWARDS),
    "Cosine": lambda x: js.pattern(js.linear_array(10, element=js.Cosine(x)), WEIGHTS, TOWARDS),
    "pattern": lambda x: js.pattern(stretched(x), tilted(x), js.directions(70 * x)),
    "pattern_adjoint": lambda x: js.pattern_adjoint(stretched(x), x * WEIGHTS[:3], TOWARDS * x),
    "steering": lambda x: js.steering(stretched(x), js.directions(70 * x)),
    "topography": topography,
    "smooth.mask_distance": figure(smooth.mask_distance),
    "smooth.sidelobe_db": figure(smooth.sidelobe_db),
    "smooth.excess_db": figure(smooth.excess_db),
    "smooth.ripple_db": figure(smooth.ripple_db),
    "smooth.directivity_dbi": lambda x: smooth.directivity_dbi(
        stretched(x), tilted(x), js.directions(85 * x)
    ),
    "smooth.gain_dbi": lambda x: smooth.gain_dbi(
        js.linear_array(10, spacing=x / 2, element=js.Dipole(x / 2, polarization="theta")),
        tilted(x),
        js.directions(85 * x),
    ),
    "smooth.eirp_dbw": lambda x: smooth.eirp_dbw(
        js.linear_array(10, element=js.Cosine(x, gain_dbi=5 * x)),
        tilted(x),
        js.directions(85 * x),
        element_power=2 * x,
    ),
    "smooth.least_gain_dbi": figure(smooth.least_gain_dbi),
    "smooth.least_eirp_dbw": figure(smooth.least_eirp_dbw),
    "smooth.power_use": lambda x: smooth.power_use(tilted(x)),
    "smooth.normalized_slope": lambda x: smooth.normalized_slope(
        stretched(x), tilted(x), js.directions(80 * x), [0, 0, 1]
    ),
    "smooth.axial_ratio_db": lambda x: smooth.axial_ratio_db(
        js.linear_array(5, spacing=x / 2, element=js.Dipole()).with_ports(["x", "y"], "rhcp"),
        tilted(x),
        js.directions(40 * x, 20),
    ),
    "smooth.carrier_to_interference_db": lambda x: smooth.carrier_to_interference_db(
        stretched(x), jnp.stack([tilted(x), tilted(-x), WEIGHTS]), TOWARDS
    ),
    "smooth.sample_mask": lambda x: (
        smooth.mask_distance(LINE, WEIGHTS, smooth.sample_mask(LINE, sector(-20 * x, x / 2)))
        + sum(
            f(LINE, tilted(x), smooth.sample_mask(LINE, absolute(x), element_power=x))
            for f in (smooth.mask_distance, smooth.excess_db)
        )
    ),
    "linear.orchard": dynamic_range,
    "linear.eigenfilter": lambda x: linear.eigenfilter(
        11, linear.sector_target((70, 110), beam_weight=x), spacing=0.45 * x
    ),
    "planar.transform": footprint,
}


def test_the_table_in_the_docs_lists_what_is_tested_here():
    text = (Path(__file__).parents[1] / "docs" / "gradients.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(.+?)`", text, re.MULTILINE) == list(CASES)


LONG_TO_COMPILE = ("linear.orchard", "topography", "smooth.normalized_slope")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in LONG_TO_COMPILE)) for n in CASES]
)
def test_jit_vmap_and_grad_agree_with_central_differences(name):
    def scalar(x):
        values = jnp.ravel(CASES[name](x))
        return (values * np.exp(1j * np.arange(1, len(values) + 1))).real.sum()

    step = 1e-4
    values, slopes = np.array(
        jax.jit(jax.vmap(jax.value_and_grad(scalar)))(1 + step * np.arange(-2.0, 3))
    )
    central = np.array([1, -8, 0, 8, -1]) @ values / (12 * step)
    assert abs(central) > 1e-6
    assert slopes[2] == pytest.approx(central, rel=1e-6)
    assert values[2] == pytest.approx(float(scalar(1.0)), rel=1e-8)


def test_directivity_s_slope_in_the_spacing_holds_under_jit_wherever_rounding_falls():
    """Fused arithmetic may leave an element a hair away from itself."""
    weights, lags = np.exp(1j * np.arange(14)), np.subtract.outer(np.arange(14), np.arange(14))

    def plain(d):
        power = (weights.conj() @ np.sinc(2 * d * lags) @ weights).real
        return 10 * np.log10(abs(weights.sum()) ** 2 / power)

    def ours(d):
        return js.smooth.directivity_dbi(js.linear_array(14, spacing=d), weights, js.directions(90))

    slope = jax.jit(jax.grad(ours))
    for d in np.random.default_rng(0).uniform(0.4, 0.7, 20):
        assert slope(d) == pytest.approx((plain(d + 1e-6) - plain(d - 1e-6)) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("element", [js.Patch(), js.Slot()])
def test_an_element_s_slope_is_right_a_hair_off_its_plane_of_symmetry(element):
    def size(phi):
        return jnp.linalg.norm(element.field(js.directions(40.0, phi)[None, None]))

    for phi in (90.0, 180.0, 1e-13):
        assert jax.grad(size)(phi) == pytest.approx(0, abs=1e-9)


def test_smooth_figures_tend_to_the_plain_ones():
    grid = smooth.sample_mask(LINE, sector(), per_lobe=200)
    theta = np.linspace(0, 180, 18001)
    levels = db(field(LINE.positions, WEIGHTS, unit(theta)))
    beam = levels[abs(theta - 90) <= 10]
    sidelobe = levels[abs(theta - 90) >= 19].max() - beam.max()
    sharp = {"softness_db": 1e-4}
    assert smooth.sidelobe_db(LINE, WEIGHTS, grid, **sharp) == pytest.approx(sidelobe, abs=0.01)
    assert smooth.excess_db(LINE, WEIGHTS, grid, **sharp) == pytest.approx(sidelobe + 20, abs=0.01)
    assert smooth.ripple_db(LINE, WEIGHTS, grid, **sharp) == pytest.approx(np.ptp(beam), abs=0.01)
    assert smooth.directivity_dbi(LINE, np.ones(10), unit(90)) == pytest.approx(10)
    assert smooth.mask_distance(LINE, WEIGHTS, grid) > 1e-4
    loose = smooth.sample_mask(LINE, sector(sidelobe + 0.1, np.ptp(beam) + 0.1), per_lobe=200)
    assert smooth.mask_distance(LINE, WEIGHTS, loose) == pytest.approx(0, abs=1e-20)


def test_smooth_absolute_figures_tend_to_the_verifiers():
    limits, sharp = js.Excitation(element_power="27 dBm"), {"softness_db": 1e-4}
    grid = smooth.sample_mask(LINE, absolute(1), per_lobe=200, element_power="27 dBm")
    report = js.verify(LINE, WEIGHTS, absolute(1), excitation=limits).report
    worst = min(margin.margin_db for margin in report.margins if margin.region != "peak")
    found = {
        "least_gain_dbi": smooth.least_gain_dbi(LINE, WEIGHTS, grid, **sharp),
        "least_eirp_dbw": smooth.least_eirp_dbw(
            LINE, WEIGHTS, grid, element_power="27 dBm", **sharp
        ),
        "power_use": smooth.power_use(WEIGHTS),
    }
    assert found == pytest.approx({name: report.figures[name] for name in found}, abs=0.01)
    assert smooth.excess_db(LINE, WEIGHTS, grid, **sharp) == pytest.approx(-worst, abs=0.05)


DIPOLE = js.Dipole(height=0.25)
SLANTED = js.linear_array(10, axis="x", element=DIPOLE).polarized("rhcp")
CROSSED = js.linear_array(5, axis="x", element=DIPOLE).with_ports(["x", "y"], "rhcp")
TAPER = np.array([1, 2, 3.2, 4.2, 4.8, 4.8, 4.2, 3.2, 2, 1])
SKEWED = np.kron([1, 2, 2.5, 2, 1], [1, -0.8j])


def on_a_cut(array, weights, theta, polarization):
    return db(js.pattern(array.polarized(polarization), weights, unit(theta)))


def highest_beyond(array, weights, guard, *parts):
    theta = np.r_[np.linspace(-90, -guard, 9000), np.linspace(guard, 90, 9000)]
    power = sum(10 ** (on_a_cut(array, weights, theta, own) / 10) for own in parts)
    return 10 * np.log10(power.max()) - on_a_cut(array, weights, 0, "rhcp")


def mean_beyond(guard=25):
    levels = on_a_cut(SLANTED, TAPER, np.linspace(guard, 90, 40001), "rhcp")
    mean = np.trapezoid(10 ** (levels / 10)) / 40000
    return 10 * np.log10(mean) - on_a_cut(SLANTED, TAPER, 0, "rhcp")


def pencil(*regions, beam=(), **whole):
    return js.Mask(js.Beam(at=0, **dict(beam)), *regions, **whole)


@pytest.mark.parametrize(
    ("array", "weights", "mask", "level_db"),
    [
        (
            SLANTED,
            TAPER,
            lambda x: pencil(js.Sidelobes(guard=25, rms_db=x)),
            mean_beyond,
        ),
        (
            CROSSED,
            SKEWED,
            lambda x: pencil(cross_polar_db=x),
            lambda: highest_beyond(CROSSED, SKEWED, 0, "lhcp"),
        ),
        (
            CROSSED,
            SKEWED,
            lambda x: pencil(js.Sidelobes(guard=40, level_db=x, polarization="cross")),
            lambda: highest_beyond(CROSSED, SKEWED, 40, "lhcp"),
        ),
        *(
            (
                *own,
                lambda x: pencil(js.Sidelobes(guard=40, level_db=x, polarization="total")),
                lambda own=own: highest_beyond(*own, 40, "lhcp", "rhcp"),
            )
            for own in ((SLANTED, TAPER), (CROSSED, SKEWED))
        ),
        (CROSSED, SKEWED, lambda x: pencil(beam={"discrimination_db": -x}), lambda: db(0.2 / 1.8)),
    ],
)
def test_smooth_misses_count_every_kind_of_limit(array, weights, mask, level_db):
    def misses(limit_db):
        grid = smooth.sample_mask(array, mask(limit_db), per_lobe=100)
        excess = smooth.excess_db(array, weights, grid, softness_db=1e-4)
        return excess, smooth.mask_distance(array, weights, grid)

    limits = level_db() + np.array([-1, 0.1])
    excess, distance = jax.jit(jax.vmap(misses))(limits)
    assert excess == pytest.approx([1, -0.1], abs=0.01)
    assert distance[0] > 1e-12 and distance[1] < 1e-20


def test_the_distance_is_nothing_for_a_difference_beam_and_something_for_a_beam_that_is_absent():
    def distance(weights, *beams):
        mask = js.Mask(*beams, js.Sidelobes(guard=30, level_db=-10))
        return smooth.mask_distance(LINE, weights, smooth.sample_mask(LINE, mask, per_lobe=400))

    odd = np.sin(2 * np.pi * (np.arange(10) - 4.5) / 10)
    assert distance(odd, js.Beam(at=90, difference=True)) < 1e-12
    assert distance(TAPER, js.Beam(at=90), js.Beam(at=40)) > 1e-4


def test_a_grid_for_one_polarisation_is_refused_for_a_limit_on_both():
    grid = smooth.sample_mask(LINE, pencil(js.Sidelobes(guard=30, level_dbi=-10)))
    with pytest.raises(js.InputError, match="same kind of element"):
        smooth.excess_db(SLANTED, TAPER, grid)


def test_a_mask_is_a_pytree_that_grad_can_fill():
    slopes = jax.grad(lambda mask: smooth.excess_db(LINE, WEIGHTS, smooth.sample_mask(LINE, mask)))(
        sector()
    )
    assert slopes.sidelobes[0].level_db == pytest.approx(-1)
