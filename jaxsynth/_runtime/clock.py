"""The time that a search may take, which Ctrl-C cuts short."""

import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from jaxsynth._runtime.hosts import least_among_hosts
from jaxsynth._runtime.interrupts import is_interrupted
from jaxsynth._runtime.stops import Stop

T = TypeVar("T")

# A call of this many steps compiles a descent, and a second one times it.
_PROBE_STEPS, _ANY_STEPS = 4, 2**30
_LEAST_SECONDS = 20


class Clock:
    """Searches ask it between their steps, and fit their longer calls to what is left."""

    def __init__(self, seconds: float | None = None) -> None:
        self.seconds = seconds
        self.stop: Stop | None = None
        """Why a search was cut short, if one was."""
        self.problem: Any = None
        self.best: Any = None
        """The problem whose designs are kept, and the best that was offered."""
        self._rates: dict[Hashable, float] = {}
        self._end = self._last_end = time.monotonic() + (seconds or np.inf)

    def offer(self, design: Any) -> None:
        """A verified design, which is the answer if the search must be left in mid-step."""
        if design.problem is self.problem and design.beats(self.best):
            self.best = design

    def left(self) -> float:
        """In seconds. Hosts that share a batch get one answer, or they would part ways."""
        return least_among_hosts(-np.inf if is_interrupted() else self._end - time.monotonic())

    def is_over(self, needed: float = 0) -> bool:
        """Whether work that needs this many seconds must be left undone."""
        if (left := self.left()) > needed:
            return False
        self.stop = Stop.INTERRUPTED if left == -np.inf else Stop.OUT_OF_TIME
        return True

    def each(self, items: Iterable[T]) -> Iterator[T]:
        """The first of the items, and the others for as long as there is time."""
        for number, item in enumerate(items):
            if number and self.is_over():
                return
            yield item

    def paced(self, stages: Sequence[T], steps: int) -> Iterator[tuple[T, int]]:
        """Each stage of a descent with its steps: fewer, if the last would otherwise not run."""
        plan = [(stages[0], _PROBE_STEPS)] * 2 * (self.seconds is not None)
        plan += [(stage, steps) for stage in stages]
        rate, before = 0.0, self.left()
        for number, (stage, wanted) in enumerate(self.each(plan)):
            if self.seconds is None:
                yield stage, wanted
                continue
            count = int(np.clip(max(before, 0) * rate / (len(plan) - number), _PROBE_STEPS, wanted))
            yield stage, count
            after = self.left()
            rate, before = count / max(before - after, 1e-6), after

    def within(self, kind: Hashable, work: Callable[[int], T], share: float = 0.9) -> T:
        """`work`, told the most steps that fit in a share of the time left. It returns `steps`."""
        if self.seconds is None:
            return work(_ANY_STEPS)
        if kind not in self._rates:
            work(1)
        for is_probe in (True, False)[kind in self._rates :]:
            before = self.left()
            fitting = 0 if is_probe else share * max(before, 0) * self._rates[kind]
            found: Any = work(int(np.clip(fitting, _PROBE_STEPS, _ANY_STEPS)))
            if np.isfinite(after := self.left()):
                self._rates[kind] = float(np.max(found.steps)) / max(before - after, 1e-6)
            elif is_probe:
                break
        return found

    @property
    def overrun(self) -> float:
        """The share of its seconds, or of 20 if those are fewer, by which the time is up."""
        return (time.monotonic() - self._last_end) / max(self.seconds or 0, _LEAST_SECONDS)

    @contextmanager
    def leaving(self, share: float) -> Iterator[None]:
        """Keep back a share of the time that is left, for what comes after."""
        end = self._end
        if self.seconds is not None:
            self._end -= share * max(end - time.monotonic(), 0)
        try:
            yield
        finally:
            self._end = end
