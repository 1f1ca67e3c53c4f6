import tomllib

import numpy as np
import pytest
import shapely
from bundled import solve
from reference import CONFIGS, assert_close, db, field, random_weights, unit
from scipy.signal import convolve2d

import jaxsynth as js
from jaxsynth import planar

BOX = [[-0.2, -0.15], [0.25, -0.15], [0.25, 0.05], [0.0, 0.2], [-0.2, 0.2]]


def offsets(count):
    return np.arange(count) - (count - 1) / 2


def table_pattern(table, u, v):
    first, second = (
        np.exp(1j * np.outer(x, offsets(n))) for x, n in zip((u, v), table.shape, strict=True)
    )
    return ((first @ table) * second).sum(axis=1)


def h_by_eq_3_11(t, even, u, v):
    total = 0
    for i, j in np.ndindex(t.shape[1:]):
        a, b = (i + even[0] / 2) * u, (j + even[1] / 2) * v
        total += t[:, i, j] @ [
            np.cos(a) * np.cos(b),
            np.sin(a) * np.sin(b),
            np.cos(a) * np.sin(b),
            np.sin(a) * np.cos(b),
        ]
    return total


def published(name, **options):
    tables = tomllib.loads((CONFIGS / f"botha-{name}.toml").read_text())
    return planar.Transformation(tables["solve"]["transformation"]["coefficients"], **options)


def edge_degrees(prototype, level_db):
    theta = np.linspace(0, 90, 9001)
    levels = db(np.polyval(prototype, np.exp(1j * np.pi * np.sin(np.radians(theta)))))
    return theta[levels - levels.max() >= level_db][-1]


@pytest.mark.parametrize(
    ("count", "even"), [(401, (0, 0)), (21, (0, 0)), (40, (1, 1)), (10, (1, 0)), (9, (0, 1))]
)
def test_the_planar_pattern_is_the_prototypes_at_arccos_h(count, even, rng):
    t = rng.normal(size=(4, 2, 2))
    h = planar.Transformation(t, even=even).scaled()
    prototype = random_weights(rng, count)
    prototype += prototype[::-1]
    u, v = rng.uniform(-np.pi, np.pi, (2, 200))
    psi = np.arccos(h_by_eq_3_11(h.coefficients, even, u, v)) * (2 if any(even) else 1)
    found = table_pattern(planar.transform(prototype, h), u, v)
    assert_close(found, np.exp(1j * np.outer(psi, offsets(count))) @ prototype, 1e-10)


def test_scaling_makes_h_span_minus_one_to_one(rng):
    h = planar.Transformation(rng.normal(size=(4, 3, 2))).scaled()
    grid = h_by_eq_3_11(
        h.coefficients,
        (0, 0),
        *np.reshape(np.meshgrid(*[np.linspace(-np.pi, np.pi, 600)] * 2), (2, -1)),
    )
    assert (grid.min(), grid.max()) == pytest.approx((-1, 1), abs=2e-4)


def test_example_1_the_teardrop():
    prototype = planar.flat_top(21, displaced=2, ripple_db=1, sidelobe_db=-20)
    assert [edge_degrees(prototype, level) for level in (-1.001, -3)] == pytest.approx(
        [7.7, 8.8], abs=0.06
    )
    assert published("teardrop").extremes() == pytest.approx((-1, 1), abs=2e-3)
    assert planar.transform(prototype, published("teardrop")).shape == (21, 21)


def test_example_2_the_even_case():
    prototype = planar.flat_top(12, displaced=4, ripple_db=1, sidelobe_db=-20)
    assert np.cos(np.pi / 2 * np.sin(np.radians(edge_degrees(prototype, -1.001)))) == pytest.approx(
        0.786, abs=2e-3
    )
    assert planar.transform(prototype, published("half-circle", even=True)).shape == (56, 34)


def test_example_3_the_octagon():
    prototype = planar.flat_top(15, displaced=6, ripple_db=1, sidelobe_db=-20)
    array, weights = planar.populate(planar.transform(prototype, published("octagon")), 0.5)
    assert len(array) == 729
    assert 2 * edge_degrees(prototype, -3) == pytest.approx(61, abs=0.6)
    for phi in (0, 22.5, 45):
        levels = db(field(array.positions, weights, unit(theta := np.linspace(0, 40, 801), phi)))
        assert theta[levels >= levels.max() - 3][-1] == pytest.approx(21, abs=0.5)


def test_example_4_the_hexagon_by_cuts():
    spacing = (0.35, 0.7 * np.sqrt(0.75))
    h = planar.by_cuts(
        [(7, 0), (10, 90)], 0.8867, support=planar.support((5, 3), "hexagon"), spacing=spacing
    )
    assert_close(h.coefficients, published("hexagon").coefficients, 2e-3)
    array, _ = planar.populate(
        planar.transform(planar.flat_top(21, displaced=2, ripple_db=1, sidelobe_db=-20), h), spacing
    )
    assert_close(array.positions, js.hexagonal_array(10, spacing=0.7).positions, 1e-12)


def test_table_3_4_gives_the_thesis_array():
    h = published("africa")
    assert h.extremes() == pytest.approx((-1.008, 1.002), abs=1e-3)
    design = js.synthesize(js.load_spec(CONFIGS / "botha-africa.toml"))
    assert design.details["elements"] == pytest.approx(3822, rel=0.03)
    assert design.details["power_lost"] == pytest.approx(0.0013, abs=1e-4)
    assert design.report.figures["sidelobe_db"] <= -24.45


def test_bothas_coefficients_narrow_kim_and_elliotts_beam():
    prototype, v = (
        planar.flat_top(10, displaced=2, ripple_db=1, sidelobe_db=-20),
        np.linspace(0, 1.5, 3001),
    )

    def first_null(values):
        return v[
            np.flatnonzero((np.diff(abs(values)) > 0) & (db(values)[1:] < db(values).max() - 25))[0]
        ]

    line = first_null(
        np.polyval(planar.flat_top(19, displaced=2, ripple_db=1, sidelobe_db=-20), np.exp(1j * v))
    )
    tables = [
        planar.transform(prototype, h)
        for h in (planar.preset("kim-elliott"), published("kim-elliott-narrow", even=(1, 0)))
    ]
    assert tables[0].shape == tables[1].shape == (10, 19)
    wider = [first_null(table_pattern(table, 0 * v, v)) / line - 1 for table in tables]
    assert wider == pytest.approx([0.42, 0.036], abs=0.012)


def test_presets_follow_section_3_7(rng):
    u, v = rng.uniform(-3, 3, (2, 30))
    halves = np.cos(u / 2) * np.cos(v / 2)
    assert_close(planar.preset("baklanov")(u, v), 2 * halves**2 - 1, 1e-14)
    assert_close(planar.preset("tseng-cheng", even=True)(u, v), halves, 1e-14)
    assert_close(
        planar.preset("kim-elliott", powers=(2, 3))(u, v),
        np.cos(u / 2) ** 2 * np.cos(v / 2) ** 3,
        1e-14,
    )
    assert_close(
        planar.preset("kim")(u, v),
        2 * np.cos(u) * np.cos((u + v) / 2) * np.cos((u - v) / 2) - 1,
        1e-14,
    )
    goto = planar.preset("goto").coefficients
    assert_close(planar.preset("kim").scaled().coefficients, goto, 1e-8)
    assert_close(planar.ellipse(spacing=(1, 3**0.5), triangular=True).coefficients, goto, 1e-8)


def test_the_series_ellipse_has_elliptical_inner_contours():
    h, turn = planar.ellipse(1.5, spacing=(0.5, 0.6)), np.linspace(0, 6.3, 50)
    fall = 1 - h(2 * np.pi * 0.5 * 0.05 * np.cos(turn), 2 * np.pi * 0.6 * 0.075 * np.sin(turn))
    assert np.ptp(fall) < 0.005 * fall.mean()


def test_supports_have_the_thesis_counts():
    assert planar.support(5, "octagon").sum() == 21
    assert planar.support(11, "circle").sum() == 109
    assert planar.support((5, 3), "hexagon").sum() == 7
    array, _ = planar.populate(planar.support((7, 3), lattice=(3, 1)), 1)
    assert ((array.positions[:, 0] - array.positions[:, 1]) % 3 == 0).all()


def test_fits_to_an_outline_keep_their_bounds_and_win_by_their_own_norm(rng):
    outline, errors = shapely.Polygon(BOX), {}
    edge = shapely.get_coordinates(outline.exterior.segmentize(0.002))
    points = rng.uniform(-1, 1, (20000, 2))
    far = (shapely.distance(outline, shapely.points(points)) > 0.3) & (np.hypot(*points.T) < 1)
    for norm in ("minimax", "least_squares"):
        h = planar.fit_outline(
            BOX, support=planar.support(7), beam_level=0.7, sidelobe_level=0.2, guard=0.3, norm=norm
        )
        values = h(*np.pi * points.T)
        assert abs(values).max() < 1.01
        assert values[far].max() < 0.21
        errors[norm] = h(*np.pi * edge.T) - 0.7
    assert errors["minimax"].max() < errors["least_squares"].max() < 0.3
    assert errors["least_squares"].min() > -0.01
    assert (errors["least_squares"] ** 2).mean() < (errors["minimax"] ** 2).mean()


def test_convolution_collapse_and_pruning(rng):
    a, b = random_weights(rng, 6).reshape(2, 3), random_weights(rng, 12).reshape(4, 3)
    assert_close(planar.convolve(a, b), convolve2d(a, b), 1e-14)
    array, weights = js.hexagonal_array(3), random_weights(rng, 37)
    along, sums = planar.collapse(array, weights, phi=90)
    theta = np.linspace(-90, 90, 19)
    assert len(along) == 7
    assert_close(
        np.exp(2j * np.pi * np.outer(np.sin(np.radians(theta)), along)) @ sums,
        field(array.positions, weights, unit(theta, 90)),
        1e-12,
    )
    kept, lost = planar.prune([2, 0.1j, 0.01], 0.01)
    assert (kept.tolist(), lost) == ([2, 0.1j, 0], pytest.approx(1e-4 / 4.0101))


@pytest.mark.parametrize(
    "array",
    [js.rectangular_array(19), js.rectangular_array((22, 19)), js.hexagonal_array(8)],
    ids=repr,
)
def test_the_method_works_from_the_mask_alone(array):
    mask = js.Mask(js.Beam(polygon=BOX, ripple_db=1.5), js.Sidelobes(guard=0.3, level_db=-20))
    assert js.synthesize(array, mask, method="transformation", options={"most_taps": 90}).met


def test_an_impossible_size_names_possible_ones():
    mask = js.Mask(js.Beam(polygon=BOX, ripple_db=1), js.Sidelobes(guard=0.2, level_db=-20))
    with pytest.raises(js.InputError, match=r"Possible sizes nearby: .*21 x 31"):
        js.synthesize(js.rectangular_array((20, 31)), mask, method="transformation")
    with pytest.raises(js.InputError, match="It makes .*21 x 21"):
        js.synthesize(
            js.rectangular_array((21, 19)),
            mask,
            method="transformation",
            options={"preset": "baklanov"},
        )


@pytest.mark.slow
def test_tuning_meets_a_footprint_that_the_plain_transformation_misses():
    assert not solve("footprint-tuned", **{"solve.transformation.tune": 0}).met
    assert solve("footprint-tuned").met
