import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [block for block in found if "--8<--" not in block]


def test_the_tutorial_on_a_users_own_loss_meets_its_mask():
    assert runpy.run_path(str(ROOT / "docs" / "examples" / "own_loss.py"))["design"].met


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
