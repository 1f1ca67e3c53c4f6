"""Compiled programs, kept between runs so that neither tracing nor compiling is repeated."""

import dataclasses
import enum
import hashlib
import os
import platform
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType, NoneType
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled

from jaxsynth._runtime import loading, store
from jaxsynth._runtime.versions import NUMERICAL_LIBRARIES, version_of

_PACKAGE = __name__.partition(".")[0]
# JAX's settings that change no program.
_HARMLESS = re.compile(r"cache|log|explain|traceback|default_device")


class _NotOurs(Exception):
    """Part of a program is the user's own code, which may change under the same name."""


def kept(
    function: Callable[..., Any],
    signature: tuple[Any, ...],
    device: jax.Device,
    trace: Callable[[str], Callable[[], Compiled]],
) -> Callable[[], Callable[..., Any]]:
    """A way to get the program of `function` for this `signature`: to load it, or to compile it.

    One that is not stored is traced at once, by `trace(its name)`. What is left lets go of Python's
    lock, and so may run on another thread.
    """
    if (home := store.folder()) is None or (name := _name(function, signature, device)) is None:
        return trace(function.__name__)
    # A program that JAX took from its own cache is saved without its code. A new name misses that.
    unique = f"{function.__name__}_{os.urandom(8).hex()}"
    traced = None if store.holds(home, name) else trace(unique)

    def get() -> Callable[..., Any]:
        if stored := loading.program(home, name, device):
            return stored
        loading.save(home, name, program := (traced or trace(unique))())
        return program

    return get


def as_last_time(*job: str) -> AbstractContextManager[None]:
    """Load on another thread the programs that this job used before, while it is set up."""
    return loading.ahead(_digest("job", job, os.environ.get("XLA_FLAGS")))


def _name(
    function: Callable[..., Any], signature: tuple[Any, ...], device: jax.Device
) -> str | None:
    settings = {k: v for k, v in jax.config.values.items() if not _HARMLESS.search(k)}
    target = (
        device.id,
        device.device_kind,
        device.client.platform_version,
        os.environ.get("XLA_FLAGS"),
    )
    try:
        parts = _described(function), _described(signature), sorted(settings.items()), target
    except _NotOurs:
        return None
    return _digest(*parts)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr((_SOURCES, _installation(), parts)).encode()).hexdigest()[:32]


def _described(value: Any) -> Any:
    """In plain values, which read the same in every process."""
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.generic):
        return value
    if isinstance(value, jax.core.ShapedArray):
        return value.shape, str(value.dtype), value.weak_type
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _described(value.node_data()), _described(value.children())
    if isinstance(value, type | FunctionType):
        return _named(value)
    if isinstance(value, enum.Enum):
        return _named(type(value)), value.name
    if isinstance(value, tuple | list):
        return _named(type(value)), [_described(part) for part in value]
    if dataclasses.is_dataclass(value):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return _named(type(value)), _described(fields)
    raise _NotOurs


def _named(value: type | FunctionType) -> tuple[Any, ...]:
    """A function is told from its own gradient or batch by the code of each wrapper."""
    is_ours = str(value.__module__).partition(".")[0] == _PACKAGE
    if "<locals>" in value.__qualname__ or not (is_ours or value in (tuple, list, dict, NoneType)):
        raise _NotOurs
    layers, layer = [], value
    while isinstance(layer, FunctionType):
        layers.append((layer.__code__.co_name, layer.__code__.co_firstlineno))
        layer = getattr(layer, "__wrapped__", layer.__class__)
    return value.__module__, value.__qualname__, layers


def _sources() -> str:
    """Read on import, so that it is of the code that runs. With no sources, nothing is reused."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, paths)) or os.urandom(16)).hexdigest()


_SOURCES = _sources()


@cache
def _installation() -> tuple[Any, ...]:
    """The libraries and the processor, since a cluster's hosts may share one home."""
    features = [platform.machine(), platform.node()]
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features = next(([own] for own in lines if own.startswith(("flags", "Features"))), features)
    return [version_of(name) for name in NUMERICAL_LIBRARIES], features
