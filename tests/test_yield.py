"""Designs for errors, against trials and worst cases that are made here."""

import numpy as np
import pytest
from scipy.signal.windows import chebwin

import jaxsynth as js
from jaxsynth._analysis.summary import percent

SINES = np.linspace(-1, 1, 1201)


def rows(count, sines=SINES):
    return np.exp(1j * np.pi * np.outer(np.arange(count), sines))


def factors(rng, shape, amplitude_db=0, phase_deg=0, failure_rate=0):
    turns = rng.normal(0, np.radians(phase_deg), shape)
    sizes = 10 ** (rng.normal(0, amplitude_db, shape) / 20) * (rng.random(shape) >= failure_rate)
    return sizes * np.exp(1j * turns)


def pencil(guard, level_db):
    return js.Mask(js.Beam(at=0, pointing=2), js.Sidelobes(guard=guard, level_db=level_db))


def sidelobes_db(built, guard):
    edge = np.sin(np.radians(guard))
    sines = np.r_[SINES, -edge, edge]
    size = abs(built @ rows(built.shape[1], sines))
    return 20 * np.log10(size[:, abs(sines) >= edge].max(axis=1) / size.max(axis=1))


def assert_not_under(stated, passes):
    assert passes.mean() > stated - 4 * np.sqrt(stated * (1 - stated) / len(passes))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_no_independent_yield_is_clearly_under_the_stated_one(seed):
    rng = np.random.default_rng(seed)
    errors = {"amplitude_db": rng.uniform(0.1, 0.5), "phase_deg": rng.uniform(1, 4)}
    errors["failure_rate"] = 0.004 * (seed % 3 == 0)
    wanted, guard, level_db = rng.uniform(0.6, 0.93), rng.uniform(7, 9), rng.uniform(-22, -18)
    array, stated = js.linear_array(32, axis="x"), js.Errors(**errors, yield_fraction=wanted)
    design = js.synthesize(array, pencil(guard, level_db), errors=stated)
    built = design.weights * factors(rng, (4000, 32), **errors)
    passes = sidelobes_db(built, guard) <= level_db + 0.005
    assert design.met and design.report.errors["yield_interval"][0] >= wanted
    assert_not_under(design.report.errors["yield_interval"][0], passes)
    assert passes.mean() < wanted + 0.08 or design.report.figures["gap_db"] < 0.05


@pytest.mark.slow
def test_a_yield_costs_less_than_a_lower_chebyshev_taper(rng):
    errors = {"amplitude_db": 0.5, "phase_deg": 3}
    design = js.synthesize(
        js.linear_array(48, axis="x"), pencil(5, -25), errors=js.Errors(**errors)
    )
    drawn = factors(rng, (3000, 48), **errors)
    taper = next(
        own
        for own in (chebwin(48, depth) for depth in np.arange(29, 40, 0.25))
        if np.mean(sidelobes_db(own * drawn, 5) <= -25) >= 0.95
    )
    assert design.met
    assert design.report.figures["directivity_dbi"] > 10 * np.log10(
        taper.sum() ** 2 / (taper @ taper)
    )


@pytest.mark.slow
def test_a_shaped_beam_keeps_its_ripple_on_hardware_steps(rng):
    mask = js.Mask(js.Beam((-15, 15), ripple_db=2.2), js.Sidelobes(guard=12, level_db=-18))
    errors = {"amplitude_db": 0.3, "phase_deg": 2}
    limits, stated = js.Excitation(phase_bits=6), js.Errors(**errors, yield_fraction=0.9)
    design = js.synthesize(js.linear_array(20, axis="x"), mask, excitation=limits, errors=stated)
    built = design.weights * factors(rng, (3000, 20), **errors)
    beam = abs(built @ rows(20, np.sin(np.radians(np.linspace(-15, 15, 201)))))
    lobes = abs(built @ rows(20, np.outer([-1, 1], np.linspace(np.sin(np.radians(27)), 1, 300))))
    passes = np.ptp(20 * np.log10(beam), axis=1) <= 2.205
    passes &= 20 * np.log10(lobes.max(axis=1) / beam.max(axis=1)) <= -17.995
    assert design.met
    assert_not_under(0.9, passes)


@pytest.mark.slow
@pytest.mark.parametrize("feed", ["subarrays", "matrix"])
def test_a_subarrays_errors_are_shared_by_its_elements(feed, rng):
    limits = js.Excitation(subarray_size=2)
    limits = limits if feed == "subarrays" else js.Excitation(matrix=np.repeat(np.eye(12), 2, 0))
    weights = np.repeat(chebwin(12, 28), 2)
    design = js.verify(js.linear_array(24, axis="x"), weights, pencil(9, -19), excitation=limits)
    errors = js.Errors(amplitude_db=0.3, subarray=js.Errors(phase_deg=6))
    built = weights * factors(rng, (4000, 24), 0.3) * factors(rng, (4000, 12), 0, 6).repeat(2, 1)
    found, levels = design.tolerance(errors=errors, trials=2000), sidelobes_db(built, 9)
    assert 0.2 < found.yield_fraction == pytest.approx(np.mean(levels <= -18.995), abs=0.045)
    assert found.figures["sidelobe_db"][50] == pytest.approx(np.median(levels), abs=0.2)


@pytest.mark.slow
def test_errors_that_alone_break_a_limit_are_named_with_a_tolerance_that_would_do(rng):
    errors = js.Errors(amplitude_db=0.8, phase_deg=8)
    design = js.synthesize(js.linear_array(32, axis="x"), pencil(9, -32), errors=errors)
    assert not design.met and "errors.yield" in design.report.violations[0]
    assert "alone breaks mask.sidelobes[0]" in design.notes[0]
    sizes = [float(own.split()[0].rstrip(",.")) for own in design.notes[1].split("= ")[1:]]
    built = design.weights * factors(rng, (2000, 32), *sizes)
    assert 0.93 < np.mean(sidelobes_db(built, 9) <= -32) < 0.999


@pytest.mark.slow
def test_a_default_is_reported_and_only_a_stated_limit_counts():
    weights = np.sin(np.linspace(-np.pi, np.pi, 18)[1:-1])
    for null_db, counts in ((None, False), (-50, True)):
        mask = js.Mask(js.Beam(at=90, difference=True, null_db=null_db), js.Sidelobes((0, 60), -9))
        found = js.verify(js.linear_array(16), weights, mask).tolerance(phase_deg=3, trials=100)
        null = found.limits["mask.beam[0].null_db"]
        assert null["fails"] > 0.5 and null["counts"] is counts
        assert found.yield_fraction == pytest.approx(1 - counts * null["fails"])
        assert ("is a default" in repr(found).split("null_db")[1].split("\n")[0]) is not counts


@pytest.mark.slow
@pytest.mark.parametrize(("pointing", "phase_deg"), [(1, 12), (1, 14), (0.1, 10)])
def test_a_stated_pointing_has_the_yield_of_the_beams_wander(pointing, phase_deg, rng):
    mask, errors = js.Mask(js.Beam(at=0, pointing=pointing)), js.Errors(phase_deg=phase_deg)
    found = js.verify(js.linear_array(8, axis="x"), np.ones(8), mask, errors=errors).report.errors
    degrees = np.linspace(-4, 4, 801)
    built = factors(rng, (8000, 8), 0, phase_deg)
    levels = 20 * np.log10(abs(built @ rows(8, np.sin(np.radians(degrees)))))
    top = levels[:, abs(degrees) < pointing + 1e-9].max(axis=1)
    passes = levels.max(axis=1) <= np.maximum(top, levels[:, 400] + 0.05) + 0.005
    assert passes.mean() - 0.03 < found["yield_fraction"] < passes.mean() + 0.008


@pytest.mark.slow
def test_the_match_is_priced_port_by_port(rng):
    """SLSQP on each port's own room reaches 11.65 dBi."""
    coupling = 0.15j * (np.eye(16, k=1) + np.eye(16, k=-1)) + 0.05 * np.eye(16)
    errors = {"amplitude_db": 0.4, "phase_deg": 3}
    design = js.synthesize(
        js.linear_array(16, axis="x"),
        pencil(12, -18),
        coupling=js.Coupling(coupling),
        excitation=js.Excitation(active_vswr=2.05),
        errors=js.Errors(**errors, yield_fraction=0.9),
    )
    built = design.weights * factors(rng, (4000, 16), **errors)
    passes = abs(built @ coupling / built).max(axis=1) <= 1.05 / 3.05 * 1.0006
    assert_not_under(0.9, passes & (sidelobes_db(built, 12) <= -17.995))
    assert design.met and design.report.figures["directivity_dbi"] > 11.6


@pytest.mark.slow
def test_an_elements_ports_move_together():
    array = js.rectangular_array(2, element=js.Dipole(height=0.25)).with_ports(["x", "y"], "rhcp")
    mask = js.Mask(js.Beam(at=(0, 0), pointing=30, axial_ratio_db=0.2))
    design = js.verify(array, np.tile([1, -1j], 4), mask)
    found = design.tolerance(position=0.03, trials=8).limits["mask.beam[0].axial_ratio_db"]
    assert found["margin_db"][5] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.slow
def test_no_array_within_the_bounds_breaks_the_mask_and_the_worst_comes_close():
    errors = js.Errors(amplitude_db=0.2, phase_deg=1.5, bounded=True)
    mask = js.Mask(js.Beam(at=0), js.Sidelobes(guard=8, level_db=-22))
    design = js.synthesize(js.linear_array(32, axis="x"), mask, errors=errors)
    terms = design.weights * rows(32).T
    corners = np.outer(
        10 ** np.array([-0.01, 0.01]), np.exp([-1.5j * np.pi / 180, 1.5j * np.pi / 180])
    )
    # For each direction, every element takes the corner that adds most to the field there.
    along = terms * terms.sum(axis=1, keepdims=True).conj()
    worst = corners.ravel()[(along[..., None] * corners.ravel()).real.argmax(axis=-1)]
    assert design.met and 0 <= design.report.errors["worst_margins_db"]["mask.sidelobes[0]"] < 0.1
    assert -22.7 < sidelobes_db(design.weights * worst, 8).max() <= -22


@pytest.mark.slow
def test_of_the_weights_that_give_a_flat_top_the_worst_case_gets_those_that_add_in_phase():
    mask = js.Mask(js.Beam((-10, 10), ripple_db=4), js.Sidelobes(guard=9, level_db=-11.7))
    design = js.synthesize(
        js.linear_array(20, axis="x"),
        mask,
        excitation=js.Excitation(subarray_size=2),
        errors=js.Errors(amplitude_db=0.2, phase_deg=2, bounded=True),
    )
    field = abs(design.weights @ rows(20))
    stray = abs(10 ** (0.2 / 20) * np.exp(2j * np.pi / 180) - 1) * abs(design.weights).sum()
    lobes = field[abs(SINES) >= np.sin(np.radians(19))].max() + stray
    assert design.met and 20 * np.log10(lobes / (field.max() * 10 ** (-0.2 / 20))) < -11.6


def test_a_yield_is_never_rounded_to_all_or_none():
    shares = 0, 2e-4, 0.5, 0.9996, 0.99996, 1
    assert [*map(percent, shares)] == ["0.0%", "0.02%", "50.0%", "99.96%", "99.996%", "100.0%"]


@pytest.mark.parametrize("seed", range(2))
def test_worst_margins_hold_for_ripple_and_absolute_limits(seed):
    rng, array = np.random.default_rng(seed), js.linear_array(10, spacing=0.4, element=js.Cosine())
    beam = js.Beam((86, 94), ripple_db=3, min_gain_dbi=5, min_eirp_dbw=10)
    mask = js.Mask(beam, js.Sidelobes((0, 60), level_dbi=0), js.Sidelobes((120, 180), eirp_dbw=5))
    weights, errors = chebwin(10, 25), js.Errors(amplitude_db=0.5, phase_deg=4, bounded=True)
    promised = js.verify(array, weights, mask, errors=errors).report.errors["worst_margins_db"]
    for _ in range(10):
        signs = rng.choice([-1, 1], (2, 10))
        built = weights * 10 ** (signs[0] / 40) * np.exp(1j * np.radians(4) * signs[1])
        # `verify` scales the strongest to 1, and a built amplifier keeps its error.
        lift = 20 * np.log10(abs(built).max())
        for own in js.verify(array, built, mask).report.margins[:-1]:
            margin = own.margin_db + lift * ("eirp" in own.region) - lift * ("[1]" in own.region)
            assert promised[f"mask.{own.region}"] <= margin
    assert min(promised.values()) > -2


@pytest.mark.slow
def test_a_spec_states_its_yield_and_check_and_tolerance_use_it(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        'array = {kind = "linear", count = 32, axis = "x"}\n'
        "mask = {beam = [{at = 0}], sidelobes = [{guard = 8, level_db = -20}]}\n"
        "errors = {phase_deg = 3, yield = 0.8}"
    )
    assert cli("run", "s.toml", "--out", "out")[1].startswith("Mask met for a yield of 80%")
    assert cli("check", "s.toml", "out/excitations.csv", "--set", "errors.phase_deg=6")[0] == 3
    assert 80 < float(cli("tolerance", "out", "--trials", 2000)[1].split()[1][:-1]) < 99
    assert "Fails in" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "Every error is zero"),
        ({"phase_deg": 1, "yield_fraction": 95}, "yield"),
        ({"failure_rate": 0.1, "bounded": True}, "no bound"),
        ({"phase_deg": 1, "bounded": True}, "where a beam peaks"),
        ({"subarray": js.Errors(phase_deg=1)}, "needs subarrays"),
    ],
)
def test_errors_with_no_meaning_are_refused(keys, words):
    with pytest.raises(js.InputError, match=words):
        js.synthesize(js.linear_array(8, axis="x"), pencil(20, -15), errors=js.Errors(**keys))
