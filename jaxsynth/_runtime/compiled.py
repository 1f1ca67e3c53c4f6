"""How entry points are compiled, and the precision that they run in."""

import gc
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
from jax.stages import Compiled

from jaxsynth._runtime.background import in_background, one_blas_thread
from jaxsynth._runtime.checks import traced
from jaxsynth._runtime.meter import dispatched
from jaxsynth._runtime.programs import kept
from jaxsynth._runtime.pytree import fresh_views, on_host

P = ParamSpec("P")
T = TypeVar("T")

# On a CPU these cut the time to compile a solver to a third, and it runs about as fast.
_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}
# Hoisting from loops and splitting sums make many tiny kernels, each as slow to compile as a large
# one. A program in double precision can do without both, if it is given no array over this size.
_LIGHT_ENTRIES = 2**16
_FEW_KERNELS = {
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,tree_reduction_rewriter"
}
_with_few_kernels: set[Callable[..., Any]] = set()


def few_kernels(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a function, before it is `compiled`, to be so with `_FEW_KERNELS` on a CPU."""
    _with_few_kernels.add(function)
    return function


@cache
def compiler_options(is_lean: bool = False) -> dict[str, Any]:
    """Empty if this XLA does not know them."""
    options = _QUICK | (_FEW_KERNELS if is_lean else {})
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def compiled(function: Callable[..., Any], static: tuple[str, ...] = ()) -> Callable[..., Any]:
    """`function` under jit, with its programs kept between runs. Pass `static` by keyword.

    Inside another transformation it is traced with the rest.
    """

    @wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        fixed = {name: keywords.pop(name) for name in static if name in keywords}
        return _run(function, fixed, arguments, keywords)

    return call


_config: Any = jax.config
# Every program that is loaded, by its function and all that it was traced for.
_loaded: dict[tuple[object, ...], Future[Callable[..., object]]] = {}
_lock = threading.Lock()
_is_preparing = ContextVar("is_preparing", default=False)


@contextmanager
def only_preparing(is_on: bool = True) -> Iterator[None]:
    """A compiled function is only traced, and returns None. Another thread compiles it."""
    token = _is_preparing.set(is_on)
    try:
        yield
    finally:
        _is_preparing.reset(token)


def _run(
    function: Callable[..., object],
    fixed: dict[str, object],
    arguments: tuple[object, ...],
    keywords: dict[str, object],
) -> object:
    """The one place that compiled code is entered, so that tests can see what it is given."""
    leaves, tree = jax.tree.flatten((arguments, keywords))
    if _config.jax_disable_jit or traced(leaves):
        return None if _is_preparing.get() else function(*arguments, **keywords, **fixed)
    leaves, device = fresh_views(leaves), _config.jax_default_device
    device = device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]
    signature = tree, tuple(map(jax.typeof, leaves)), tuple(fixed.items())
    key = function, signature, device, _config.jax_enable_x64
    with _lock:
        is_new = key not in _loaded
        if is_new:
            make_room()
            _loaded[key] = Future()
        future = _loaded[key]

    def make() -> None:
        is_light = all(shape.size <= _LIGHT_ENTRIES for shape in signature[1])
        is_lean = is_light and function in _with_few_kernels and device.platform == "cpu"
        trace = partial(_trace, partial(function, **fixed), tree, signature[1], is_lean)
        with _failing(key, future), only_preparing(False):
            get = kept(function, signature, device, trace)
            if is_ahead:
                in_background(partial(finish, get))
            else:
                finish(get)

    def finish(get: Callable[[], Callable[..., object]]) -> None:
        with _failing(key, future):
            future.set_result(get())

    is_ahead = _is_preparing.get()
    if is_new:
        make()
    return None if is_ahead else dispatched(future.result(), leaves)


@contextmanager
def _failing(key: tuple[object, ...], future: Future[Any]) -> Iterator[None]:
    """An error, Ctrl-C included, reaches all who wait for a program. The next call tries again."""
    try:
        yield
    except BaseException as error:
        _loaded.pop(key, None)
        if not future.done():
            future.set_exception(error)
        raise


def _trace(
    function: Callable[..., object], tree: Any, shapes: tuple[Any, ...], is_lean: bool, name: str
) -> Callable[[], Compiled]:
    def flat(*leaves: object) -> object:
        arguments, keywords = jax.tree.unflatten(tree, leaves)
        return function(*arguments, **keywords)

    flat.__name__ = name
    given = (jax.ShapeDtypeStruct(own.shape, own.dtype, weak_type=own.weak_type) for own in shapes)
    return partial(jax.jit(flat).lower(*given).compile, compiler_options(is_lean))


@contextmanager
def host_numerics() -> Iterator[None]:
    """Double precision, and one BLAS thread."""
    with jax.enable_x64(True), one_blas_thread():
        yield


def precise(function: Callable[P, T]) -> Callable[P, T]:
    """Called plainly, work in double precision and return NumPy. Traced, follow the caller."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        # Inside jit even a constant comes back traced.
        if traced(arguments, keywords, jax.device_put(0)):
            return function(*arguments, **keywords)
        with host_numerics():
            return on_host(function(*on_host(arguments), **on_host(keywords)))

    return call


# Linux kills a process at 65,530 memory mappings, and one solve's kernels take a few thousand.
_MOST_MAPPINGS = 35_000


def make_room() -> None:
    """Drop all compiled code, if the process is near to holding more than it may."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > _MOST_MAPPINGS:
        _loaded.clear()
        jax.clear_caches()
        gc.collect()
