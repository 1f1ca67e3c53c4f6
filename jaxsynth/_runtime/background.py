"""Work on other threads. It gains wherever one side is in XLA, which lets go of Python's lock."""

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from typing import TypeVar

import jax

from jaxsynth._runtime.promotion import usual_promotion

T = TypeVar("T")
U = TypeVar("U")
# The settings that JAX keeps for each thread, and that a caller expects to hold for all of a call.
_CARRIED = ("enable_x64", "default_device", "disable_jit", "debug_nans", "log_compiles")


def core_count() -> int:
    """Those that this process may use, which under a scheduler are not all of the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_background(work: Callable[[], T]) -> Future[T]:
    """Start `work` with the caller's precision and device."""
    future: Future[T] = Future()
    settings = {name: getattr(jax.config, f"jax_{name}") for name in _CARRIED}

    def run() -> None:
        try:
            with ExitStack() as stack, usual_promotion():
                for name, value in settings.items():
                    stack.enter_context(getattr(jax, name)(value))
                future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,)).start()
    return future


def side_by_side(work: Callable[[U], T], items: Sequence[U]) -> list[T]:
    """`work` on each item, with a thread for each core. An error ends the items still waiting."""
    # Each thread takes the next number, in one step that no other can interrupt.
    numbers, found = iter(range(len(items))), {}

    def take_turns() -> None:
        try:
            for number in numbers:
                found[number] = work(items[number])
        finally:
            deque(numbers, maxlen=0)

    elsewhere = [in_background(take_turns) for _ in range(1, min(len(items), core_count()))]
    take_turns()
    for future in elsewhere:
        future.result()
    return [found[number] for number in range(len(items))]


def one_ahead(work: Callable[[U], T], items: Sequence[U]) -> Iterator[T]:
    """`work` on each item in turn. The next is under way while the caller uses the last."""
    future = None
    for number, item in enumerate(items):
        found = work(item) if future is None else future.result()
        if number + 1 < len(items):
            future = in_background(partial(work, items[number + 1]))
        yield found
