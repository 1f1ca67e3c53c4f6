import numpy as np
import pytest
import shapely
from bundled import disc_sidelobe_db, sidelobe_db, solve
from reference import assert_close
from scipy.spatial.distance import pdist

import jaxsynth as js
from jaxsynth._geometry.outline import Polygon
from jaxsynth._methods.positions.kernel import Lobes

EQUAL = js.Excitation(phase_only=True, phase=(0, 0))
ELL = [[0, 0], [5, 0], [5, 2.5], [2.5, 2.5], [2.5, 5], [0, 5]]


@pytest.mark.slow
def test_positions_alone_lower_the_sidelobes():
    design = solve("positions-32")
    assert design.met
    assert pdist(design.array.positions).min() >= 0.5
    assert np.ptp(design.array.positions[:, 2]) <= 24
    assert sidelobe_db(design.array.positions, np.ones(32), 3.5) <= -20


@pytest.mark.slow
def test_planar_positions_keep_their_bounds():
    array = js.rectangular_array((4, 4))
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.42, level_db=-10), over="uv")
    options = {"aperture": [2.6, 2.6], "min_spacing": 0.45, "starts": 4}
    design = js.synthesize(
        array, mask, excitation=EQUAL, method="positions", minimize="sidelobes", options=options
    )
    before = js.verify(array, np.ones(16), mask).report.figures["sidelobe_db"]
    assert design.report.figures["sidelobe_db"] < before - 2
    assert pdist(design.array.positions).min() >= 0.45 - 1e-9
    assert np.ptp(design.array.positions, axis=0).max() <= 2.6 + 1e-9


def test_a_line_s_unknowns_keep_its_limits_whatever_they_are(rng, double):
    lobes = Lobes(None, None, np.array(0.6), np.array(4.0), np.ones(9), np.ones(9), True)
    for x in rng.normal(size=(20, 10)) * rng.lognormal(size=(20, 1)):
        places = np.asarray(lobes.solution(x))[:, 0]
        assert np.diff(places).min() >= 0.6 - 1e-12
        assert abs(places).max() <= (8 * 0.6 + 4) / 2 + 1e-12


def test_the_distance_beyond_a_polygon_is_shapely_s(rng, double):
    places, area = rng.uniform(-2, 7, (300, 2)), shapely.Polygon(ELL)
    distance = shapely.distance(area.exterior, shapely.points(places))
    expected = np.where(shapely.contains_xy(area, *places.T), -distance, distance)
    for corners in (ELL, ELL[::-1]):
        assert_close(Polygon(np.array(corners, float)).beyond(places), expected, 1e-6)


@pytest.mark.slow
def test_a_polygon_that_is_not_convex_holds_every_element():
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.33, level_db=-17), over="uv")
    design = js.synthesize(
        js.rectangular_array((5, 5)),
        mask,
        excitation=EQUAL,
        method="positions",
        options={"aperture": ELL},
    )
    places = design.array.positions
    assert design.met and design.report.stop == "met"
    assert pdist(places).min() >= 0.5 - 1e-9
    assert shapely.distance(shapely.Polygon(ELL), shapely.points(places)).max() < 1e-9
    assert disc_sidelobe_db(places, design.weights, 0.33) <= -17


@pytest.mark.slow
@pytest.mark.long
def test_positions_hold_over_a_scan_and_a_band():
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=4, level_db=-13))
    design = js.synthesize(
        js.linear_array(30),
        mask,
        excitation=js.Excitation(phase_only=True, time_delay=True),
        scan=[60],
        band=[1, 1.6],
        method="positions",
        options={"aperture": 25},
    )
    # Half-wave spacing has a grating lobe here.
    places = 1.6 * design.array.positions
    steered = np.exp(-2j * np.pi * places[:, 2] * np.cos(np.radians(60)))
    assert design.met
    assert sidelobe_db(places, steered, 4 / np.sin(np.radians(60)), at=60) <= -13


@pytest.mark.slow
def test_free_weights_and_places_beat_dolph_at_half_wave_spacing():
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=9, level_db=-10))
    options = {"aperture": 12, "starts": 4}
    design = js.synthesize(
        js.linear_array(12), mask, method="positions", minimize="sidelobes", options=options
    )
    edge = np.cos(np.pi / 2 * np.sin(np.radians(9)))
    dolph_db = -20 * np.log10(np.cosh(11 * np.arccosh(1 / edge)))
    assert sidelobe_db(design.array.positions, design.weights, 9) < dolph_db - 10


@pytest.mark.parametrize(
    ("count", "changes", "words"),
    [
        (5001, {}, "2 to 5000"),
        (401, {"maximize": "gain"}, "over 400 elements needs minimize"),
        (8, {"scan": [70], "excitation": EQUAL}, "with a scan needs phases that are free"),
        (8, {"options": {"aperture": 3}}, "too small"),
        (8, {"options": {"aperture": ELL}}, "one length for a line"),
        ((3, 3), {"options": {"aperture": [[0, 0], [4, 4], [4, 0], [0, 4]]}}, "crosses itself"),
        ((9, 9), {"options": {"aperture": [[0, 0], [4, 0], [0, 4]]}}, "too small"),
    ],
)
def test_what_positions_cannot_do_is_refused_with_the_reason(count, changes, words):
    array = js.rectangular_array(count) if np.ndim(count) else js.linear_array(count)
    mask = js.Mask(js.Beam(at=30 if np.ndim(count) else 90), js.Sidelobes(guard=20, level_db=-10))
    with pytest.raises(js.InputError, match=words):
        js.synthesize(array, mask, method="positions", **{"options": {"aperture": 3000}} | changes)


@pytest.mark.slow
def test_elements_spread_out_for_the_most_gain():
    """On a half-wave line they are held to 15.3 dBi. Far apart, eight give 8 times 6, or 16.8."""
    array = js.linear_array(8, axis="x", element=js.Cosine())
    mask = js.Mask(js.Beam(at=0), js.Sidelobes(guard=14, level_db=-12))
    design = js.synthesize(
        array, mask, method="positions", maximize="gain", options={"aperture": 6}
    )
    assert design.met
    assert design.report.figures["gain_dbi"] == pytest.approx(10 * np.log10(48), abs=0.05)
