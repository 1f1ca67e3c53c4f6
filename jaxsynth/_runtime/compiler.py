"""How programs are shaped for JAX and XLA, whose defaults suit large networks and not solvers."""

from collections.abc import Callable
from enum import Enum, auto
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax

from jaxsynth._runtime.background import core_count

P = ParamSpec("P")
T = TypeVar("T")

# On a CPU these cut the time to compile a solver to a third, and it runs about as fast.
_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    # XLA's own number of parts is 32, each with a cost that only a free core repays.
    "xla_cpu_parallel_codegen_split_count": min(core_count(), 32),
}
# This pass would drop the barriers of `stored` before anything is fused.
_DROPS_BARRIERS = ("cse_barrier_expander",)
# Any loop over an array takes about 10 ms to compile, and these passes make many tiny ones.
_MAKE_KERNELS = "while-loop-invariant-code-motion", "tree_reduction_rewriter"
# Unoptimised code compiles three times faster, and runs about five times slower.
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
# With no array over these sizes, a solver and a brief program take longer to compile than to run.
_LIGHT_SOLVER, _LIGHT_BRIEF = 2**16, 2**14


class Work(Enum):
    """What a program does, where that lets a small one be compiled with less care."""

    ANY = auto()
    SOLVER = auto()
    """Steps of many short kernels."""
    BRIEF = auto()
    """A few passes over its data, a few times in a solve."""


def compiler_options(platform: str, work: Work = Work.ANY, largest: int = 0) -> dict[str, Any]:
    """`largest` is the size of the largest array that the program is given."""
    if platform != "cpu" or not _are_known():
        return {}
    if work is Work.SOLVER and largest <= _LIGHT_SOLVER:
        return _without(_DROPS_BARRIERS + _MAKE_KERNELS)
    is_brief = work is Work.BRIEF and largest <= _LIGHT_BRIEF
    return _without(_DROPS_BARRIERS) | (_UNOPTIMISED if is_brief else {})


def _without(passes: tuple[str, ...]) -> dict[str, Any]:
    return _QUICK | {"xla_disable_hlo_passes": ",".join(passes)}


@cache
def _are_known() -> bool:
    """Whether this XLA takes the options, and can run a barrier."""
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            jax.jit(stored).lower(0).compile(_without(_DROPS_BARRIERS))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def stored(values: T) -> T:
    """The same values, made once. XLA would copy their arithmetic into each kernel after."""
    return jax.lax.optimization_barrier(values)


def inlined(function: Callable[P, T]) -> Callable[P, T]:
    """For plain arithmetic that is differentiated. A `scan` or a `map` in it would be unrolled.

    Each of `jnp`'s operators is a jit of its own, which takes twice as long to differentiate.
    """

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        with jax.disable_jit():
            return function(*arguments, **keywords)

    return call
