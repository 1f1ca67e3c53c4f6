"""Executables, cached between runs so that neither tracing nor compiling is repeated.

One is reused only with the same sources, libraries, settings and kind of processor. A damaged entry
is made again, and runs may share the folder.
"""

import dataclasses
import enum
import hashlib
import os
import pickle
import platform
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, NoneType
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled

from jaxsynth._runtime import store
from jaxsynth._runtime.versions import NUMERICAL_LIBRARIES, version_of

Executable = Callable[..., Any]

_PACKAGE = __name__.partition(".")[0]
# JAX's settings that change no executable.
_HARMLESS = re.compile(r"cache|log|explain|traceback|default_device|platforms")


class _NotOurs(Exception):
    """Part of a function is the user's own code, which may change under the same name."""


def cached(
    function: Callable[..., Any],
    signature: tuple[Any, ...],
    device: jax.Device,
    build: Callable[[str], Compiled],
) -> Executable:
    """The executable of `function` for this `signature`, loaded or else made by `build(name)`."""
    if (home := store.folder()) is None or (name := _name(function, signature, device)) is None:
        return build(function.__name__)
    # JAX names no error for an entry that it cannot take or give, and building is always right.
    with suppress(Exception):
        if payload := store.read(home, name):
            _link_lapack(device.platform)
            code, given, results = pickle.loads(payload)
            return deserialize_and_load(code, given, results, device.client, [device])
    # What JAX takes from a cache of its own would be saved without its code. A new name misses it.
    fresh = f"_{uuid.uuid4().hex}" if jax.config.values["jax_compilation_cache_dir"] else ""
    built = build(function.__name__ + fresh)
    with suppress(Exception):
        store.write(home, name, pickle.dumps(serialize(built)))
    return built


@cache
def _link_lapack(device_platform: str) -> None:
    """JAX finds LAPACK's routines when it first lowers a call to one, which a load skips."""
    if device_platform == "cpu":
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype="float32"))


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
