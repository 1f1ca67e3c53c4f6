"""The limits that a built array must hold, by name."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.findings import Finding, Rule
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.ratios import margin_db, most_unwanted_db, stated_ratios
from jaxsynth._masks.zones import Kind
from jaxsynth._problem.problem import Problem


class Limit(NamedTuple):
    """One limit of one mask, in all its patterns."""

    name: str
    rule: Rule
    is_stated: bool
    """A default that the user never stated is reported, and does not count."""
    ratio: tuple[str, float] | None
    """Its key and its level, if it is on a ratio."""

    def margins(self, excess_db: np.ndarray) -> np.ndarray:
        """As the verifier would give them."""
        if self.ratio is None:
            return -excess_db + 0.0
        return margin_db(*self.ratio, most_unwanted_db(*self.ratio) + excess_db)


def named(problem: Problem, checks: list[ViewCheck]) -> Iterator[tuple[str, ViewCheck, Finding]]:
    for check in checks:
        for finding in check.findings:
            yield problem.limit_name(check.view.state, finding.margin.region), check, finding


def limits_of(problem: Problem, checks: list[ViewCheck]) -> list[Limit]:
    found = {
        name: Limit(name, finding.rule, _is_stated(check, finding), ratio_of(finding))
        for name, check, finding in named(problem, checks)
    }
    return [*found.values()]


def _is_stated(check: ViewCheck, finding: Finding) -> bool:
    zone, region = finding.zone, finding.zone.region
    if finding.rule is Rule.PEAK:
        return all(beam.at is not None and beam.pointing for beam in check.view.mask.beams)
    if not isinstance(region, Beam):
        return True
    if finding.rule is Rule.LEVEL:
        return not region.has_usual_balance and bool(region.ripple_db)
    return zone.kind is not Kind.NULLS or not region.has_usual_null


def ratio_of(finding: Finding) -> tuple[str, float] | None:
    key, beam = finding.margin.region.rpartition(".")[2], finding.zone.beam
    return (key, stated_ratios(beam)[key]) if beam and finding.rule is Rule.RATIO else None


def excess_of(check: ViewCheck, finding: Finding) -> float:
    """In dB, as the solvers' terms measure it: for a ratio, that of the unwanted field."""
    if (ratio := ratio_of(finding)) is None:
        return -finding.margin.margin_db
    unwanted_db = check.ratios(check.view.beams.index(finding.zone), ratio[0]).values[0]
    return float(unwanted_db - most_unwanted_db(*ratio))


def excesses(
    problem: Problem,
    checks: list[ViewCheck],
    limits: list[Limit],
    measure: Callable[[ViewCheck, Finding], float] = excess_of,
) -> np.ndarray:
    """The worst of each."""
    worst = dict.fromkeys((limit.name for limit in limits), -np.inf)
    for name, check, finding in named(problem, checks):
        worst[name] = max(worst[name], measure(check, finding))
    return np.array([*worst.values()])
