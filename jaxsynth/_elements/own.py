"""A user's own element class: made a pytree on first use, checked, and measured for its detail."""

import copy
import dataclasses
import inspect
from collections.abc import Iterable
from functools import lru_cache
from typing import Any
from weakref import WeakSet

import jax
import numpy as np

from jaxsynth._geometry.directions import directions
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign, updated

# Directions round each great circle, and the circles' degrees apart and off the normal.
_ROUND, _APART, _SLANTS = 2048, 20, (30, 60, 80)
# The share of a circle's power whose harmonics count. cos^q then has the size that Cosine gives.
_COUNTED = 0.99
# A circle with less than this share of the strongest one's power says nothing of the detail.
_FAINT = 1e-3
# In wavelengths. The rule that integrates an element's own gain resolves no larger aperture.
_LARGEST = 30
# An attribute with one of these names is most likely in wavelengths, and so changes over a band.
_LENGTHS = {"length", "height", "radius", "diameter", "spacing", "separation", "aperture"}
_LEAVES = "_leaf_names"
_adopted: WeakSet[type] = WeakSet()


def is_own(kind: type) -> bool:
    return not kind.__module__.startswith("jaxsynth._")


def is_overridden(kind: type, *names: str) -> bool:
    """Whether the user's code defines any of these."""
    return any(name in vars(own) for own in kind.__mro__[:-1] if is_own(own) for name in names)


def adopt(kind: type) -> None:
    """Not when the class is made, as its decorators may yet do the same in their own way."""
    if kind in _adopted or not is_own(kind):
        return
    _adopted.add(kind)
    for base in kind.__bases__:
        if dataclasses.is_dataclass(base):
            adopt(base)
    if "__dataclass_fields__" not in vars(kind):
        _give_constructor(kind)
    if is_overridden(kind, "field", "along_x"):
        for name, measure in (("size", _size), ("kink", _kink)):
            if not is_overridden(kind, name):
                setattr(kind, name, property(measure))
    try:
        jax.tree_util.register_pytree_with_keys(kind, _flatten, _unflatten)
    # The user has registered it.
    except ValueError:
        return


def _give_constructor(kind: Any) -> None:
    if "__init__" in vars(kind) or kind.__setattr__ is object.__setattr__:
        # Its own constructor assigns its attributes.
        kind.__setattr__ = object.__setattr__
        return
    # A plain `gain_dbi = 5` in the class is that argument's new default.
    annotations = inspect.get_annotations(kind)
    for field in dataclasses.fields(kind):
        if field.name in vars(kind) and not isinstance(vars(kind)[field.name], dataclasses.Field):
            annotations.setdefault(field.name, field.type)
            own = copy.copy(field)
            own.default = vars(kind)[field.name]
            setattr(kind, field.name, own)
    kind.__annotations__ = annotations
    dataclasses.dataclass(frozen=True, eq=False)(kind)


class _Fixed:
    """A value in a tree's structure, which need not be hashable."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return hash(type(self.value))

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, _Fixed) or type(self.value) is not type(other.value):
            return False
        try:
            return self.value is other.value or bool(self.value == other.value)
        except ValueError:
            return False


def _is_numbers(value: Any) -> bool:
    """Whole numbers alone are counts, which a field may loop over."""
    leaves, varying = jax.tree.leaves(value), float | complex | np.inexact | np.ndarray | jax.Array
    is_numeric = all(
        isinstance(leaf, varying | int) and np.result_type(leaf).kind in "biufc" for leaf in leaves
    )
    return is_numeric and any(isinstance(leaf, varying) for leaf in leaves)


def _flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
    fields = dataclasses.fields(node)
    values = {field.name: getattr(node, field.name) for field in fields} | vars(node)
    fixed = {field.name for field in fields if field.metadata.get("static")}
    # JAX may put anything in a leaf's place, so what is a leaf is decided once.
    if (names := values.pop(_LEAVES, None)) is None:
        names = tuple(sorted(k for k, own in values.items() if k not in fixed and _is_numbers(own)))
    rest = tuple((name, _Fixed(values[name])) for name in sorted(values.keys() - set(names)))
    children = [(jax.tree_util.GetAttrKey(name), values[name]) for name in names]
    return children, (type(node), names, rest)


def _unflatten(structure: tuple[Any, ...], children: Iterable[Any]) -> Any:
    kind, names, rest = structure
    node = object.__new__(kind)
    assign(
        node, **{name: own.value for name, own in rest}, **dict(zip(names, children, strict=True))
    )
    assign(node, **{_LEAVES: names})
    return node


def check_own(element: Any, is_polarized: bool) -> None:
    """Refuse an element whose field cannot be used."""
    adopt(type(element))
    name, wanted = type(element).__name__, (2, 5, 3) if is_polarized else (2, 5)
    probe = updated(element, polarization="phi") if is_polarized else element
    again = jax.tree.map(lambda leaf: leaf, probe)
    for key in ("gain_dbi", "passive", "polarization"):
        if not checks.traced(own := getattr(probe, key, None)) and own != getattr(again, key, None):
            raise InputError(f"element: {name}'s registration loses its {key}. Leave it out.")
    local = jax.ShapeDtypeStruct((2, 5, 3), jax.dtypes.canonicalize_dtype(float))
    try:
        shape = np.shape(jax.eval_shape(lambda own, at: own.field(at), element, local))
    except NotImplementedError:
        raise InputError(f"element: {name} has no field. Define field(self, local).") from None
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"element: JAX cannot trace {name}.field ({type(error).__name__}). Write it with "
            "jax.numpy, and with jnp.where in place of a branch on a number."
        ) from None
    if shape != wanted:
        raise InputError(
            f"element: {name}.field gives shape {shape} for directions of (2, 5, 3). Give (2, 5) "
            "from an Element, or vectors of (2, 5, 3) from a Polarized."
        )


def check_lengths(element: Any, scaled: Iterable[str]) -> None:
    """Refuse to leave as it is, at another frequency, what looks like a length."""
    for name in sorted(_LENGTHS & vars(element).keys() - set(scaled)):
        if not is_overridden(type(element), "at_frequency"):
            raise InputError(
                f"{type(element).__name__} has a {name}, which may change with the frequency. "
                "Define at_frequency(self, ratio), and return self if nothing does."
            )


def _inherited(element: Any, name: str) -> Any:
    base = next(own for own in type(element).__mro__ if not is_own(own) and name in vars(own))
    return vars(base)[name].fget(element)


def _size(element: Any) -> float:
    return max(_measured(element)[0], _inherited(element, "size"))


def _kink(element: Any) -> float | None:
    return 0.0 if _measured(element)[1] else _inherited(element, "kink")


def _measured(element: Any) -> tuple[float, bool]:
    """Traced, it raises JAX's own error, as a built-in element's size does."""
    leaves, structure = jax.tree.flatten(element)
    arrays = map(np.asarray, leaves)
    return _detail(structure, tuple((own.tobytes(), own.dtype, own.shape) for own in arrays))


@lru_cache(64)
def _detail(structure: Any, leaves: tuple[Any, ...]) -> tuple[float, bool]:
    """The aperture whose harmonics reach as far, and whether it is dark behind a ground plane."""
    arrays = [np.frombuffer(data, dtype).reshape(shape) for data, dtype, shape in leaves]
    element, turn = (
        jax.tree.unflatten(structure, arrays),
        2 * np.pi * (np.arange(_ROUND) + 0.5) / _ROUND,
    )
    phi, slant = (part.ravel() for part in np.meshgrid(np.arange(0, 360, _APART), (0, *_SLANTS)))
    top, across = directions(slant, phi), directions(90, phi + 90)
    local = np.cos(turn)[:, None, None] * top + np.sin(turn)[:, None, None] * across
    with jax.ensure_compile_time_eval():
        field = np.array(jax.jit(type(element).field)(element, local)).reshape(*local.shape[:2], -1)
    name = type(element).__name__
    if not np.isfinite(field).all() or not field.any():
        raise InputError(f"element: {name}.field is all zero, or somewhere not finite. Correct it.")
    is_dark = not field[local[..., 2] < 0].any()
    if is_dark:
        # The step at the horizon is no detail, so the back is given the front's mirror image.
        field = field + np.roll(field[::-1], _ROUND // 2, axis=0)
    orders = abs(np.fft.fftfreq(_ROUND, 1 / _ROUND))
    power = (abs(np.fft.fft(field, axis=0)) ** 2).sum(axis=2)[np.argsort(orders)].cumsum(axis=0)
    power = power[:, power[-1] > _FAINT * power[-1].max()]
    size = float(np.sort(orders)[(power >= _COUNTED * power[-1]).argmax(axis=0)].max() / np.pi)
    if size > _LARGEST:
        raise InputError(
            f"element: {name}.field has detail as fine as an aperture of {size:.0f} wavelengths, "
            f"and the limit is {_LARGEST}. Smooth its edges, or model it as an array."
        )
    return size, is_dark
