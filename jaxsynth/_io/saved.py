"""A result folder, read back."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxsynth._io.results import FORMAT
from jaxsynth._io.spec import Spec, spec_from
from jaxsynth._io.text import read_text
from jaxsynth._methods.table import METHODS
from jaxsynth._runtime.errors import InputError, located


@dataclass(frozen=True, eq=False)
class Result:
    """What `load_result` returns: a design's files, as they were written."""

    positions: np.ndarray
    weights: np.ndarray
    report: dict[str, Any]
    """The content of report.json."""
    folder: Path

    def spec(self) -> Spec:
        """The spec that was solved. Any files that it names must still be where they were."""
        if self.report.get("spec") is None:
            raise InputError(
                f"{self.folder}: was saved from Python objects, so it holds no spec. Use the "
                "Design's own methods."
            )
        with located(f"{self.folder / 'report.json'}: spec."):
            spec = spec_from(
                json.loads(json.dumps(self.report["spec"])),
                self.folder / self.report.get("spec_folder", "."),
            )
        return spec._moved_to(self.positions) if METHODS[spec.method].moves_elements else spec


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read what `jaxsynth run` or `Design.save` wrote, and refuse files that have since changed."""
    folder = Path(folder)
    path = folder / "report.json"
    try:
        report = json.loads(read_text(path, most_megabytes=256))
        version, digests, shape = report["format"], dict(report["files"]), report["weight_shape"]
    except (ValueError, KeyError, TypeError) as error:
        raise (
            error
            if isinstance(error, InputError)
            else InputError(f"{path}: is not a whole jaxsynth report.")
        ) from None
    if version != FORMAT:
        raise InputError(
            f"{path}: has format {version}, and this jaxsynth reads format {FORMAT}. Upgrade it."
        )
    tables = []
    for name in (name for name in digests if name.startswith("excitations")):
        text = read_text(file := folder / Path(name).name, most_megabytes=256)
        if hashlib.sha256(text.encode()).hexdigest() != digests[name]:
            raise InputError(
                f"{file}: has changed since it was verified. Run 'jaxsynth check' on it, with "
                "--out."
            )
        tables.append(np.loadtxt(text.splitlines(), delimiter=",", skiprows=1, ndmin=2))
    weights = np.array([table[:, 4] + 1j * table[:, 5] for table in tables])
    return Result(tables[0][:, 1:4], weights.reshape(shape), report, folder)
