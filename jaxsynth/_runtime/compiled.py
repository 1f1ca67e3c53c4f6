"""How entry points are compiled, and the precision that they run in."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial, update_wrapper, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
from jax.stages import Compiled

from jaxsynth._runtime.checks import traced
from jaxsynth._runtime.compiler import Work, compiler_options, default_device
from jaxsynth._runtime.executables import Executable, cached
from jaxsynth._runtime.meter import dispatched
from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import fresh_views, on_host

P = ParamSpec("P")
T = TypeVar("T")

_config: Any = jax.config
# Every executable that is loaded, by its function and all that it was traced for.
_loaded: dict[tuple[object, ...], Future[Executable]] = {}
_lock = threading.Lock()
# Linux kills a process at 65,530 memory mappings, and one solve's kernels take a few thousand.
_MOST_MAPPINGS = 35_000


class compiled:
    """`function` under jit, with its executables cached between runs. Pass `static` by keyword.

    Inside another transformation it is traced with the rest.
    """

    def __init__(
        self, function: Callable[..., Any], static: tuple[str, ...] = (), work: Work = Work.ANY
    ) -> None:
        update_wrapper(self, function)
        self.function, self.static, self.work = function, static, work

    @usual_promotion()
    def __call__(self, *arguments: object, **keywords: object) -> Any:
        """The one place that compiled code is entered, so that tests can see what it is given."""
        if _config.jax_disable_jit or traced(arguments, self.split(keywords)[1]):
            return self.function(*arguments, **keywords)
        return dispatched(*self.executable(*arguments, **keywords))

    def split(self, keywords: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The static keywords, and the others."""
        fixed = {name: keywords[name] for name in self.static if name in keywords}
        return fixed, {name: value for name, value in keywords.items() if name not in fixed}

    def executable(self, *arguments: object, **keywords: object) -> tuple[Executable, list[Any]]:
        """The one for these arguments, and the leaves that it takes. Threads share one making."""
        fixed, keywords = self.split(keywords)
        leaves, tree = jax.tree.flatten((arguments, keywords))
        leaves, device = fresh_views(leaves), default_device()
        signature = tree, (shapes := tuple(map(jax.typeof, leaves))), tuple(fixed.items())
        key = self.function, signature, device, _config.jax_enable_x64
        with _lock:
            if is_new := key not in _loaded:
                if is_short_of_mappings():
                    _loaded.clear()
                _loaded[key] = Future()
            future = _loaded[key]
        if is_new:
            build = partial(_build, partial(self.function, **fixed), tree, shapes, self.work)
            try:
                future.set_result(cached(self.function, signature, device, build))
            # An error, Ctrl-C included, reaches all who wait. The next call tries again.
            except BaseException as error:
                _loaded.pop(key, None)
                future.set_exception(error)
        return future.result(), leaves


def _build(
    function: Callable[..., object], tree: Any, shapes: tuple[Any, ...], work: Work, name: str
) -> Compiled:
    def flat(*leaves: object) -> object:
        arguments, keywords = jax.tree.unflatten(tree, leaves)
        return function(*arguments, **keywords)

    flat.__name__, largest = name, max((shape.size for shape in shapes), default=0)
    given = (jax.ShapeDtypeStruct(own.shape, own.dtype, weak_type=own.weak_type) for own in shapes)
    lowered = jax.jit(flat).lower(*given)
    return lowered.compile(compiler_options(default_device().platform, work, largest))


def is_short_of_mappings() -> bool:
    maps = Path("/proc/self/maps")
    return maps.exists() and maps.read_bytes().count(b"\n") > _MOST_MAPPINGS


@contextmanager
def host_numerics() -> Iterator[None]:
    """Double precision and JAX's usual promotion, on this thread."""
    with jax.enable_x64(True), usual_promotion():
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
