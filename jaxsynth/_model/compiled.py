"""jit for the solvers' entry points, set up for a short wait on the first call."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

# On a CPU these halve the time to compile a solver, and it runs as fast.
_QUICK: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}


@cache
def _options() -> dict[str, Any]:
    try:
        jax.jit(lambda: 0).lower().compile(_QUICK)
    except jax.errors.JaxRuntimeError:
        return {}
    return _QUICK


def compiled(function: Callable[..., Any], static: tuple[str, ...] = ()) -> Callable[..., Any]:
    """`function` under jit. Call it from plain Python only, never inside another transformation."""

    @cache
    def jitted() -> Any:
        return jax.jit(function, static_argnames=static, compiler_options=_options())

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return jitted()(*arguments, **keywords)

    return call
