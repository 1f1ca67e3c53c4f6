"""What each limit costs the objective, read from the constraints' multipliers."""

from collections import defaultdict

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.beam import FLOOR_KEYS
from jaxsynth._optimize.problem import Constraints
from jaxsynth._problem.objectives import Objective
from jaxsynth._sampling.formulation import LIMIT_WEIGHT, WEAK_AMPLITUDE
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.sampled_problem import SampledProblem

# A smaller gain would be printed as 0.00 dB.
_LEAST_GAIN = 5e-3


def sensitivities(
    sampled: SampledProblem, verdict: Verdict, multipliers: Constraints, goal: Goal
) -> dict[str, float]:
    """For each limit that binds, the dB that the objective gains for a dB of relief."""
    held = {name: np.asarray(values) for name, values in multipliers.items()}
    gains = _of_mask(sampled, verdict, held, goal) | _of_excitation(sampled, held, goal)
    ranked = sorted(gains.items(), key=lambda item: -item[1])
    return {name: float(gain) for name, gain in ranked if gain > _LEAST_GAIN}


def _of_mask(
    sampled: SampledProblem, verdict: Verdict, held: dict[str, np.ndarray], goal: Goal
) -> dict[str, float]:
    owner, zones = sampled.sampling.owner, sampled.sampling.zones
    ceiling = np.asarray(sampled.samples.ceiling)
    for unit, own in zip(sampled.samples.ceiling_units, sampled.samples.in_unit, strict=True):
        first = verdict.checks[0]
        ceiling = ceiling / 10 ** (
            np.asarray(own) * (first.peak_in(unit) - first.view.unit_levels[unit]) / 20
        )
    on_ceiling = held["ceiling"] * ceiling / np.maximum(ceiling, goal.softness)
    ceilings = np.bincount(owner, on_ceiling, len(zones))
    on_band = (held["top"] + held["bottom"]) / 2
    bands = np.bincount(owner[sampled.sampling.index], on_band, len(zones))
    gains: dict[str, float] = defaultdict(float)
    for zone, of_ceiling, of_band in zip(zones, ceilings, bands, strict=True):
        if zone.has_band:
            gains[f"mask.{zone.name}.ripple_db"] += of_band
        elif zone.kind.is_limit:
            gains[f"mask.{zone.name}"] += of_ceiling
    places = np.r_[owner[sampled.sampling.index], [k for k, z in enumerate(zones) if z.beam]]
    for unit, on_floor in zip(sampled.samples.floor_units, held.get("floors", ()), strict=True):
        for zone, of_floor in zip(zones, np.bincount(places, on_floor, len(zones)), strict=True):
            if unit in zone.floors:
                gains[f"mask.{zone.key}" + (f".{FLOOR_KEYS[unit]}" if zone.beam else "")] += (
                    of_floor
                )
    return gains


def _of_excitation(
    sampled: SampledProblem, held: dict[str, np.ndarray], goal: Goal
) -> dict[str, float]:
    gains, allowed = {}, sampled.allowed
    has_range = sampled.problem.excitation.dynamic_range and "low" in held
    if has_range and goal.aim is not Objective.DYNAMIC_RANGE:
        least = float(allowed.least)
        total = held["low"][: len(allowed.low)][np.asarray(allowed.low) <= least].sum()
        gains["excitation.dynamic_range"] = LIMIT_WEIGHT * total * least / (least + WEAK_AMPLITUDE)
    if "match" in held:
        gains["excitation.active_vswr"] = held["match"].sum()
    if "smooth" in held and goal.aim is not Objective.SMOOTHNESS:
        total = held["smooth"].sum()
        gains["excitation.smoothness"] = 2 * LIMIT_WEIGHT * total / (1 + float(allowed.ratio))
    return gains
