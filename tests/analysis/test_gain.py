"""Gain, EIRP and absolute masks, against closed forms and plain sums."""

from contextlib import nullcontext

import numpy as np
import pytest
import shapely
from reference import db, field, random_weights, unit
from scipy.signal.windows import taylor

import jaxsynth as js

LINE = js.linear_array(12)
PENCIL = js.Mask(js.Beam(at=90))
PANEL = js.rectangular_array((9, 7), element=js.Cosine(0.5, gain_dbi=4.5))


def panel_dbi(weights, vectors):
    size = field(PANEL.positions, weights, vectors) * np.sqrt(np.maximum(vectors[..., 2], 0))
    return db(size / np.linalg.norm(weights)) + 4.5


def tapered(rng, towards):
    taper = np.outer(taylor(7, 3, 20), taylor(9, 3, 20)).ravel()
    return (taper + 0.05 * random_weights(rng, 63)) * np.exp(
        -2j * np.pi * PANEL.positions @ towards
    )


def margins(design):
    found = {}
    for margin in design.report.margins:
        found[margin.region] = min(found.get(margin.region, np.inf), margin.margin_db)
    return found


@pytest.mark.parametrize(
    ("element", "dbi"),
    [
        (js.Isotropic(), 0),
        (js.Cosine(1), 7.782),
        (js.Cosine(1, gain_dbi=5), 5),
        (js.Dipole(), 2.151),
        (js.Dipole(0.01), 1.761),
        (js.Dipole(height=0.25, gain_dbi=7), 7),
        (js.Slot(0.01), 4.771),
        (js.CosQ(2), 10),
        (js.Sector(), 8),
    ],
)
def test_one_element_has_its_own_gain(element, dbi):
    design = js.verify(js.AntennaArray([[0, 0, 0]], element=element), [1], js.Mask(js.Beam(at=0)))
    assert design.report.figures["gain_dbi"] == pytest.approx(dbi, abs=0.003)


def test_the_element_of_38_901_follows_its_table(rng):
    array = js.linear_array(1, element=js.Sector())
    theta, phi = rng.uniform(0, 180, 200), rng.uniform(-180, 180, 200)
    cuts = np.minimum(12 * ((theta - 90) / 65) ** 2, 30) + np.minimum(12 * (phi / 65) ** 2, 30)
    found = js.smooth.gain_dbi(array, [1], unit(theta, phi))
    assert np.array(found) == pytest.approx(8 - np.minimum(cuts, 30), abs=1e-3)
    figures = js.verify(array, [1], PENCIL).report.figures
    assert figures["directivity_dbi"] == pytest.approx(9.83, abs=0.005)


@pytest.mark.parametrize("power", ["20 dBm", "-10 dBW", "100 mW", 0.1])
def test_gain_eirp_and_power_use_of_a_taper(power):
    weights = 3 * np.hamming(12)
    design = js.verify(LINE, weights, PENCIL, excitation=js.Excitation(element_power=power))
    figures = design.report.figures
    assert figures["gain_dbi"] == pytest.approx(db(weights.sum() / np.linalg.norm(weights)))
    assert figures["least_eirp_dbw"] == pytest.approx(db(weights.sum() / weights.max()) - 10)
    assert figures["power_use"] == pytest.approx(np.mean(weights**2) / weights.max() ** 2)
    assert not design.notes


def test_scan_loss_is_the_elements_own():
    array = js.linear_array(24, axis="x", element=js.Cosine(0.75))
    mask = js.Mask(js.Beam(at=0, pointing=1))
    scanned = js.verify(array, np.ones(24), mask, scan=[-20, 50])
    steered = js.verify(array, js.steering(array, unit(50)), js.Mask(js.Beam(at=50, pointing=1)))
    for design in (scanned, steered):
        assert design.met
        loss = -15 * np.log10(np.cos(np.radians(50)))
        assert design.report.figures["scan_loss_db"] == pytest.approx(loss, abs=0.04)


def test_limits_in_each_unit_hold_together(rng):
    weights, theta = np.hamming(12) + 0.1 * random_weights(rng, 12), np.linspace(0, 180, 36001)
    size = field(LINE.positions, weights, unit(theta))
    gain, eirp = db(size / np.linalg.norm(weights)), db(size / abs(weights).max()) + 3.0103
    mask = js.Mask(
        js.Beam((86, 94), min_gain_dbi=8, min_eirp_dbw=20),
        js.Sidelobes((0, 60), level_dbi=(-20, -10)),
        js.Sidelobes((120, 180), eirp_dbw=-3),
        js.Sidelobes((110, 150), -20),
        js.Nulls([30, 40], level_dbi=-30),
        js.Fill((95, 100), -9),
    )
    design = js.verify(LINE, weights, mask, excitation=js.Excitation(element_power=2))
    beam, low = abs(theta - 90) <= 4, theta <= 60
    assert margins(design) == pytest.approx(
        {
            "beam[0].min_gain_dbi": gain[beam].min() - 8,
            "beam[0].min_eirp_dbw": eirp[beam].min() - 20,
            "sidelobes[0]": (theta / 6 - 20 - gain)[low].min(),
            "sidelobes[1]": -3 - eirp[theta >= 120].max(),
            "sidelobes[2]": gain[beam].max() - 20 - gain[abs(theta - 130) <= 20].max(),
            "nulls[0]": -30 - gain[[6000, 8000]].max(),
            "fill[0]": gain[abs(theta - 97.5) <= 2.5].min() - gain[beam].max() + 9,
            "peak": gain[beam].max() - gain.max(),
        },
        abs=0.005,
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_an_envelope_is_judged_on_its_rings(seed):
    rng = np.random.default_rng(seed)
    theta, phi = rng.uniform(0, 55), rng.uniform(-180, 180)
    rows = [(rng.uniform(18, 30), 48, 32, 25), (48, rng.choice([80, 180]), -3, seed % 2 * 3)]
    plane, skew = (None, None) if seed < 3 else (rng.uniform(0, 180), [0, 20][seed % 2])
    error = 1.5 * (seed in (1, 2))
    over, at = ("sphere", (theta, phi)) if seed in (2, 5) else ("uv", unit(theta, phi)[:2])
    mask = js.Mask(
        js.Beam(at=at, pointing=error),
        js.Sidelobes(envelope=rows, plane=plane, skew=skew),
        over=over,
    )
    weights = tapered(rng, unit(theta, phi))
    # Ludwig's third definition: turn by -phi, tip by theta, and turn back.
    turns = np.linspace(0, 360, 1441)
    if plane is not None:
        turns = np.add.outer([plane, plane + 180], np.linspace(-skew, skew, 161)).ravel()
    axes = np.stack([unit(theta + 90, phi), unit(90, phi + 90), unit(theta, phi)])
    least = np.inf
    for start, stop, top, slope in rows:
        off = np.linspace(start - error, min(stop + error, 180), 500)[:, None]
        limit = top - slope * np.log10(np.minimum(off + error, stop))
        least = min(least, (limit - panel_dbi(weights, unit(off, turns - phi) @ axes)).min())
    assert margins(js.verify(PANEL, weights, mask))["sidelobes[0]"] == pytest.approx(
        least, abs=0.02
    )


@pytest.mark.parametrize(
    ("preset", "limits"),
    [
        ("itu-s465-2010", {1.1: None, 1.3: 29.15, 10: 7, 47: -9.80, 60: -10}),
        ("itu-s580-2004", {1.1: None, 2: 21.47, 19: -2.97, 25: -3.5, 30: -4.93, 60: -10}),
        ("fcc-25.209a1-2024", {1.4: None, 2: 21.47, 8: 8, 30: -4.93, 60: -10}),
        ("fcc-25.209a2-2024", {1.4: None, 2: 21.47, 8: 8, 10: 7, 30: 0, 60: 0}),
    ],
)
def test_each_preset_has_its_sources_levels(preset, limits):
    """On 80 wavelengths, for which the ITU's envelopes begin at 1.25 degrees."""
    array = js.linear_array(160, axis="x")
    mask = js.Mask(js.Beam(at=0), js.Sidelobes(envelope=preset))
    grid = js.smooth.sample_mask(array, mask)
    off = np.degrees(np.arcsin(grid.directions[grid.is_sidelobe, 0]))
    order = np.argsort(off)
    for angle, level in limits.items():
        if level is None:
            assert angle < abs(off).min() < 1.51
        else:
            found = np.interp(angle, off[order], grid.level_db[grid.is_sidelobe][order])
            assert found == pytest.approx(level, abs=0.01)
    assert "no certificate" in js.verify(array, np.ones(160), mask).notes[-1]


def test_isoflux_from_550_km_rises_by_6_20_db_to_56_5_degrees():
    beam = js.Beam(shape="isoflux", height_km=550, min_elevation=25, ripple_db=7)
    one = js.AntennaArray([[0, 0, 0]])
    for over in ("uv", "theta"):
        design = js.verify(one, [1], js.Mask(beam, over=over))
        assert design.report.figures["ripple_db"] == pytest.approx(6.20, abs=0.005)
        edge = design.report.margins[0].at
        edge = np.degrees(np.arcsin(np.hypot(*edge))) if over == "uv" else abs(edge[0])
        assert edge == pytest.approx(56.5, abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_map_of_levels_is_judged_inside_its_area(seed):
    rng = np.random.default_rng(seed)
    weights, slope = tapered(rng, unit(0)), rng.uniform(-30, 30, 2)
    nodes = np.r_[
        rng.uniform(-0.2, 0.2, (9, 2)), 0.3 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    ]
    square = shapely.box(-0.15, -0.1, 0.12, 0.16)
    table = np.c_[nodes, nodes @ slope]
    banded = js.Mask(js.Beam(polygon=square, shape=table, ripple_db=1, min_gain_dbi=10))
    free = js.Mask(js.Beam(polygon=square, shape=table, min_gain_dbi=10))
    u, v = np.meshgrid(np.linspace(-0.15, 0.12, 300), np.linspace(-0.1, 0.16, 300))
    gain = panel_dbi(weights, np.stack([u, v, np.sqrt(1 - u**2 - v**2)], -1))
    rise = slope[0] * u + slope[1] * v
    found = margins(js.verify(PANEL, weights, banded))
    assert found["beam[0]"] == pytest.approx(1 - np.ptp(gain - rise), abs=0.01)
    assert found["beam[0].min_gain_dbi"] == pytest.approx(gain.min() - 10, abs=0.01)
    found = margins(js.verify(PANEL, weights, free))["beam[0].min_gain_dbi"]
    assert found == pytest.approx((gain - rise + rise.min()).min() - 10, abs=0.01)


@pytest.mark.parametrize(("off", "met"), [(1.9, True), (3.5, False)])
@pytest.mark.parametrize("over", ["theta", "uv", "sphere", "az-el"])
def test_a_pencil_beam_may_peak_within_its_pointing(over, off, met):
    array = js.rectangular_array(10)
    at = {"theta": 30, "uv": (0.5, 0), "sphere": (30, 0), "az-el": (0, 60)}[over]
    weights = np.array(js.steering(array, unit(30 + off)))
    design = js.verify(array, weights, js.Mask(js.Beam(at=at, pointing=2), over=over))
    assert design.met == met
    expected = db(field(array.positions, weights, unit(30))) - 20
    assert design.report.figures["least_gain_dbi"] == pytest.approx(expected, abs=1e-4)


def test_pointing_widens_a_footprint_by_a_true_angle(rng):
    weights, corners = tapered(rng, unit(35)), [(0.5, -0.05), (0.65, -0.05), (0.6, 0.08)]
    edge = shapely.get_coordinates(shapely.Polygon(corners).exterior.segmentize(0.002))
    theta, phi = np.degrees(np.arcsin(np.hypot(*edge.T))), np.degrees(np.arctan2(*edge.T[::-1]))
    axes = np.stack([unit(theta + 90, phi), unit(90, phi + 90), unit(theta, phi)], axis=1)
    least = panel_dbi(weights, unit(2, np.arange(360)) @ axes).min()
    design = js.verify(PANEL, weights, js.Mask(js.Beam(polygon=corners, ripple_db=9, pointing=2)))
    assert design.report.figures["least_gain_dbi"] == pytest.approx(least, abs=0.01)


def test_azimuth_and_elevation_are_phi_and_90_less_theta():
    array = js.rectangular_array((6, 10), plane="yz", element=js.Sector()).tilted(3)
    weights = np.array(js.steering(array, unit(98, 20)))
    azimuth, elevation = np.meshgrid(np.linspace(-60, 60, 481), np.linspace(6, 40, 341))
    gain = np.array(js.smooth.gain_dbi(array, weights, unit(90 - elevation, azimuth)))
    box = js.Sidelobes(azimuth=(-60, 60), elevation=(6, 40), level_dbi=10)
    design = js.verify(array, weights, js.Mask(js.Beam(at=(20, -8), pointing=2), box))
    figures = design.report.figures
    assert margins(design)["sidelobes[0]"] == pytest.approx(10 - gain.max(), abs=0.01)
    azimuth, elevation = np.meshgrid(np.linspace(18, 22, 201), np.linspace(-10, -6, 201))
    top = int(np.argmax(js.smooth.gain_dbi(array, weights, unit(90 - elevation, azimuth))))
    peak = azimuth.flat[top], -elevation.flat[top]
    assert (figures["azimuth_deg"], figures["downtilt_deg"]) == pytest.approx(peak, abs=0.1)
    assert figures["beamwidth_elevation_deg"] == pytest.approx(50.8 / 5, rel=0.03)

    def cut(at, span, **place):
        mask = js.Mask(js.Beam(at=at, pointing=2), js.Sidelobes(span, -10), **place)
        return js.verify(array, weights, mask).report.figures["sidelobe_db"]

    up = cut(-8, (6, 40), over="elevation", azimuth=20)
    assert up == pytest.approx(cut(98, (50, 84), over="theta", phi=20), abs=1e-3)
    level = cut(20, (50, 90), over="azimuth", elevation=-8)
    assert level == pytest.approx(cut(20, (50, 90), over="phi", theta=98), abs=1e-3)


def test_a_mechanical_downtilt_lowers_the_beam():
    array = js.linear_array(10, element=js.Cosine()).tilted(7)
    design = js.verify(array, np.ones(10), js.Mask(js.Beam(at=-7), over="elevation"))
    assert design.met


def test_the_cross_polar_limit_may_be_a_gain():
    array = js.AntennaArray([[0, 0, 0]], element=js.Dipole(0.01, polarization="x"))
    mask = js.Mask(js.Beam(at=0), phi=45, cross_polar_dbi=-10)
    # At the horizon, a short dipole's cross-polar field is half its peak.
    assert margins(js.verify(array, [1], mask))["cross_polar_dbi"] == pytest.approx(
        -10 - (1.761 - 6.021), abs=0.005
    )


@pytest.mark.slow
def test_yield_sees_a_floor():
    """A dead element of twelve takes 0.76 dB from the EIRP, and two take 1.58 dB."""
    design = js.verify(LINE, np.ones(12), js.Mask(js.Beam(at=90, min_eirp_dbw=20.5)))
    share = design.tolerance(failure_rate=0.1, trials=600).yield_fraction
    assert share == pytest.approx(0.9**12 + 12 * 0.1 * 0.9**11, abs=0.06)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.Sidelobes(guard=9, level_db=-20, level_dbi=3), "both given"),
        (lambda: js.Sidelobes(envelope="S.580"), "itu-s580-2004"),
        (lambda: js.Sidelobes(envelope=[[0, 48, 32, 25]]), "above 0"),
        (lambda: js.Sidelobes(guard=9, level_db=-20, skew=5), "belongs to an envelope"),
        (lambda: js.Excitation(element_power="20"), "20 dBm"),
        (lambda: js.Beam(shape="isoflux", min_elevation=25, ripple_db=1), "height_km"),
        (lambda: js.Beam(at=0, difference=True, pointing=1), "null"),
    ],
)
def test_bad_regions_name_their_cause(make, message):
    with pytest.raises(js.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("regions", "keywords", "message"),
    [
        ([js.Beam((80, 99), ripple_db=1), js.Sidelobes(envelope=[[9, 48, 0, 0]])], {}, "pencil"),
        ([js.Beam(at=90), js.Sidelobes(envelope=[[9, 48, 0, 0]], skew=5)], {}, "one plane"),
        ([js.Beam(at=90, pointing=9), js.Sidelobes(envelope=[[8, 48, 0, 0]])], {}, "pointing"),
        ([js.Beam(at=90), js.Sidelobes(guard=9, level_dbi=0)], {"method": "taylor"}, "use 'auto'"),
        ([js.Beam(at=90), js.Sidelobes(guard=9, level_dbi=2)], {"method": "thinning"}, "giving up"),
        ([js.Beam(at=90), js.Sidelobes(guard=9, eirp_dbw=0)], {"minimize": "sidelobes"}, "wasting"),
    ],
)
def test_what_cannot_be_combined_is_refused(regions, keywords, message):
    with pytest.raises(js.InputError, match=message):
        js.synthesize(LINE, js.Mask(*regions), **keywords)


@pytest.mark.parametrize(
    ("place", "over", "rise_db"),
    [
        ({"span": (0, 30)}, {"over": "theta"}, 1.38),
        ({"span": (60, 90)}, {"over": "elevation"}, 1.38),
        ({"elevation": (60, 90)}, {}, 1.38),
        ({"span": (0, 50)}, {"over": "phi", "theta": 30}, 0),
    ],
)
def test_isoflux_is_measured_from_nadir_in_every_domain(place, over, rise_db):
    mask = js.Mask(js.Beam(**place, shape="isoflux", height_km=550, ripple_db=2), **over)
    design = js.verify(js.AntennaArray([[0, 0, 0]]), [1], mask)
    assert design.report.figures["ripple_db"] == pytest.approx(rise_db, abs=0.01)


@pytest.mark.parametrize(
    ("element", "last", "is_refused"),
    [
        (js.Dipole(), 180, True),
        (js.Isotropic(), 180, True),
        (js.Isotropic(), 85, False),
        (js.Cosine(), 180, False),
        (js.Cardioid(), 180, True),
        # Behind, 16 of these give -5 - 9.5 + 12 dBi at most, which is under the envelope.
        (js.Cardioid(gain_dbi=-5), 180, False),
    ],
)
def test_an_envelope_over_uv_is_refused_if_it_could_be_broken_behind(element, last, is_refused):
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(envelope=[[30, last, 0, 0]]))
    with pytest.raises(js.InputError, match="sphere") if is_refused else nullcontext():
        js.verify(js.rectangular_array(4, element=element), np.ones(16), mask)


def test_scan_loss_has_the_subarrays_own_pattern():
    array, limits = js.linear_array(32, axis="x"), js.Excitation(subarray_size=2)
    weights = np.repeat(np.exp(-2j * np.pi * np.arange(16) * np.sin(np.radians(20))), 2)
    design = js.verify(array, weights, js.Mask(js.Beam(at=20, pointing=1)), excitation=limits)
    expected = -db(np.cos(np.pi / 2 * np.sin(np.radians(20))))
    assert design.report.figures["scan_loss_db"] == pytest.approx(expected, abs=0.02)
