import csv
import json
import runpy
import shutil

import numpy as np
import pytest
from reference import ROOT, assert_close, db, line_db
from scipy.io import loadmat
from scipy.signal.windows import chebwin

import jaxsynth as js

pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")
THETA = np.linspace(0, 180, 18001)
LINE = js.linear_array(16)
PENCIL = js.Mask(js.Beam(at=90), js.Sidelobes(guard=12, level_db=-20))


@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
def test_nec_confirms_a_design_from_its_embedded_patterns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(ROOT / "docs/examples/coupled_dipoles.py"))["sidelobe_db"]
    assert found["coupled"] == pytest.approx(-35, abs=0.2)
    assert found["ideal"] > -32


def test_optimised_codes_beat_rounding_by_3_db():
    array, far = js.linear_array(64), abs(THETA - 73) >= 2.8
    steered = chebwin(64, 30) * np.exp(-2j * np.pi * array.positions[:, 2] * np.cos(np.radians(73)))
    rounded = abs(steered) * np.exp(1j * np.pi / 8 * np.round(np.angle(steered) / (np.pi / 8)))
    mask = js.Mask(js.Beam(at=73), js.Sidelobes(guard=2.8, level_db=-30))
    design = js.synthesize(
        array, mask, excitation=js.Excitation(phase_bits=4), method="dolph_chebyshev"
    )
    assert line_db(design.weights, THETA)[far].max() < line_db(rounded, THETA)[far].max() - 3
    assert_close(
        design.weights,
        abs(design.weights) * np.exp(1j * np.pi / 8 * design.codes["phase_code"]),
        1e-12,
    )


def test_codes_keep_every_other_limit_and_are_saved(tmp_path):
    limits = js.Excitation(
        phase_bits=5,
        attenuator_step_db=1.5,
        attenuator_range_db=7,
        smoothness=1.3,
        symmetric="conjugate",
    )
    design = js.synthesize(
        LINE,
        js.Mask(js.Beam(at=80), js.Sidelobes(guard=12, level_db=-18)),
        excitation=limits,
        method="projections",
    )
    design.save(tmp_path)
    _, turns, steps = np.loadtxt(tmp_path / "codes.csv", delimiter=",", skiprows=1).T
    assert design.met
    assert_close(design.weights, 10 ** (-1.5 * steps / 20) * np.exp(2j * np.pi * turns / 32), 1e-12)
    assert (steps.min(), steps.max() <= 4, abs(np.diff(steps)).max() <= 1) == (0, True, True)
    assert not ((turns + turns[::-1]) % 32).any()
    assert not js.verify(LINE, design.weights * np.exp(0.01j), design.mask, excitation=limits).met


def test_subarrays_share_a_weight_and_failed_elements_are_solved_round():
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=12, level_db=-19))
    design = js.synthesize(
        LINE, mask, excitation=js.Excitation(subarray_size=2, failed=[3]), method="gradient"
    )
    weights = design.weights
    assert line_db(weights, THETA)[abs(THETA - 90) >= 12].max() < -18.95
    assert weights[3] == 0 != weights[2]
    assert np.array_equal(np.delete(weights[::2], 1), np.delete(weights[1::2], 1))


def test_monte_carlo_mean_power_is_the_closed_form():
    weights = chebwin(16, 35)
    design = js.verify(LINE, weights, PENCIL)
    found = design.tolerance(
        amplitude_db=0.5, phase_deg=5, position=0.01, failure_rate=0.03, trials=4000
    )
    gain, turn = (0.5 / 8.686) ** 2, np.radians(5) ** 2 + (2 * np.pi * 0.01) ** 2
    coherent = 0.97**2 * np.exp(gain - turn)
    floor = (0.97 * np.exp(2 * gain) - coherent) * (weights**2).sum() / weights.sum() ** 2
    expected = coherent * 10 ** (line_db(weights, found.points[:, 0]) / 10) + floor
    np.testing.assert_allclose(found.mean_db, 10 * np.log10(expected), atol=0.35)
    assert (found.percentiles_db[99] > found.percentiles_db[50]).all()


def test_the_yield_is_that_of_independent_trials_and_a_seed_repeats(rng):
    design = js.verify(LINE, chebwin(16, 26), PENCIL)
    found = design.tolerance(amplitude_db=1.2, trials=1500, seed=5)
    theta = THETA[::20]
    own = [
        line_db(design.weights * 10 ** (rng.normal(0, 1.2, 16) / 20), theta)[
            abs(theta - 90) >= 12
        ].max()
        < -19.95
        for _ in range(1500)
    ]
    assert 0.2 < found.yield_fraction == pytest.approx(np.mean(own), abs=0.06)
    assert np.array_equal(
        found.excess_db, design.tolerance(amplitude_db=1.2, trials=1500, seed=5).excess_db
    )


@pytest.fixture
def result(cli, tmp_path):
    (tmp_path / "p.csv").write_text('name,z\n=cmd(),-0.75\nb:1,-0.25\nc:1,0.25\n"d,1",0.75\n')
    (tmp_path / "s.toml").write_text(
        'frequency = "3 GHz"\narray = {kind = "file", path = "p.csv"}\nmask.beam = [{at = 100}]'
    )
    weights = np.array([0.5, 1, 1, 0.5]) * np.exp(
        1j * np.pi * np.arange(4) * np.sin(np.radians(10))
    )
    (tmp_path / "w.csv").write_text("re,im\n" + "".join(f"{w.real},{w.imag}\n" for w in weights))
    assert cli("check", "s.toml", "w.csv", "--out", "out")[0] == 0
    return weights


def exported(cli, tmp_path, name, *options):
    status, text = cli("export", "out", "--format", name, "--out", "e", *options)
    assert status == 0, text
    return tmp_path / "e"


def test_weight_exports_carry_the_weights(cli, tmp_path, result):
    for name, power in (("hfss", 2), ("hfss-terminal", 1)):
        header, *rows = csv.reader(exported(cli, tmp_path, name).read_text().splitlines())
        assert (header, [row[0] for row in rows]) == (
            ["Source", "Magnitude", "Phase"],
            ["'=cmd()", "b:1", "c:1", "d,1"],
        )
        assert_close(
            [
                float(m) ** (1 / power) * np.exp(1j * np.radians(float(p.removesuffix("deg"))))
                for _, m, p in rows
            ],
            result,
            1e-12,
        )
    table = np.loadtxt(exported(cli, tmp_path, "cst"))
    assert_close(table[:, 3], np.array([-0.75, -0.25, 0.25, 0.75]) * 299792458 / 3e9, 1e-12)
    assert_close(table[:, 4] * np.exp(1j * np.radians(table[:, 5])), result, 1e-12)
    assert_close(loadmat(exported(cli, tmp_path, "mat"))["weights"][:, 0], result, 1e-15)
    assert_close(np.load(exported(cli, tmp_path, "npz"))["weights"], result, 1e-15)
    assert exported(cli, tmp_path, "nec", "--segment", 6).read_text().split()[:6] == [
        "EX",
        "0",
        "1",
        "6",
        "0",
        "5.000000000E-01",
    ]


def test_pattern_exports_carry_the_pattern(cli, tmp_path, result):
    table = np.loadtxt(exported(cli, tmp_path, "pattern"), delimiter=",", skiprows=1)
    np.testing.assert_allclose(
        db(table[:, 1] + 1j * table[:, 2]).clip(-80),
        line_db(result, table[:, 0]).clip(-80),
        atol=1e-3,
    )
    lines = exported(cli, tmp_path, "msi").read_text().splitlines()
    vertical = np.loadtxt(lines[lines.index("VERTICAL 360") + 1 :])
    assert (len(vertical), np.argmin(vertical[:90, 1])) == (360, 10)
    assert f"GAIN {10 * np.log10(9 / 2.5):.2f} dBi" in lines


def test_the_tolerance_command_writes_its_files_and_an_edited_result_is_refused(
    cli, tmp_path, result
):
    assert "Yield" in cli("tolerance", "out", "--phase-deg", 3, "--trials", 50)[1]
    assert len(json.loads((tmp_path / "out/tolerance.json").read_text())["excess_db"]) == 50
    assert (tmp_path / "out/tolerance.png").exists()
    with (tmp_path / "out/excitations.csv").open("a") as file:
        file.write("4,0,0,0,1,0,1,0\n")
    status, text = cli("export", "out", "--format", "hfss")
    assert (status, "has changed since it was verified" in text) == (2, True)
