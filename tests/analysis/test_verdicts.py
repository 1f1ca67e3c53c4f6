"""Verdicts and figures where they are easily wrong: edges, orientations and stated limits."""

import json
from pathlib import Path

import numpy as np
import pytest
from reference import db, field, unit
from scipy.signal.windows import chebwin
from scipy.spatial.transform import Rotation

import jaxsynth as js


def pencil(at, guard, level_db, **domain):
    return js.Mask(js.Beam(at=at), js.Sidelobes(guard=guard, level_db=level_db), **domain)


def steered(array, taper, vector):
    return taper * np.exp(-2j * np.pi * array.positions @ vector)


def turned(array, rotation, **given):
    matrix = rotation.as_matrix()
    return js.AntennaArray(array.positions @ matrix.T, normal=matrix[:, 2], **given)


@pytest.mark.parametrize("tilt", [0, 30, -50, 90, 180])
def test_a_cut_sees_a_grating_lobe_on_the_far_side_of_a_tilted_panel(tilt):
    panel = js.rectangular_array((16, 2), spacing=0.8)
    array = turned(panel, Rotation.from_euler("y", tilt, degrees=True), element=js.Cosine())
    weights = steered(array, np.tile(chebwin(16, 30), 2), unit(tilt + 40))
    off = np.linspace(-90, 0, 9001)
    lobe = db(field(array.positions, weights, unit(tilt + off)) * np.cos(np.radians(off))).max()
    beam = db(weights.size * abs(weights).mean() * np.cos(np.radians(40)))
    design = js.verify(array, weights, pencil(tilt + 40, 15, -25))
    assert not design.met
    assert design.report.figures["sidelobe_db"] == pytest.approx(lobe - beam, abs=0.01)


def test_a_span_behind_a_panel_widens_its_cut():
    array, weights = js.linear_array(8, axis="x"), chebwin(8, 30)
    front = js.Beam(at=0), js.Sidelobes(guard=30, level_db=-29)
    assert js.verify(array, weights, js.Mask(*front)).met
    behind = js.verify(array, weights, js.Mask(*front, js.Sidelobes((170, 180), -3)))
    assert behind.report.figures["sidelobe_db"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("element", [js.Cosine(), js.Patch(polarization="theta")])
def test_a_difference_beam_at_broadside_has_opposed_lobes(element):
    array = js.linear_array(16, axis="x", element=element)
    mask = js.Mask(js.Beam(at=0, difference=True), js.Sidelobes(guard=20, level_db=-20))
    assert js.verify(array, js.tapers.zolotarev(16, -25), mask).met


@pytest.mark.parametrize("exponent", [0, 0.1, 0.25, 0.5])
def test_a_lobe_against_the_horizon_is_read_at_its_top(exponent):
    taper, theta = chebwin(48, 40), np.linspace(20, 90 - 1e-7, 70001)
    row = js.linear_array(48, spacing=0.97, axis="x").positions
    lobes = field(row, taper, unit(theta)) * np.cos(np.radians(theta)) ** exponent
    array = js.rectangular_array(48, spacing=0.97, element=js.Cosine(exponent))
    found = js.verify(array, np.outer(taper, taper).ravel(), pencil((0, 0), 0.1, -25))
    expected = db(lobes).max() - db(taper.sum())
    assert found.report.figures["sidelobe_db"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("pole", [0, 180])
def test_a_lobe_on_a_pole_is_found(pole):
    array = js.AntennaArray(js.hexagonal_array(6).positions, normal=unit(pole), element=js.Cosine())
    design = js.verify(array, np.ones(len(array)), js.Mask(js.Beam(at=(pole, 0)), over="sphere"))
    assert design.report.margins[-1].value_db == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("angles", [(0, 0, 0), (90, 90, 0), (25, 60, 40), (45, 0, 0)])
def test_a_panel_has_the_beamwidths_of_its_sides_however_it_is_turned(angles):
    rotation = Rotation.from_euler("zyz", angles, degrees=True)
    array = turned(js.rectangular_array((10, 4)), rotation, element=js.Cosine(0))
    x, y, z = rotation.apply([0, 0, 1])
    at = np.degrees([np.arccos(z), np.arctan2(y, x)])
    figures = js.verify(array, np.ones(40), js.Mask(js.Beam(at=at), over="sphere")).report.figures
    theta = np.linspace(0, 20, 20001)
    rows = (js.linear_array(count, axis="x").positions for count in (10, 4))
    halves = [theta[abs(field(r, np.ones(len(r)), unit(theta))) > len(r) / 2**0.5] for r in rows]
    found = sorted([figures["beamwidth_u_deg"], figures["beamwidth_v_deg"]])
    assert found == pytest.approx([2 * half.max() for half in halves], abs=0.01)


@pytest.mark.parametrize(
    "array", [js.rectangular_array((6, 8)), js.arc_array(14, radius=1.1)], ids=["lattice", "ring"]
)
def test_a_lobe_off_the_cut_is_noted_and_sets_the_peak_gain(array, tmp_path):
    weights = steered(array, 1, unit(12, 90))
    design = js.verify(array, weights, js.Mask(js.Beam(at=0)))
    figures, above = design.report.figures, db(len(array) / weights.sum())
    assert figures["peak_directivity_dbi"] - figures["directivity_dbi"] == pytest.approx(
        above, abs=0.01
    )
    assert any(f"{above:.2f} dB above the beam" in note for note in design.notes)
    design.export(tmp_path / "a.msi", "msi", frequency=1e9)
    assert f"GAIN {figures['peak_directivity_dbi']:.2f} dBi" in (tmp_path / "a.msi").read_text()


@pytest.mark.parametrize("bits", [3, 14, 16])
def test_a_phase_between_two_steps_is_not_met(bits):
    def met(steps):
        weights = np.exp(2j * np.pi * np.array([0, 1, steps]) / 2**bits)
        anything = js.Mask(js.Beam((0, 180), ripple_db=200))
        limits = js.Excitation(phase_bits=bits)
        return js.verify(js.linear_array(3), weights, anything, excitation=limits).met

    assert met(2)
    assert not met(2.3)


@pytest.mark.parametrize(
    ("limits", "met"),
    [
        ({"phase": (-100, 100)}, False),
        ({"phase": (-170, 170)}, True),
        ({"real": True}, False),
        ({"symmetric": True}, False),
        ({"symmetric": "conjugate"}, True),
        ({"real": True, "symmetric": True}, True),
    ],
)
def test_the_limits_hold_for_the_steered_weights(limits, met):
    """Ten degrees of scan turns the end elements by 109 degrees."""
    array, limits = js.linear_array(8), js.Excitation(**limits)
    design = js.verify(array, np.ones(8), js.Mask(js.Beam(at=90)), excitation=limits, scan=[100])
    assert design.met == met
    assert met or design.report.violations[0].endswith("scanned to 100.")


def test_subarrays_are_scanned_with_one_phase_each():
    array, theta = js.linear_array(16), np.linspace(0, 180, 36001)
    limits, mask = js.Excitation(subarray_size=2), pencil(90, 12, -5)
    design = js.verify(array, np.ones(16), mask, excitation=limits, scan=[75])
    centres = np.repeat(array.positions.reshape(8, 2, 3).mean(axis=1), 2, axis=0)
    weights = np.exp(-2j * np.pi * centres @ unit(75))
    levels = db(field(array.positions, weights, unit(theta)))
    expected = levels[theta > 120].max() - db(field(array.positions, weights, unit(75)))
    assert design.report.figures["sidelobe_db"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("x", "z", "cause"),
    [
        (0, [-1.1, -0.3, 0.4, 1.1], None),
        (0, [-1.1, -0.3, 0.3, 1.1], "min_spacing"),
        (0, [-1.3, -0.4, 0.4, 1.3], "aperture"),
        (0.2, [-1.1, -0.3, 0.4, 1.1], "left the array's line"),
    ],
)
def test_check_holds_a_layout_to_the_spec(cli, x, z, cause):
    Path("s.toml").write_text(
        'array = {kind = "linear", count = 4, spacing = 0.7}\nmask.beam = [{at = 90}]\n'
        'solve = {method = "positions", positions = {aperture = 2.5, min_spacing = 0.7}}'
    )
    rows = [f"{x * (n == 0)},0,{place},1,0\n" for n, place in enumerate(z)]
    Path("w.csv").write_text("x,y,z,re,im\n" + "".join(rows))
    status, printed = cli("check", "s.toml", "w.csv")
    assert status == (3 if cause else 0)
    assert not cause or cause in printed


@pytest.mark.slow
@pytest.mark.parametrize("errors", [{"amplitude_db": 0.5, "phase_deg": 3}, {"position": 0.01}])
def test_each_close_trial_gets_the_verifiers_own_verdict(errors, monkeypatch):
    array, taper = js.rectangular_array(6), chebwin(6, 22)
    design = js.verify(array, np.outer(taper, taper).ravel(), pencil((0, 0), 0.45, -20.5))
    found = design.tolerance(**errors, trials=100)
    monkeypatch.setattr("jaxsynth._tolerance.trials.FIRST_VERIFIED", 200)
    every = design.tolerance(**errors, trials=100)
    assert 0.05 < every.yield_fraction < 0.95
    assert np.array_equal(found.excess_db <= 0.05, every.excess_db <= 0.05)


@pytest.mark.parametrize(
    ("array", "at", "guard", "most"),
    [
        (js.linear_array(16, spacing=0.8), 50, 12, 1 / (1 + np.cos(np.radians(50)))),
        (js.rectangular_array(8, spacing=(0.5, 0.9)), (0, 0.4), 0.3, 1 / 1.4),
        (js.hexagonal_array(4, spacing=1.1), (0, 0.3), 0.2, 2 / 3**0.5 / 1.3),
    ],
)
def test_a_grating_lobe_is_named_with_a_spacing_that_keeps_it_out(array, at, guard, most):
    vector = unit(at) if np.ndim(at) == 0 else np.array([*at, 0])
    note = js.verify(array, steered(array, 1, vector), pencil(at, guard, -12)).notes[0]
    assert note.startswith("No excitation can meet the mask: a grating lobe")
    assert 0.75 * most < advised_spacing(note) < most


@pytest.mark.parametrize("tilt", [0, 10])
@pytest.mark.parametrize("count", [(16, 1), (12, 12)])
def test_a_grating_lobe_of_inexact_positions_is_named_but_proves_nothing(rng, count, tilt):
    panel = js.rectangular_array(count, spacing=(spacing := 0.81234))
    places = Rotation.from_euler("y", tilt, degrees=True).apply(panel.positions.copy())
    copy = tilt + np.degrees(np.arcsin(np.sin(np.radians(40 - tilt)) - 1 / spacing))

    def notes(positions):
        array = js.AntennaArray(positions)
        return js.verify(array, steered(array, 1, unit(40)), pencil(40, 12, -10)).notes

    for positions in places.round(3), places + rng.uniform(-1.5e-3, 1.5e-3, places.shape):
        cause, _, place = notes(positions)[0].partition(" of mask.beam[0] at theta = ")
        assert cause == "The mask is missed: a grating lobe"
        assert float(place.partition("°")[0]) == pytest.approx(copy, abs=0.1)
    assert "grating" not in str(notes(places + rng.uniform(-0.1, 0.1, places.shape)))


@pytest.mark.slow
def test_a_mirror_lobe_makes_a_mask_impossible(tmp_path):
    design = js.synthesize(js.linear_array(8, axis="x"), pencil(60, 25, -15, over="phi"))
    design.save(tmp_path)
    assert "a mirror lobe of mask.beam[0] at phi = -60.00° stays 15.0 dB over" in repr(design)
    assert json.loads((tmp_path / "report.json").read_text())["stop"] == "impossible"


@pytest.mark.parametrize("angle", [75, 85, 90])
def test_a_guard_that_widens_with_a_scan_hides_no_grating_lobe(angle):
    array = js.linear_array(16, axis="x", spacing=0.7)
    mask = js.Mask(js.Beam(at=0), js.Sidelobes(guard=12, level_db=-20))
    design = js.verify(array, js.tapers.dolph_chebyshev(16, -25), mask, scan=[angle])
    assert design.report.figures["sidelobe_db"] == pytest.approx(0, abs=0.01)
    copy = np.degrees(np.arcsin(np.sin(np.radians(angle)) - 1 / 0.7))
    assert f"grating lobe of mask.beam[0] at theta = {copy:.2f}" in design.notes[0]


@pytest.mark.parametrize(("tilt", "phi"), [(5, 0), (0.5, 0), (-5, 0), (0, 180), (0, 91)])
def test_an_isotropic_column_faces_the_side_that_its_beam_is_on(tilt, phi):
    array = js.AntennaArray(0.5 * np.arange(16)[:, None] * unit(tilt))
    mask = js.Mask(js.Beam(at=90 + tilt), js.Sidelobes(guard=12, level_db=-25), phi=phi)
    design = js.verify(array, js.tapers.dolph_chebyshev(16, -30), mask)
    assert design.met
    assert design.report.figures["sidelobe_db"] == pytest.approx(-30, abs=0.01)


def test_a_grating_lobe_of_an_oblong_lattice_gets_a_spacing_for_each_axis():
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.2, level_db=-10))
    note = js.verify(js.rectangular_array(8, spacing=(1, 1.2)), np.ones(64), mask).notes[0]
    assert "by 0.83 wavelengths or less" in note and "are 1 by 1.2 apart" in note


@pytest.mark.parametrize("spacing", [(0.8, 0.6), (0.6, 0.8)])
def test_an_upright_panel_meets_its_mask_at_the_spacings_advised(spacing):
    def verified(spacing):
        array = js.rectangular_array(16, spacing=spacing, plane="yz", element=js.Cosine(0.5))
        at, vector = ((0, 50), unit(40)) if spacing[1] > spacing[0] else ((50, 0), unit(90, 50))
        return js.verify(array, steered(array, 1, vector), pencil(at, 14, -10, over="az-el"))

    advised = verified(spacing).notes[0].partition("Spacings of ")[2].split()
    assert "are {} by {} apart".format(*spacing) in " ".join(advised)
    assert verified((float(advised[0]), float(advised[2]))).met


@pytest.mark.parametrize("spacing", [1.5, 4, 8])
@pytest.mark.parametrize("at", [(0.5, 0.5), (0.8, 0.2), (0.5, 0)])
def test_the_spacing_advised_for_a_wide_lattice_keeps_the_first_orders_out(spacing, at):
    array = js.rectangular_array(6, spacing=spacing)
    note = js.verify(array, steered(array, 1, np.r_[at, 0]), pencil(at, 0.05, -10)).notes[0]
    most = 1 / (at[0] + np.sqrt(1 - at[1] ** 2))
    assert 0.9 * most < advised_spacing(note) < most


def excess_db(note):
    return float(note.partition(" dB over")[0].split()[-1])


def advised_spacing(note):
    return float(note.partition(" wavelengths or less")[0].split()[-1])


@pytest.mark.parametrize("shape", [{"difference": True}, {"pointing": 3}])
def test_rounding_does_not_lower_the_grating_lobe_of_a_beam_that_may_peak_anywhere(shape):
    exact = js.linear_array(16, axis="x", spacing=0.81234)
    taper = np.sign(exact.positions[:, 0]) if "difference" in shape else 1
    mask = js.Mask(js.Beam(at=30, **shape), js.Sidelobes(guard=14, level_db=-8))
    for array in exact, js.AntennaArray(exact.positions.round(3)):
        note = js.verify(array, steered(array, taper, unit(30)), mask).notes[0]
        assert "a grating lobe" in note and excess_db(note) == pytest.approx(8, abs=0.15)


@pytest.mark.parametrize("spacing", [1.7, 2.6])
def test_the_spacing_advised_in_a_cut_is_the_same_whichever_order_of_lobe_is_worst(rng, spacing):
    x, y = np.repeat(spacing * np.arange(10), 4), rng.uniform(0, 3, 40)
    array, mask = js.AntennaArray(np.c_[x, y, 0 * x]), pencil(20, 5, -10)
    note = js.verify(array, steered(array, 1, unit(20)), mask).notes[0]
    assert f"are {spacing} apart" in note
    assert advised_spacing(note) == pytest.approx(1 / (1 + np.sin(np.radians(25))), abs=0.02)


@pytest.mark.parametrize("turn", [0, 30, 90])
def test_a_rounded_hexagon_is_described_by_its_elements_spacing(turn):
    exact = turned(js.hexagonal_array(4, spacing=1.6), Rotation.from_euler("z", turn, degrees=True))
    array = js.AntennaArray(exact.positions.round(3))
    note = js.verify(array, steered(array, 1, unit(30)), pencil(30, 12, -10)).notes[0]
    assert "are 1.6 apart" in note


def test_a_wide_band_makes_no_mirror_of_an_array_with_depth():
    x, z = 0.03 * np.arange(24), 0.003 * (-1) ** np.arange(24)
    array, mask = js.AntennaArray(np.c_[x, z, 0 * x]), pencil(90, 30, -20, over="phi")
    notes = js.verify(array, np.ones(24), mask, band=[15]).notes
    assert "mirror" not in str(notes)


def test_a_line_over_an_area_is_told_of_its_cone_and_not_to_change_elements():
    array = js.linear_array(8, axis="x", element=js.Cosine())
    note = js.verify(array, np.ones(8), pencil((0, 0), 0.3, -12)).notes[0]
    assert "a cone round its axis" in note and "cosine" not in note
