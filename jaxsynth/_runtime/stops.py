"""How far a solver has come, and why it or one of its stages stopped."""

import enum
from collections.abc import Callable
from dataclasses import dataclass


class Stop(enum.Enum):
    MET = "the mask holds, and nothing more was asked"
    CONVERGED = "further steps gain nothing"
    STALLED = "no step was found that helps, short of an optimum"
    OUT_OF_STEPS = "it ran out of steps while it was still gaining"
    NOT_FINITE = "a value came out as NaN or infinity"
    IMPOSSIBLE = "no excitation can meet the mask"
    DIRECT = "the method computes its answer outright"
    OUT_OF_TIME = "the seconds that it was given ran out"
    INTERRUPTED = "it was interrupted"

    @property
    def word(self) -> str:
        """What the report calls it."""
        return self.name.lower()

    @property
    def code(self) -> int:
        """The number that stands for it inside compiled code."""
        return list(Stop).index(self)

    @staticmethod
    def of(code: int) -> "Stop":
        return list(Stop)[int(code)]

    @property
    def is_failure(self) -> bool:
        return self in (Stop.STALLED, Stop.NOT_FINITE)


@dataclass(frozen=True)
class Stage:
    """One line of a solver's log."""

    name: str
    stop: Stop
    excess_db: float | None = None
    """The worst violation that the verifier found in its design, if it ended in one."""


Progress = Callable[[str, float], None]
