"""A problem that was built from Python objects, as a file that reopens it.

Public classes are stored as their constructors' arguments, which every release keeps. The file is
NumPy's .npz with no pickle: one JSON text, and the large arrays that it points to.
"""

import dataclasses
import hashlib
import inspect
import io
import json
import uuid
from importlib import import_module
from typing import Any

import numpy as np
import shapely

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.slots_on_bodies import OnBody
from jaxsynth._elements.splines import FieldTable
from jaxsynth._elements.tabulated import PATTERNS, ScalarTable, Swept, Tabulated
from jaxsynth._io.text import digest_of
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.limits import Placed
from jaxsynth._masks.mask import PLACED_BY, Mask
from jaxsynth._problem.calibration import Calibration
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.ranges import Band, Scan
from jaxsynth._runtime.errors import InputError, warn_user
from jaxsynth._runtime.frequency_sweep import FrequencySweep
from jaxsynth._runtime.pytree import updated

NAME = "problem.npz"
_TABLES = {kind.__name__: kind for kind in (FieldTable, ScalarTable, Tabulated, OnBody, Swept)}
_NOT_KEPT = {"regions", "provenance", "further", "circle"}
# What a pattern or a yield depends on, besides the weights.
_JUDGED = (
    "array",
    "mask",
    "excitation",
    "band",
    "scan",
    "coupling",
    "calibration",
    "transmit",
    "illumination",
)
_PARTS = (*_JUDGED, "minimize", "maximize", "errors")
# A shape's function is tabulated until it is this true between the rows, or has the most rows.
_SHAPE_ERROR_DB, _MOST_SHAPE_ROWS = 1e-3, 2**14


class _Unstorable(Exception):
    """Names a class of the user's own."""


class _Arrays(dict[str, Any]):
    """The arrays to store, and the band, outside which a table's frequencies are left out."""

    def __init__(self, problem: Problem) -> None:
        self.band = None if problem.band is None else problem.band_rows[[0, -1]]
        if isinstance(problem.listed_band, dict) and self.band is not None:
            # Each of its arrays has a sweep about its own frequency.
            self.band = np.r_[self.band, self.band / self.band[::-1]]

    def rows_of(self, sweep: FrequencySweep, ratio: float = 1) -> dict[float, np.ndarray]:
        """`ratio` is where the sweep's owner lies in it, which the band need not include."""
        assert self.band is not None
        ends = [ratio, *self.band, *(self.band * ratio)]
        return sweep.rows_for(min(ends), max(ends))


def problem_bytes(problem: Problem) -> bytes | None:
    """None, with a warning, if it holds an object of the user's own class."""
    arrays = _Arrays(problem)
    try:
        content = {name: _stored(getattr(problem, name), arrays) for name in _PARTS}
    except _Unstorable as error:
        warn_user(
            f"The class {error} cannot be stored, so no {NAME} is saved. The weights will reopen, "
            "but the problem will not: use this design's own export and tolerance methods."
        )
        return None
    np.savez_compressed(data := io.BytesIO(), problem=json.dumps(content), **arrays)
    return data.getvalue()


def design_digest(problem: Problem, *more: object) -> str:
    """The same for a problem that is built again or reopened. Unique if it cannot be stored."""
    arrays = _Arrays(problem)
    try:
        content = _stored([*(getattr(problem, name) for name in _JUDGED), *more], arrays)
    except _Unstorable:
        return uuid.uuid4().hex
    digest = hashlib.sha256(json.dumps(content).encode())
    for array in arrays.values():
        digest.update(array.tobytes())
    return digest.hexdigest()


def problem_digest(problem: Problem) -> str | None:
    if (data := problem_bytes(problem)) is None:
        return None
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return digest_of(b"".join(arrays[name].tobytes() for name in arrays))


def problem_from(data: bytes, between: bool) -> Problem:
    """`between` is that of a band or a scan that is stored as a plain list."""
    arrays = np.load(io.BytesIO(data), allow_pickle=False)
    content = json.loads(str(arrays["problem"]))
    parts = {name: _restored(part, arrays) for name, part in content.items()}
    for name, kind in (("band", Band), ("scan", Scan)):
        if not between and parts.get(name) is not None:
            parts[name] = kind(parts[name], between=False)
    return Problem(**parts)


def _class_named(name: str) -> type | None:
    found = _TABLES.get(name) or getattr(import_module("jaxsynth"), name, None)
    return found if isinstance(found, type) and dataclasses.is_dataclass(found) else None


def _stored(value: Any, arrays: _Arrays) -> Any:
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, shapely.Geometry):
        return {"wkb": shapely.to_wkb(value, hex=True)}
    if isinstance(value, dict):
        return {"pairs": _stored(list(value.items()), arrays)}
    if isinstance(value, list | tuple | range):
        return [_stored(part, arrays) for part in value]
    if hasattr(value, "__array__"):
        if (plain := np.asarray(value)).dtype == object:
            return _stored(plain.tolist(), arrays)
        arrays[key := f"array{len(arrays)}"] = plain
        return {"array": key}
    if _class_named(name := type(value).__name__) is not type(value):
        raise _Unstorable(name)
    given = _arguments(value, arrays).items()
    return {"class": name, "arguments": {key: _stored(part, arrays) for key, part in given}}


def _arguments(value: Any, arrays: _Arrays) -> dict[str, Any]:
    if isinstance(value, AntennaArray):
        return vars(value)
    value = value.as_stated if isinstance(value, Excitation) else value
    names = set(inspect.signature(type(value)).parameters) - _NOT_KEPT
    given = {name: getattr(value, name) for name in sorted(names)} | getattr(value, "further", {})
    kept = (OnBody,) if arrays.band is None else (OnBody, Swept)
    if "spectrum" in given and not isinstance(value.spectrum, kept):
        del given["spectrum"]
    if isinstance(value, Swept):
        given["sweep"] = arrays.rows_of(value.sweep, value.ratio)
    if isinstance(value, Calibration) and arrays.band is not None:
        given |= {name: arrays.rows_of(sweep) for name, sweep in value._sweeps.items()}
    if isinstance(value, Mask):
        given["regions"] = value.regions
        given |= {name: None for over, name in PLACED_BY.items() if value.over != over}
    if isinstance(value, Beam) and value.has_usual_balance:
        given["ripple_db"] = None
    if isinstance(value, Beam) and value.has_usual_null and value.difference:
        given["null_db"] = None
    if isinstance(value, Beam) and callable(value.shape):
        given["shape"] = _tabulated(value)
    if isinstance(value, Beam | Placed) and value.span and value.span[1] > 360:
        given["span"] = value.span[0], value.span[1] - 360
    return given


def _tabulated(beam: Beam) -> np.ndarray:
    start, stop = beam.along or (0, 180)
    angles = np.linspace(start, stop, 65)
    while len(angles) < _MOST_SHAPE_ROWS:
        levels, middles = beam.shape_db(angles), (angles[1:] + angles[:-1]) / 2
        is_off = abs(beam.shape_db(middles) - (levels[1:] + levels[:-1]) / 2) > _SHAPE_ERROR_DB
        # A jump is followed only so far.
        if not (is_off := is_off & (np.diff(angles) > 1e-6)).any():
            break
        angles = np.sort(np.r_[angles, middles[is_off]])
    return np.c_[angles, beam.shape_db(angles)]


def _restored(value: Any, arrays: Any) -> Any:
    match value:
        case list():
            return tuple(_restored(part, arrays) for part in value)
        case {"wkb": text}:
            return shapely.from_wkb(text)
        case {"pairs": pairs}:
            return dict(_restored(pairs, arrays))
        case {"array": key}:
            return arrays[key]
        case {"class": name, "arguments": stored}:
            given = {key: _restored(part, arrays) for key, part in stored.items()}
            if (kind := _class_named(name)) is None:
                raise InputError(f"{NAME} holds a {name}, which this jaxsynth does not know.")
            if kind is AntennaArray:
                return updated(AntennaArray(given["positions"]), **given)
            if kind is Swept:
                given["sweep"] = FrequencySweep.of(PATTERNS, given["sweep"])
            return kind(*given.pop("regions", ()), **given)
    return value
