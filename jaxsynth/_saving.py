"""What a design's folder holds: its tables, its pictures, its page, and where it came from."""

import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsynth._analysis.summary import worst_violations
from jaxsynth._elements.tabulated import TablePattern
from jaxsynth._io import objects
from jaxsynth._io.folders import save_result
from jaxsynth._io.results import (
    by_element,
    excitations_csv,
    feed_tables,
    match_csv,
    report_json,
)
from jaxsynth._io.spec import Spec
from jaxsynth._plots.png import png_of
from jaxsynth._review import page, sections
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._runtime.readings import Reading

if TYPE_CHECKING:
    from jaxsynth._design import Design


def save_design(design: "Design", folder: Path) -> None:
    files, pictures = _tables(design), _pictures(design)
    pictures[page.NAME] = partial(_page, design, dict(pictures))
    about = {
        "method": design.method,
        "design": design._token,
        "notes": design.notes,
        "details": design.details,
        "weight_shape": design.weights.shape,
        **described(design._spec, folder),
        **design._about,
    }
    report = partial(report_json, design.report, about)
    save_result(folder, files, report, pictures, inputs_of(design._spec), design._token)


def _tables(design: "Design") -> dict[str, bytes]:
    rows, positions = np.atleast_2d(design.weights), design.array.positions
    files = {
        f"excitations{f'-{k}' * (k > 0)}.csv": excitations_csv(positions, row)
        for k, row in enumerate(rows)
    }
    for name, columns in (("codes.csv", design.codes), ("settings.csv", design.settings)):
        if columns:
            files[name] = by_element(
                ["mask", "element"][-design.weights.ndim :], columns, positions
            )
    if (subarrays := design.subarrays) is not None:
        files["subarrays.csv"] = by_element(["element"], {"subarray": subarrays}, positions)
    if (channels := design._channels) is not None:
        files |= feed_tables(channels, positions)
    if side := design._verdict.problem.transmit:
        files["transmit.csv"] = excitations_csv(
            (side.array or design.array).positions, side.weights
        )
    if (match := design.active_match) is not None:
        files["match.csv"] = match_csv(match, positions)
    if design._spec._resolved is None and (data := objects.problem_bytes(design._verdict.problem)):
        files[objects.NAME] = data
    return files


def _pictures(design: "Design") -> dict[str, Callable[[], bytes]]:
    plots: dict[str, Any] = {
        "convergence.png": "error_db" in design.details and design.plot_convergence,
        "monopulse.png": design.report.figures.get("monopulse_range_deg") and design.plot_monopulse,
        "yield.png": design._trials and design._trials.plot,
    }
    own: dict[str, Any] = {name: partial(png_of, plot) for name, plot in plots.items() if plot}
    return {name: cache(draw) for name, draw in {"pattern.png": design._repr_png_, **own}.items()}


def _page(design: "Design", pictures: dict[str, Callable[[], bytes]]) -> bytes:
    report, verdict = design.report, design._verdict
    drawn = {name: draw() for name, draw in pictures.items()}
    of_yield = {"Percentile envelopes": drawn.pop("yield.png")} if design._trials else {}
    with host_numerics():
        return page.page(
            design._title,
            design.met,
            worst_violations(report),
            page.coverage(verdict.problem, design._spec._wave.frequency, "None."),
            sections.compliance(verdict, report),
            sections.figures(report),
            sections.by_pattern(verdict),
            sections.bound(report, design.notes),
            sections.under_errors(report.errors, of_yield),
            page.Section("Pictures", pictures=drawn),
            *page.sources(design._spec, report.readings, design._about),
        )


def described(spec: Spec, folder: Path) -> dict[str, Any]:
    """What a report in `folder` holds of the problem, and of where it came from."""
    about: dict[str, Any] = {
        "seed": spec.seed,
        "names": spec.names,
        "inputs": {_relative(own.path, folder): own.digest for own in readings_of(spec)},
    }
    if spec._folder is not None:
        about["spec_folder"] = _relative(spec._folder, folder)
    if spec._resolved is None:
        about["objects"] = {
            "method": spec.method,
            "options": spec._options.get(spec.method, {}),
            "frequency": spec._wave.frequency,
            "wave_speed": spec._wave.speed,
        }
    return about | {"spec": spec._resolved}


def inputs_of(spec: Spec) -> list[Path]:
    return [reading.path for reading in readings_of(spec)]


def readings_of(spec: Spec) -> tuple[Reading, ...]:
    band = spec._problem.listed_band
    arrays = [spec.array, *(filter(None, band.values()) if isinstance(band, dict) else ())]
    tables = [array.element for array in arrays if isinstance(array.element, TablePattern)]
    measured = filter(None, [spec._problem.coupling, spec._problem.calibration])
    own = [reading for table in (*tables, *measured) for reading in table.provenance.readings]
    known = {reading.path for reading in spec._readings}
    return (*spec._readings, *(reading for reading in own if reading.path not in known))


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    # There is no way from one drive to another.
    except ValueError:
        return path.resolve().as_posix()
