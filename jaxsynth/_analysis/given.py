"""The verdict on weights that came from elsewhere, through the problem's front end."""

import numpy as np

from jaxsynth._analysis.excitation_limits import broken_limits
from jaxsynth._analysis.verify import Verdict
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError


def verdict_on(problem: Problem, weights: np.ndarray) -> tuple[Verdict, list[str]]:
    """On weights at the ports, or with a note on ideal ones that only make sense as settings."""
    wanted, states = weights / problem.paths, problem.states
    if problem.is_ideal or not problem.excitation.is_stepped:
        return Verdict(problem, wanted), []

    def is_on_steps(settings: np.ndarray, largest: float | None = None) -> bool:
        broken = broken_limits(problem, settings / (largest or abs(settings).max()))
        return not {"phase_bits", "attenuator_step_db"} & broken.keys()

    if (settings := states.settings_behind(wanted) if states else wanted) is not None and (
        states or is_on_steps(settings)
    ):
        return Verdict(problem, settings), []
    if is_on_steps(weights):
        note = "The weights lie on the ideal steps, so they were taken as the front end's settings."
        if states and states.strongest_code:
            raise InputError(
                "weights lie on the ideal steps, and the gain of calibration.states rises with "
                "the code, so they could mean two things. Give the weights at the ports."
            )
        # With measured states, attenuation that all share is part of the settings.
        is_own = states and abs(weights).max() <= 1 and is_on_steps(weights, 1)
        return Verdict(problem, weights if is_own else weights / abs(weights).max()), [note]
    if states is None:
        return Verdict(problem, wanted), []
    nearest = states.settings_for(wanted / abs(wanted).max())
    return Verdict(problem, nearest, wanted / abs(weights).max()), []
