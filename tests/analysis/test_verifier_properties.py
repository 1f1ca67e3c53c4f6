"""The verifier on seeded random problems: against brute force, and against itself when moved.

JAXSYNTH_FIRST_SEED and JAXSYNTH_SEED_COUNT choose other problems.
"""

import os
from collections import defaultdict

import numpy as np
import pytest
from brute.masks import has_hull
from brute.report import levels_at
from case_inputs import checked, verified
from random_problems import is_continuous, random_problem
from rigid_motions import moved

import jaxsynth as js
from jaxsynth._problem.bands_and_scans import middle_of

TOLERANCE_DB = 0.005
"""How far a mask may be missed and still be met."""
ACCURACY_DB = 0.05
REFERENCE_DB = 0.01
"""How far the brute-force levels may themselves be out."""
FLOOR_DB = -80
"""Levels below this count as equal, and so do ripples this deep. An exact null has no level but
its rounding.
"""


def seeds(count):
    """The first three are quick, and are enough for `make test`."""
    first = int(os.environ.get("JAXSYNTH_FIRST_SEED", 0))
    chosen = range(first, first + int(os.environ.get("JAXSYNTH_SEED_COUNT", count)))
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 3)) for seed in chosen]


def levels_in(report, case):
    """Under each margin's name, the level that it implies in each pattern."""
    levels = defaultdict(list)
    for margin in report.margins:
        levels[margin.region].append(case.limits[margin.region] - margin.margin_db)
    return levels


def floored(levels):
    return np.clip(levels, FLOOR_DB, -FLOOR_DB)


def level_faults(found, expected):
    for name in sorted(found.keys() | expected.keys()):
        ours, theirs = (floored(sorted(x.get(name, ()))) for x in (found, expected))
        if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=0, atol=ACCURACY_DB):
            yield f"{name} is at {ours.round(3)} dB, not {theirs.round(3)}"


def figure_faults(found, expected):
    for name, value in expected.items():
        figure = found.get(name)
        if figure is None or value is None:
            agree = figure is value
        elif name.endswith(("_db", "_dbi")):
            # The floor is against the beam's peak.
            levels = np.array([figure, value]) - name.endswith("_dbi") * expected["directivity_dbi"]
            agree = np.ptp(floored(levels)) <= ACCURACY_DB
        else:
            # Amplitude ratios with a weight that is only rounding are all as good as infinite.
            agree = figure == pytest.approx(value, rel=0.01, abs=1e-9) or min(figure, value) > 1e9
        if not agree:
            yield f"{name} is {figure}, not {value}"


def beamwidth_faults(width, least, most):
    """A width is NaN, or None, where one side does not fall to half power in half a turn."""
    if width is None:
        agree = np.isnan(most)
    elif np.isnan(least):
        agree = width > 180
    else:
        agree = width >= 0.99 * least and (np.isnan(most) or width <= 1.01 * most)
    if not agree:
        yield f"beamwidth_deg is {width}, not {least:.4f} to {most:.4f}"


def range_faults(design, case, truth):
    """No point inside is worse than the worst that was found, and what was found is there."""
    found = levels_in(design.report, case)
    for name, inside in truth.inside.items():
        if floored(max(inside)) > floored(max(found[name])) + REFERENCE_DB:
            yield f"{name} reaches {max(inside):.3f} dB inside, and not {max(found[name]):.3f}"
        if design.met and max(inside) > case.limits[name] + TOLERANCE_DB + REFERENCE_DB:
            yield f"falsely met: {name} is at {max(inside):.3f} dB inside the range"
    expected = {name: list(levels) for name, levels in truth.levels.items()}
    for view in (check.view for check in design._verdict.co_polar if not check.view.is_listed):
        at = case.scan and middle_of(view.mask)
        for name, level in levels_at(case, at, view.scale).items():
            expected[name].append(level)
    yield from level_faults(found, expected)


def refusal_faults(reason, case):
    """A range may be refused for elements that set in one step, or for a null in the beam's way."""
    if "horizon" in reason:
        is_due = len(case.frames) > 1 and not is_continuous(case)
    else:
        aims = [np.mean(at) for at in (case.beam.at or case.beam.span, *(case.scan or ()))]
        is_crossed = case.is_cut and any(min(aims) < null.at[0] < max(aims) for null in case.nulls)
        is_due = "through mask.nulls" in reason and is_crossed
    if not is_due:
        yield f"falsely refused: {reason}"


def gain_faults(figures):
    gain, directivity = figures["gain_dbi"], figures["directivity_dbi"]
    if None not in (gain, directivity) and gain > directivity + REFERENCE_DB:
        yield f"the gain is {gain - directivity:.3f} dB over the directivity"


def verdict_faults(met, case, truth):
    margins = [case.limits[name] - max(levels) for name, levels in truth.levels.items()]
    # The peak's margin is never over 0.
    margin = min(
        np.inf if name == "peak" and own > -1e-4 else own
        for name, own in zip(truth.levels, margins, strict=True)
    )
    if met and (truth.broken or margin < -TOLERANCE_DB - REFERENCE_DB):
        yield f"falsely met: the margin is {margin:.3f} dB, and broken is {truth.broken}"
    has_null = max(map(max, truth.levels.values())) > -FLOOR_DB
    if not met and not truth.broken and not has_null and margin > REFERENCE_DB:
        yield f"falsely not met: the margin is {margin:.3f} dB"


def assert_none(faults, case):
    assert not faults, "\n".join([*faults, f"{len(case.positions)} elements: {case}"])


@pytest.mark.parametrize("seed", seeds(36))
def test_the_verifier_agrees_with_brute_force(seed, tmp_path):
    case, truth = random_problem(seed)
    report = verified(case, tmp_path)
    faults = [
        *verdict_faults(report.met, case, truth),
        *level_faults(levels_in(report, case), truth.levels),
        *figure_faults(report.figures, truth.figures),
        *gain_faults(report.figures),
    ]
    if case.band or has_hull(case):
        try:
            faults += range_faults(checked(case, tmp_path, True), case, truth)
        except js.InputError as refusal:
            faults += refusal_faults(str(refusal), case)
    if case.is_cut:
        faults += beamwidth_faults(report.figures["beamwidth_deg"], *truth.beamwidths)
    assert_none(faults, case)


@pytest.mark.parametrize("seed", seeds(24))
def test_a_moved_rotated_and_renumbered_problem_has_the_same_report(seed, tmp_path):
    case, _ = random_problem(seed)
    other = moved(case, np.random.default_rng([seed, 1]))
    before, after = verified(case, tmp_path), verified(other, tmp_path)
    faults = [
        *level_faults(levels_in(after, other), levels_in(before, case)),
        *figure_faults(after.figures, before.figures),
    ]
    margin = min(margin.margin_db for margin in before.margins)
    if after.met != before.met and abs(margin + TOLERANCE_DB) > REFERENCE_DB:
        faults.append(f"met is {after.met}, not {before.met}")
    assert_none(faults, other)
