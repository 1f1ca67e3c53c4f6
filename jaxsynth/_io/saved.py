"""A result folder, read back."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxsynth._io import objects
from jaxsynth._io.codebooks import WEIGHTS
from jaxsynth._io.files import settle
from jaxsynth._io.ledger import REPORT
from jaxsynth._io.results import FORMAT
from jaxsynth._io.spec import Spec, spec_from
from jaxsynth._io.text import digest_of, read_bytes, read_text
from jaxsynth._methods.table import METHODS
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located, warn_user
from jaxsynth._runtime.reopening import reopening
from jaxsynth._runtime.units import Wave

_MOST_MEGABYTES = 2048


@dataclass(frozen=True, eq=False)
class Result:
    """What `load_result` returns: a design's files, as they were written."""

    positions: np.ndarray
    weights: np.ndarray
    report: dict[str, Any]
    """The content of report.json."""
    folder: Path

    def spec(self, beam: int | None = None) -> Spec:
        """Return the spec that was solved. Any files that it names must be where they were.

        Of a codebook, `beam` gives that beam's own, for `verify` with its row of the weights.
        """
        if beam is not None:
            if "beams" not in self.report:
                raise InputError(f"beam is given, and {self.folder} holds no codebook.")
            beams = self.report["beams"]
            with reopening():
                return self.spec()._aimed(beams[checks.whole("beam", beam, 0, len(beams) - 1)])
        if self.report.get("spec") is None:
            return self._from_objects()
        readings = " ".join(self.report.get("readings", ()))
        with located(f"{self.folder / REPORT}: spec."), reopening(readings):
            tables = json.loads(json.dumps(self.report["spec"]))
            for name in tables.keys() & {"band", "scan"}:
                tables[name].setdefault("between", self._holds_between)
            spec = spec_from(tables, self.folder / self.report.get("spec_folder", "."))
            spec = self._as_chosen(spec)
        then = {path.resolve(): digest for path, digest in self._inputs.items()}
        for reading in spec._readings:
            if then.get(reading.path.resolve(), reading.digest) != reading.digest:
                warn_user(f"{reading.path} has changed since this design.")
        return spec._moved_to(self.positions) if METHODS[spec.method].moves_elements else spec

    def _as_chosen(self, spec: Spec) -> Spec:
        """With the subarrays and the transmit weights that were designed."""
        problem = spec._problem
        if METHODS[spec.method].chooses_subarrays and not problem.excitation.has_subarrays:
            labels = self._table("subarrays.csv")[:, 1].astype(int)
            problem = replace(problem, excitation=replace(spec.excitation, subarrays=labels))
        if problem.transmit and problem.transmit.weights is None:
            weights = self._table("transmit.csv")[:, 4:6] @ [1, 1j]
            problem = replace(problem, transmit=replace(problem.transmit, weights=weights))
        return replace(spec, _problem=problem)

    def _table(self, name: str) -> np.ndarray:
        return _numbers(self.folder / name, self.report)

    @property
    def _holds_between(self) -> bool:
        """A report that does not say was verified at a band's and a scan's listed points only."""
        return "listed_only" in self.report

    @property
    def _inputs(self) -> dict[Path, str]:
        return {
            self.folder / name: digest for name, digest in self.report.get("inputs", {}).items()
        }

    def _from_objects(self) -> Spec:
        if objects.NAME not in self.report["files"] and "objects" in self.report:
            raise InputError(
                f"{self.folder}: its problem has a class of your own, which could not be stored. "
                "Build the array and the mask again, and pass them to verify with these weights."
            )
        if objects.NAME not in self.report["files"]:
            raise InputError(
                f"{self.folder}: holds no spec. Save the design again, or use its own methods."
            )
        about = self.report["objects"]
        data = read_bytes(path := self.folder / objects.NAME, _MOST_MEGABYTES)
        _check_unchanged(path, data, self.report, "Save the design again")
        with located(f"{path}: "), reopening():
            return Spec(
                objects.problem_from(data, self._holds_between),
                about["method"],
                self.report["seed"],
                {about["method"]: about["options"]},
                _wave=Wave(about["frequency"], about["wave_speed"]),
                names=self.report["names"],
            )._with_method_limits()


def _check_unchanged(path: Path, data: bytes, report: dict[str, Any], remedy: str) -> None:
    if digest_of(data) != report["files"][path.name]:
        raise InputError(f"{path}: has changed since it was verified. {remedy}.")


def _numbers(path: Path, report: dict[str, Any]) -> np.ndarray:
    text = read_text(path, _MOST_MEGABYTES)
    remedy = "Run 'jaxsynth check' on it, with --out another folder"
    _check_unchanged(path, text.encode(), report, remedy)
    return np.loadtxt(text.splitlines(), delimiter=",", skiprows=1, ndmin=2)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read what a command or a `save` wrote, and refuse files that have since changed.

    Returns:
        Its positions, weights and report, and through `spec` the problem that was solved. A
        codebook has a row of weights for each beam.
    """
    settle(folder := Path(folder))
    text = read_text(path := folder / REPORT, _MOST_MEGABYTES)
    try:
        report = json.loads(text)
        version, names, shape = report["format"], list(report["files"]), report["weight_shape"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is not a whole jaxsynth report.") from None
    if version != FORMAT:
        raise InputError(
            f"{path}: has format {version}, and this jaxsynth reads format {FORMAT}. Upgrade it."
        )
    if WEIGHTS in names:
        return _codebook(folder, report)
    files = (folder / Path(name).name for name in names if name.startswith("excitations"))
    tables = [_numbers(file, report) for file in files]
    weights = np.array([table[:, 4] + 1j * table[:, 5] for table in tables])
    return Result(tables[0][:, 1:4], weights.reshape(shape), report, folder)


def _codebook(folder: Path, report: dict[str, Any]) -> Result:
    text = read_text(path := folder / WEIGHTS, _MOST_MEGABYTES)
    _check_unchanged(path, text.encode(), report, "Run 'jaxsynth codebook' again")
    table = np.loadtxt(text.splitlines(), delimiter=",", skiprows=1, ndmin=2, usecols=range(7))
    weights = np.zeros(report["weight_shape"], complex)
    beams = table[:: weights.shape[1], 0].astype(int)
    weights[beams] = (table[:, 5] + 1j * table[:, 6]).reshape(len(beams), -1)
    return Result(table[: weights.shape[1], 2:5], weights, report, folder)
