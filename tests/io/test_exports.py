import csv
import json
import runpy
import shutil

import numpy as np
import pytest
from reference import ROOT, assert_close, db, line_db
from scipy.io import loadmat


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
def test_nec_confirms_a_design_from_its_embedded_patterns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(ROOT / "docs/examples/coupled_dipoles.py"))["sidelobe_db"]
    assert found["coupled"] == pytest.approx(-35, abs=0.2)
    assert found["ideal"] > -32


@pytest.fixture
def result(cli, tmp_path):
    (tmp_path / "p.csv").write_text(
        'name,z [wavelengths]\n=cmd(),-0.75\nb:1,-0.25\nc:1,0.25\n"d,1",0.75\n'
    )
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


@pytest.mark.slow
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
