"""Weights and patterns in the formats of other tools."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from jaxsynth._analysis.verify import ViewCheck
from jaxsynth._geometry.directions import angles, directions
from jaxsynth._io.files import write_files
from jaxsynth._masks.domains import Cut
from jaxsynth._masks.zones import subdivide
from jaxsynth._runtime import checks
from jaxsynth._runtime.complexes import decibels
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.units import LIGHT


@dataclass(frozen=True)
class Exported:
    """One row of weights, and what some formats need besides."""

    positions: np.ndarray
    weights: np.ndarray
    checks: Callable[[], list[ViewCheck]]
    """The co-polar pattern, then any cross-polar one."""
    frames: Callable[[], np.ndarray]
    names: Sequence[str] | None = None
    wavelength: float | None = None
    codes: dict[str, np.ndarray] = field(default_factory=dict)

    def metres(self, format: str) -> float:
        if self.wavelength is None:
            raise InputError(
                f'format {format!r} is in physical units. Give a frequency, such as "28 GHz".'
            )
        return self.wavelength


def as_text(name: str) -> str:
    """A name that a spreadsheet shows rather than runs."""
    name = re.sub(r"[\x00-\x1f]", " ", name)
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def table_bytes(rows: Iterable[Sequence[Any]], delimiter: str = ",") -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _edit_sources(design: Exported, modal: bool) -> bytes:
    names = design.names or [
        f"Port{n}:1" if modal else f"Port{n}_T1" for n in range(1, len(design.weights) + 1)
    ]
    sizes, phases = (
        abs(design.weights) ** (2 if modal else 1),
        np.degrees(np.angle(design.weights)) + 0.0,
    )
    rows = zip(
        map(as_text, names),
        sizes.tolist(),
        (f"{phase!r}deg" for phase in phases.tolist()),
        strict=True,
    )
    return table_bytes([("Source", "Magnitude", "Phase"), *rows])


def _cst(design: Exported) -> bytes:
    wavelength, count = design.metres("cst"), len(design.weights)
    with warnings.catch_warnings(action="ignore"):
        turns = Rotation.from_matrix(
            np.array(np.broadcast_to(design.frames(), (count, 3, 3)))
        ).as_euler("ZYZ", degrees=True)
    table = (
        np.c_[
            design.positions * wavelength,
            abs(design.weights),
            np.degrees(np.angle(design.weights)),
            turns,
        ]
        + 0.0
    )
    head = [
        ["# unit: meters"],
        [f"# design frequency: {LIGHT / wavelength:.10g} Hz"],
        ["# Element", "X", "Y", "Z", "Magnitude", "Phase", "Phi", "Theta", "Gamma"],
    ]
    return table_bytes([*head, *([n, *row] for n, row in enumerate(table.tolist(), 1))], "\t")


def _nec(design: Exported) -> bytes:
    ports = [re.fullmatch(r"(\d+):(\d+)", name) for name in design.names or [""]]
    if not all(ports):
        raise InputError(
            "format 'nec' needs each element's tag and segment. Take the patterns from a NEC "
            "run, or give segment."
        )
    cards = (
        f"EX 0 {port[1]} {port[2]} 0 {w.real:.9E} {w.imag:.9E}\n"
        for port, w in zip(ports, design.weights, strict=True)
        if port and w
    )
    # NEC reads a source of zero volts as one volt, so an element that is off gets no card.
    return "".join(cards).encode()


def _msi(design: Exported) -> bytes:
    check, turn = design.checks()[0], np.arange(360.0)
    # An array that faces +z is stood up, with its +y to the sky.
    extents = np.ptp(design.positions, axis=0)
    faces_up = design.frames()[:, 2, 2].mean() > 0.5 and extents[2] <= extents[:2].max()
    axes = np.eye(3)[[2, 0, 1] if faces_up else [0, 1, 2]]
    peak, peak_db = check.highest
    if not np.isfinite(check.far_field.radiated_power):
        raise InputError("format 'msi' needs element patterns over the whole sphere.")
    if not np.isfinite(peak_db):
        raise InputError(
            "format 'msi' needs the highest lobe, and this array is too large to search for it."
        )
    theta, phi = angles(peak @ axes.T)
    gain = peak_db - 10 * np.log10(check.far_field.radiated_power)
    lines = [
        "NAME jaxsynth",
        f"FREQUENCY {LIGHT / design.metres('msi') / 1e6:.8g}",
        f"GAIN {gain:.2f} dBi",
        "TILT ELECTRICAL",
        "COMMENT The gain is the directivity",
    ]
    for name, vectors in (
        ("HORIZONTAL", directions(theta, -turn)),
        ("VERTICAL", directions(90 + turn, phi)),
    ):
        loss = np.clip(peak_db - decibels(check.far_field.field(vectors @ axes)), 0, 99.99)
        lines += [
            f"{name} 360",
            *(f"{angle:.0f} {value:.2f}" for angle, value in zip(turn, loss, strict=True)),
        ]
    return "\r\n".join([*lines, ""]).encode()


def _pattern(design: Exported) -> bytes:
    check, *cross = design.checks()
    domain = check.view.domain
    if isinstance(domain, Cut):
        points = coordinates = subdivide(domain.rim()[0], min(0.1, domain.lobe / 16))
    else:
        rough = np.prod([len(axis) for axis in domain.grid_axes(1)])
        coordinates = np.stack(
            np.meshgrid(*domain.grid_axes(min(8, (1e6 / rough) ** 0.5)), indexing="ij"), axis=-1
        ).reshape(-1, 2)
        points = domain.from_grid(coordinates)
        keep = domain.holds(points) & (
            domain.flat | ((abs(coordinates - [90, 179.999]) < [90, 180]).all(axis=1))
        )
        points, coordinates = (
            points[keep],
            (coordinates if domain.over == "sphere" else points)[keep],
        )
    fields = [
        c.far_field.field(domain.directions(points)) / 10 ** (check.reference_db / 20)
        for c in (check, *cross)
    ]
    columns = {"re": fields[0].real, "im": fields[0].imag, "level_db": decibels(fields[0])}
    if cross:
        columns["cross_polar_db"] = decibels(fields[1])
    if np.isfinite(check.far_field.radiated_power):
        columns["directivity_dbi"] = (
            columns["level_db"] + check.reference_db - 10 * np.log10(check.far_field.radiated_power)
        )
    text = io.BytesIO()
    np.savetxt(
        text,
        np.column_stack([coordinates, *columns.values()]),
        "%.9g",
        ",",
        header=",".join([*domain.labels, *columns]),
        comments="",
    )
    return text.getvalue()


def _arrays(design: Exported, save: Callable[[io.BytesIO, dict[str, Any]], None]) -> bytes:
    content: dict[str, Any] = {
        "positions": design.positions,
        "weights": design.weights,
        **design.codes,
    }
    if design.wavelength:
        content["frequency"] = LIGHT / design.wavelength
    if design.names:
        content["names"] = np.array(design.names)
    save(data := io.BytesIO(), content)
    return data.getvalue()


# Each format's usual suffix, and its writer.
FORMATS: dict[str, tuple[str, Callable[[Exported], bytes]]] = {
    "hfss": (".csv", lambda design: _edit_sources(design, modal=True)),
    "hfss-terminal": (".csv", lambda design: _edit_sources(design, modal=False)),
    "cst": (".tsv", _cst),
    "nec": (".nec", _nec),
    "msi": (".msi", _msi),
    "mat": (
        ".mat",
        lambda design: _arrays(
            design, lambda file, content: savemat(file, content, oned_as="column")
        ),
    ),
    "npz": (
        ".npz",
        lambda design: _arrays(design, lambda file, content: np.savez(file, **content)),
    ),
    "pattern": (".csv", _pattern),
}


def write_export(path: Path, format: str, design: Exported) -> None:
    if design.names is not None and len(design.names) != len(design.weights):
        raise InputError(
            f"names has {len(design.names)} entries for {len(design.weights)} elements."
        )
    write_files(
        path.parent, {path.name: FORMATS[checks.one_of("format", format, FORMATS)][1](design)}
    )
