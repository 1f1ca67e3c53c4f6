"""How entry points are compiled, and the precision that they run in."""

import gc
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
from jax.stages import Compiled

from jaxsynth._runtime.background import in_background, one_blas_thread
from jaxsynth._runtime.checks import traced
from jaxsynth._runtime.compiler import Work, compiler_options
from jaxsynth._runtime.meter import dispatched
from jaxsynth._runtime.programs import kept
from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import fresh_views, on_host

P = ParamSpec("P")
T = TypeVar("T")


def compiled(
    function: Callable[..., Any], static: tuple[str, ...] = (), work: Work = Work.ANY
) -> Callable[..., Any]:
    """`function` under jit, with its programs kept between runs. Pass `static` by keyword.

    Inside another transformation it is traced with the rest.
    """

    @wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        fixed = {name: keywords.pop(name) for name in static if name in keywords}
        return _run(function, fixed, arguments, keywords, work)

    return call


_config: Any = jax.config
# Every program that is loaded, by its function and all that it was traced for.
_loaded: dict[tuple[object, ...], Future[Callable[..., object]]] = {}
_lock = threading.Lock()
is_preparing = ContextVar("is_preparing", default=False)


@contextmanager
def only_preparing(is_on: bool = True) -> Iterator[None]:
    """A compiled function is only traced, and returns None. Another thread compiles it."""
    token = is_preparing.set(is_on)
    try:
        yield
    finally:
        is_preparing.reset(token)


@usual_promotion()
def _run(
    function: Callable[..., object],
    fixed: dict[str, object],
    arguments: tuple[object, ...],
    keywords: dict[str, object],
    work: Work,
) -> object:
    """The one place that compiled code is entered, so that tests can see what it is given."""
    leaves, tree = jax.tree.flatten((arguments, keywords))
    if _config.jax_disable_jit or traced(leaves):
        return None if is_preparing.get() else function(*arguments, **keywords, **fixed)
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
        largest = max((shape.size for shape in signature[1]), default=0)
        options = partial(compiler_options, device.platform, work, largest)
        trace = partial(_trace, partial(function, **fixed), tree, signature[1], options)
        with _failing(key, future), only_preparing(False):
            get = kept(function, signature, device, trace)
            if is_ahead:
                in_background(partial(finish, get))
            else:
                finish(get)

    def finish(get: Callable[[], Callable[..., object]]) -> None:
        with _failing(key, future):
            future.set_result(get())

    is_ahead = is_preparing.get()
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
    function: Callable[..., object],
    tree: Any,
    shapes: tuple[Any, ...],
    options: Callable[[], dict[str, Any]],
    name: str,
) -> Callable[[], Compiled]:
    def flat(*leaves: object) -> object:
        arguments, keywords = jax.tree.unflatten(tree, leaves)
        return function(*arguments, **keywords)

    flat.__name__ = name
    given = (jax.ShapeDtypeStruct(own.shape, own.dtype, weak_type=own.weak_type) for own in shapes)
    return partial(jax.jit(flat).lower(*given).compile, options())


@contextmanager
def host_numerics() -> Iterator[None]:
    """Double precision, JAX's usual promotion, and one BLAS thread."""
    with jax.enable_x64(True), usual_promotion(), one_blas_thread():
        yield


def precise(function: Callable[P, T]) -> Callable[P, T]:
    """Called plainly, work in double precision and return NumPy. Traced, follow the caller."""

    @wraps(function)
    @usual_promotion()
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
