"""A folder holds one whole design, and nothing of the user's is lost from it."""

import csv
import hashlib
import itertools
import json
import os
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import shapely
from reference import ROOT, assert_close, unit
from solver_files import ffe

import jaxsynth as js
from jaxsynth._io.files import settle, write_files

MASK = js.Mask(js.Beam(at=90), js.Sidelobes(guard=40, level_db=-10))
SPEC = """array = {kind = "file", path = "p.csv"}
mask.beam = [{at = 90}]
solve.method = "max_directivity"
"""


@pytest.fixture(autouse=True)
def quick_pictures(monkeypatch, tmp_path):
    monkeypatch.setattr(js.Design, "_repr_png_", lambda design: design.weights.tobytes())
    (tmp_path / "s.toml").write_text(SPEC)
    (tmp_path / "p.csv").write_text("z\n0\n0.5\n1\n1.5\n")


def design(edge, **limits):
    return js.verify(
        js.linear_array(4), [edge, 1, 1, edge], MASK, excitation=js.Excitation(**limits)
    )


def content(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_save_killed_at_any_step_leaves_the_old_design_or_the_new(tmp_path, monkeypatch):
    old, new, out, seen = design(0.5, phase_bits=3), design(0.8), tmp_path / "out", set()
    old.save(out)
    old.export(out / "export-hfss.csv", "hfss")
    copies = itertools.count()

    def copying(step):
        """What a kill just before this step would leave."""

        def call(*arguments, **keywords):
            if str(tmp_path / "killed") not in str(arguments):
                shutil.copytree(out, tmp_path / "killed" / f"{next(copies)}", symlinks=True)
            return step(*arguments, **keywords)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink", "rmdir", "fsync"):
            patch.setattr(os, name, copying(getattr(os, name)))
        new.save(out)
    assert next(copies) > 30
    for folder in (tmp_path / "killed").iterdir():
        edge, files = js.load_result(folder).weights[0].real, content(folder)
        listed = json.loads(files["report.json"])["files"]
        assert all(hashlib.sha256(files[name]).hexdigest() == listed[name] for name in listed)
        assert edge == 0.5 or files.keys() == {"report.json", *listed}
        assert edge == 0.8 or {"export-hfss.csv", "codes.csv", "pattern.png"} <= files.keys()
        seen.add(edge)
        new.save(folder)
        assert {path.name for path in folder.iterdir()} == content(out).keys()
    assert seen == {0.5, 0.8}


@pytest.mark.parametrize("name", ["excitations.csv", "report.json", "codes.csv", "pattern.png"])
def test_a_file_that_another_program_holds_is_named_and_nothing_changes(
    tmp_path, monkeypatch, name
):
    design(0.5, phase_bits=3).save(out := tmp_path / "out")
    before, replace = content(out), os.replace

    def unless_held(source, target):
        if out / name in (Path(source), Path(target)):
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", unless_held)
    with pytest.raises(js.InputError, match=f"{name} cannot be replaced.*close it"):
        design(0.8).save(out)
    assert content(out) == before and {path.name for path in out.iterdir()} == before.keys()


def test_a_save_that_is_cut_short_never_mixes_two_designs(tmp_path, monkeypatch):
    """By Ctrl-C, which undoes it at once, or by a kill, which the next save makes good."""
    old, new, replace = (
        {"a": b"1", "b": b"1", "c": b"1"},
        {"a": b"2", "b": b"2", "d": b"2"},
        os.replace,
    )
    for last in range(6):
        write_files(out := tmp_path / f"out{last}", old)
        steps, killed = itertools.count(), tmp_path / f"killed{last}"

        def cut(*paths, steps=steps, last=last, out=out, killed=killed):
            replace(*paths)
            if next(steps) == last:
                shutil.copytree(out, killed)
                raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(os, "replace", cut)
            write_files(out, new, stale=["c"])
        assert len({*content(killed).values()}) <= 1
        settle(killed)
        assert content(out) == content(killed) == old


def test_the_weights_are_on_disk_before_the_picture_is_drawn(tmp_path, monkeypatch):
    def fail(_):
        raise RuntimeError(f"the edge is {js.load_result(tmp_path / 'out').weights[0].real}")

    monkeypatch.setattr(js.Design, "_repr_png_", fail)
    with pytest.warns(UserWarning, match="has no picture.*the edge is 0.5"):
        design(0.5).save(tmp_path / "out")


def test_no_input_and_no_strangers_file_is_replaced(cli, tmp_path):
    assert cli("run", "s.toml")[0] == 0
    (tmp_path / "report.json").write_text("{}")
    before = content(tmp_path), content(tmp_path / "out")
    for words, reason in (
        ("run s.toml --out .", "not part of a jaxsynth result"),
        ("check s.toml out/excitations.csv --out out", "is an input"),
        ("export out --format hfss --out p.csv", "is an input"),
        ("export out --format npz --out s.toml", "is an input"),
        ("export out --format hfss --out out/pattern.png", "a design's own files"),
    ):
        status, printed = cli(*words.split())
        assert (status, reason in printed) == (2, True), printed
    assert (content(tmp_path), content(tmp_path / "out")) == before


def test_an_export_replaces_its_own_and_moves_a_strangers_file_aside(tmp_path):
    (path := tmp_path / "w.csv").write_text("mine")
    with pytest.warns(UserWarning, match="moved to"):
        design(0.5).export(path, "hfss")
    design(0.8).export(path, "hfss-terminal")
    assert content(tmp_path / "jaxsynth-kept") == {"w.csv": b"mine"}
    assert "0.8" in path.read_text()


def test_a_new_design_clears_what_was_made_from_the_old_one(cli, tmp_path):
    cli("run", "s.toml")
    assert cli("export", "out", "--format", "hfss")[0] == 0
    (tmp_path / "out/notes.txt").write_text("mine")
    with pytest.warns(UserWarning, match="not of the design that is saved beside it"):
        (new := design(0.8)).export(tmp_path / "out/new.csv", "hfss")
    new.save(tmp_path / "out")
    assert {"notes.txt", "new.csv"} <= content(tmp_path / "out").keys()
    assert not list((tmp_path / "out").rglob("export-*"))


def test_an_export_does_not_outlive_its_design_in_a_folder_with_no_result(tmp_path):
    design(0.5).export(tmp_path / "out/export-hfss.csv", "hfss")
    design(0.8).save(tmp_path / "out")
    assert content(tmp_path / "out").keys().isdisjoint({"export-hfss.csv"})


def test_an_edited_export_and_an_annotated_report_are_kept(tmp_path):
    design(0.5).save(out := tmp_path / "out")
    design(0.5).export(out / "w.csv", "hfss")
    edited = {
        "w.csv": (out / "w.csv").read_bytes().replace(b"\n", b"\r\n"),
        "report.json": (out / "report.json").read_bytes().replace(b'"notes": [', b'"notes": ["ok"'),
    }
    for name, data in edited.items():
        (out / name).write_bytes(data)
    with pytest.warns(UserWarning, match="moved to"):
        design(0.8).save(out)
    assert content(out / "jaxsynth-kept") == edited
    assert not (out / "w.csv").exists()


@pytest.mark.filterwarnings("ignore:This design does not meet")
@pytest.mark.parametrize("from_file", [False, True])
def test_a_design_that_is_reopened_and_saved_keeps_its_exports(cli, tmp_path, from_file):
    source, mask = (js.load_spec("s.toml"), None) if from_file else (js.linear_array(4), MASK)
    (first := js.verify(source, [0.3, 0.7j, 0.9, 0.1], mask)).save("out")
    first.export("out/export-npz.npz", "npz")
    assert cli("export", "out", "--format", "hfss")[0] == 0
    result = js.load_result("out")
    js.verify(result.spec(), result.weights).save("out")
    assert {"export-npz.npz", "export-hfss.csv"} <= content(tmp_path / "out").keys()
    js.verify(js.linear_array(4, element=js.Cosine(2)), result.weights, MASK).save("out")
    assert not list((tmp_path / "out").rglob("export-*"))


def test_weights_read_in_python_are_an_input_and_are_in_the_report(tmp_path):
    design(0.5).export(path := tmp_path / "w.csv", "hfss")
    spec = js.load_spec(tmp_path / "s.toml")
    checked = js.verify(spec, spec.read_weights(path))
    assert checked.report.readings[-1].startswith("w.csv")
    with pytest.raises(js.InputError, match="is an input"):
        checked.export(path, "npz")
    assert len(js.verify(spec, np.ones(4)).report.readings) == 1


def test_the_excitations_of_a_thinned_array_serve_as_positions(tmp_path):
    js.verify(js.linear_array(4), [1, 0, 1, 1], MASK).save(tmp_path / "out")
    spec = js.load_spec(tmp_path / "s.toml", set={"array.path": "out/excitations.csv"})
    assert spec.array.positions[:, 2].tolist() == [-0.75, -0.25, 0.25, 0.75]


def test_a_class_that_cannot_be_stored_is_named_on_saving(tmp_path):
    @jax.tree_util.register_static
    class Homemade(js.Isotropic):
        pass

    with pytest.warns(UserWarning, match="Homemade cannot be stored"):
        js.verify(js.linear_array(4, element=Homemade()), np.ones(4), MASK).save(tmp_path / "out")
    with pytest.raises(js.InputError, match="Build the array and the mask again"):
        js.load_result(tmp_path / "out").spec()


def test_a_folder_of_the_first_release_can_be_run_over(cli, tmp_path):
    out = shutil.copytree(ROOT / "tests/format1/result", tmp_path / "out")
    (out / "tolerance.json").write_text("{}")
    with pytest.warns(UserWarning, match="tolerance.json is not the new design's"):
        assert cli("run", "s.toml")[0] == 0
    assert content(out).keys() == {"excitations.csv", "report.json", "pattern.png", "report.html"}
    assert content(out / "jaxsynth-kept") == {"tolerance.json": b"{}"}


def test_no_cell_is_a_formula(cli, tmp_path):
    cli("sweep", "s.toml", "--vary", 'solve.method=["max_directivity", "=1+1", "@a"]')
    js.verify(js.linear_array(2), [1, -1j], MASK).export(
        tmp_path / "e.csv", "hfss", names=["+a", "b"]
    )
    text = (tmp_path / "out/sweep.csv").read_text() + (tmp_path / "e.csv").read_text()
    cells = [cell for row in csv.reader(text.splitlines()) for cell in row]
    assert {"'=1+1", "'@a", "'+a", "270.0deg"} <= set(cells)


def python_problems(tmp_path):
    (path := tmp_path / "a.ffe").write_text(ffe(np.zeros(3)))
    line = js.linear_array(4)
    read = js.read_patterns(line, path)
    path.unlink()
    ring = shapely.Point(0, 0).buffer(0.3).difference(shapely.Point(0, 0).buffer(0.1))
    curved = js.Beam((80, 110), ripple_db=9, shape=lambda theta: -3 * np.sin(theta / 9))
    seam = js.Mask(js.Beam((350, 10), ripple_db=3), js.Nulls([60, 70], -9), over="phi", theta=80)
    return [
        (
            line,
            [js.Mask(curved), MASK],
            {"excitation": js.Excitation(failed=[1], subarrays=list("aabb"))},
        ),
        (
            js.rectangular_array(2, element=js.Patch(feed="rhcp")),
            js.Mask(js.Beam(polygon=ring, ripple_db=2), cross_polar_db=-9),
            {},
        ),
        (read, MASK, {"band": {1: read, 1.1: read.moved(1.1 * line.positions)}, "scan": [100]}),
        (js.arc_array(4, radius=1, step=25, element=js.Cosine(2)), seam, {}),
    ]


@pytest.mark.parametrize("number", range(4))
@pytest.mark.slow
def test_a_design_from_python_objects_reopens(number, cli, tmp_path):
    array, mask, more = python_problems(tmp_path)[number]
    weights = np.exp(0.3j * np.arange(4)) * ([[1], [1j]] if isinstance(mask, list) else 1)
    (before := js.verify(array, weights, mask, **more)).save(tmp_path / "out")
    result = js.load_result(tmp_path / "out")
    after = js.verify(result.spec(), result.weights)
    assert after.report.violations == before.report.violations or number == 0
    assert after.report.figures == pytest.approx(before.report.figures, abs=2e-3)
    patterns = (js.pattern(own.array, [1, 2, 3, 4], unit(70, 20)) for own in (after, before))
    assert_close(*patterns, 1e-6)
    assert cli("export", "out", "--format", "pattern")[0] == 0


@pytest.mark.slow
def test_the_tolerance_command_opens_a_design_from_python_objects(cli, tmp_path):
    (saved := design(0.5)).save(tmp_path / "out")
    assert cli("tolerance", "out", "--phase-deg", 20, "--trials", 20)[0] == 0
    found = json.loads((tmp_path / "out/tolerance.json").read_text())["excess_db"]
    assert found == pytest.approx(saved.tolerance(phase_deg=20, trials=20).excess_db, abs=1e-3)
