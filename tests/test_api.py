import ast
import inspect
import runpy
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import jaxsynth as js
from jaxsynth._cli import app

TESTS = Path(__file__).parent
DOCS = runpy.run_path(str(TESTS.parent / "docs" / "generate.py"))
NAMES = [name for names in DOCS["public_names"]().values() for name in names]
LAYERS = (
    "runtime geometry elements arrays fields masks problem analysis optimize sampling methods "
    "tolerance io plots review saving design synthesis codebook solver cli"
)


def signature(thing):
    if not callable(thing):
        return ""
    parts = [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values()]
    return str(inspect.Signature(parts))


def surface():
    for name in NAMES:
        thing = attrgetter(name)(js)
        yield name + ("" if name in DOCS["RETURNED"].split() else signature(thing))
        for member in DOCS["MEMBERS"].get(name, "").split():
            is_field = member in inspect.signature(thing).parameters or not hasattr(thing, member)
            yield f"{name}.{member}" + ("" if is_field else signature(getattr(thing, member)))
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"jaxsynth {name} {parameter.opts[0]}" for parameter in command.params)
    for name, table in DOCS["schema"].spec_file().model_json_schema()["$defs"].items():
        yield f"spec {name}: {' '.join(table['properties'])}".strip()


def test_the_public_surface_is_as_pinned():
    """A line of api.txt may gain an optional argument or a key. None may go."""
    assert list(surface()) == (TESTS / "api.txt").read_text(encoding="utf-8").splitlines()


def test_the_reference_covers_every_public_name():
    assert {name.partition(".")[0] for name in NAMES} == set(js.__all__)


def test_each_layer_imports_only_from_those_above_it():
    layers, package = [f"_{name}" for name in LAYERS.split()], TESTS.parent / "jaxsynth"
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py").replace("_terms", "_sampling")
        if own not in layers:
            assert path.parent == package
            continue
        tree = ast.parse(path.read_text(encoding="utf-8"))
        if own in ("_review", "_saving"):
            tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxsynth._"):
                if node.module == "jaxsynth._terms":
                    continue
                other = node.module.split(".")[1].replace("_terms", "_sampling")
                on_first_use = other == "_plots" and node not in tree.body
                assert on_first_use or layers.index(other) <= layers.index(own), (path, other)


@pytest.mark.parametrize("name", ["from-spec", "from-objects"])
def test_a_band_and_a_scan_that_were_saved_as_listed_points_reopen_as_those(name):
    """Release 626ceb0 saved these. Their scan steps over a null, which a range may not."""
    result = js.load_result(TESTS / "format1" / name)
    design = js.verify(result.spec(), result.weights)
    assert design.met and design.report.listed_only == ("band", "scan")
    for found, saved in zip(design.report.margins, result.report["margins"], strict=True):
        assert found.value_db == pytest.approx(saved["value_db"], abs=2e-3)


def test_a_spec_and_a_result_of_format_1_open_whole():
    result = js.load_result(TESTS / "format1" / "result")
    for spec in (js.load_spec(TESTS / "format1" / "spec.toml"), result.spec()):
        design = js.verify(spec, result.weights)
        assert design.met and result.report["met"]
        assert design.array.positions == pytest.approx(result.positions)
        for name, value in result.report["figures"].items():
            assert design.report.figures[name] == pytest.approx(value, rel=1e-4)
