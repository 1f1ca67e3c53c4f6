"""No array radiates more than it is given. The references are plain sums over the sphere."""

import jax
import numpy as np
import pytest
from reference import assert_close, central_difference, db, field, random_weights, unit
from scipy.optimize import minimize

import jaxsynth as js

AHEAD = js.Mask(js.Beam(at=(0, 0)))
_HEIGHTS, _SHARES = np.polynomial.legendre.leggauss(60)
FRONT = unit(np.degrees(np.arccos((_HEIGHTS[:, None] + 1) / 2)), np.arange(0, 360, 2))


def cosine_power(positions, weights):
    """The mean over the sphere, for elements of cos θ."""
    return (abs(field(positions, weights, FRONT) * FRONT[..., 2]) ** 2).mean(axis=1) @ _SHARES / 4


def cosine_dbi(positions, weights, vectors):
    """Such an element's own directivity is 6."""
    taken = max(np.vdot(weights, weights).real / 6, cosine_power(positions, weights))
    return db(field(positions, weights, vectors) * vectors[..., 2]) - 10 * np.log10(taken)


def panel(count=8, spacing=0.5, **keywords):
    return js.rectangular_array(count, spacing=spacing, element=js.Cosine(**keywords))


def test_a_dense_panel_has_its_directivity_for_gain_and_that_times_its_power_for_eirp():
    weights = np.outer(np.hamming(8), np.hamming(8)).ravel()
    design = js.verify(panel(), weights, AHEAD, excitation=js.Excitation(element_power=2))
    wanted = cosine_dbi(panel().positions, weights, unit(0))
    watts = 2 * np.sum(weights**2) / weights.max() ** 2
    assert wanted < db(weights.sum() / np.linalg.norm(weights)) + 7.78 - 2
    assert design.report.figures["gain_dbi"] == pytest.approx(wanted, abs=1e-4)
    assert design.report.figures["eirp_dbw"] == pytest.approx(wanted + db(watts) / 2, abs=1e-4)
    assert not design.notes


def test_an_array_that_radiates_less_than_it_is_given_keeps_the_plain_sum():
    figures = js.verify(panel(gain_dbi=3), np.ones(64), AHEAD).report.figures
    assert figures["gain_dbi"] == pytest.approx(3 + db(8), abs=1e-6)


def test_the_plain_sum_can_be_asked_for():
    array = panel(passive=False)
    design = js.verify(array, np.ones(64), AHEAD)
    assert design.report.figures["gain_dbi"] == pytest.approx(db(6 * 64) / 2, abs=1e-6)
    assert js.smooth.gain_dbi(array, np.ones(64), unit(0)) == pytest.approx(25.84, abs=0.01)
    assert "2.63 dB above the directivity" in design.notes[0]


def test_each_frequency_and_scan_angle_has_its_own_radiated_power():
    array, mask = panel((8, 2)), js.Mask(js.Beam(at=0, pointing=5))
    design = js.verify(array, np.ones(16), mask, band=[0.8, 1.1], scan=[0, 30])
    steered = np.exp(-2j * np.pi * array.positions @ unit(30))
    wanted = cosine_dbi(0.8 * array.positions, steered, unit(30))
    assert design.report.figures["least_gain_dbi"] == pytest.approx(wanted, abs=0.005)


def test_a_ceiling_and_a_floor_are_on_the_physical_gain():
    array, theta = panel((8, 3)), np.linspace(30, 90, 3001)
    levels = cosine_dbi(array.positions, np.ones(24), unit(np.r_[0, theta]))
    mask = js.Mask(js.Beam(at=0, min_gain_dbi=20), js.Sidelobes((30, 90), level_dbi=0))
    margins = {m.region: m.margin_db for m in js.verify(array, np.ones(24), mask).report.margins}
    assert margins["beam[0].min_gain_dbi"] == pytest.approx(levels[0] - 20, abs=0.002)
    assert margins["sidelobes[0]"] == pytest.approx(-levels[1:].max(), abs=0.002)


@pytest.mark.parametrize("count", [(5, 3), (30, 16)])
def test_polarised_elements_radiate_in_both_polarisations(count):
    """Short dipoles along x, whose power goes as 1 - u², with a directivity of 1.5."""
    array = js.rectangular_array(count, spacing=0.3, element=js.Dipole(0.001, polarization="x"))
    weights = np.exp(-2j * np.pi * array.positions @ unit(35, 50))
    levels = abs(field(array.positions, weights, FRONT)) ** 2 * (1 - FRONT[..., 0] ** 2)
    surplus = 1.5 * levels.mean(axis=1) @ _SHARES / 2 / len(array)
    plain = js.AntennaArray(
        array.positions, element=js.Dipole(0.001, polarization="x", passive=False)
    )
    mask = js.Mask(js.Beam(at=35, pointing=5), phi=50)
    held, free = (js.verify(a, weights, mask).report.figures["gain_dbi"] for a in (array, plain))
    assert surplus > 1.5
    assert free - held == pytest.approx(db(surplus) / 2, abs=0.002)


def tabulated(tmp_path, thetas, phis, files=1, more=""):
    rows = [f"{t},{p},{max(np.cos(np.radians(t)), 0)},0" for t in thetas for p in phis]
    (tmp_path / "e.csv").write_text("\n".join(["theta,phi,amplitude,phase_deg", *rows]))
    origin = 'phase_origin = "element"\n' * (files > 1)
    (tmp_path / "spec.toml").write_text(
        '[array]\nkind = "rectangular"\ncount = [3, 2]\n[element]\nkind = "file"\n'
        f"paths = {['e.csv'] * files}\ngain_dbi = 7.7815\n{origin}{more}\n[[mask.beam]]\nat = 0\n"
    )
    return tmp_path / "spec.toml"


@pytest.mark.parametrize("last", [90, 180])
@pytest.mark.parametrize("files", [1, 6])
def test_tables_are_held_to_what_they_radiate_where_they_are_known(tmp_path, files, last):
    spec = js.load_spec(tabulated(tmp_path, range(0, last + 1, 3), range(0, 360, 30), files))
    design, wanted = js.verify(spec, np.ones(6)), cosine_dbi(spec.array.positions, [1] * 6, unit(0))
    assert design.report.figures["gain_dbi"] == pytest.approx(wanted, abs=0.01)
    assert js.smooth.gain_dbi(spec.array, np.ones(6), unit(0)) == pytest.approx(wanted, abs=0.01)
    assert any("more than they are given" in note for note in design.notes) == (files > 1)


def test_one_cut_of_one_pattern_gives_no_gain_but_the_plain_sum(tmp_path):
    cut = range(0, 91, 3), (0, 180)
    design = js.verify(js.load_spec(path := tabulated(tmp_path, *cut)), np.ones(6))
    assert design.report.figures["gain_dbi"] is None
    path.write_text(path.read_text() + "min_gain_dbi = 10\n")
    with pytest.raises(js.InputError, match="passive = false"):
        js.load_spec(path)
    plain = js.verify(js.load_spec(tabulated(tmp_path, *cut, more="passive = false")), np.ones(6))
    assert plain.report.figures["gain_dbi"] == pytest.approx(db(6), abs=0.01)


@pytest.mark.usefixtures("double")
@pytest.mark.parametrize("stretch", [1, 30])
def test_the_smooth_gain_of_a_traced_array_is_physical_at_any_size(stretch, rng):
    """Two close pairs, however far apart."""
    places = np.array([[0, 0, 0], [0.2, 0, 0], [0.3 * stretch, 0.1, 0], [0.3 * stretch, 0.3, 0]])
    weights = 1 + 0.2 * random_weights(rng, 4)

    def gain(positions):
        array = js.AntennaArray(positions, element=js.Cosine())
        return js.smooth.gain_dbi(array, weights, unit(2))

    found, slope = jax.jit(jax.value_and_grad(gain))(places)
    assert found == pytest.approx(cosine_dbi(places, weights, unit(2)), abs=1e-4)
    assert_close(slope, central_difference(lambda x: cosine_dbi(x, weights, unit(2)), places), 1e-4)


def test_smooth_gain_and_eirp_are_physical():
    array, weights = panel(), np.linspace(1, 2, 64)
    wanted = cosine_dbi(array.positions, weights, unit(5))
    assert js.smooth.gain_dbi(array, weights, unit(5)) == pytest.approx(wanted, abs=1e-3)
    eirp = wanted + db(np.linalg.norm(weights) / 2)
    assert js.smooth.eirp_dbw(array, weights, unit(5)) == pytest.approx(eirp, abs=1e-3)


LINE = js.linear_array(10, spacing=0.35)
MUTUAL = np.sinc(0.7 * np.subtract.outer(np.arange(10), np.arange(10)))


def most_gain_dbi(ceiling_dbi=None):
    """Of `LINE` at broadside, by SciPy. The ceiling holds from 25 degrees off."""
    rows = np.cos(2 * np.pi * unit(np.linspace(0, 65, 400)) @ LINE.positions.T)

    def room(w):
        powers = [1 - w @ w, 1 - w @ MUTUAL @ w]
        return np.r_[powers, 10 ** (ceiling_dbi / 10) - (rows @ w) ** 2 if ceiling_dbi else []]

    best = minimize(
        lambda w: -w.sum(), np.hamming(10) / 3, constraints={"type": "ineq", "fun": room}
    )
    return db(best.fun)


def test_a_floor_past_the_most_physical_gain_is_impossible():
    """The plain sum would reach 10 dBi."""
    design = js.verify(LINE, np.ones(10), js.Mask(js.Beam(at=90, min_gain_dbi=9.5)))
    assert f"{most_gain_dbi():.2f} dBi at most" in design.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("ceiling_dbi", [None, -14])
@pytest.mark.parametrize("method", ["auto", "gradient"])
def test_the_solver_finds_the_most_physical_gain(ceiling_dbi, method):
    limits = [js.Sidelobes(guard=25, level_dbi=ceiling_dbi)] if ceiling_dbi else []
    design = js.synthesize(LINE, js.Mask(js.Beam(at=90), *limits), maximize="gain", method=method)
    assert design.met
    assert design.report.figures["gain_dbi"] == pytest.approx(most_gain_dbi(ceiling_dbi), abs=0.03)


@pytest.mark.slow
def test_sidelobes_are_lowered_only_as_far_as_a_physical_floor_allows_in_every_pattern():
    array = panel((12, 1))
    mask = js.Mask(
        js.Beam(at=0, pointing=3, min_gain_dbi=15.9), js.Sidelobes(guard=18, level_db=-15)
    )
    design = js.synthesize(array, mask, minimize="sidelobes", band=[0.9, 1], scan=[-20, 20])
    steered = design.weights * np.exp(-2j * np.pi * array.positions @ unit(20))
    assert design.met
    assert cosine_dbi(0.9 * array.positions, steered, unit(20)) == pytest.approx(15.9, abs=0.04)


@pytest.mark.slow
def test_moved_elements_meet_a_physical_floor():
    array = js.linear_array(8, axis="x", element=js.Cosine())
    mask = js.Mask(js.Beam(at=0, min_gain_dbi=16.4), js.Sidelobes(guard=14, level_db=-15))
    options = {"aperture": 5, "min_spacing": 0.4}
    design = js.synthesize(array, mask, method="positions", minimize="sidelobes", options=options)
    assert design.met
    found = cosine_dbi(design.array.positions, design.weights, unit(0))
    assert found == pytest.approx(16.4, abs=0.04)


@pytest.mark.slow
def test_a_codebook_and_a_yield_count_the_physical_gain():
    array = panel((8, 1))
    book = js.codebook(array, js.Mask(js.Beam(at=0, pointing=3)), at=[-5, 5])
    between = max(cosine_dbi(array.positions, weights, unit(0)) for weights in book.weights)
    assert book.coverage["least_gain_dbi"] == pytest.approx(between, abs=0.02)
    floor = cosine_dbi(array.positions, np.ones(8), unit(0)) + 0.5
    design = js.verify(array, np.ones(8), js.Mask(js.Beam(at=0, pointing=3, min_gain_dbi=floor)))
    excess = design.tolerance(phase_deg=0.1, trials=100).excess_db
    assert excess == pytest.approx(0.5, abs=0.01)
