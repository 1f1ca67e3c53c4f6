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
from jaxsynth._runtime.compiled import compiled
from jaxsynth._runtime.compiler import Work, compiler_options, default_device, is_on_cpu
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.hosts import announce, have_parted, together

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
    # JAX only asserts that it has a backend, if JAX_PLATFORMS names none that it can see.
    except (RuntimeError, AssertionError) as error:
        raise InputError(
            f"device is {name!r}, and JAX says: {_reason(error, backend)} Use 'cpu'. A GPU needs "
            "Linux or WSL2, NVIDIA's driver, and the extra cuda12 or cuda13."
        ) from None
    if match[2] is None:
        return tuple(jax.devices(backend))
    if int(match[2]) >= len(local):
        raise InputError(f"device is {name!r}. The last one here is number {len(local) - 1}.")
    return (local[int(match[2])],)


def _reason(error: Exception, backend: str | None) -> str:
    """Asked for "gpu", JAX says only that there is none. Asked for "cuda", it says why."""
    try:
        jax.local_devices(backend="cuda" if backend == "gpu" else backend)
    except (RuntimeError, AssertionError) as fuller:
        error = fuller
    return f"{str(error).strip().rstrip('.') or 'JAX_PLATFORMS names no device that it can see'}."


def of_one_kind(devices: tuple[jax.Device, ...]) -> tuple[jax.Device, ...]:
    """One executable serves a whole batch, so cards unlike the first are left out of it."""
    alike = tuple(device for device in devices if device.device_kind == devices[0].device_kind)
    if {own.process_index for own in alike} != {own.process_index for own in devices}:
        raise InputError(
            f"device: some hosts have no {devices[0].device_kind}, and unlike cards cannot share a "
            "batch. Give every host one, or use 'cpu'."
        )
    return alike


def on_this_host(devices: tuple[jax.Device, ...]) -> list[jax.Device]:
    return [device for device in devices if device.process_index == jax.process_index()]


def in_use() -> tuple[jax.Device, ...]:
    devices = _chosen.get() or (default_device(),)
    return tuple(on_this_host(devices)) if have_parted() else devices


@contextmanager
def running_on(name: str | jax.Device) -> Iterator[None]:
    """Work on these devices. "auto" follows a `jax.default_device` that the caller has set."""
    if name == "auto" and (given := jax.config.values["jax_default_device"]) is not None:
        name = given
    devices = of_one_kind(devices_named(name))
    token = _chosen.set(devices)
    try:
        with jax.default_device(on_this_host(devices)[0]), together(devices):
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
    def on_mesh(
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
        found = on_mesh(mesh, specs, **keywords)(*placed)
        return jax.tree.map(lambda part: np.asarray(part.addressable_data(0)), found)

    @wraps(function)
    def call(*arguments: Any, **keywords: object) -> Any:
        leaves = jax.tree.leaves([arguments[k] for k in rows])
        count = len(leaves[0])
        if count > 1:
            announce(function.__qualname__, arguments)
        devices = in_use() if count > 1 else (default_device(),)
        fits = memory_at_hand() / 4 / (_COPIES * sum(leaf.nbytes for leaf in leaves) / count)
        # Every host must cut the same batches, whatever its own memory.
        fits = fits if len(devices) == 1 or jax.process_count() == 1 else count
        size = len(devices) * int(np.clip(fits, 1, -(-count // len(devices))))
        on_cores = len(devices) == 1 and is_on_cpu() and size > rows_a_core > 0
        size = rows_a_core if on_cores else size

        def from_row(first: int) -> object:
            take = partial(np.take, indices=np.arange(first, first + size), axis=0, mode="clip")
            batch = [
                jax.tree.map(take, jax.device_get(a)) if k in rows else a
                for k, a in enumerate(arguments)
            ]
            return run(devices, batch, keywords)

        firsts = range(0, count, size)
        parts = side_by_side(from_row, firsts) if on_cores else [*map(from_row, firsts)]
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *parts)

    return call


def _place(sharding: NamedSharding, leaf: ArrayLike) -> jax.Array:
    whole = np.asarray(leaf)
    return jax.make_array_from_callback(whole.shape, sharding, lambda index: whole[index])
