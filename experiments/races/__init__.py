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
# Calls are repeated for this many seconds. One that takes longer is its own "later" time.
_REPEAT_FOR = 2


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
    """The peer's quickest run, of those whose answer is right."""
    runs = [run(f"theirs.{entrant}", **data, **own) for own in settings]
    if not (right := [own for own in runs if is_right(own.answer)]):
        raise SystemExit(f"With none of its settings did {entrant} find the answer.")
    return min(right, key=lambda own: own.later)


def as_child(entrant: str, path: str) -> None:
    began = time.perf_counter()
    side, name = entrant.split(".")
    if side == "theirs":
        # CVXPY imports JAX if it finds it, which its own users would not wait for.
        sys.modules["jax"] = None
    work = getattr(import_module(f"races.{side}"), name)(**pickle.loads(Path(path).read_bytes()))
    called = time.perf_counter()
    answer = work()
    answered = time.perf_counter()
    seconds = [answered - called]
    while sum(seconds) < _REPEAT_FOR and len(seconds) < 30 or (side == "ours" and len(seconds) < 3):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    Path(path).write_bytes(pickle.dumps(Run(answer, answered - began, min(seconds))))
