"""Programs to the store and back, and loaded ahead of the job that will ask for them."""

import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled

from jaxsynth._runtime import store
from jaxsynth._runtime.background import in_background

# A job reaches its later programs long after its set-up, and each takes memory mappings.
_MOST_AHEAD = 12


class _Use(NamedTuple):
    name: str
    platform: str
    device_id: int
    is_double: bool


class _Loaded(NamedTuple):
    flat: Compiled
    results: bytes
    """Their pickled tree. Reading it imports our modules, which only the caller's thread may do."""


@dataclass
class _Job:
    expected: dict[_Use, Future[_Loaded | None]]
    used: dict[_Use, None] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)


_job: ContextVar[_Job | None] = ContextVar("job", default=None)


def save(home: Path, name: str, compiled: Compiled) -> None:
    with suppress(Exception):
        code, given, results = serialize(compiled)
        store.write(
            home, name, pickle.dumps((code, given, results.num_leaves, pickle.dumps(results)))
        )


def program(home: Path, name: str, device: jax.Device) -> Callable[..., Any] | None:
    """None if it must be built."""
    use = _Use(name, device.platform, device.id, jax.config.values["jax_enable_x64"])
    future = None
    if job := _job.get():
        with job.lock:
            job.used[use], future = None, job.expected.pop(use, None)
    # One that is still waiting its turn is loaded here, beside the one that is under way.
    loaded = _load(home, use) if future is None or future.cancel() else future.result()
    if loaded is None:
        return None
    try:
        tree = pickle.loads(loaded.results)
    except Exception:
        return None
    _link_lapack(device.platform)
    return lambda *leaves: jax.tree.unflatten(tree, loaded.flat(*leaves))


@contextmanager
def ahead(job_name: str) -> Iterator[None]:
    """Load the programs that the job of this name used last, and note those that it uses now.

    Loading lets go of Python's lock, so it runs beside imports. A wrong guess only wastes that.
    """
    if (home := store.folder()) is None:
        yield
        return
    listed = store.read(home, job_name)
    job = _Job({use: Future() for use in (pickle.loads(listed) if listed else ())})
    queue = list(job.expected.items())

    def load_each() -> None:
        for use, future in queue:
            if future.set_running_or_notify_cancel():
                future.set_result(_load(home, use))

    in_background(load_each)
    token = _job.set(job)
    try:
        yield
    finally:
        _job.reset(token)
        for _, future in queue:
            future.cancel()
    with job.lock:
        used = list(job.used)[:_MOST_AHEAD]
    if used:
        store.write(home, job_name, pickle.dumps(used))


def _load(home: Path, use: _Use) -> _Loaded | None:
    # JAX names no error for an entry that it cannot take, and building is always right.
    with suppress(Exception), jax.enable_x64(use.is_double):
        if payload := store.read(home, use.name):
            code, given, count, results = pickle.loads(payload)
            (device,) = (
                d for d in jax.local_devices(backend=use.platform) if d.id == use.device_id
            )
            flat = jax.tree.structure([0] * count)
            return _Loaded(
                deserialize_and_load(code, given, flat, device.client, [device]), results
            )
    return None


@cache
def _link_lapack(device_platform: str) -> None:
    """JAX finds LAPACK's routines when it first lowers a call to one, which a load skips."""
    if device_platform == "cpu":
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype="float32"))
