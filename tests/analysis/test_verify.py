import numpy as np
import pytest
from reference import db, field, line_db, random_weights, unit
from scipy.signal.windows import chebwin

import jaxsynth as js

BROADSIDE = js.Mask(js.Beam(at=90))
ZENITH = js.Mask(js.Beam(at=(0, 0)))


def margins(design):
    return {margin.region: margin for margin in design.report.margins}


@pytest.mark.parametrize(
    ("array", "mask", "directivity"),
    [
        (js.linear_array(16), BROADSIDE, 16),
        (js.linear_array(600), BROADSIDE, 600),
        (js.linear_array(2, spacing=0.25), BROADSIDE, 2 / (1 + 2 / np.pi)),
        (js.linear_array(1, element=js.Cosine()), BROADSIDE, 6),
        (js.linear_array(1, element=js.Cosine(2.5)), BROADSIDE, 12),
        (js.linear_array(1, element=js.Cardioid()), BROADSIDE, 4),
    ],
)
def test_directivity_matches_closed_forms(array, mask, directivity):
    found = js.verify(array, np.ones(len(array)), mask).report.figures["directivity_dbi"]
    assert found == pytest.approx(10 * np.log10(directivity), abs=1e-3)


@pytest.mark.parametrize("count", [(5, 4), (24, 20)])
def test_directivity_of_cosine_elements_matches_integration(count, rng):
    array = js.rectangular_array(count, spacing=0.6, element=js.Cosine())
    weights = rng.uniform(0.3, 1, len(array))
    nodes, shares = np.polynomial.legendre.leggauss(80)
    vectors = unit(np.degrees(np.arccos((nodes[:, None] + 1) / 2)), np.arange(160) * 2.25)
    mean = (
        shares @ (abs(field(array.positions, weights, vectors) * vectors[..., 2]) ** 2).mean(1) / 4
    )
    found = js.verify(array, weights, ZENITH).report.figures["directivity_dbi"]
    assert found == pytest.approx(10 * np.log10(weights.sum() ** 2 / mean), abs=1e-6)


def test_figures_of_a_dolph_chebyshev_line():
    weights = chebwin(20, 30)
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=9, level_db=-28))
    design = js.verify(js.linear_array(20), weights, mask)
    figures, theta = design.report.figures, np.linspace(0, 180, 180001)
    levels = line_db(weights, theta)
    assert design.met
    assert margins(design)["sidelobes[0]"].margin_db == pytest.approx(2, abs=1e-3)
    assert figures["sidelobe_db"] == pytest.approx(-30, abs=1e-3)
    assert figures["beamwidth_deg"] == pytest.approx(np.ptp(theta[levels > -3.0103]), abs=3e-3)
    rms = 10 * np.log10(np.mean(10 ** (levels[abs(theta - 90) >= 9] / 10)))
    assert figures["rms_sidelobe_db"] == pytest.approx(rms, abs=0.02)
    assert figures["dynamic_range"] == pytest.approx(weights.max() / weights.min())
    assert figures["smoothness"] == pytest.approx(np.exp(abs(np.diff(np.log(weights))).max()))
    efficiency = weights.sum() ** 2 / (20 * (weights**2).sum())
    assert figures["taper_efficiency"] == pytest.approx(efficiency)
    assert figures["excitation_efficiency"] == pytest.approx(efficiency)
    assert figures["sensitivity"] == pytest.approx(1 / (20 * efficiency))


@pytest.mark.parametrize("seed", range(6))
def test_margins_on_a_cut_match_a_brute_force_scan(seed):
    rng = np.random.default_rng(seed)
    array = js.arc_array(12, radius=rng.uniform(1, 4))
    weights = random_weights(rng, 12)
    beam = js.Beam((170, -175), shape="csc2", horizon=160, ripple_db=1)
    mask = js.Mask(
        beam, js.Sidelobes((-100, 100), (-10, -30)), js.Nulls([120, 130], -40), over="phi"
    )
    found = margins(js.verify(array, weights, mask))

    def level(*span):
        return db(field(array.positions, weights, unit(90, np.linspace(*span))))

    inside = level(170, 185, 20001)
    shape = -db(np.sin(np.radians(np.linspace(10, 25, 20001))))
    excess = level(-100, 100, 80001) - inside.max() - np.linspace(-10, -30, 80001)
    assert found["beam[0]"].value_db == pytest.approx(np.ptp(inside - shape), abs=0.02)
    assert found["sidelobes[0]"].margin_db == pytest.approx(-excess.max(), abs=2e-3)
    assert found["nulls[0]"].value_db == pytest.approx(
        level(120, 130, 2).max() - inside.max(), abs=2e-3
    )
    assert found["peak"].value_db == pytest.approx(
        level(0, 360, 80001).max() - inside.max(), abs=2e-3
    )


@pytest.mark.parametrize("depth", [0, 0.4])
@pytest.mark.parametrize("seed", range(3))
def test_margins_over_uv_match_a_brute_force_scan(seed, depth):
    rng = np.random.default_rng(seed)
    array = js.AntennaArray(rng.uniform(-2, 2, (14, 3)) * [1, 1, depth])
    weights = 1 + 0.4 * random_weights(rng, 14)
    box = [[-0.05, -0.04], [0.05, -0.04], [0.05, 0.04], [-0.05, 0.04]]
    mask = js.Mask(js.Beam(polygon=box, ripple_db=1), js.Sidelobes(guard=0.3, level_db=-10))
    found = margins(js.verify(array, weights, mask))
    u, v = np.meshgrid(np.linspace(-0.05, 0.05, 201), np.linspace(-0.04, 0.04, 201))
    inside = db(field(array.positions, weights, np.stack([u, v, np.sqrt(1 - u**2 - v**2)], -1)))
    vectors = unit(np.linspace(0, 90, 401)[:, None], np.linspace(0, 360, 1200))
    far = np.linalg.norm(np.maximum(abs(vectors[..., :2]) - [0.05, 0.04], 0), axis=-1) >= 0.3
    scanned = db(field(array.positions, weights, vectors[far])).max() - inside.max()
    assert found["beam[0]"].value_db == pytest.approx(np.ptp(inside), abs=2e-3)
    assert scanned - 2e-3 <= found["sidelobes[0]"].value_db <= scanned + 0.04


def test_a_peak_off_the_pencil_direction_is_a_violation():
    design = js.verify(js.linear_array(16), np.ones(16), js.Mask(js.Beam(at=91)))
    assert not design.met
    assert margins(design)["peak"].at == pytest.approx((90,), abs=0.02)
    assert "exceeds 0 dB" in design.report.violations[0]


def test_a_second_beam_must_reach_its_own_level():
    array = js.linear_array(16)
    weights = np.exp(-2j * np.pi * unit([60, 120]) @ array.positions.T).T @ [1, 0.5]
    for level, met in ((0, False), (db(0.5), True), (-9, False)):
        mask = js.Mask(js.Beam(at=60), js.Beam(at=120, level_db=level))
        assert margins(js.verify(array, weights, mask))["beam[1].level_db"].met == met


@pytest.mark.parametrize(
    "limit",
    [
        {"dynamic_range": 1.5},
        {"smoothness": 1.5},
        {"phase_only": True},
        {"real": True},
        {"symmetric": True},
        {"phase": (-10, 10)},
        {"amplitude": (0.6, 1)},
        {"off_below": 0.6},
    ],
)
def test_a_broken_excitation_limit_is_not_met(limit):
    design = js.verify(
        js.linear_array(3),
        [0.5, 1j, 1],
        js.Mask(js.Beam((0, 180), ripple_db=200)),
        excitation=js.Excitation(**limit),
    )
    assert not design.met
    assert design.report.violations == (design.report.violations[0],)
    assert f"excitation.{next(iter(limit))}" in design.report.violations[0]


@pytest.mark.parametrize(
    "array",
    [
        js.sphere_array(4, radius=1.6, element=js.Cosine(1)),
        js.cylinder_array((12, 4), radius=1.2, element=js.Cosine(1)),
    ],
    ids=["a climb starts outside its region", "no element sees the beam"],
)
def test_a_conformal_array_is_verified_with_no_warning(array, recwarn):
    region = js.Sidelobes(polygon=[(0.3, 0), (0.8, 0.1), (0.4, 0.4)], level_db=-10)
    weights = np.random.default_rng(1).normal(size=len(array))
    assert not js.verify(array, weights, js.Mask(js.Beam(at=(0, 0)), region)).met
    assert not recwarn.list
