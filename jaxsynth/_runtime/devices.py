"""Which devices work runs on, and how batches are shared among them."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import ArrayLike

from jaxsynth._runtime.background import side_by_side
from jaxsynth._runtime.compiled import compiled, is_preparing
from jaxsynth._runtime.compiler import Work, compiler_options
from jaxsynth._runtime.errors import InputError

_chosen: ContextVar[tuple[jax.Device, ...]] = ContextVar("devices", default=())
# A solver holds about this many copies of what it is given for each row.
_COPIES = 48


def devices_named(name: str | jax.Device) -> tuple[jax.Device, ...]:
    """The devices that "auto", "cpu", "gpu" or "gpu:1" stands for, on every host."""
    if isinstance(name, jax.Device):
        return (name,)
    if not (match := re.fullmatch(r"(auto|cpu|gpu|cuda)(?::(\d+))?", str(name).lower())):
        raise InputError(f"device is {name!r}. Give 'auto', 'cpu', 'gpu', or one such as 'gpu:1'.")
    backend = None if match[1] == "auto" else match[1]
    try:
        local = jax.local_devices(backend=backend)
    except RuntimeError:
        raise InputError(
            f"device is {name!r}, and JAX finds none. Use 'cpu', or install jaxsynth[cuda]."
        ) from None
    if match[2] is None:
        return tuple(jax.devices(backend))
    if int(match[2]) >= len(local):
        raise InputError(f"device is {name!r}. The last one here is number {len(local) - 1}.")
    return (local[int(match[2])],)


def on_this_host(devices: tuple[jax.Device, ...]) -> list[jax.Device]:
    return [device for device in devices if device.process_index == jax.process_index()]


def in_use() -> tuple[jax.Device, ...]:
    return _chosen.get() or tuple(jax.device_put(0).devices())


def least_among_hosts(value: float) -> float:
    """Of the values that the hosts of the devices in use each give."""
    if len({device.process_index for device in _chosen.get()}) < 2:
        return value
    from jax.experimental import multihost_utils

    return float(multihost_utils.process_allgather(np.float32(value)).min())


@contextmanager
def running_on(name: str | jax.Device) -> Iterator[None]:
    """Work on these devices. "auto" follows a `jax.default_device` that the caller has set."""
    if name == "auto" and (given := jax.config.values["jax_default_device"]) is not None:
        name = given
    devices = devices_named(name)
    token = _chosen.set(devices)
    try:
        with jax.default_device(on_this_host(devices)[0]):
            yield
    finally:
        _chosen.reset(token)


def memory_at_hand() -> float:
    """The bytes that one device may use. Totals, not what is free, so that runs repeat."""
    device = on_this_host(in_use())[0]
    return float((device.memory_stats() or {}).get("bytes_limit") or _host_memory())


@cache
def _host_memory() -> float:
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=8e9)


def sharded(
    function: Callable[..., Any],
    rows: tuple[int, ...],
    static: tuple[str, ...] = (),
    rows_a_core: int = 0,
    work: Work = Work.ANY,
) -> Callable[..., Any]:
    """Like `compiled`, for a function that treats each row of the arguments `rows` on its own.

    The rows are shared among the devices in use, in batches that fit their memory. XLA gives a
    loop of small steps only one core, so on a CPU batches of `rows_a_core` run side by side.
    """
    alone = compiled(function, static, work)
    on_each_core = compiled(function, static, Work.SOLVER_ON_EACH_CORE)

    @cache
    def together(
        mesh: Mesh, specs: tuple[PartitionSpec, ...], **keywords: object
    ) -> Callable[..., object]:
        mapped = jax.shard_map(
            partial(function, **keywords),
            mesh=mesh,
            in_specs=specs,
            out_specs=PartitionSpec("rows"),
            check_vma=False,
        )
        everywhere = NamedSharding(mesh, PartitionSpec())
        options = compiler_options(mesh.devices[0].platform)
        return jax.jit(mapped, out_shardings=everywhere, compiler_options=options)

    def run(
        devices: tuple[jax.Device, ...], arguments: list[object], keywords: dict[str, object]
    ) -> object:
        if len(devices) == 1:
            is_full = len(jax.tree.leaves(arguments[rows[0]])[0]) == rows_a_core
            return jax.device_get((on_each_core if is_full else alone)(*arguments, **keywords))
        mesh = Mesh(devices, ("rows",))
        specs = tuple(PartitionSpec(*["rows"] * (k in rows)) for k in range(len(arguments)))
        placed = [
            jax.tree.map(partial(_place, NamedSharding(mesh, spec)), argument)
            for argument, spec in zip(arguments, specs, strict=True)
        ]
        found = together(mesh, specs, **keywords)(*placed)
        return jax.tree.map(lambda part: np.asarray(part.addressable_data(0)), found)

    @wraps(function)
    def call(*arguments: Any, **keywords: object) -> Any:
        leaves = jax.tree.leaves([arguments[k] for k in rows])
        count = len(leaves[0])
        devices = in_use() if count > 1 else in_use()[:1]
        fits = memory_at_hand() / 4 / (_COPIES * sum(leaf.nbytes for leaf in leaves) / count)
        # Every host must cut the same batches, whatever its own memory.
        fits = fits if len(devices) == 1 or jax.process_count() == 1 else count
        size = len(devices) * int(np.clip(fits, 1, -(-count // len(devices))))
        on_cores = len(devices) == 1 and devices[0].platform == "cpu" and size > rows_a_core > 0
        size = rows_a_core if on_cores else size

        def from_row(first: int) -> object:
            take = partial(np.take, indices=np.arange(first, first + size), axis=0, mode="clip")
            batch = [
                jax.tree.map(take, jax.device_get(a)) if k in rows else a
                for k, a in enumerate(arguments)
            ]
            return run(devices, batch, keywords)

        if is_preparing.get():
            return from_row(0) if len(devices) == 1 else None
        firsts = range(0, count, size)
        parts = side_by_side(from_row, firsts) if on_cores else [*map(from_row, firsts)]
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *parts)

    return call


def _place(sharding: NamedSharding, leaf: ArrayLike) -> jax.Array:
    whole = np.asarray(leaf)
    return jax.make_array_from_callback(whole.shape, sharding, lambda index: whole[index])
