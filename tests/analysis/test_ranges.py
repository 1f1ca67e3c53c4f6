"""A band and a scan are continuous: the verifier and the solver against plain sums over them."""

import numpy as np
import pytest
from reference import db
from scipy.signal.windows import chebwin

import jaxsynth as js

Z = (np.arange(20) - 9.5) / 2
THETA = np.linspace(0, 180, 1441)


def on_line(weights, theta, aims=(90,), ratios=(1,), centres=Z, is_delayed=False):
    """Levels of a line on z, shape (aims, ratios, theta), steered from broadside."""
    cosines, ratios = np.cos(np.radians(aims))[:, None, None], np.reshape(ratios, (-1, 1))
    steered = weights * np.exp(
        -2j * np.pi * centres * cosines * (ratios if is_delayed else ratios**0)
    )
    rows = np.exp(2j * np.pi * ratios[..., None] * Z[:, None] * np.cos(np.radians(theta)))
    return db(np.einsum("arn,rnm->arm", steered, rows))


def over_peak(weights, theta, **more):
    return (on_line(weights, theta, **more).max(-1) - on_line(weights, THETA, **more).max(-1)).max()


def worst(design, region):
    return max(own.value_db for own in design.report.margins if own.region == region)


def rough(rng, count=20, size=0.1):
    return chebwin(count, 35) * (1 + size * rng.normal(size=(count, 2)) @ [1, 1j])


@pytest.mark.parametrize("pairs", [False, True], ids=["elements", "subarrays"])
@pytest.mark.parametrize("is_delayed", [False, True], ids=["phases", "delays"])
def test_a_null_and_a_keep_out_are_judged_all_over_a_band_and_a_scan(rng, pairs, is_delayed):
    weights = np.repeat(rough(rng, 10), 2)
    centres = np.repeat(Z.reshape(-1, 2).mean(axis=1), 2) if pairs else Z
    mask = js.Mask(js.Beam(at=90, pointing=3), js.Sidelobes((140, 143), -20), js.Nulls(40, -60))
    limits = js.Excitation(subarray_size=2 if pairs else None, time_delay=is_delayed)
    design = js.verify(
        js.linear_array(20), weights, mask, band=[0.93, 1.04], scan=[78, 101], excitation=limits
    )
    grid = {"aims": np.linspace(78, 101, 231), "ratios": np.linspace(0.93, 1.04, 12)}
    for region, theta in (("nulls[0]", [40]), ("sidelobes[0]", np.linspace(140, 143, 13))):
        wanted = over_peak(weights, theta, centres=centres, is_delayed=is_delayed, **grid)
        assert worst(design, region) == pytest.approx(wanted, abs=0.015)


def test_ripple_is_judged_between_the_frequencies(rng):
    """Cables of unlike lengths are in phase at the band's ends, and not at its middle."""
    ratios, weights = np.linspace(0.9, 1.1, 9), np.sinc(Z / 1.8) * chebwin(20, 25)
    errors = 0.2 * rng.normal(size=20) * (1 - ((ratios[:, None] - 1) / 0.1) ** 2)
    offsets = dict(zip(ratios, np.exp(1j * (errors - errors[4])), strict=True))
    mask = js.Mask(js.Beam((82, 98), ripple_db=9))
    given = {"calibration": js.Calibration(offsets=offsets), "band": [0.9, 1.1]}
    design = js.verify(js.linear_array(20), weights, mask, **given)
    beam = np.linspace(82, 98, 321)
    wanted = max(np.ptp(on_line(weights * own, beam, ratios=[r])) for r, own in offsets.items())
    assert worst(design, "beam[0]") == pytest.approx(wanted, abs=0.01)


def test_the_match_is_judged_between_the_scan_angles():
    """Neighbours that couple in quadrature add up worst at a phase step of 90 degrees."""
    s = 0.15j * np.eye(8, k=1) + 0.15j * np.eye(8, k=-1) + 0.1 * (np.eye(8, k=2) + np.eye(8, k=-2))
    given = {"coupling": js.Coupling(s - 0.2 * np.eye(8)), "scan": [30, 150]}
    design = js.verify(
        js.linear_array(8), np.ones(8), js.Mask(js.Beam(at=80, pointing=11)), **given
    )
    steps = np.cos(np.radians(np.linspace(30, 150, 4801))) - np.cos(np.radians(80))
    waves = np.exp(-1j * np.pi * np.outer(steps, np.arange(8)))
    most = abs(waves @ given["coupling"].s[0].T / waves).max()
    assert design.report.figures["active_vswr"] == pytest.approx((1 + most) / (1 - most), abs=1e-3)


def panel_levels(array, weights, aims, points, ratio=1):
    """Of cosine elements, against the level at each aim: shape (aims, points)."""
    xy, both = array.positions[:, :2], np.r_[points, aims]
    rows = np.exp(2j * np.pi * ratio * both @ xy.T)
    rows *= np.sqrt(np.maximum(1 - (both**2).sum(axis=1), 0))[:, None]
    levels = db(weights * np.exp(-2j * np.pi * aims @ xy.T) @ rows.T)
    return levels[:, : len(points)] - np.diag(levels[:, len(points) :])[:, None]


def in_disc(radius, rings, sides):
    turns = np.exp(2j * np.pi * np.arange(sides) / sides)
    places = np.outer(np.linspace(0, radius, rings), turns).ravel()
    return np.c_[places.real, places.imag]


def test_a_cone_is_every_direction_within_its_angle(rng):
    array = js.rectangular_array((7, 6), element=js.Cosine())
    weights = np.outer(rough(rng, 6), rough(rng, 7)).ravel()
    mask = js.Mask(
        js.Beam(at=(0, 0)), js.Sidelobes(guard=0.5, level_db=-15), js.Nulls((0.9, 0.2), -40)
    )
    design = js.verify(array, weights, mask, scan=js.Scan(cone=25))
    aims, points = in_disc(np.sin(np.radians(25)), 9, 240), in_disc(1, 61, 120)
    closer = np.array_split(in_disc(np.sin(np.radians(25)), 41, 360), 60)
    null = max(panel_levels(array, weights, own, np.array([[0.9, 0.2]])).max() for own in closer)
    assert worst(design, "nulls[0]") == pytest.approx(null, abs=0.01)
    edge, lobes = in_disc(0.5, 2, 360)[360:], []
    for some in np.array_split(aims[::2], 20):
        is_far = np.linalg.norm(points - some[:, None], axis=-1) >= 0.5
        lobes.append(panel_levels(array, weights, some, points)[is_far].max())
    lobes += [panel_levels(array, weights, at[None], at + edge).max() for at in aims[-240:]]
    assert worst(design, "sidelobes[0]") == pytest.approx(max(lobes), abs=0.02)


def test_a_scan_over_an_area_is_the_hull_of_its_directions_and_the_beam(rng):
    array = js.rectangular_array((9, 8), element=js.Cosine())
    weights = np.outer(rough(rng, 8), rough(rng, 9)).ravel()
    corners = np.array([[0, 0], [0.4, 0.1], [0.1, 0.45]])
    mask = js.Mask(js.Beam(at=(0, 0)), js.Nulls((-0.5, -0.1), -40))
    design = js.verify(array, weights, mask, scan=corners[1:])
    shares = np.array([(80 - a - b, a, b) for a in range(81) for b in range(81 - a)]) / 80
    some = np.array_split(shares @ corners, 8)
    wanted = max(panel_levels(array, weights, own, np.array([[-0.5, -0.1]])).max() for own in some)
    assert worst(design, "nulls[0]") == pytest.approx(wanted, abs=0.02)


@pytest.mark.parametrize(
    "array, over, ends",
    [
        (js.linear_array(8), {}, (50, 130)),
        (js.linear_array(8, axis="x", element=js.Cosine()), {}, (-40, 40)),
        (js.arc_array(9, radius=3, step=10), {"over": "phi"}, (-40, 40)),
    ],
)
def test_a_cone_on_a_cut_reaches_each_way_from_where_the_array_faces(array, over, ends):
    mask = js.Mask(js.Beam(at=np.mean(ends) + 5, pointing=20), **over)
    design = js.verify(array, np.ones(len(array)), mask, scan=js.Scan(cone=40))
    for end in ends:
        assert any(own.where.endswith(f"scanned to {end}") for own in design.report.margins)


def test_a_verdict_at_the_listed_points_alone_says_so(tmp_path):
    rows = np.exp(2j * np.pi * np.outer([0.9, 1.1], Z) * np.cos(np.radians(35)))
    weights = chebwin(20, 30) - np.linalg.pinv(rows) @ rows @ chebwin(20, 30)
    given = js.linear_array(20), weights, js.Mask(js.Beam(at=90, pointing=1), js.Nulls(35, -60))
    assert not js.verify(*given, band=[0.9, 1.1]).met
    design = js.verify(*given, band=js.Band([0.9, 1.1], between=False))
    assert repr(design).startswith("Mask met at the listed frequencies only:")
    design.save(tmp_path)
    result = js.load_result(tmp_path)
    assert result.report["listed_only"] == ["band"]


@pytest.mark.parametrize(
    "scan, fault",
    [
        ([40, 100], r"takes the beam through mask\.nulls\[0\]"),
        ({"cone": 45}, r"takes the beam through mask\.nulls\[0\]"),
        ({}, "at is missing"),
        ({"cone": 20, "between": False}, "a cone lists no directions"),
        ({"cone": 120}, "cone is 120"),
    ],
)
def test_a_scan_that_means_nothing_is_refused(scan, fault):
    mask = js.Mask(js.Beam(at=90), js.Nulls(60, -40))
    with pytest.raises(js.InputError, match=fault):
        scan = js.Scan(**scan) if isinstance(scan, dict) else scan
        js.verify(js.linear_array(20), np.ones(20), mask, scan=scan)


def test_phase_bounds_hold_between_the_scan_angles():
    """At 0 and 180 degrees these elements' phases are whole turns."""
    given = js.linear_array(3, spacing=1), np.ones(3), js.Mask(js.Beam(at=90))
    limits = js.Excitation(phase=(-20, 20))
    listed = js.verify(*given, scan=js.Scan([0, 180], between=False), excitation=limits)
    between = js.verify(*given, scan=[0, 180], excitation=limits)
    assert [
        any("excitation.phase" in v for v in d.report.violations) for d in (listed, between)
    ] == [
        False,
        True,
    ]


@pytest.mark.parametrize("method", ["auto", pytest.param("projections", marks=pytest.mark.slow)])
def test_a_solve_holds_a_null_over_a_whole_band(method):
    mask = js.Mask(
        js.Beam(at=90, pointing=1), js.Sidelobes(guard=12, level_db=-20), js.Nulls(30, -55)
    )
    design = js.synthesize(js.linear_array(20), mask, band=[0.88, 1.12], method=method)
    assert design.met
    assert over_peak(design.weights, [30], ratios=np.linspace(0.88, 1.12, 481)) < -54.995


@pytest.mark.slow
@pytest.mark.parametrize("steps", [{}, {"attenuator_step_db": 0.125}], ids=["free", "stepped"])
def test_a_solve_holds_a_keep_out_over_a_band_and_a_scan_together(steps):
    mask = js.Mask(
        js.Beam(at=90, pointing=2),
        js.Sidelobes(guard=12, level_db=-20),
        js.Sidelobes((28, 30), -40),
    )
    given = {"band": [0.97, 1.03], "scan": [75, 110], "excitation": js.Excitation(**steps)}
    design = js.synthesize(js.linear_array(20), mask, **given)
    grid = {"aims": np.linspace(75, 110, 351), "ratios": np.linspace(0.97, 1.03, 7)}
    assert design.met
    assert over_peak(design.weights, np.linspace(28, 30, 9), **grid) < -39.995


@pytest.mark.slow
def test_a_solve_holds_the_match_at_a_row_inside_the_band():
    neighbours = np.eye(8, k=1) + np.eye(8, k=-1)
    s = np.array([size * neighbours for size in (0.02, 0.02, 0.15, 0.02, 0.02)])
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=20, level_db=-15))
    design = js.synthesize(
        js.linear_array(8),
        mask,
        band=[0.95, 1.05],
        coupling=js.Coupling(s, [0.95, 0.97, 0.98, 1, 1.05]),
        excitation=js.Excitation(active_vswr=1.9),
        minimize="sidelobes",
    )
    assert design.met
    assert abs(s[2] @ design.weights / design.weights).max() == pytest.approx(0.9 / 2.9, abs=3e-3)


@pytest.mark.slow
def test_a_yield_counts_the_frequencies_between_those_listed():
    rows = np.exp(2j * np.pi * np.outer([0.9, 1.1], Z) * np.cos(np.radians(35)))
    weights = chebwin(20, 30) - np.linalg.pinv(rows) @ rows @ chebwin(20, 30)
    given = js.linear_array(20), weights, js.Mask(js.Beam(at=90, pointing=1), js.Nulls(35, -50))
    yields = [
        js.verify(*given, band=js.Band([0.9, 1.1], between)).tolerance(**errors, trials=40)
        for between in (False, True)
        for errors in ({"phase_deg": 0.05}, {"position": 1e-4})
    ]
    assert [own.yield_fraction for own in yields] == [1, 1, 0, 0]


def test_four_corners_in_azimuth_and_elevation_cover_the_sides_of_their_box():
    array = js.rectangular_array((6, 6), plane="yz", element=js.Cosine())
    mask = js.Mask(js.Beam(at=(0, 0), pointing=20), js.Nulls((62, 0), -3), over="az-el")
    corners = [(a, e) for a in (-60, 60) for e in (-50, 50)]
    assert js.verify(array, np.ones(36), mask, scan=js.Scan(corners, between=False)).met
    design = js.verify(array, np.ones(36), mask, scan=corners)
    # The beam that is steered to (60, 0) has the null on its top.
    assert not design.met and worst(design, "nulls[0]") > -2


def test_a_cone_takes_a_cross_polar_limit():
    """Short dipoles along x, a quarter wave over ground, in Ludwig's third definition."""
    array = js.rectangular_array((8, 8), element=js.Dipole(length=0.02, height=0.25))
    mask = js.Mask(js.Beam(at=(0, 0), pointing=8), cross_polar_db=-30)
    design = js.verify(array, np.ones(64), mask, scan=js.Scan(cone=30))
    points, levels = in_disc(0.9, 91, 360), []
    up, phi = np.sqrt(1 - (points**2).sum(axis=1)), np.arctan2(*points.T[::-1])
    parts = up * np.cos(phi) ** 2 + np.sin(phi) ** 2, (1 - up) * np.sin(2 * phi) / 2
    rows = np.exp(2j * np.pi * points @ array.positions[:, :2].T) * np.sin(np.pi / 2 * up)[:, None]
    for aim in in_disc(0.5, 2, 360)[390:420]:
        co, cross = db(rows @ np.exp(-2j * np.pi * array.positions[:, :2] @ aim) * parts).max(
            axis=1
        )
        levels.append(cross - co)
    assert worst(design, "cross_polar_db") == pytest.approx(max(levels), abs=0.02)


def test_a_scanned_difference_beam_s_lobes_may_lean_unless_their_balance_is_stated(tmp_path):
    array, weights = js.linear_array(20, element=js.Cosine()), js.tapers.bayliss(20, -30)

    def scanned(**balance):
        mask = js.Mask(
            js.Beam(at=90, difference=True, **balance), js.Sidelobes(guard=16, level_db=-24)
        )
        return js.verify(array, weights, mask, scan=[60, 120])

    assert not scanned(ripple_db=0.1).met
    scanned().save(tmp_path)
    assert js.verify(js.load_result(tmp_path).spec(), weights).met


def test_every_step_of_the_delays_is_visited_along_a_scan(rng):
    weights, aims = rough(rng), np.linspace(60, 115, 55001)
    mask = js.Mask(js.Beam(at=90, pointing=3), js.Nulls(30, -60))
    given = {"band": [0.9, 1.1], "excitation": js.Excitation(time_delay=True, delay_step=0.25)}
    design = js.verify(js.linear_array(20), weights, mask, scan=[60, 115], **given)
    ahead = np.outer(np.cos(np.radians(aims)), Z)
    periods = np.round(4 * (ahead - ahead.min(axis=1, keepdims=True))) / 4
    levels = []
    for ratio in np.linspace(0.9, 1.1, 21):
        waves = weights * np.exp(-2j * np.pi * (ahead + (ratio - 1) * periods))
        null = waves @ np.exp(2j * np.pi * ratio * Z * np.cos(np.radians(30)))
        near = np.argsort(-abs(null))[:300]
        around = np.cos(np.radians(aims[near, None] + np.linspace(-1, 1, 41)))
        beam = waves[near, None] * np.exp(2j * np.pi * ratio * around[..., None] * Z)
        levels.append(max(db(null[near]) - db(beam.sum(axis=-1)).max(axis=1)))
    assert worst(design, "nulls[0]") == pytest.approx(max(levels), abs=0.01)


def test_stepped_delays_over_an_area_and_a_band_are_refused():
    given = js.rectangular_array((6, 6)), np.ones(36), js.Mask(js.Beam(at=(0, 0)))
    limits = js.Excitation(time_delay=True, delay_step=0.25)
    with pytest.raises(js.InputError, match="delay_step makes the pattern jump"):
        js.verify(*given, band=[0.9, 1.1], scan=js.Scan(cone=20), excitation=limits)


@pytest.mark.parametrize(
    ("element", "step", "has_jumps"),
    [
        (js.Cosine(0), 20, True),
        (js.CosQ((0, 2)), 20, True),
        (js.Slot(), 20, False),
        (js.Cosine(0), 5, False),
        (js.Cosine(1), 20, False),
    ],
)
def test_a_scan_across_horizons_where_the_pattern_jumps_is_refused(element, step, has_jumps):
    """At 20 degrees apart the last element faces 80 degrees, and sets 10 off the middle."""
    array = js.arc_array(9, radius=0.5 / np.radians(step), step=step, element=element)
    mask = js.Mask(js.Beam((-8, 8), ripple_db=40), over="phi")
    given = array, np.ones(9), mask
    assert js.verify(*given, scan=js.Scan([10], between=False)).report.listed_only == ("scan",)
    if has_jumps:
        with pytest.raises(js.InputError, match="goes dark in one step"):
            js.verify(*given, scan=[10])
    else:
        assert js.verify(*given, scan=[10]).report.listed_only == ()
