"""What every race shares: the clock, and the form of a result."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

CONFIGS = Path(__file__).parents[2] / "configs"


class Timing(NamedTuple):
    answer: Any
    seconds: float
    compiling: float
    """How much longer the first call took."""


class Race(NamedTuple):
    work: str
    peer: str
    theirs: float
    ours: Timing
    answers: str


def timed(work: Callable[[], Any], repeats: int) -> Timing:
    """The fastest of some calls after the first. With no repeats, the one call."""
    seconds = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        answer = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - began)
    best = min(seconds[1:] or seconds)
    return Timing(answer, best, max(seconds[0] - best, 0))


def agreement(ours: Any, theirs: Any, within: float) -> str:
    error = np.linalg.norm(np.ravel(ours) - np.ravel(theirs)) / np.linalg.norm(theirs)
    if not error <= within:
        raise SystemExit(f"The answers differ by {error:.1e}, and should by {within:.0e} at most.")
    return f"agree to {error:.0e}"
