"""What the searches for a layout share: which problems are one even array factor, and rounds."""

from collections.abc import Iterator

import numpy as np

from jaxsynth._masks.levels import Unit
from jaxsynth._methods.auto.stages import IDLE_DB
from jaxsynth._methods.method import Settings
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.stops import Stop
from jaxsynth._sampling.wavenumbers import beam_of

# A search that is given its time waits this many times as long for a gain.
_MORE_PATIENCE = 10


def why_not_pencil(problem: Problem, axes: np.ndarray) -> str | None:
    """What a problem needs, and lacks, to be solved on `_sampling/wavenumbers.py`."""
    view, limits = problem.views[0], problem.excitation
    if len(problem.masks) > 1 or len(view.beams) > 1 or not view.beams[0].is_pencil:
        return "one pencil beam"
    if stated := problem.feeds.stated or problem.joins_fields:
        return f"a problem without {stated}"
    if not problem.ceiling_units:
        return "a sidelobe region"
    if problem.ceiling_units != {Unit.PEAK} or problem.masks[0].fills:
        return "ceilings against the peak, and no fill"
    if not problem.array.is_uniform or problem.has_tabulated_band:
        return "like elements, in closed form if there is a band"
    if view.domain.dimensions > len(axes):
        return "a line's mask on a cut"
    if limits.delay_step or limits.delay_subarrays is not None or limits.delay_subarray_size:
        return "an exact delay for each element"
    if limits.has_subarrays and (limits.time_delay or _is_steered(problem, axes)):
        return "a weight for each element, unless the beam is at broadside"
    is_tied = limits.phase is not None or limits.real or limits.symmetric is True
    if is_tied and _is_steered(problem, axes):
        return "phases that are free to steer the beam (phase_only alone gives equal weights)"
    return None


def _is_steered(problem: Problem, axes: np.ndarray) -> bool:
    """Whether the phase shifters have a slope to make."""
    off_broadside = not problem.excitation.time_delay and (
        abs(axes @ beam_of(problem.views[0])).max() > 1e-9
    )
    scans = problem.scan is not None and not problem.excitation.is_classical_taper
    return bool(off_broadside or scans)


def steered(problem: Problem, amplitudes: np.ndarray) -> np.ndarray:
    """The settings that put these amplitudes in phase along the beam."""
    offsets = problem.array.positions - problem.array.positions.mean(axis=0)
    phases = -2 * np.pi * offsets @ beam_of(problem.views[0]) - np.angle(problem.paths)
    return amplitudes * np.exp(1j * phases)


class Rounds:
    """A search's rounds: up to `most` while they gain, or for as long as the clock allows."""

    def __init__(self, settings: Settings, most: float, patience: int) -> None:
        self._clock, self._most, self._patience = settings.clock, most, patience
        self._best_db, self._idle = np.inf, 0
        self.stop = Stop.CONVERGED
        self.done = 0.0
        """The share of the search that is behind it."""

    def __iter__(self) -> Iterator[int]:
        clock, number = self._clock, 0
        first = before = clock.left()
        while self._idle < self._patience * (_MORE_PATIENCE if clock.seconds else 1):
            yield number
            number, left = number + 1, clock.left()
            # The next round may take half as long as this one and still be of use.
            if clock.is_over((before - left) / 2 if clock.seconds and left > 0 else 0):
                self.stop = clock.stop or self.stop
                return
            if number >= self._most and not clock.seconds:
                self.stop = Stop.OUT_OF_STEPS
                return
            self.done, before = 1 - left / first if clock.seconds else number / self._most, left

    def reached(self, level_db: float) -> None:
        self.gained(is_lower := level_db < self._best_db - IDLE_DB)
        self._best_db = level_db if is_lower else self._best_db

    def gained(self, anything: bool) -> None:
        self._idle = 0 if anything else self._idle + 1
