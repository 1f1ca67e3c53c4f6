"""How code is shaped for JAX and XLA, whose defaults suit large networks and not solvers."""

from collections.abc import Callable
from enum import Enum, auto
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")

_QUICK: dict[str, Any] = {
    # A CPU's solver compiles in three quarters of the time, and runs as fast.
    "xla_backend_optimization_level": 1,
    # This halves that time. The older emitters that it chooses are gone from JAX 0.12.
    "xla_cpu_use_fusion_emitters": False,
    # A large descent runs in three quarters of the time.
    "xla_cpu_prefer_vector_width": 512,
}
# This pass would drop the barriers of `barrier` before anything is fused.
_DROPS_BARRIERS = ("cse_barrier_expander",)
# Any loop over an array takes about 10 ms to compile, and these passes make many tiny ones.
_MAKE_KERNELS = "while-loop-invariant-code-motion", "tree_reduction_rewriter"
# Unoptimised code compiles three times faster, and runs about five times slower.
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
# An FFT on one of XLA's threads waits for the others. With such an FFT on each, all wait for ever.
_ONE_THREAD_AN_FFT = {"xla_cpu_multi_thread_eigen": False}
# Otherwise a GPU adds a scatter's terms in any order, and picks its kernels by timing them.
_REPEATABLE = {"xla_gpu_deterministic_ops": True}
# With no array over these sizes, a solver and brief work take longer to compile than to run.
_LIGHT_SOLVER, _LIGHT_BRIEF = 2**16, 2**14


class Work(Enum):
    """What an executable does, where that lets a small one be compiled with less care."""

    ANY = auto()
    SOLVER = auto()
    """Steps of many short kernels."""
    SOLVER_ON_EACH_CORE = auto()
    """The same, called from as many threads at once as there are cores."""
    BRIEF = auto()
    """A few passes over its data, a few times in a solve."""


def default_device() -> jax.Device:
    """Where this thread's work runs."""
    given = jax.config.values["jax_default_device"]
    return given if isinstance(given, jax.Device) else jax.local_devices(backend=given)[0]


def is_on_cpu() -> bool:
    """A CPU wants blocks that fit its cache, and a GPU all the work that it can get at once."""
    return default_device().platform == "cpu"


def compiler_options(platform: str, work: Work = Work.ANY, largest: int = 0) -> dict[str, Any]:
    """`largest` is the size of the largest array that the executable is given."""
    if platform != "cpu":
        return _known(_REPEATABLE)
    is_light = work in (Work.SOLVER, Work.SOLVER_ON_EACH_CORE) and largest <= _LIGHT_SOLVER
    wanted = _without(_DROPS_BARRIERS + _MAKE_KERNELS * is_light)
    if work is Work.BRIEF and largest <= _LIGHT_BRIEF:
        wanted |= _UNOPTIMISED
    if work is Work.SOLVER_ON_EACH_CORE:
        wanted |= _ONE_THREAD_AN_FFT
    return _known(wanted)


def _known(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in unknown_options()}


def _without(passes: tuple[str, ...]) -> dict[str, Any]:
    return _QUICK | {"xla_disable_hlo_passes": ",".join(passes)}


@cache
def unknown_options() -> frozenset[str]:
    """Those that this XLA refuses, or with which it cannot run a barrier."""

    def takes(options: dict[str, Any]) -> bool:
        try:
            with jax.default_device(jax.local_devices(backend="cpu")[0]):
                jax.jit(barrier).lower(0).compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if takes(every := _without(_DROPS_BARRIERS) | _ONE_THREAD_AN_FFT | _REPEATABLE):
        return frozenset()
    return frozenset(name for name, value in every.items() if not takes({name: value}))


def barrier(values: T) -> T:
    """The same values, made once. XLA would copy their arithmetic into each kernel after."""
    return jax.lax.optimization_barrier(values)


def rounded_once(places: Any) -> Any:
    """The same finite values, from which an index and its weights are to be taken.

    A user's jit drops barriers. Each kernel then has its own copy of the arithmetic, and on a node
    two copies can round to either side of it. XLA does not copy a division.
    """
    if not isinstance(places, jax.Array):
        return places
    return barrier(places / jax.lax.stop_gradient(1 + 0 * places))


def inlined(function: Callable[P, T]) -> Callable[P, T]:
    """For plain arithmetic that is differentiated. A `scan` or a `map` in it would be unrolled.

    Each of `jnp`'s operators is a jit of its own, which takes twice as long to differentiate.
    """

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        with jax.disable_jit():
            return function(*arguments, **keywords)

    return call
