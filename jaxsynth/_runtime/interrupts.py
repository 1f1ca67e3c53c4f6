"""Ctrl-C ends a search and keeps its best design, with no signal handler of ours.

Python raises KeyboardInterrupt in the main thread. So the search runs on another, and the main
thread waits for it.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import TypeVar

from jaxsynth._runtime.background import in_background
from jaxsynth._runtime.stops import Progress

T = TypeVar("T")

# Windows hears Ctrl-C only between waits, so none is longer than this many seconds.
_WAIT = 0.1
# The seconds that a search has to heed Ctrl-C by itself.
_PATIENCE = 1.5
# The last search that nobody waits for. It ends with the compiled call that it is in.
left_running: deque[Future] = deque(maxlen=1)


@dataclass
class Alarm:
    is_interrupted: bool = False
    """The search must end, with its best design."""
    is_abandoned: bool = False
    """Nobody waits for the search any more."""


_alarm: ContextVar[Alarm | None] = ContextVar("alarm", default=None)


@contextmanager
def heeding(alarm: Alarm) -> Iterator[None]:
    token = _alarm.set(alarm)
    try:
        yield
    finally:
        _alarm.reset(token)


def is_interrupted() -> bool:
    alarm = _alarm.get()
    if alarm and alarm.is_abandoned:
        raise KeyboardInterrupt
    return bool(alarm and alarm.is_interrupted)


def interruptible(
    search: Callable[[Progress], T],
    progress: Progress,
    instead: Callable[[bool], T | None] = lambda is_interrupted: None,
) -> T:
    """The first Ctrl-C ends the search's time, and a second raises as usual.

    `progress` is still called on the caller's own thread, while the search waits. A compiled call
    cannot be cut short, so `instead` is asked now and then for an answer that need not wait for it.
    It is told whether Ctrl-C has gone unheeded.
    """
    alarm, news = Alarm(), SimpleQueue[tuple[str, float, threading.Event] | None]()

    def relay(stage: str, fraction: float) -> None:
        news.put((stage, fraction, heard := threading.Event()))
        while not (heard.wait(_WAIT) or is_interrupted()):
            pass

    def wait(found: Future[T], patience: float) -> T:
        while not found.done():
            with suppress(Empty):
                item = news.get(timeout=_WAIT)
                if item is not None:
                    progress(*item[:2])
                    item[2].set()
            if not found.done() and (answer := instead(time.monotonic() > patience)) is not None:
                left_running.append(found)
                return answer
        return found.result()

    try:
        with heeding(alarm):
            found = in_background(lambda: search(relay))
        found.add_done_callback(lambda _: news.put(None))
        try:
            return wait(found, math.inf)
        except KeyboardInterrupt:
            alarm.is_interrupted = True
            return wait(found, time.monotonic() + _PATIENCE)
    finally:
        alarm.is_abandoned = True
