import pickle

import numpy as np
import pytest
from reference import assert_close, field, random_directions, random_weights
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import jaxsynth as js
from jaxsynth._analysis import peaks, plane_grid
from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.lockstep import finished, levels_towards, together
from jaxsynth._analysis.verify import Verdict
from jaxsynth._fields.blocks import in_blocks
from jaxsynth._fields.dense import radiation_matrix
from jaxsynth._fields.pattern import stored_operator
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View
from jaxsynth._runtime.meter import metered
from jaxsynth._sampling.sampling import Sampling

ANY = js.Mask(js.Beam(at=(0, 0)), over="uv")
LARGE = js.rectangular_array((47, 45), spacing=0.5357)
TURNS = {"plain": (0, 0, 0), "turned": (0, 0, 17), "tilted": (25, 10, 17)}


def placed(turn, decimals=15, array=LARGE):
    rotation = Rotation.from_euler("xyz", TURNS[turn], degrees=True)
    return array.moved((rotation.apply(array.positions) + [3, -1, 0]).round(decimals))


@pytest.mark.parametrize("decimals", [15, 5, 3])
@pytest.mark.parametrize("turn", TURNS)
def test_a_large_lattice_is_found_and_summed_at_its_true_places(rng, double, turn, decimals):
    array = placed(turn, decimals)
    array = array.moved(rng.permutation(array.positions))
    view, weights = View(array, ANY), random_weights(rng, len(array))
    vectors = random_directions(rng, 600)
    assert sorted(view.lattice.shape) == [45, 47]
    found = FarField(view, weights).field(vectors)
    assert_close(found, field(array.positions, weights, vectors), 1e-7)


@pytest.mark.parametrize("decimals", [6, 3])
@pytest.mark.parametrize("turn", TURNS)
@pytest.mark.parametrize("shape", [(12, 11), (150, 1)])
def test_a_middling_rounded_lattice_is_summed_at_its_true_places(
    rng, double, shape, turn, decimals
):
    array = placed(turn, decimals, js.rectangular_array(shape, spacing=0.5357))
    view, weights = View(array, ANY), random_weights(rng, len(array))
    vectors = random_directions(rng, 3000)
    assert sorted(view.lattice.shape) == sorted(shape)
    found = FarField(view, weights).field(vectors)
    assert_close(found, field(array.positions, weights, vectors), 1e-7)


@pytest.mark.parametrize("turn", ["turned", "tilted"])
def test_a_rounded_lattice_s_grams_are_those_of_its_true_places(rng, double, turn):
    array = placed(turn, 3, js.rectangular_array((12, 11)))
    vectors, alpha, beta = random_directions(rng, 90), rng.random(90), random_weights(rng, 90)
    rows = np.exp(2j * np.pi * vectors @ array.positions.T)
    hermitian, symmetric = stored_operator(array, View(array, ANY).lattice, vectors).grams(
        alpha, beta
    )
    assert_close(hermitian, rows.conj().T * alpha @ rows, 1e-4)
    assert_close(symmetric, rows.T * beta @ rows, 1e-4)


@pytest.mark.slow
def test_a_rounded_lattice_gets_the_sidelobes_of_the_exact_one():
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.25, level_db=-20), over="uv")
    arrays = (placed("turned", own, js.rectangular_array((12, 12))) for own in (15, 3))
    exact, rounded = (
        js.synthesize(array, mask, minimize="sidelobes").report.figures["sidelobe_db"]
        for array in arrays
    )
    assert rounded == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("decimals", [5, 3])
@pytest.mark.parametrize(
    ("limit", "minimize"),
    [({"level_db": -110}, None), ({"level_dbi": -90}, None), ({"level_db": -30}, "sidelobes")],
)
def test_a_solver_sees_a_deep_pattern_at_the_true_places(rng, double, decimals, limit, minimize):
    array = placed("turned", decimals, js.rectangular_array((12, 11)))
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.6, **limit))
    (sampler,) = Sampling(Problem(array, mask, minimize=minimize)).parts
    weights, vectors = random_weights(rng, 132), sampler.view.domain.directions(sampler.rows.points)
    limited = sampler.rows.zone == 1
    found = abs(sampler.operator().forward(weights))[limited]
    assert_close(found, abs(field(array.positions, weights, vectors[limited])), 1e-7)


@pytest.mark.slow
def test_a_rounded_line_meets_a_deep_mask():
    heights = ((np.arange(140) - 69.5) * 0.4837123).round(5)
    mask = js.Mask(js.Beam(at=80), js.Sidelobes(guard=4.5, level_db=-110))
    assert js.synthesize(js.AntennaArray(np.outer(heights, [0, 0, 1])), mask).met


@pytest.mark.parametrize("decimals", [15, 7, 5, 3])
def test_radiated_power_is_that_of_the_true_places(double, decimals):
    array = placed("turned", decimals, js.rectangular_array((47, 45), spacing=0.4))
    view = View(array, ANY)
    mutual = np.sinc(2 * cdist(array.positions, array.positions))
    # A smooth beam in invisible space radiates little but what the rounding scatters.
    taper = np.outer(np.hanning(45), np.hanning(47))
    for sign in (1, -1):
        weights = (taper * sign ** np.indices(taper.shape).sum(axis=0)).ravel() + 0j
        wanted = (weights @ mutual @ weights).real
        assert FarField(view, weights).radiated_power == pytest.approx(wanted, rel=3e-4)


def test_an_array_further_off_a_lattice_is_not_taken_for_one(rng):
    moves = rng.uniform(-0.004, 0.004, LARGE.positions.shape)
    assert View(LARGE.moved(LARGE.positions + moves), ANY).lattice is None


@pytest.mark.parametrize("turn", ["turned", "tilted"])
def test_the_solver_s_samples_of_a_rounded_lattice_are_the_plain_sum(rng, double, turn):
    array, mask = placed(turn, 3), js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.1, level_db=-9))
    sampling, weights = Sampling(Problem(array, mask)), random_weights(rng, len(array))
    operator, sampler = sampling.samples().operator, sampling.parts[0]
    some = rng.choice(np.flatnonzero(sampler.rows.level_db < 0), 400)
    true = field(
        array.positions, weights, sampler.view.domain.directions(sampler.rows.points[some])
    )
    found = np.asarray(operator.forward(weights))
    assert sampler.bins
    assert_close(found[some], true, 1e-4)
    assert np.vdot(operator.adjoint(found), weights) == pytest.approx(np.vdot(found, found))


@pytest.mark.parametrize("worth_compiling", [0, np.inf])
@pytest.mark.parametrize(
    ("turn", "shape"), [("plain", (9, 4)), ("turned", (9, 4)), ("turned", (24, 21))]
)
def test_a_flat_array_s_grid_is_the_plain_sum(
    rng, double, monkeypatch, turn, shape, worth_compiling
):
    monkeypatch.setattr(plane_grid, "_WORTH_COMPILING", worth_compiling)
    array = placed(turn, array=js.rectangular_array(shape, element=js.Cosine()))
    weights, u, v = random_weights(rng, len(array)), np.linspace(-1, 1, 23), np.linspace(-1, 0.9, 8)
    ((_, found),) = FarField(View(array, ANY), weights).strips(u, v)
    grid = js.uv_directions(u[:, None], v).reshape(-1, 3)
    assert_close(found.ravel(), abs(grid[:, 2] * field(array.positions, weights, grid)) ** 2, 1e-7)


@pytest.mark.parametrize(("count", "calls"), [(0, 1), (1, 1), (12, 1), (13, 2), (37, 4)])
def test_blocks_hold_any_number_of_directions(rng, double, count, calls):
    array, vectors = js.linear_array(3), random_directions(rng, count)
    with metered() as meter:
        found = in_blocks(radiation_matrix, array, vectors, rows=4, depth=3)
    assert len(meter.calls) == calls
    np.testing.assert_allclose(found, np.exp(2j * np.pi * vectors @ array.positions.T), atol=1e-13)


def test_searches_in_step_each_get_their_own_levels():
    def total(start, steps):
        found = []
        for step in range(steps):
            found += [*(yield from levels_towards(np.full((step, 3), start + step)))]
        return sum(found)

    calls = []
    searches = together([total(10, 4), total(7, 0), together([total(1, 3), total(2, 2)])])
    found = finished(searches, lambda vectors: calls.append(1) or vectors[:, 0])
    assert found == [11 + 2 * 12 + 3 * 13, 0, [2 + 2 * 3, 3]] and len(calls) == 3


def test_looking_ahead_changes_a_climb_s_calls_and_not_its_peaks(rng, double, monkeypatch):
    array = js.cylinder_array((12, 4), radius=1.5, element=js.Cardioid())
    mask = js.Mask(js.Beam(at=(80, 20)), js.Sidelobes(guard=30, level_db=-9), over="sphere")
    given, results = (Problem(array, mask), random_weights(rng, len(array))), []
    for few in (0, 10**6):
        monkeypatch.setattr(peaks, "_FEW_CLIMBS", few)
        with metered() as meter:
            results.append(([own.value_db for own in Verdict(*given).margins], len(meter.calls)))
    assert results[0][0] == pytest.approx(results[1][0], abs=1e-6)
    assert results[1][1] < results[0][1]


@pytest.mark.parametrize("tilt", [0, 25])
def test_a_lattice_of_patches_radiates_the_power_of_both_polarisations(rng, double, tilt):
    positions, weights = js.rectangular_array((5, 4)).positions, random_weights(rng, 20)
    theta, phi = np.arange(0.25, 180, 0.5)[:, None], np.arange(0.25, 360, 0.5)
    arrays = [
        js.AntennaArray(positions, element=js.Patch(polarization=own)).tilted(tilt)
        for own in ("theta", "phi")
    ]
    power = sum(abs(js.pattern(own, weights, js.directions(theta, phi))) ** 2 for own in arrays)
    wanted = float(np.mean(power * np.sin(np.radians(theta))) * np.pi / 2)
    view = Problem(arrays[0], js.Mask(js.Beam(at=(40, 0)), over="sphere")).views[0]
    assert FarField(view, weights).radiated_power == pytest.approx(wanted, rel=1e-3)


def assert_pickles(design):
    copy = pickle.loads(pickle.dumps(design))
    assert repr(copy) == repr(design) and copy._repr_png_() == design._repr_png_()


@pytest.mark.parametrize(
    "array",
    [
        js.rectangular_array((6, 6)),
        js.rectangular_array((48, 48)),
        js.arc_array(9, radius=2, step=14),
    ],
    ids=["by rows and columns", "by FFT", "by elements"],
)
def test_a_design_can_be_pickled_however_it_was_summed(array):
    mask = js.Mask(js.Beam(at=0), js.Sidelobes(guard=30, level_db=-10))
    assert_pickles(js.verify(array, np.ones(len(array)), mask))


CORNERS = [(-0.3, -0.3), (0.3, -0.3), (0.3, 0.3), (-0.3, 0.3)]


@pytest.mark.parametrize(
    "regions",
    [
        [js.Beam((5, 30), shape="csc2", horizon=0, ripple_db=1)],
        [js.Beam(at=0), js.Sidelobes((30, 80), level_db=(-10, -20))],
        [js.Beam(at=(0, 0)), js.Sidelobes(envelope="fcc-25.209a1-2024")],
        [js.Beam(shape="isoflux", height_km=550, min_elevation=25, ripple_db=7)],
        [js.Beam(polygon=CORNERS, shape=np.c_[CORNERS, [0, -1, -2, -1]], ripple_db=1)],
    ],
    ids=["shape", "slope", "envelope", "isoflux", "map"],
)
def test_a_design_can_be_pickled_whatever_its_levels(regions):
    array = js.rectangular_array((6, 6), element=js.Cosine())
    assert_pickles(js.verify(array, np.ones(36), js.Mask(*regions)))
