"""Checks on a user's values. Traced values pass, since they cannot be inspected."""

from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxsynth._runtime.errors import InputError, suggestion

MAX_ELEMENTS = 250_000
LOWEST_LEVEL_DB = -200


def traced(*values: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def plain(name: str, *values: object) -> None:
    if traced(values):
        raise InputError(
            f"{name} is traced, and this runs on the host. Under jit, vmap and grad, solve with "
            "jaxsynth.Solver, and measure with jaxsynth.smooth."
        )


def finite(name: str, value: Any, dtype: type = float) -> Any:
    """`value` as an array of finite numbers."""
    if traced(value):
        return jax.numpy.asarray(value)
    try:
        if dtype is float and np.iscomplexobj(value):
            raise TypeError
        result: np.ndarray = np.array(value, dtype=dtype)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is {_brief(value)}. Give numbers, in rows of one length."
        ) from None
    if not np.isfinite(result).all():
        raise InputError(f"{name} holds NaN or infinity. Give finite numbers.")
    return result


def number(name: str, value: Any, *, least: float = -np.inf, most: float = np.inf) -> Any:
    """One finite number within bounds."""
    result = finite(name, value)
    if result.shape:
        raise InputError(f"{name} is {_brief(value)}. Give one number.")
    if traced(result):
        return result
    if result < least:
        raise InputError(f"{name} is {result:g}. Give {least:g} or more.")
    if result > most:
        raise InputError(f"{name} is {result:g}. Give {most:g} or less.")
    return float(result)


def positive(name: str, value: Any) -> Any:
    result = number(name, value)
    if not traced(result) and result <= 0:
        raise InputError(f"{name} is {result:g}. Give a value above zero.")
    return result


def whole(name: str, value: object, least: int = 1, most: int = MAX_ELEMENTS) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{name} is {_brief(value)}. Give a whole number.")
    if not least <= value <= most:
        raise InputError(f"{name} is {value}. Give a whole number from {least} to {most}.")
    return int(value)


def below_beam(name: str, value: Any, *, zero: bool = False) -> Any:
    """Levels in dB relative to the beam, which are negative. `zero` admits 0 dB as well."""
    levels = finite(name, value)
    if not traced(levels):
        for level in levels.flat:
            if level > 0:
                raise InputError(f"{name} is {level:g}, above the beam. Did you mean {-level:g}?")
            if level == 0 and not zero:
                raise InputError(f"{name} is 0, level with the beam. Give a negative level in dB.")
            if level < LOWEST_LEVEL_DB:
                raise InputError(f"{name} is {level:g}. Give {LOWEST_LEVEL_DB} dB or more.")
    return levels


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. {suggestion(str(value), choices)}")
    return value


def refuse(faults: Mapping[str, object]) -> None:
    """Raise the first of these sentences that holds."""
    for fault, holds in faults.items():
        if holds:
            raise InputError(f"{fault}.")


def indices(name: str, value: ArrayLike, count: int) -> np.ndarray:
    """Element numbers, counted from 0."""
    result = np.atleast_1d(np.asarray(value))
    if result.size and (result.ndim != 1 or result.dtype.kind not in "iu"):
        raise InputError(f"{name} is {_brief(value)}. Give a list of element numbers.")
    for index in result[(result < 0) | (result >= count)][:1]:
        raise InputError(f"{name} names element {index}. The elements are 0 to {count - 1}.")
    return result.astype(int)


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def pair(name: str, value: Any) -> tuple[Any, Any]:
    """One value for both axes, or one for each."""
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return value, value
    if len(value) != 2:
        raise InputError(f"{name} has {len(value)} values. Give one, or one for each axis.")
    return value[0], value[1]
