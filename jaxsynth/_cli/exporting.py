"""The commands that start from a result folder."""

import json
import warnings
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np

from jaxsynth._design import Design, png
from jaxsynth._io import objects
from jaxsynth._io.exports.formats import FORMATS, write_export
from jaxsynth._io.exports.writer import Exported
from jaxsynth._io.folders import write_beside
from jaxsynth._io.results import FORMAT
from jaxsynth._io.saved import Result, load_result
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import Reading
from jaxsynth._runtime.units import Wave, hertz
from jaxsynth._synthesis import verify
from jaxsynth._tolerance import Tolerance

# These need only the weights, so they work wherever the folder has been moved to.
_SELF_CONTAINED = ("hfss", "hfss-terminal", "nec")


def _one_design(folder: Path) -> Result:
    result = load_result(folder)
    if "beams" in result.report:
        raise InputError(
            f"{folder} holds a codebook, and this takes one design. Run the spec with that beam's "
            "direction, or in Python use Codebook.design."
        )
    return result


def reopened(folder: Path) -> Design:
    result = _one_design(folder)
    inputs = [Reading(path, digest) for path, digest in result._inputs.items()]
    return verify(result.spec()._having_read(inputs), result.weights)


def export_result(
    folder: Path,
    format: str,
    out: Path | None,
    frequency: str | None,
    segment: int | None,
    mask: int,
) -> Path:
    result = _one_design(folder)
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
        warnings.warn("This design does not meet its mask.", stacklevel=1)
    has_spec = result.report["spec"] is not None or objects.NAME in result.report["files"]
    if has_spec and format not in _SELF_CONTAINED:
        reopened(folder)._export(out, format, given, names, mask, None)
        return out
    rows = np.atleast_2d(result.weights)
    weights = rows[checks.whole("--mask", mask, least=0, most=len(rows) - 1)]
    # Without a spec these two raise, and say why.
    no_patterns, no_frames = (
        (lambda: reopened(folder)._verdict.checks),
        (lambda: result.spec().array.frames),
    )
    inputs = list(result._inputs)
    if "inputs" not in result.report and out.exists():
        with suppress(InputError):
            inputs = [reading.path for reading in result.spec()._readings]
    exported = Exported(result.positions, weights, no_patterns, no_frames, names, Wave(given))
    write_export(out, format, exported, inputs)
    return out


def write_tolerance(
    folder: Path, found: Tolerance, asked: dict[str, float], inputs: Collection[Path]
) -> None:
    content = {
        "format": FORMAT,
        **asked,
        "yield_fraction": found.yield_fraction,
        "yield_interval": found.yield_interval,
        "excess_db": found.excess_db.round(4).tolist(),
    }
    picture = png(lambda figure: found.plot(ax=figure.add_subplot()))
    files = {"tolerance.json": json.dumps(content, indent=2).encode(), "tolerance.png": picture}
    write_beside(folder, files, "tolerance", inputs)
