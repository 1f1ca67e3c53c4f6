"""The patterns that a verdict rests on: the listed ones, and the worst between them."""

from collections.abc import Callable

import numpy as np

from jaxsynth._analysis.findings import (
    Rule,
)
from jaxsynth._analysis.match import (
    KEY,
    reflected_db,
)
from jaxsynth._analysis.ranges.field import RangeField
from jaxsynth._analysis.ranges.model import SOUGHT, Lobes, models_of
from jaxsynth._analysis.ranges.search import worst_cases
from jaxsynth._analysis.view_check import ViewCheck, sought_db
from jaxsynth._elements.gain import has_gain
from jaxsynth._masks.levels import Unit
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.view import View

# An operating point gets a pattern of its own if it is worse than all the others by this much.
_WORSE_DB = 5e-4


def checks_of(
    problem: Problem, delivered: Callable[[float], np.ndarray], moves: np.ndarray | None = None
) -> tuple[list[ViewCheck], list[list[Lobes]]]:
    """The listed patterns, then the worst of each rule between them. And each range's lobes.

    `delivered` is what the states give at a ratio, and `moves` puts the elements out of place.
    """

    def checked(views: list[View]) -> list[ViewCheck]:
        own: list[ViewCheck] = []
        for view in views if moves is None else [view.displaced(moves) for view in views]:
            own.append(ViewCheck(view, delivered(view.scale), own[-1] if view.is_side else None))
        return own

    checks, lobes = checked(problem.views), []
    for check in checks if problem.feeds.together.sum() > 1 and problem.scan is None else ():
        is_rival, view = problem.feeds.rivals(check.view.state), check.view
        others = (own for own in checks if (own.view.scale, own.view.side) == (view.scale, ""))
        check.rivals = [own.far_field for own in others if is_rival[own.view.state]]
    sought = problem.pursued.unit if problem.pursued else None
    for model in models_of(problem) if problem.ranges else ():
        state, domain = model.span.state, model.hardware.home.domain
        lobes.append(worst_cases(model, RangeField(model.hardware, delivered, moves)))
        known = _excesses([check for check in checks if check.view.state == state], sought)
        for found in sorted(lobes[-1], key=lambda own: -own.excess_db[0]):
            if found.excess_db[0] < known.get((found.name, found.rule), -np.inf) + _WORSE_DB:
                continue
            aim, ratio = model.span.at(found.points[0])
            at = None if problem.scan is None else domain.coordinates(aim)
            more = checked(problem.patterns.at(state, at, float(ratio), is_listed=False))
            worse = {
                k: x
                for k, x in _excesses(more, sought).items()
                if x > known.get(k, -np.inf) + _WORSE_DB
            }
            checks, known = checks + more * bool(worse), known | worse
    return checks, lobes


def _excesses(checks: list[ViewCheck], sought: Unit | None) -> dict[tuple[str, Rule], float]:
    """The worst of each rule, under the names that `Lobes` have."""
    pairs = [((f.margin.region, f.rule), -f.margin.margin_db) for c in checks for f in c.findings]
    for check in (check for check in checks if not check.view.is_side):
        for unit in (Unit.GAIN, Unit.EIRP):
            zero = check.zero_db(unit) if has_gain(check.view.array.element) else 0
            pairs += [((unit.value, Rule.FLOOR), zero - b.dips.values.min()) for b in check.beams]
        pairs += [((SOUGHT, Rule.FLOOR), -sought_db(check, sought))] if sought else []
        if check.view.scattering is not None and check.view.most_reflection is None:
            level = reflected_db(check.view.scattering, check.far_field.weights)
            pairs.append(((KEY, Rule.MATCH), float(level)))
    return dict(sorted(pairs, key=lambda pair: pair[1]))
