"""What a method is given besides the problem, and what it hands back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._runtime.stops import Progress, Stage, Stop


@dataclass(frozen=True)
class Settings:
    options: Any
    seed: int = 0
    progress: Progress = lambda stage, fraction: None
    starts: tuple[np.ndarray, ...] = ()
    """Weights to start from, ahead of the method's own."""
    optimizer: Any = None
    single: bool = True
    """Search in single precision. Finishing and verifying are always in double."""
    stages: list[Stage] = field(default_factory=list)
    """The log to which each stage of the solve adds how it ended."""


@dataclass
class Outcome:
    verdict: Verdict
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    """The method's own figures, as plain JSON values."""
    stop: Stop = Stop.DIRECT


def direct_outcome(
    verdict: Verdict,
    method: str,
    pursues: tuple[str, ...] = (),
    stop: Stop = Stop.DIRECT,
    **details: object,
) -> Outcome:
    objective = verdict.problem.objective
    notes = (
        []
        if objective is None or objective in pursues
        else [f"The method {method!r} does not pursue the objective {objective!r}. 'auto' does."]
    )
    return Outcome(verdict, notes, details, stop)
