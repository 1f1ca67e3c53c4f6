"""Sizes rounded up, so that similar problems share their compiled programs."""

from typing import Any

import numpy as np

# Up to here a solve is quicker than its compilation, so padding is cheap and the steps are wide.
_ELEMENT_STEPS = (24, 32, 48, 64, 80, 96, 128, 160, 192)


def bucket(count: int, least_grain: int = 8) -> int:
    """`count` rounded up to one of four sizes an octave."""
    grain = max(least_grain, 2 ** (count.bit_length() - 3))
    return -(-count // grain) * grain


def element_places(count: int) -> int | None:
    """How many elements the programs for an array of `count` have room for, if it is padded."""
    return next((size for size in _ELEMENT_STEPS if size >= count), None)


def lengthened(values: Any, size: int, fill: Any = 0, axis: int = -1) -> np.ndarray:
    """`values`, and after them `fill` up to `size` along an axis."""
    values = np.asarray(values)
    shape = list(values.shape)
    shape[axis] = size - shape[axis]
    return np.concatenate([values, np.full(shape, fill, values.dtype)], axis)
