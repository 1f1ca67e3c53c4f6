"""A cache for what is worked out from an array, as views, beams and rounds all ask again."""

import functools
import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import jax
import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

# The least recently used results go once there are this many bytes of them, or this many.
_MOST_BYTES, _MOST_RESULTS = 2**28, 1024

_results: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_digests: WeakKeyDictionary[Any, Hashable] = WeakKeyDictionary()
_lock = threading.Lock()


def _contents(tree: Any) -> Hashable:
    """Equal for equal trees, since each problem makes its own copy of an array."""
    if tree is None:
        return None
    if (known := _digests.get(tree)) is None:
        (leaves, structure), digest = jax.tree.flatten(tree), hashlib.blake2b()
        for leaf in map(np.ascontiguousarray, leaves):
            digest.update(f"{leaf.shape}{leaf.dtype}".encode())
            digest.update(leaf.data)
        known = _digests[tree] = structure, digest.digest()
    return known


def for_each_array(function: Callable[P, T]) -> Callable[P, T]:
    """Cache a function of an array, and of its lattice, by their contents."""

    @functools.wraps(function)
    def cached(*trees: P.args, **none: P.kwargs) -> T:
        key = function, jax.dtypes.canonicalize_dtype(float), *map(_contents, trees)
        with _lock:
            if key in _results:
                _results.move_to_end(key)
                return _results[key][0]
        result = function(*trees, **none)
        size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(result))
        with _lock:
            _results[key] = result, size
            held = sum(own for _, own in _results.values())
            while len(_results) > _MOST_RESULTS or (held > _MOST_BYTES and len(_results) > 1):
                held -= _results.popitem(last=False)[1][1]
        return result

    return cached
