"""The verdict on a design under the errors that its problem states.

Trials are measured on fine samples, which miss the tops of lobes that the errors have moved. So the
verifier judges some of them, and then those that twice its worst correction could tip. `tolerance`
judges all of those. A verdict judges the closest 12 to 100, and adds the upper quartile of the
corrections to the rest. With errors of position, a band or a scan is sampled at its listed points,
and the verifier corrects for all between.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxsynth._analysis.findings import TOLERANCE_DB, Rule
from jaxsynth._analysis.summary import percent
from jaxsynth._analysis.verify import Verdict
from jaxsynth._problem.tolerances import Errors
from jaxsynth._runtime.stops import Progress
from jaxsynth._tolerance.bounded import worst_excesses
from jaxsynth._tolerance.limits import limits_of
from jaxsynth._tolerance.result import Tolerance, monte_carlo
from jaxsynth._tolerance.trials import Trials

# Samples in all the trials of a verdict, and the range of their count. Enough must be due to fail.
_BUDGET, _FEWEST, _MOST, _FEWEST_FAILING = 1e8, 2000, 20_000, 60
# The same for the trials that the verifier judges.
_VERIFIED_BUDGET, _FEWEST_VERIFIED, _MOST_VERIFIED = 1e5, 12, 100
# The errors that would do are sought down to this share, in these halvings of so many trials.
_LEAST_SHARE, _HALVINGS, _FOR_ADVICE = 1e-3, 8, 1000


class Assessment(NamedTuple):
    summary: dict[str, Any]
    """As `Report.errors`."""
    violations: tuple[str, ...]
    tolerance: Tolerance | None = None

    @property
    def met(self) -> bool:
        return not self.violations


def trial_count(trials: Trials) -> int:
    least = _FEWEST_FAILING / (1 - trials.errors.yield_fraction)
    return int(max(np.clip(_BUDGET / trials.effort, _FEWEST, _MOST), least))


def verified_count(trials: Trials) -> int:
    return int(np.clip(_VERIFIED_BUDGET / trials.effort, _FEWEST_VERIFIED, _MOST_VERIFIED))


def fresh_seed(seed: int, draw: int) -> int:
    """Draw 0 is the solver's. Neither is any seed that a user would give to `tolerance`."""
    return int(np.random.default_rng([seed, draw]).integers(2**62))


def assessed(
    verdict: Verdict, seed: int, progress: Progress, draw: int = 1, trials: Trials | None = None
) -> Assessment:
    errors = verdict.problem.errors
    assert errors is not None
    if errors.bounded:
        return _in_the_worst_case(verdict, errors)
    trials, seed = trials or Trials(verdict, errors), fresh_seed(seed, draw)
    found = monte_carlo(trials, trial_count(trials), seed, progress, verified_count(trials))
    summary = {"stated": str(errors), "wanted": errors.yield_fraction, **found._plain()}
    if found.yield_interval[0] >= errors.yield_fraction:
        return Assessment(summary, (), found)
    failing = sorted(found.limits.items(), key=lambda item: -item[1]["fails"] * item[1]["counts"])
    sentence = (
        f"errors.yield is missed: {percent(found.yield_fraction)} of the trials meet the mask, and "
        f"{percent(found.yield_interval[0])} is sure. {failing[0][0]} fails most often."
    )
    return Assessment(summary, (sentence,), found)


def _in_the_worst_case(verdict: Verdict, errors: Errors) -> Assessment:
    limits = limits_of(verdict.problem, verdict.checks)
    margins = {
        limit.name: float(limit.margins(excess))
        for limit, excess in zip(limits, worst_excesses(verdict, errors, limits), strict=True)
        if limit.is_stated
    }
    violations = tuple(
        f"{name} may be missed by {-margin:.2f} dB within the errors' bounds."
        for name, margin in sorted(margins.items(), key=lambda item: item[1])
        if margin < -TOLERANCE_DB
    )
    return Assessment({"stated": str(errors), "worst_margins_db": margins}, violations)


def advice(verdict: Verdict, seed: int, progress: Progress) -> list[str]:
    """Where the errors break a design: what they alone do, and what tolerance would do."""
    errors, notes = verdict.problem.errors, []
    assert errors is not None
    if errors.bounded:

        def holds(share: float) -> bool:
            return _in_the_worst_case(verdict, errors.scaled(share)).met
    else:
        trials, seed = Trials(verdict, errors), fresh_seed(seed, 0)
        wanted = errors.yield_fraction
        count = max(_FOR_ADVICE, int(_FEWEST_FAILING / 3 / (1 - wanted)))

        def holds(share: float) -> bool:
            excess = trials.sampled(seed, count, progress, share=share).excess_db
            return trials.passes(excess).mean() >= wanted + (1 - wanted) / 3

        alone = trials.sampled(seed, count, progress, is_alone=True).excess_db > TOLERANCE_DB
        notes = [
            f"The field of the errors alone breaks {limit.name} in {percent(share)} of arrays."
            for limit, share in zip(trials.limits, alone.mean(axis=0), strict=True)
            if limit.is_stated and limit.rule is Rule.LIMIT and share > 1 - wanted
        ]
    share = _LEAST_SHARE
    if not holds(share):
        return notes
    for step in _LEAST_SHARE ** -(0.5 ** np.arange(1, _HALVINGS + 1)):
        share *= step if holds(share * step) else 1
    return [*notes, f"These weights would do with {errors.scaled(share)}."]
