"""What every race shares. Each side runs in a process of its own, which imports only its needs.

An entrant is a function of `ours.py` or `theirs.py`. It is given the race's data, imports its
libraries, and returns the work to be timed.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

CONFIGS = Path(__file__).parents[2] / "configs"
# After the first, each side's calls are repeated for this many seconds, or this many times.
_REPEAT_FOR, _MOST_REPEATS = 3, 30


class Run(NamedTuple):
    answer: Any
    first: float
    """From the first import to the first answer."""
    later: float
    """The quickest of the calls after that."""


class Race(NamedTuple):
    work: str
    peer: str
    theirs: Run
    cold: float
    """Our first answer with an empty cache."""
    ours: Run
    answers: str


def run(entrant: str, cache: str = "off", **data: Any) -> Run:
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "data")).write_bytes(pickle.dumps(data))
        code = f"import races; races.as_child({entrant!r}, {str(path)!r})"
        variables = os.environ | {"JAXSYNTH_CACHE": cache}
        subprocess.run(
            [sys.executable, "-c", code], cwd=Path(__file__).parents[1], env=variables, check=True
        )
        return pickle.loads(path.read_bytes())


def ours(entrant: str, **data: Any) -> tuple[float, Run]:
    with tempfile.TemporaryDirectory() as cache:
        return run(f"ours.{entrant}", cache, **data).first, run(f"ours.{entrant}", cache, **data)


def best(entrant: str, settings: list[dict], is_right: Callable[[Any], bool], **data: Any) -> Run:
    """The peer's quickest first and later times, of the runs whose answer is right."""
    runs = [run(f"theirs.{entrant}", **data, **own) for own in settings]
    if not (right := [own for own in runs if is_right(own.answer)]):
        raise SystemExit(f"With none of its settings did {entrant} find the answer.")
    return min(right, key=lambda own: own.later)._replace(first=min(own.first for own in right))


def as_child(entrant: str, path: str) -> None:
    began = time.perf_counter()
    side, name = entrant.split(".")
    if side == "theirs":
        # CVXPY imports JAX if it finds it, which its own users would not wait for.
        sys.modules["jax"] = None
    work = getattr(import_module(f"races.{side}"), name)(**pickle.loads(Path(path).read_bytes()))
    answer = work()
    first, seconds = time.perf_counter() - began, []
    while sum(seconds) < _REPEAT_FOR and len(seconds) < _MOST_REPEATS:
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    Path(path).write_bytes(pickle.dumps(Run(answer, first, min(seconds))))
