"""The commands that start from a result folder."""

import json
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxsynth._design import Design
from jaxsynth._io import objects
from jaxsynth._io.exports.formats import FORMATS, write_export
from jaxsynth._io.exports.writer import Exported
from jaxsynth._io.folders import write_beside
from jaxsynth._io.results import FORMAT
from jaxsynth._io.saved import Result, load_result
from jaxsynth._plots.png import png_of
from jaxsynth._problem.tolerances import Errors
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, warn_user
from jaxsynth._runtime.readings import Reading
from jaxsynth._runtime.units import Wave, hertz
from jaxsynth._synthesis import verify
from jaxsynth._tolerance.result import Tolerance

# These need only the weights, so they work wherever the folder has been moved to.
_SELF_CONTAINED = ("hfss", "hfss-terminal", "nec")


def _one_design(folder: Path, beam: int | None) -> Result:
    """With the weights of one beam, if it is a codebook."""
    result = load_result(folder)
    if ("beams" in result.report) == (beam is None):
        fault = "a codebook. Choose a beam with" if beam is None else "no codebook. Leave out"
        raise InputError(f"{folder} holds {fault} --beam.")
    if beam is None:
        return result
    weights = result.weights[checks.whole("--beam", beam, 0, len(result.weights) - 1)]
    if not weights.any():
        raise InputError(f"--beam is {beam}, which has no weights. beams.csv says why.")
    is_missed = any(line.startswith(f"Beam {beam},") for line in result.report["violations"])
    return replace(result, weights=weights, report=result.report | {"met": not is_missed})


def reopened(folder: Path, beam: int | None = None) -> Design:
    return with_errors(folder, beam)[0]


def with_errors(folder: Path, beam: int | None) -> tuple[Design, Errors | None]:
    """Apart from the design, which then needs no trials."""
    result = _one_design(folder, beam)
    inputs = [Reading(path, digest) for path, digest in result._inputs.items()]
    spec = result.spec(beam)._having_read(inputs)
    if errors := spec._problem.errors:
        spec = replace(spec, _problem=replace(spec._problem, errors=None))
    return verify(spec, result.weights), errors


def export_result(
    folder: Path,
    format: str,
    out: Path | None,
    frequency: str | None,
    segment: int | None,
    mask: int,
    beam: int | None,
) -> Path:
    result = _one_design(folder, beam)
    out = (
        out
        or folder / f"export-{checks.one_of('--format', format, FORMATS)}{FORMATS[format].suffix}"
    )
    if frequency and not 0 < hertz(frequency) < np.inf:
        raise InputError(f'--frequency is {frequency!r}. Give it with its unit, such as "28 GHz".')
    given = hertz(frequency) if frequency else None
    names = result.report["names"]
    if segment is not None:
        names = [
            f"{tag + 1}:{checks.whole('--segment', segment)}"
            for tag in range(len(result.positions))
        ]
    if not result.report["met"]:
        warn_user("This design does not meet its mask.")
    has_spec = result.report["spec"] is not None or objects.NAME in result.report["files"]
    if has_spec and format not in _SELF_CONTAINED:
        reopened(folder, beam)._export(
            out,
            format,
            given,
            names,
            mask,
            result.report.get("design") if beam is not None else None,
        )
        return out
    rows = np.atleast_2d(result.weights)
    weights = rows[checks.whole("--mask", mask, least=0, most=len(rows) - 1)]
    # Without a spec these two raise, and say why.
    no_patterns, no_array = (
        (lambda: reopened(folder, beam)._verdict.checks),
        (lambda: result.spec().array),
    )
    inputs = list(result._inputs)
    if "inputs" not in result.report and out.exists():
        with suppress(InputError):
            inputs = [reading.path for reading in result.spec()._readings]
    exported = Exported(result.positions, weights, no_patterns, no_array, names, Wave(given))
    write_export(out, format, exported, inputs)
    return out


def write_tolerance(
    folder: Path, found: Tolerance, asked: dict[str, object], inputs: Collection[Path]
) -> None:
    content = {
        "format": FORMAT,
        **asked,
        **found._plain(),
        "excess_db": found.excess_db.round(4).tolist(),
    }
    picture = png_of(found.plot)
    files = {"tolerance.json": json.dumps(content, indent=2).encode(), "tolerance.png": picture}
    write_beside(folder, files, "tolerance", inputs)
