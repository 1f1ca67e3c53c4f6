"""Work on other threads. It gains wherever one side is in XLA, which lets go of Python's lock."""

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import jax
import scipy.linalg  # noqa: F401  # Loads SciPy's BLAS before the pools are listed.
from threadpoolctl import ThreadpoolController

from jaxsynth._runtime.promotion import usual_promotion

T = TypeVar("T")
U = TypeVar("U")
_config: Any = jax.config


@cache
def thread_pools() -> ThreadpoolController:
    """Listed once, before any thread of ours starts.

    A listing may hold the loader's lock and wait for Python's, while an import on another thread
    holds Python's and waits for the loader's. threadpoolctl 3.7 avoids that on Linux alone.
    """
    return ThreadpoolController()


_limiting = threading.Lock()
# One entry for each caller that is inside `one_blas_thread`: the limit that they share.
_limits: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For the whole process, until the last caller on any thread leaves.

    NumPy's and SciPy's thread pools spin against XLA's and each other's, which on a busy
    machine makes small factorisations tens of times slower.
    """
    with _limiting:
        _limits.append(_limits[0] if _limits else thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _limiting:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


def core_count() -> int:
    """Those that this process may use, which under a scheduler are not all of the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_background(work: Callable[[], T]) -> Future[T]:
    """Start `work` with the caller's precision and device, which JAX keeps for each thread."""
    thread_pools()
    future: Future[T] = Future()
    is_double, device = _config.jax_enable_x64, _config.jax_default_device

    def run() -> None:
        try:
            with jax.enable_x64(is_double), jax.default_device(device), usual_promotion():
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
