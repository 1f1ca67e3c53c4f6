"""A spec: a problem and how to solve it, read from TOML or put together from Python objects."""

import dataclasses
import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._io.build import Builder
from jaxsynth._io.results import weights_digest
from jaxsynth._io.schema import spec_file
from jaxsynth._io.tables.columns import Column
from jaxsynth._io.tables.elements import Elements
from jaxsynth._io.tables.settings import read_settings
from jaxsynth._io.tables.weights import read_weights
from jaxsynth._io.text import read_text
from jaxsynth._methods.starts.named import STARTS
from jaxsynth._methods.table import METHODS
from jaxsynth._problem.aims import aimed
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.settings import settings_from
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located, suggestion
from jaxsynth._runtime.readings import Reading, reading_log
from jaxsynth._runtime.tables import Table, validated
from jaxsynth._runtime.units import Wave

_FREE_TEXT = (
    "path",
    "paths",
    "outline",
    "feature",
    "subarrays",
    "frequency",
    "delay_subarrays",
    "touchstone",
    "offsets",
    "states",
    "element_power",
    "matrix",
    "result",
    "weights",
)


@dataclass(frozen=True, eq=False)
class Spec:
    """What `load_spec` returns. Pass it to `synthesize` or `verify`, or take its parts."""

    _problem: Problem
    method: str = "auto"
    seed: int = 0
    _options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    _resolved: dict[str, Any] | None = None
    """The file's tables with every default filled in, or None if no file states the problem."""
    _wave: Wave = Wave()
    _start: np.ndarray | str | None = None
    names: list[str] | None = None
    """The elements' names, if a file gave them."""
    _folder: Path | None = None
    """Where the spec's paths start, if it has any."""
    _labels: tuple[Column, ...] = ()
    _encoding: str | None = None
    _readings: tuple[Reading, ...] = ()
    """Every file that went into it."""
    _codebook: Mapping[str, Any] = field(default_factory=dict)
    _weights_read: dict[Reading, str] = field(default_factory=dict, repr=False)
    """Each table that `read_weights` has read, and the digest of its weights."""
    _seconds: float | None = None
    _settings_read: list[np.ndarray] = field(default_factory=list, repr=False)
    """Those of each table that named measured states."""

    @property
    def wavelength(self) -> float | None:
        """In metres, if the spec has a frequency."""
        return self._wave.length

    @property
    def array(self) -> AntennaArray:
        return self._problem.array

    @property
    def mask(self) -> Any:
        return self._problem.mask

    @property
    def excitation(self) -> Excitation:
        return self._problem.excitation.as_stated

    def read_weights(
        self, path: str | os.PathLike[str], *, columns: Sequence[str] | None = None
    ) -> np.ndarray:
        """Return a table's complex weights at the ports, in this array's order.

        Codes, control voltages and attenuations are settings, which go through the calibration and
        the delays. A table of those with a `mask` column gives a row for each mask.
        `columns` names the table's columns, in place of a header.
        """
        elements = Elements(self.array.positions, self.wavelength, self._labels, self._encoding)
        problem, path = self._problem, Path(path)
        with reading_log() as log:
            asked = read_settings(
                path, elements, columns, len(problem.masks), not problem.has_front_end
            )
            weights = self._given(path, asked) if asked else read_weights(path, elements, columns)
        digest = weights_digest(np.atleast_2d(weights)[0])
        self._weights_read.update(dict.fromkeys(log.values(), digest))
        return weights

    def _given(self, path: Path, asked: Mapping[str, np.ndarray]) -> np.ndarray:
        """The weights that a table's settings give."""
        problem, rows = self._problem, len(next(iter(asked.values())))
        if rows < len(problem.masks):
            if problem.excitation.time_delay:
                raise InputError(f"{path}: each mask has its own delays. Add a column mask.")
            asked = {name: np.tile(own, (len(problem.masks), 1)) for name, own in asked.items()}
        with located(f"{path}: "):
            settings = settings_from(problem, asked, self._wave.frequency)
        if problem.states:
            self._settings_read.append(settings)
        weights = (problem.delivered(settings) * problem.paths).reshape(-1, len(self.array))
        return weights if rows > 1 else weights[0]

    def _settings_behind(self, weights: np.ndarray) -> np.ndarray | None:
        """Those that were read, since other states may give the same weights at one frequency."""
        problem, digest = self._problem, weights_digest(weights)
        for settings in reversed(self._settings_read if problem.states else []):
            if weights_digest(problem.delivered(settings) * problem.paths) == digest:
                return settings
        return None

    def _with_sources_of(self, weights: np.ndarray) -> "Spec":
        """The spec with the tables that these weights were read from among its inputs."""
        rows = {weights_digest(row) for row in weights.reshape(-1, len(self.array))}
        known = {reading.path for reading in self._readings}
        sources = {own.path: own for own, digest in self._weights_read.items() if digest in rows}
        return self._having_read(own for path, own in sources.items() if path not in known)

    def _having_read(self, readings: Iterable[Reading]) -> "Spec":
        return dataclasses.replace(self, _readings=(*self._readings, *readings))

    @staticmethod
    def _of(source: "AntennaArray | Spec", mask: Any, **parts: Any) -> "Spec":
        """A spec from an array and a mask, or another spec with the given parts replaced."""
        parts = {name: part for name, part in (parts | {"mask": mask}).items() if part is not None}
        if not isinstance(source, Spec):
            if isinstance(source, str | os.PathLike):
                raise InputError(f"array is a path. Pass jaxsynth.load_spec({str(source)!r}).")
            return Spec(Problem(source, parts.pop("mask", None), **parts))
        if not parts:
            return source
        if parts.keys() & {"minimize", "maximize"}:
            parts = {"minimize": None, "maximize": None} | parts
        resolved = source._resolved if parts.keys() == {"minimize", "maximize"} else None
        return dataclasses.replace(
            source, _problem=dataclasses.replace(source._problem, **parts), _resolved=resolved
        )

    def _solved_by(self, method: str, seed: int, options: Table, seconds: float | None) -> "Spec":
        resolved = self._resolved
        if resolved is not None:
            solve = {"method": method, "seed": seed, method: options.model_dump(exclude_none=True)}
            solve |= {k: v for k in ("minimize", "maximize") if (v := getattr(self._problem, k))}
            solve |= {k: v for k, v in resolved["solve"].items() if k == "start"}
            solve |= {"seconds": seconds} if seconds else {}
            resolved = resolved | {"solve": solve}
        tables = {**self._options, method: options.model_dump(exclude_unset=True)}
        return dataclasses.replace(
            self, method=method, seed=seed, _options=tables, _resolved=resolved, _seconds=seconds
        )._with_method_limits()

    def _with_method_limits(self) -> "Spec":
        """The spec with what its method's own table asks of a design, for the verifier to check."""
        method, problem = METHODS[self.method], self._problem
        if problem.layout or problem.count_on:
            problem = dataclasses.replace(problem, layout=None, count_on=None)
        problem = method.constrained(problem, method.options(**self._options.get(self.method, {})))
        return dataclasses.replace(self, _problem=problem)

    def _aimed(self, at: Sequence[float]) -> "Spec":
        """The spec of one beam of a codebook, which no file states."""
        return dataclasses.replace(
            self, _problem=aimed(self._problem, at), _resolved=None, _codebook={}
        )

    def _moved_to(self, positions: np.ndarray) -> "Spec":
        """The spec with its elements at other positions, as the method "positions" leaves them."""
        return dataclasses.replace(
            self, _problem=dataclasses.replace(self._problem, array=self.array.moved(positions))
        )


def load_spec(path: str | os.PathLike[str], *, set: Mapping[str, Any] | None = None) -> Spec:
    """Read and check a TOML spec.

    Args:
        path: The file. Paths inside it are relative to its folder.
        set: Values that override the file's, by keys such as "mask.beam[0].ripple_db".
            None removes a key.

    Returns:
        The problem and the way to solve it, for `synthesize` or `verify`.
    """
    path = Path(path)
    with reading_log() as log:
        tables = read_tables(path)
    with located(f"{path}: "):
        for name, value in (set or {}).items():
            override(tables, name.lower(), _in_lower_case(value, name.rpartition(".")[2]))
        return spec_from(tables, path.parent)._having_read(log.values())


def read_tables(path: Path) -> dict[str, Any]:
    text = read_text(path, most_megabytes=32)
    with located(f"{path}: "):
        try:
            return _in_lower_case(tomllib.loads(text.replace("\xa0", " ")))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"is not valid TOML: {error}. Correct that line.") from None


def _in_lower_case(node: Any, name: str = "") -> Any:
    """Keys, and the words that name a choice, whatever case they were typed in."""
    if isinstance(node, dict):
        lowered = {key.lower(): _in_lower_case(value, key.lower()) for key, value in node.items()}
        if len(lowered) < len(node):
            raise InputError(
                f"{name or 'the spec'} has two keys that differ only in case. Keep one."
            )
        return lowered
    if isinstance(node, list):
        return [_in_lower_case(part, name) for part in node]
    is_word = isinstance(node, str) and name not in _FREE_TEXT and "." not in node
    return node.strip().lower() if is_word else node


def spec_from(tables: dict[str, Any], folder: Path) -> Spec:
    if isinstance(tables.get("element"), dict):
        tables["element"].setdefault("kind", "isotropic")
    if isinstance(horn := tables.get("illumination"), dict) and isinstance(
        horn.get("element"), dict
    ):
        horn["element"].setdefault("kind", "cosine")
    given = tables["solve"] if isinstance(tables.get("solve"), dict) else {}
    parsed = validated(spec_file(frozenset(given.keys() & METHODS)), tables)
    solve = parsed.solve
    checks.one_of("solve.method", solve.method, METHODS)
    options = solve.model_dump(include={*METHODS}, exclude_unset=True)
    resolved = parsed.model_dump(exclude_none=True, exclude={"sweep"})
    with reading_log() as log:
        built = Builder(parsed, folder).built()
    if built.problem.array.is_polarized:
        resolved["element"]["polarization"] = built.problem.array.polarization
    spec = Spec(
        built.problem,
        solve.method,
        solve.seed,
        options,
        resolved,
        built.wave,
        names=built.names,
        _labels=built.labels,
        _encoding=getattr(parsed.array, "encoding", None),
        _readings=tuple(log.values()),
        _seconds=solve.seconds,
        _codebook=resolved.get("codebook", {}),
    )
    spec = _with_start(spec, solve.start, folder)
    own_folder = folder.absolute() if spec._readings else None
    return dataclasses.replace(spec, _folder=own_folder)._with_method_limits()


def _with_start(spec: Spec, start: str | None, folder: Path) -> Spec:
    if start is None or start in STARTS:
        return dataclasses.replace(spec, _start=start)
    if not Path(start).suffix:
        raise InputError(
            f"solve.start is {start!r}. Give a table's path, or a name. {suggestion(start, STARTS)}"
        )
    with located("solve.start: "), reading_log() as log:
        weights = spec.read_weights(folder / start)
    return dataclasses.replace(spec, _start=weights)._having_read(log.values())


def override(tables: dict[str, Any], name: str, value: Any) -> None:
    """Set a dotted key. A list of one table needs no index."""
    parts = name.strip().replace("[", ".").replace("]", "").split(".")
    node: Any = tables
    for depth, part in enumerate(parts):
        if isinstance(node, list) and not part.isdecimal() and len(node) == 1:
            node = node[0]
        place: Any = part
        if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
            place = int(part)
        elif not isinstance(node, dict) or not part:
            parent = ".".join(parts[:depth])
            hint = (
                f"Give an index from {parent}[0] to [{len(node) - 1}]"
                if isinstance(node, list)
                else "Check it"
            )
            raise InputError(
                f"{name} cannot be set: {parent or 'the spec'} has no {part!r}. {hint}."
            )
        if depth < len(parts) - 1:
            node = node.setdefault(place, {}) if isinstance(node, dict) else node[place]
        elif value is not None:
            node[place] = value
        elif isinstance(node, list) or place in node:
            del node[place]
        else:
            raise InputError(f"{name} cannot be removed: the spec does not have it.")
