import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import jaxsynth as js

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [block for block in found if "--8<--" not in block]


def test_the_tutorial_on_a_users_own_loss_meets_its_mask():
    assert runpy.run_path(str(ROOT / "docs" / "examples" / "own_loss.py"))["design"].met


@pytest.mark.slow
def test_design_through_the_solver_ends_on_the_best_spacing_of_a_sweep():
    found = runpy.run_path(str(ROOT / "docs" / "examples" / "through_the_solver.py"))
    swept = [found["solver"](js.linear_array(14, spacing=0.5 + k / 100)) for k in range(20)]
    best = max(own.objective_db for own in swept if own.converged)
    assert found["design"].met and found["design"].report.figures["directivity_dbi"] > best - 0.02


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_example_runs(page, cli, tmp_path):
    """A page's examples run in order in one folder. A spec's first line names its file."""
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    for spec in blocks(page, "toml"):
        (tmp_path / spec.split()[1]).write_text(spec, encoding="utf-8")
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("jaxsynth "):
            status, printed = cli(*shlex.split(line, comments=True)[1:])
            assert status == 0, printed
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["texts"]().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "Run docs/generate.py"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
def test_the_walk_from_nec_to_codes_closes_its_loop(cli, tmp_path):
    example = runpy.run_path(str(ROOT / "docs" / "examples" / "front_end.py"))
    shutil.copy(ROOT / "docs" / "examples" / "front.toml", tmp_path)
    status, printed = cli("codebook", "front.toml", "--out", "table")
    assert status == 0, printed
    spec = js.load_spec("front.toml", set={"mask.beam.at": 30, "mask.sidelobes.guard": 18.5})
    design = js.verify(spec, js.load_result("table").weights[-1])
    assert design.met
    design.export("sources.nec", "nec")
    output = example["nec"]("driven", (tmp_path / "sources.nec").read_text().strip(), "XQ")
    found = design.weights / example["port_currents"](output)[0] - example["OHMS"]
    assert design.active_match.impedance[0] == pytest.approx(found, rel=0.01)
    with pytest.raises(js.InputError, match="75"):
        js.load_spec("front.toml", set={"coupling.impedance": 50})
