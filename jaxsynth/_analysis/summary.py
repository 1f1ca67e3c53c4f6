"""A report as text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsynth._analysis.report import Figures, Report
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._runtime.stops import Stop

_UNITS = {"_dbi": " dBi", "_dbw": " dBW", "_db": " dB", "_deg": "°"}
# More lines than this would push the verdict off the screen.
_MOST_READINGS = 6


def headline(report: Report) -> str:
    return ("Mask met" if report.met else "Mask NOT met") + only_at(report.listed_only)


def only_at(listed_only: Sequence[str]) -> str:
    """What a verdict adds where a band or a scan keeps to its listed points."""
    names = " and ".join({"band": "frequencies", "scan": "scan directions"}[k] for k in listed_only)
    return f" at the listed {names} only" * bool(names)


def figure_rows(figures: Figures) -> list[tuple[str, str]]:
    rows = []
    for name, value in figures.items():
        if value is not None:
            suffix = next((s for s in _UNITS if name.endswith(s)), "")
            text = f"{round(value, 2) + 0:.2f}{_UNITS[suffix]}" if suffix else f"{value:.4g}"
            rows.append((name.removesuffix(suffix).replace("_", " "), text))
    return rows


def margin_rows(report: Report) -> list[tuple[str, str, str]]:
    """Each region's least margin, over all frequencies, scan angles and states."""
    worst = {margin.region: margin for margin in report.margins}
    worst |= {m.region: m for m in sorted(report.margins, key=lambda m: -m.margin_db)}
    return [(m.region, f"{round(m.margin_db, 2) + 0:+.2f} dB", m.where) for m in worst.values()]


def elements_in(weights: np.ndarray, array: AntennaArray) -> str:
    on, count = np.atleast_2d(weights).any(axis=0).sum(), len(array)
    things = "elements" if len(array.places) == count else "ports"
    return f"{count} {things}" if on == count else f"{on} of {count} {things}"


def summary(report: Report, method: str, elements: str, notes: Sequence[str]) -> str:
    lines = [f"{headline(report)}: {elements}, method {method}."]
    lines += [f"  {name:<24}{text:>12}" for name, text in figure_rows(report.figures)]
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
    return "\n".join([*lines, *report.violations[:8], *notes])


def yield_lines(found: Mapping[str, Any]) -> list[str]:
    """Of `Report.errors`, or of the same for a `Tolerance`."""
    if "worst_margins_db" in found:
        margins = found["worst_margins_db"].items()
        return [f"Within {found['stated']}, the margins are at least:"] + [
            f"  {name:<36}{round(margin, 2) + 0:+.2f} dB" for name, margin in margins
        ]
    (low, high), limits = found["yield_interval"], found["limits"].items()
    lines = [
        f"Yield {found['yield_fraction']:.1%} ({low:.1%} to {high:.1%}) in {found['trials']} "
        f"trials."
    ]
    lines += [
        f"  {name:<36}fails in {own['fails']:.1%}"
        + ", but is a default and does not count" * (not own["counts"])
        for name, own in sorted(limits, key=lambda item: (not item[1]["counts"], -item[1]["fails"]))
        if own["fails"]
    ]
    for name, levels in found["figures"].items():
        (words, _), *_ = rows = [figure_rows({name: x})[0] for x in levels.values()]
        lines += [f"  {words:<36}{' / '.join(text for _, text in rows)} at 5 / 50 / 95 %"]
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
