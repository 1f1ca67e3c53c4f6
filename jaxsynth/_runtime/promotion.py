"""The rules by which JAX mixes ranks and types, which a user's program may have made stricter."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def usual_promotion() -> Iterator[None]:
    """JAX's defaults, on this thread. As a decorator, it holds for each call."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
