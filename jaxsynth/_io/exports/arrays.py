"""Positions, weights and codes, for MATLAB and NumPy."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

from jaxsynth._io.exports.writer import Exported, Writer


def _arrays(design: Exported, save: Callable[[io.BytesIO, dict[str, Any]], None]) -> bytes:
    content: dict[str, Any] = {
        "positions": design.positions,
        "weights": design.weights,
        **design.codes,
    }
    if design.wave.frequency:
        content["frequency"] = design.wave.frequency
    if design.names:
        content["names"] = np.array(design.names)
    save(data := io.BytesIO(), content)
    return data.getvalue()


def _savemat(file: io.BytesIO, arrays: dict[str, Any]) -> None:
    scipy.io.savemat(file, arrays, oned_as="column")


MAT = Writer(".mat", partial(_arrays, save=_savemat))
NPZ = Writer(".npz", partial(_arrays, save=lambda file, content: np.savez(file, **content)))
