"""How often compiled code is entered, and how much of the time is spent in it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import jax


@dataclass
class Meter:
    calls: list[tuple[float, float]] = field(default_factory=list)
    """When each began and ended."""

    @property
    def seconds(self) -> float:
        """In which any call was running."""
        total = reached = 0.0
        for began, ended in sorted(self.calls):
            total, reached = total + max(ended - max(began, reached), 0), max(reached, ended)
        return total


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def metered() -> Iterator[Meter]:
    token = _meter.set(meter := Meter())
    try:
        yield meter
    finally:
        _meter.reset(token)


def dispatched(program: Callable[..., object], leaves: list[object]) -> object:
    """Under a meter, a call waits for its result."""
    if (meter := _meter.get()) is None:
        return program(*leaves)
    began = time.perf_counter()
    found = jax.block_until_ready(program(*leaves))
    meter.calls.append((began, time.perf_counter()))
    return found
