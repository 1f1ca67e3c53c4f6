"""What each limit costs the objective, read from the constraints' multipliers."""

from collections import defaultdict

import numpy as np

from jaxsynth._optimize.program import Constraints
from jaxsynth._problem.objectives import Objective
from jaxsynth._sampling.formulation import LIMIT_WEIGHT, WEAK_AMPLITUDE
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.sampled_problem import SampledProblem

# A smaller gain would be printed as 0.00 dB.
_LEAST_GAIN = 5e-3


def sensitivities(
    sampled: SampledProblem, multipliers: Constraints, goal: Goal
) -> dict[str, float]:
    """For each limit that binds, the dB that the objective gains for a dB of relief."""
    held = {name: np.asarray(values) for name, values in multipliers.items()}
    gains = _of_mask(sampled, held, goal) | _of_excitation(sampled, held, goal)
    ranked = sorted(gains.items(), key=lambda item: -item[1])
    return {name: float(gain) for name, gain in ranked if gain > _LEAST_GAIN}


def _of_mask(sampled: SampledProblem, held: dict[str, np.ndarray], goal: Goal) -> dict[str, float]:
    owner, zones = sampled.sampling.owner, sampled.sampling.zones
    ceiling = np.asarray(sampled.samples.ceiling)
    on_ceiling = held["ceiling"] * ceiling / np.maximum(ceiling, goal.softness)
    ceilings = np.bincount(owner, on_ceiling, len(zones))
    on_band = (held["top"] + held["bottom"]) / 2
    bands = np.bincount(owner[sampled.sampling.index], on_band, len(zones))
    gains: dict[str, float] = defaultdict(float)
    for zone, of_ceiling, of_band in zip(zones, ceilings, bands, strict=True):
        if zone.is_shaped:
            gains[f"mask.{zone.name}.ripple_db"] += of_band
        elif zone.kind.is_limit:
            gains[f"mask.{zone.name}"] += of_ceiling
    return gains


def _of_excitation(
    sampled: SampledProblem, held: dict[str, np.ndarray], goal: Goal
) -> dict[str, float]:
    gains, allowed = {}, sampled.allowed
    has_range = sampled.problem.excitation.dynamic_range and "low" in held
    if has_range and goal.aim is not Objective.DYNAMIC_RANGE:
        least = float(allowed.least)
        total = held["low"][np.asarray(allowed.low) <= least].sum()
        gains["excitation.dynamic_range"] = LIMIT_WEIGHT * total * least / (least + WEAK_AMPLITUDE)
    if "smooth" in held and goal.aim is not Objective.SMOOTHNESS:
        total = held["smooth"].sum()
        gains["excitation.smoothness"] = 2 * LIMIT_WEIGHT * total / (1 + float(allowed.ratio))
    return gains
