"""A report as text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsynth._analysis.report import Figures, Report
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.ratios import stated_ratios
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.stops import Stop

_UNITS = {"_dbi": "dBi", "_dbw": "dBW", "_db": "dB"}
# A level past this is an exact null's rounding.
_DEEPEST_DB = 150
# More lines than this would push the verdict off the screen.
_MOST_READINGS, _MOST_VIOLATIONS = 6, 8


def headline(report: Report) -> str:
    words, errors = "Mask met" if report.met else "Mask NOT met", report.errors or {}
    if "wanted" in errors:
        words += f" for a yield of {100 * errors['wanted']:g}%"
    return (
        words + " in the worst case" * ("worst_margins_db" in errors) + only_at(report.listed_only)
    )


def only_at(listed_only: Sequence[str]) -> str:
    """What a verdict adds where a band or a scan keeps to its listed points."""
    names = " and ".join({"band": "frequencies", "scan": "scan directions"}[k] for k in listed_only)
    return f" at the listed {names} only" * bool(names)


def in_db(value: float, unit: str = "dB", sign: str = "") -> str:
    if np.isnan(value):
        return ""
    if abs(value) > _DEEPEST_DB:
        return f"{'under -' if value < 0 else 'over '}{_DEEPEST_DB} {unit}"
    return f"{round(value, 2) + 0:{sign}.2f} {unit}"


def _suffix(name: str) -> str:
    return next((own for own in (*_UNITS, "_deg") if name.endswith(own)), "")


def figure_name(name: str) -> str:
    return name.removesuffix(_suffix(name)).replace("_", " ").replace("eirp", "EIRP")


def figure_text(name: str, value: float | None) -> str:
    if value is None:
        return ""
    if (suffix := _suffix(name)) in _UNITS:
        return in_db(value, _UNITS[suffix])
    return f"{round(value, 2) + 0:.2f}°" if suffix else f"{value:.4g}"


def figure_rows(figures: Mapping[str, float | None]) -> list[tuple[str, str]]:
    return [(figure_name(k), figure_text(k, x)) for k, x in figures.items() if x is not None]


def asked_about(problem: Problem, figures: Figures) -> list[str]:
    """The figures of its objective and its limits, and then the beam's gain and width."""
    limits, units, pursued = problem.excitation, problem.absolute_units, problem.pursued
    beams = [beam for mask in problem.masks for beam in mask.beams]
    is_split = any(beam.difference for beam in beams)
    is_one_point = problem.is_one_pencil or problem.views[0].beams[0].side
    least = "least_" * (not is_one_point)
    wanted = {
        f"{least}directivity_dbi": pursued in (Objective.DIRECTIVITY, Objective.OWN_FIGURES),
        "least_gain_dbi": Unit.GAIN in units and not is_split,
        "least_eirp_dbw": Unit.EIRP in units and not is_split,
        "eirp_dbw": Unit.EIRP in units and is_split,
        "sidelobe_db": True,
        "rms_sidelobe_db": problem.region_words,
        "ripple_db": any(beam.has_band for beam in beams),
        "cross_polar_db": True,
        **{key: True for beam in beams for key in stated_ratios(beam)},
        "normalized_slope": is_split and "monopulse_slope" not in figures,
        "dynamic_range": limits.dynamic_range or pursued is Objective.DYNAMIC_RANGE,
        "smoothness": limits.smoothness or pursued is Objective.SMOOTHNESS,
        "white_noise_gain_db": limits.is_superdirective,
        "scan_loss_db": problem.scan is not None,
        "gain_dbi": Unit.GAIN not in units or is_split,
        "directivity_dbi": figures.get("gain_dbi") is None or pursued is Objective.DIRECTIVITY,
    }
    always = "monopulse_", "active_vswr", "squint", "spillover", "beamwidth", "downtilt", "gap"
    names = [name for name, is_so in wanted.items() if is_so]
    return names + [name for name in figures if name.startswith(always)]


def margin_rows(report: Report) -> list[tuple[str, str, str]]:
    """Each region's least margin, over all frequencies, scan angles and states."""
    worst = {margin.region: margin for margin in report.margins}
    worst |= {m.region: m for m in sorted(report.margins, key=lambda m: -m.margin_db)}
    return [(m.region, in_db(m.margin_db, sign="+"), m.where) for m in worst.values()]


def elements_in(weights: np.ndarray, array: AntennaArray) -> str:
    on, count = np.atleast_2d(weights).any(axis=0).sum(), len(array)
    things = "elements" if len(array.places) == count else "ports"
    return f"{count} {things}" if on == count else f"{on} of {count} {things}"


def worst_violations(report: Report) -> list[str]:
    """A range repeats each miss in every pattern, and this keeps the worst of each."""
    firsts: dict[str, str] = {}
    for sentence in report.violations:
        firsts.setdefault(sentence.split()[0], sentence)
    return [*firsts.values()][:_MOST_VIOLATIONS]


def summary(report: Report, problem: Problem, title: str, notes: Sequence[str]) -> str:
    asked = {name: report.figures.get(name) for name in asked_about(problem, report.figures)}
    lines = [f"{title}.", *worst_violations(report)]
    lines += [f"  {name:<24}{text:>12}" for name, text in figure_rows(asked)]
    for own in report.simultaneous:
        rows = figure_rows({name: x for name, x in own.items() if name != "mask"})
        lines += [f"  mask {own['mask']:g}: {', '.join(map(' '.join, rows))}"]
    lines += [
        "Margins:",
        *(f"  {name:<24}{text:>12}  at {where}" for name, text, where in margin_rows(report)),
    ]
    lines += yield_lines(report.errors) if report.errors else []
    if report.limiting:
        lines += ["The objective gains, for each dB of relief in:"]
        lines += [
            f"  {name:<28}{gain:>5.2f} dB" for name, gain in list(report.limiting.items())[:5]
        ]
    if report.stop is not None:
        lines += [f"The solver stopped because {Stop[report.stop.upper()].value}."]
    lines += _readings(report)
    return "\n".join([*lines, *notes])


def percent(share: float) -> str:
    """To a tenth, or finer where that would make it seem all or none."""
    least = min(share, 1 - share)
    return f"{share:.{1 if least < 1e-9 or least >= 1e-3 else 2 + (least < 1e-4)}%}"


def yield_lines(found: Mapping[str, Any]) -> list[str]:
    """Of `Report.errors`, or of the same for a `Tolerance`."""
    if "worst_margins_db" in found:
        margins = found["worst_margins_db"].items()
        return [f"Within {found['stated']}, the margins are at least:"] + [
            f"  {name:<36}{in_db(margin, sign='+')}" for name, margin in margins
        ]
    (low, high), limits = found["yield_interval"], found["limits"].items()
    lines = [
        f"Yield {percent(found['yield_fraction'])} ({percent(low)} to {percent(high)}) in "
        f"{found['trials']} trials."
    ]
    lines += [
        f"  {name:<36}fails in {percent(own['fails'])}"
        + ", but is a default and does not count" * (not own["counts"])
        for name, own in sorted(limits, key=lambda item: (not item[1]["counts"], -item[1]["fails"]))
        if own["fails"]
    ]
    for name, levels in found["figures"].items():
        texts = " / ".join(figure_text(name, x) for x in levels.values())
        lines += [f"  {figure_name(name):<36}{texts} at 5 / 50 / 95 %"]
    return lines


def _readings(report: Report) -> list[str]:
    """Files that were read alike share a line."""
    alike: dict[str, list[str]] = {}
    for name, _, facts in (line.partition(": ") for line in report.readings):
        alike.setdefault(facts, []).append(name)
    lines = [
        f"Read {first}{f' and {len(rest)} more' * bool(rest)}: {facts}"
        for facts, (first, *rest) in alike.items()
    ]
    rest_line = [f"report.readings has {len(lines) - _MOST_READINGS} more."]
    return lines if len(lines) <= _MOST_READINGS else lines[:_MOST_READINGS] + rest_line
