import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from reference import CONFIGS, ROOT, line_db

import jaxsynth as js
from jaxsynth._io.files import write_files

PENCIL = """
[array]
kind = "linear"
count = 16
[mask]
over = "theta"
[[mask.beam]]
at = 90
[[mask.sidelobes]]
guard = 10
level_db = -20
"""


@pytest.fixture(autouse=True)
def spec_file(tmp_path):
    (tmp_path / "s.toml").write_text(PENCIL)


def test_run_writes_the_contracts_files_and_check_accepts_them(cli, tmp_path):
    assert cli("run", "s.toml", "--out", "out", "--set", "mask.sidelobes.level_db=-25")[0] == 0
    with (tmp_path / "out/excitations.csv").open() as file:
        header, *rows = csv.reader(file)
    table = np.array(rows, float)
    assert header == ["element", "x", "y", "z", "re", "im", "amplitude", "phase_deg"]
    assert table[:, 6].max() == pytest.approx(1, abs=1e-15)
    theta = np.linspace(0, 180, 9001)
    assert line_db(table[:, 4] + 1j * table[:, 5], theta)[abs(theta - 90) >= 10].max() < -24.95
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert (report["format"], report["met"], report["method"], report["seed"]) == (
        1,
        True,
        "auto",
        0,
    )
    assert report["spec"]["mask"]["sidelobes"][0]["level_db"] == -25
    assert report["spec"]["array"]["spacing"] == 0.5
    assert {"device", "versions", "figures", "margins"} <= report.keys()
    assert (tmp_path / "out/pattern.png").read_bytes().startswith(b"\x89PNG")
    assert cli("check", "s.toml", "out/excitations.csv")[0] == 0
    status, text = cli(
        "check",
        "s.toml",
        "out/excitations.csv",
        "--set",
        "mask.sidelobes[0].level_db=-40",
        "--out",
        "miss",
    )
    assert status == 3
    assert "mask.sidelobes[0] is exceeded by" in text
    assert json.loads((tmp_path / "miss/report.json").read_text())["met"] is False


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("array.cuont=3", "array.cuont is not a known key. Did you mean 'count'?"),
        ("array.kind=lineer", "array.kind is 'lineer'. Did you mean 'linear'?"),
        ("array.count=0", "array.count is 0"),
        ("array.count=1000000000000", "array.count is 1000000000000"),
        ("array.count=2.5", "array.count is 2.5"),
        ("array.count=true", "array.count is True"),
        ("array.count=", "array.count is missing"),
        ("array.spacing=nan", "array.spacing is nan"),
        ("array.spacing=-1", "array.spacing is -1"),
        ("array.spacing=1e9", "Check array.spacing"),
        ("array.spacing=5 mm", "needs a top-level frequency"),
        ("array.remove=[16]", "array.remove names element 16"),
        ("frequency=28", "with its unit"),
        ("mask.over=sideways", "mask.over is 'sideways'"),
        (
            "mask.sidelobes[0].level_db=30",
            "mask.sidelobes[0].level_db is 30, above the beam. Did you mean -30?",
        ),
        ("mask.sidelobes[4].level_db=-30", "cannot be set"),
        (
            "mask.sidelobes=[{span=[0,95],level_db=-20}]",
            "mask.sidelobes[0] overlaps or touches mask.beam[0]",
        ),
        ("mask.sidelobes.guard=200", "leaves no region"),
        (
            "mask.beam=[{span=[85,95],shape='csc2',horizon=90,ripple_db=1}]",
            "mask.beam[0].span [85, 95] reaches 90",
        ),
        ("mask.beam=[{span=[85,95]}]", "mask.beam[0].ripple_db is missing"),
        ("mask.beam={at=3}", "[[mask.beam]]"),
        ("mask.beam.at=[0,0]", "mask.beam[0].at"),
        ("excitation.dynamic_range=0.5", "excitation.dynamic_range is 0.5"),
        ("excitation={real=true,phase=[20,70]}", "excitation.phase contradicts real"),
        ("solve.minimize=ripple", "a pencil beam has none"),
        ("solve.method=magic", "solve.method is 'magic'"),
        ("solve.auto.start=3", "solve.auto.start is not a known key"),
        ("solve.seed=-1", "solve.seed is -1"),
    ],
)
def test_bad_input_gets_one_message_and_no_files(cli, tmp_path, setting, words):
    status, text = cli("run", "s.toml", "--out", "out", "--set", setting)
    assert status == 2
    assert words in text
    assert text.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_a_missing_or_broken_spec_is_bad_input(cli, tmp_path):
    assert cli("run", "none.toml") == (2, "error: none.toml: no such file. Check the path.\n")
    (tmp_path / "s.toml").write_text("[array\n")
    assert "line 1" in cli("run", "s.toml")[1]


def test_physical_lengths_become_wavelengths(tmp_path):
    (tmp_path / "s.toml").write_text('frequency = "28 GHz"\n' + PENCIL)
    array = js.load_spec(tmp_path / "s.toml", set={"array.spacing": "5.35 mm"}).array
    assert np.diff(array.positions[:, 2]) == pytest.approx(5.35e-3 * 28e9 / 299792458)


def test_every_bundled_example_is_listed_and_loads(cli, tmp_path):
    names = [line.split()[0] for line in cli("example")[1].splitlines()]
    assert sorted(names) == sorted(path.stem for path in CONFIGS.glob("*.toml"))
    for name in names:
        (tmp_path / "e.toml").write_text(cli("example", name)[1])
        assert len(js.load_spec("e.toml").array) > 1


def test_a_failed_write_leaves_earlier_files_whole(tmp_path, monkeypatch):
    write_files(tmp_path / "out", {"a": b"old", "b": b"old"})
    calls = []

    def full_disk(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(js.InputError, match="No space"):
        write_files(tmp_path / "out", {"a": b"new", "b": b"new"})
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == {
        "a": b"old",
        "b": b"old",
    }


def test_help_does_not_import_jax():
    printed = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxsynth", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "check" in printed.stdout
    assert not any(line.endswith(" jax") for line in printed.stderr.splitlines())


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(tmp_path):
    def call(*command, **options):
        return subprocess.run(
            [sys.executable, *map(str, command)],
            cwd=tmp_path,
            check=True,
            capture_output=True,
            **options,
        ).stdout

    call("-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    call("-m", "pip", "install", "--no-deps", "--target", "site", *tmp_path.glob("*.whl"))
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert (
        str(tmp_path) in call("-c", "import jaxsynth; print(jaxsynth.__file__)", env=env).decode()
    )
    assert (tmp_path / "site/jaxsynth/py.typed").exists()
    (tmp_path / "s.toml").write_bytes(call("-m", "jaxsynth", "example", "cosecant-16", env=env))
    assert b"Mask met" in call("-m", "jaxsynth", "run", "s.toml", "--out", "out", env=env)
