"""The page's parts, and those that a design and a codebook share."""

import base64
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, NamedTuple

from jaxsynth._analysis.findings import TOLERANCE_DB
from jaxsynth._io.spec import Spec
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.mask import PLACED_BY
from jaxsynth._problem.bands_and_scans import listed_ratios
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View

NAME = "report.html"
MET, MISSED = "met", "NOT met"
# A longer value in the spec, such as a list of positions, is cut short.
_MOST_CHARACTERS = 1500


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: Collection[int] = ()
    """The columns that hold them."""


@dataclass(frozen=True)
class Section:
    title: str
    lines: Sequence[str] = ()
    tables: Sequence[Table] = ()
    pictures: Mapping[str, bytes] = field(default_factory=dict)
    text: str = ""

    def __bool__(self) -> bool:
        return bool(self.lines or self.pictures or self.text or any(t.rows for t in self.tables))


def page(verdict: str, met: bool, violations: Sequence[str], *sections: Section) -> bytes:
    import jinja2

    source = (files(__package__) / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(
        verdict=verdict,
        met=met,
        violations=violations,
        sections=[*filter(None, sections)],
        missed=MISSED,
        encoded=lambda picture: base64.b64encode(picture).decode(),
    ).encode()


def coverage(problem: Problem, frequency: float | None, unscanned: str) -> Section:
    firsts = {view.state: view for view in problem.views[::-1] if not view.is_side}
    domains = dict.fromkeys(_domain(firsts[state]) for state in sorted(firsts))
    rows = [("Directions", f"{'; '.join(domains)}. All of them, and not only samples.")]
    ratios, listed_only = sorted(listed_ratios(problem.listed_band)), problem.listed_only
    each = [f"{x * frequency / 1e9:.6g} GHz" if frequency else f"× {x:.6g}" for x in ratios]
    if frequency and frequency < 1e8:
        each = [f"{x * frequency:.6g} Hz" for x in ratios]
    if len(each) > 1 and "band" not in listed_only:
        rows += [("Frequencies", f"All from {each[0]} to {each[-1]}.")]
    else:
        rows += [("Frequencies", f"{', '.join(each) if frequency or each[1:] else 'One'} only.")]
    if problem.scan is None:
        rows += [("Scan", unscanned)]
    else:
        views = (view for view in problem.views if view.steering is not None)
        aims = "; ".join(dict.fromkeys(view.label.partition("scanned to ")[2] for view in views))
        cone = getattr(problem.scan, "cone", None)
        words = "Only these" if "scan" in listed_only else "All that these span"
        words = f"{words}: the beam's own; {aims}."
        if cone and "scan" not in listed_only:
            words = f"All within {cone:g}° of the way that the array faces. " + words * (
                problem.scan.at is not None
            )
        rows += [("Scan", words)]
    if problem.array.is_polarized:
        rows += [("Polarisation", f"{problem.array.polarization}, unless a limit names another.")]
    errors = problem.errors
    rows += [
        ("Errors", "None. Built arrays will differ." if errors is None else f"{errors}."),
        ("Coupling", "In the match." if problem.coupling else "Only that in the element patterns."),
        ("Rounding", f"A limit may be missed by {TOLERANCE_DB} dB."),
    ]
    return Section("What the verdict covers", tables=[Table(("", "Checked"), rows)])


def _domain(view: View) -> str:
    if isinstance(domain := view.domain, Cut):
        fixed, (low, high) = PLACED_BY[domain.over], domain.bounds
        return (
            f"The cut in {domain.over} from {low:g}° to {high:g}°, at {fixed} = "
            f"{getattr(view.mask, fixed):g}°"
        )
    return "The half space in front" if domain.over == "uv" else "The whole sphere"


def sources(spec: Spec, readings: Sequence[str], about: Mapping[str, Any]) -> list[Section]:
    versions = ", ".join(f"{name} {own}" for name, own in about["versions"].items())
    made = f"Seed {spec.seed}, on {about['device']}, with {versions}."
    if spec._resolved is None:
        stated = Section("The spec", ["It was built in Python. load_result reopens it.", made])
    else:
        stated = Section("The spec", [made], text="\n".join(_keys(spec._resolved)))
    return [Section("How each input was read", readings), stated]


def _keys(node: Any, name: str = "") -> Iterator[str]:
    """As `--set` takes them."""
    if isinstance(node, dict):
        for key, value in node.items():
            yield from _keys(value, f"{name}.{key}".removeprefix("."))
    elif isinstance(node, list) and all(isinstance(part, dict) for part in node):
        for number, part in enumerate(node):
            yield from _keys(part, f"{name}[{number}]")
    else:
        text = json.dumps(node, ensure_ascii=False)
        is_long = len(text) > _MOST_CHARACTERS
        yield f"{name} = {text[:_MOST_CHARACTERS]}" + " … in report.json" * is_long
