"""Frozen dataclasses that JAX can take apart and put together."""

import dataclasses
from collections.abc import Iterable
from types import ModuleType
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")

# Set-up keeps arrays in NumPy, in double precision. Under a transformation they are JAX's.
NumpyOrJax = jax.Array | np.ndarray
# One number, which a transformation may trace.
Scalar = float | jax.Array


def static(**options: Any) -> Any:
    """A field that is part of the tree's structure rather than a leaf."""
    return dataclasses.field(metadata={"static": True}, **options)


def assign(instance: object, **values: object) -> None:
    """Set fields of a frozen instance, from its own constructor."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def updated(instance: T, **values: object) -> T:
    """A copy with some fields changed and no validation run."""
    copy = object.__new__(type(instance))
    assign(copy, **(vars(instance) | values))
    return copy


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Register a frozen dataclass whose constructor JAX bypasses.

    Transformations rebuild trees from tracers, batches and gradients, none of which would pass
    the checks that a user's values must pass.
    """
    cls = dataclasses.dataclass(frozen=True, eq=False, init="__init__" not in vars(cls))(cls)
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    fixed = tuple(f.name for f in fields if f.metadata.get("static"))
    leaves = tuple(f.name for f in fields if f.name not in fixed)

    def flatten(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in leaves]
        return children, tuple(getattr(node, name) for name in fixed)

    def unflatten(structure: tuple[Any, ...], children: Iterable[Any]) -> T:
        node = object.__new__(cls)
        assign(node, **dict(zip(fixed + leaves, (*structure, *children), strict=True)))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
    return cls


def on_host(tree: T) -> T:
    """The tree with its arrays in NumPy, in double precision."""

    def convert(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array) and getattr(leaf, "dtype", None) not in (
            "float32",
            "complex64",
        ):
            return leaf
        return np.asarray(leaf, {"f": float, "c": complex}.get(leaf.dtype.kind))

    return jax.tree.map(convert, tree)


def fresh_views(tree: T) -> T:
    """The tree with fresh views of its NumPy leaves.

    JAX remembers the precision in which a live jit captured a NumPy array, and then hands a
    program of the other precision the wrong buffer.
    """
    return jax.tree.map(lambda leaf: leaf.view() if type(leaf) is np.ndarray else leaf, tree)


def on_device(tree: T) -> T:
    return jax.device_put(fresh_views(tree))


def in_single(tree: T) -> T:
    """The tree with its floating-point leaves in single precision."""

    def convert(leaf: Any) -> Any:
        narrow = {"f": np.float32, "c": np.complex64}.get(np.asarray(leaf).dtype.kind)
        return leaf if narrow is None else np.asarray(leaf).astype(narrow)

    return jax.tree.map(convert, tree)


def namespace(*values: object) -> ModuleType:
    """NumPy for plain values, which keeps them in double precision, and JAX for JAX's own."""
    leaves = jax.tree.leaves(values)
    return jnp if any(isinstance(leaf, jax.Array) for leaf in leaves) else np
