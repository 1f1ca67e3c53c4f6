from itertools import product

import numpy as np
import pytest
from bundled import disc_sidelobe_db, sidelobe_db, solve

import jaxsynth as js
from jaxsynth._methods.thinning.groups import Groups
from jaxsynth._problem.problem import Problem

EQUAL = js.Excitation(phase_only=True)
PLACES, GUARD = 16, 9


def pencil(guard, level_db):
    return js.Mask(js.Beam(at=90), js.Sidelobes(guard=guard, level_db=level_db))


def thinned(array, mask, excitation=EQUAL, count=None, **more):
    return js.synthesize(
        array, mask, excitation=excitation, method="thinning", options={"count": count}, **more
    )


@pytest.fixture(scope="module")
def every_choice():
    """The count and the sidelobe level of each choice on a short line."""
    on = np.array(list(product([0, 1], repeat=PLACES)))[1:]
    u = np.linspace(np.sin(np.radians(GUARD)), 1, 400)
    highest = abs(on @ np.exp(1j * np.pi * np.outer(np.arange(PLACES), u))).max(axis=1)
    return on.sum(axis=1), 20 * np.log10(highest / on.sum(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize("count", [None, 12, 7])
def test_a_short_line_reaches_the_best_of_every_choice(every_choice, count):
    counts, levels = every_choice
    design = thinned(js.linear_array(PLACES), pencil(GUARD, -3), count=count, minimize="sidelobes")
    on = design.weights[design.weights != 0]
    assert count in (None, len(on)) and np.allclose(on, on[0])
    found = sidelobe_db(design.array.positions, design.weights, GUARD)
    assert found == pytest.approx(levels[counts == count if count else ...].min(), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("level_db", [-8, -14])
def test_with_no_objective_the_fewest_that_meet_the_mask_are_on(every_choice, level_db):
    counts, levels = every_choice
    design = thinned(js.linear_array(PLACES), pencil(GUARD, level_db))
    assert design.met
    assert np.count_nonzero(design.weights) == counts[levels <= level_db + 0.02].min()


@pytest.mark.slow
def test_a_steered_plane_keeps_its_count_symmetry_and_failures():
    mask = js.Mask(js.Beam(at=(0.3, 0.1)), js.Sidelobes(guard=0.3, level_db=-16), over="uv")
    limits = js.Excitation(phase_only=True, symmetric="conjugate", failed=[40, 80])
    design = thinned(js.rectangular_array((11, 11)), mask, limits, count=71)
    on = design.weights != 0
    assert design.met and on.sum() == 71 and (on == on[::-1]).all() and not on[40]
    assert disc_sidelobe_db(design.array.positions, design.weights, 0.3, (0.3, 0.1)) <= -15.98


@pytest.mark.slow
def test_free_weights_keep_a_count():
    design = thinned(js.linear_array(24), pencil(8, -22), None, count=19)
    assert design.met and np.count_nonzero(design.weights) == 19
    assert sidelobe_db(design.array.positions, design.weights, 8) <= -21.95


@pytest.mark.slow
@pytest.mark.long
def test_free_weights_beat_the_smallest_half_wave_line_by_a_fifth():
    design = solve("thinned-line")
    edge = np.cos(np.pi / 2 * np.sin(np.radians(5.7)))
    dolph = np.ceil(1 + np.arccosh(10 ** (30 / 20)) / np.arccosh(1 / edge))
    assert np.count_nonzero(design.weights) <= 0.8 * dolph
    assert sidelobe_db(design.array.positions, design.weights, 5.7) <= -29.95


def test_groups_of_any_sizes_make_every_count_that_they_can(rng):
    for _ in range(10):
        limits = js.Excitation(subarrays=np.sort(rng.integers(5, size=14)), failed=[3])
        groups = Groups(Problem(js.linear_array(14), pencil(20, -10), limits))
        sums = {int(groups.sizes @ on) for on in product([0, 1], repeat=len(groups.sizes))}
        assert set(groups.totals()) == sums - {0}
        for count in sums - {0}:
            on = groups.elements_on(groups.strongest(rng.random(len(groups.sizes)), count))
            assert on.sum() == count and not on[3]


@pytest.mark.parametrize(
    ("limits", "count", "words"),
    [({"failed": [0]}, 10, "only 9 elements"), ({"symmetric": True}, 7, "Give 6 or 8")],
)
def test_a_count_that_cannot_be_made_is_refused(limits, count, words):
    with pytest.raises(js.InputError, match=words):
        thinned(js.linear_array(10), pencil(20, -10), js.Excitation(**limits), count)


def test_check_holds_weights_to_the_count(tmp_path):
    (path := tmp_path / "spec.toml").write_text(
        'array = {kind = "linear", count = 10}\n'
        'mask = {over = "theta", beam = [{at = 90}], sidelobes = [{guard = 20, level_db = -10}]}\n'
        'solve = {method = "thinning", thinning = {count = 9}}'
    )
    spec = js.load_spec(path)
    assert js.verify(spec, [1] * 9 + [0]).met
    assert "10 elements are on, against 9" in js.verify(spec, [1] * 10).report.violations[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("floor", "more"),
    [({"min_gain_dbi": 11.4}, {}), ({"min_eirp_dbw": 22.9}, {"minimize": "sidelobes"})],
)
def test_a_floor_sets_the_least_count(every_choice, floor, more):
    counts, levels = every_choice
    mask = js.Mask(js.Beam(at=90, **floor), js.Sidelobes(guard=GUARD, level_db=-3))
    design = thinned(js.linear_array(PLACES), mask, **more)
    # 14 equal weights of 1 W give 11.46 dBi and 22.92 dBW.
    assert design.met and np.count_nonzero(design.weights) == 14
    if more:
        found = sidelobe_db(design.array.positions, design.weights, GUARD)
        assert found == pytest.approx(levels[counts >= 14].min(), abs=0.03)


@pytest.mark.slow
def test_the_most_gain_is_from_the_most_elements_that_meet_the_mask(every_choice):
    counts, levels = every_choice
    design = thinned(js.linear_array(PLACES), pencil(GUARD, -14), maximize="gain")
    assert design.met and np.count_nonzero(design.weights) == counts[levels <= -13.98].max()


@pytest.mark.slow
def test_phase_steps_leave_the_same_elements_on():
    limits = js.Excitation(phase_only=True, phase_bits=5)
    design = thinned(js.linear_array(PLACES), pencil(GUARD, -8), limits, count=12)
    assert design.met and np.count_nonzero(design.weights) == 12
