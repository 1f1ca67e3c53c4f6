"""A design's own sections: each limit, each pattern, the bound and the yield."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from jaxsynth._analysis.findings import Finding, Rule
from jaxsynth._analysis.report import Report
from jaxsynth._analysis.summary import (
    figure_name,
    figure_rows,
    figure_text,
    in_db,
    percent,
    yield_lines,
)
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck, ripple_of
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.ratios import AXIAL
from jaxsynth._masks.zones import Kind
from jaxsynth._review.page import MET, MISSED, Section, Table
from jaxsynth._runtime.stops import Stop
from jaxsynth._tolerance.limits import named


def compliance(verdict: Verdict, report: Report) -> Section:
    problem, worst = verdict.problem, dict[str, Finding]()
    for name, _, finding in named(problem, verdict.checks):
        worst[name] = min(worst.get(name, finding), finding, key=lambda f: f.margin.margin_db)
    rows = [(name, *_judged(finding)) for name, finding in worst.items()]
    limits = problem.excitation.as_stated
    for own in fields(limits):
        name, value = f"excitation.{own.name}", getattr(limits, own.name)
        is_stated = np.ndim(value) == 0 and value not in (None, own.default) and name not in worst
        if is_stated and not isinstance(value, str) and own.name != "element_power":
            found = report.figures.get(own.name)
            asked = "set" if value is True else f"{value:g}"
            state = MISSED if own.name in verdict.broken else MET
            rows += [(name, asked, "" if found is None else f"{found:.4g}", "", "", state)]
    known = {row[0] for row in rows}
    rows += [
        (name, "", "", "", words, MISSED)
        for name, words in verdict.broken.items()
        if f"excitation.{name}" not in known
    ]
    header = "Limit", "Asks", "Worst", "Margin", "Where", ""
    lines = ["With no errors."] * bool(problem.errors)
    return Section("Compliance", lines, [Table(header, rows, (1, 2, 3))])


def _judged(finding: Finding) -> tuple[str, ...]:
    (rule, zone, margin), unit = finding, finding.zone.unit
    if rule is Rule.FLOOR and zone.beam:
        unit = next((own for own in Unit if margin.region.endswith(own.value.lower())), Unit.PEAK)
    unit = Unit.PEAK if rule in (Rule.REGION, Rule.MATCH) else unit
    is_floor = rule is Rule.FLOOR or (rule is Rule.RATIO and not margin.region.endswith(AXIAL))
    limit = margin.value_db + margin.margin_db * (-1 if is_floor else 1)
    asked = f"{'≥' if is_floor else '≤'} {in_db(limit, unit.value)}"
    if rule is Rule.RIPPLE:
        asked = f"ripple {asked}"
    elif rule is Rule.LEVEL:
        asked = f"{zone.peak_db:g} dB"
    elif rule is Rule.PEAK:
        asked = f"≤ {zone.level(zone.paths[0][:1])[0]:g} dB"
    room = in_db(margin.margin_db, sign="+")
    return (
        asked,
        in_db(margin.value_db, unit.value),
        room,
        margin.where,
        MET if margin.met else MISSED,
    )


def figures(report: Report) -> Section:
    rows = figure_rows(report.figures)
    rows += [("", "")] * (len(rows) % 2)
    half = len(rows) // 2
    pairs = [(*first, *second) for first, second in zip(rows[:half], rows[half:], strict=True)]
    return Section("Figures", tables=[Table(("Figure", "", "Figure", ""), pairs, (1, 3))])


def by_pattern(verdict: Verdict) -> Section:
    checks = sorted(verdict.co_polar, key=lambda check: check.view.state)
    each = [_of_pattern(check) for check in checks] if len(checks) > 1 else []
    names = [name for name in (each[0] if each else ()) if any(own[name] for own in each)]
    rows = [
        (
            (check.view.label or "unscanned") + " *" * (not check.view.is_listed),
            *(own[name] for name in names),
        )
        for check, own in zip(checks, each, strict=False)
    ]
    lines = ["* The search of the range found some limit or level at its worst here."]
    table = Table(("Pattern", *names), rows, range(1, len(names) + 1))
    has_found = any(not check.view.is_listed for check in checks)
    return Section("By mask, scan angle and frequency", lines * has_found, [table])


def _of_pattern(check: ViewCheck) -> dict[str, str]:
    lobes = [own.peak.values[0] - check.reference_db for own in check.of_kind(Kind.SIDELOBES)]
    ripples = [ripple_of(own) for own in check.beams if own.zone.is_shaped]
    margins = [
        own.margin.margin_db
        for own in check.findings
        if own.rule not in (Rule.PEAK, Rule.LEVEL) or not own.margin.met
    ]
    return {
        "Peak gain": in_db(check.peak_in(Unit.GAIN), "dBi"),
        "Peak EIRP": in_db(check.peak_in(Unit.EIRP), "dBW"),
        "Sidelobes": in_db(max(lobes, default=np.nan)),
        "Ripple": in_db(max(ripples, default=np.nan)),
        "Least margin": in_db(min(margins, default=np.nan), sign="+"),
    }


def bound(report: Report, notes: tuple[str, ...]) -> Section:
    gap, lines = report.figures.get("gap_db"), []
    if gap is not None:
        lines += [
            f"It is proved that no design is better in the objective by over {in_db(gap)}."
            + " That figure, and the designs that it is held against, have no errors."
            * bool(report.errors)
        ]
    elif report.stop not in (None, "impossible"):
        lines += ["No bound is proved on how much better another design could be."]
    if report.stop is not None:
        lines += [f"The solver stopped because {Stop[report.stop.upper()].value}."]
    rows = [(name, in_db(gain)) for name, gain in report.limiting.items()]
    table = Table(("Limit", "The objective's gain, for a dB of relief"), rows, (1,))
    return Section("The bound, and notes", [*lines, *notes], [table])


def under_errors(found: Mapping[str, Any] | None, pictures: Mapping[str, bytes]) -> Section:
    if not found:
        return Section("")
    if "worst_margins_db" in found:
        rows = [(name, in_db(x, sign="+")) for name, x in found["worst_margins_db"].items()]
        table = Table(("Limit", "Least margin"), rows, (1,))
        return Section("The worst case", yield_lines(found)[:1], [table])
    columns = [f"{share} %" for share in next(iter(found["limits"].values()))["margin_db"]]
    limits = [
        (
            name,
            percent(own["fails"]),
            *(in_db(x, sign="+") for x in own["margin_db"].values()),
            "" if own["counts"] else "not counted",
        )
        for name, own in found["limits"].items()
    ]
    levels = [
        (figure_name(name), *(figure_text(name, x) for x in own.values()))
        for name, own in found["figures"].items()
    ]
    tables = [
        Table(
            ("Limit", "Fails in", *(f"Margin, {own}" for own in columns), ""), limits, range(1, 5)
        ),
        Table(("Figure", *columns), levels, range(1, 4)),
    ]
    line = f"{yield_lines(found)[0]} The solver saw none of them. {found['wanted']:.1%} is wanted."
    defaults = "A default that the spec never stated is not counted."
    return Section("Yield", [line, defaults], tables, pictures)
