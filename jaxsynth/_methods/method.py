"""What a method is, what it is given besides the problem, and what it hands back."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from jaxsynth._analysis.verify import Verdict
from jaxsynth._masks.mask import Mask
from jaxsynth._optimize.problem import Constraints
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.clock import Clock
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import in_single
from jaxsynth._runtime.stops import Progress, Stage, Stop
from jaxsynth._runtime.tables import Count, Table, key
from jaxsynth._sampling.goals import Goal
from jaxsynth._sampling.sampled_problem import SampledProblem

T = TypeVar("T")
Starts = Annotated[int, Field(ge=1, le=100_000, strict=True)]


class Started(Table):
    # The options of every method that takes a start.
    knots: Count = key(
        5, "The knots of the 'genetic' start's phase spline, or its rings.", ge=2, le=20
    )
    starts: Starts | None = key(None, "How many starts to search. By default, by problem size.")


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
    clock: Clock = field(default_factory=Clock)

    def in_precision(self, tree: T) -> T:
        """That of the search."""
        return in_single(tree) if self.single else tree

    def unlogged(self) -> "Settings":
        """For trials, which are many and are mostly meant to fail."""
        return replace(self, stages=[])


class Optimum(NamedTuple):
    """A solver's multipliers, and the samples and the goal that they are of."""

    sampled: SampledProblem
    multipliers: Constraints
    goal: Goal


@dataclass
class Outcome:
    verdict: Verdict
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    """The method's own figures, as plain JSON values."""
    stop: Stop = Stop.DIRECT
    limiting: Mapping[str, float] = field(default_factory=dict)
    """What the objective would gain from each limit that binds."""
    optimum: Optimum | None = None
    least_cost: float | None = None
    """It is proved that no design which meets the mask has a lower `Verdict.cost`."""


# Keys, apart by spaces, and why they are not used. A key's first reason is the one given.
Reasons = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class Run:
    """What a method was asked and what it did, from which it says what went unused."""

    options: Any
    problem: Problem
    start: str | None
    """The start's name, "weights", or None."""
    details: Mapping[str, Any]


@dataclass(frozen=True)
class Method:
    """What a row of `table.py` points to."""

    solve: Callable[[Problem, Settings], Outcome]
    options: type[Table] = Table
    """Its `[solve.NAME]` table. One that extends `Started` lets it take a start."""
    unused: Callable[[Run], Reasons] = lambda run: iter(())
    accepts: tuple[Literal["extra_loss", "optimizer"], ...] = ()
    constrained: Callable[[Problem, Any], Problem] = lambda problem, options: problem
    """The problem with what the options ask of a design, for the verifier to check."""
    meets_mask_first: Callable[[Problem], bool] = lambda problem: False
    """Whether it begins as it would with no objective. If not, a miss is tried again without."""
    moves_elements: bool = False
    ranked_by_verdict: bool = True
    """Whether the verifier can tell the better of two of its designs, and so of two seeds."""
    iterates: bool = False
    """Whether it minds the clock, though it has no starts to search."""
    sees_front_end: bool = False
    """Whether it works on the settings. If not, they are made to deliver its weights."""
    knows_feeds: bool = False
    """Whether it takes more of a feed than plain subarrays, and limits that join two fields."""
    chooses_subarrays: bool = False
    absolute: bool = False
    """Whether it takes ceilings in dBi and dBW, fills, and beams with no ripple limit."""

    @property
    def changes_hardware(self) -> bool:
        """Whether its design is for other hardware than was given, of which nothing is proved."""
        return self.moves_elements or self.chooses_subarrays

    def check(self, name: str, problem: Problem) -> None:
        if (words := problem.region_words) and "extra_loss" not in self.accepts:
            raise InputError(f"solve.method {name!r} cannot work to {words[0]}. Use 'auto'.")
        if (stated := problem.feeds.stated or problem.joins_fields) and not self.knows_feeds:
            raise InputError(f"solve.method {name!r} cannot work with {stated}. Use 'auto'.")
        for mask in problem.masks:
            self.check_mask(name, mask)

    def check_mask(self, name: str, mask: Mask) -> None:
        if not (self.absolute or mask.is_relative):
            raise InputError(
                f"solve.method {name!r} works from ripples and from ceilings against the peak. For "
                "ceilings in dBi or dBW, fills, or a beam with no ripple_db, use 'auto'."
            )


def direct_outcome(
    verdict: Verdict,
    method: str,
    pursues: tuple[Objective, ...] = (),
    stop: Stop = Stop.DIRECT,
    **details: object,
) -> Outcome:
    objective = verdict.problem.objective
    notes = (
        []
        if objective is None or objective in pursues
        else [
            f"The method {method!r} does not pursue the objective {objective.value!r}. 'auto' does."
        ]
    )
    return Outcome(verdict, notes, details, stop)
