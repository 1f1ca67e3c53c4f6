"""The verdict on weights that came from elsewhere, through the problem's front end."""

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._problem.problem import Problem


def verdict_on(problem: Problem, weights: np.ndarray) -> Verdict:
    """On weights at the ports. Those that no measured state gives are not met."""
    wanted, states = problem.settings_of(weights), problem.states
    if states is None:
        return Verdict(problem, wanted)
    if (settings := states.settings_behind(wanted)) is not None:
        return Verdict(problem, settings)
    nearest = states.settings_for(wanted / abs(wanted).max())
    return Verdict(problem, nearest, wanted / abs(weights).max())
