"""Tables of positions."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from jaxsynth._geometry.directions import directions
from jaxsynth._geometry.nearest import spacings
from jaxsynth._io.tables.columns import Column, Measure, mentions, unit_named
from jaxsynth._io.tables.containers import ACOULAR
from jaxsynth._io.tables.labels import refuse_the_rest
from jaxsynth._io.tables.rows import series_of
from jaxsynth._io.tables.sheet import Sheet, Vocabulary, by_names
from jaxsynth._runtime.errors import suggestion
from jaxsynth._runtime.readings import doubted, unsettled
from jaxsynth._runtime.units import METRES, WAVELENGTHS

AXES = {
    a: f"{local} {a}pos {a}position pos{a} position{a} center{a} centre{a} etrs{a} ecef{a} itrf{a}"
    for a, local in zip("xyz", ("east", "north", "up"), strict=True)
}
# A table of weights may give the positions too, and these are its other columns.
WEIGHTS = {
    "re": "real realpart voltre weightre wre rew",
    "im": "imag imaginary imaginarypart voltim weightim wim imw",
    "amplitude": "amp amplitudes magnitude mag abs gain",
    "weight": "w weights excitation taper window coeff coefficient coefficients",
    "db": "",
    "power": "",
    "attenuation": "atten",
    "phase": "angle arg ph",
    "phasecode": "",
    "attenuationcode": "",
}
_FACING = {f"{word[0]}{a}": f"{word}{a}" for word in ("normal", "tangent") for a in "xyz"}
_FACING |= {"theta": "normaltheta", "phi": "normalphi"}
_VOCABULARY = Vocabulary(by_names(AXES | _FACING | {"name": "source label"}), "array.columns")
_OUR_HEADER = ["element", "x", "y", "z", "re", "im", "amplitude", "phase_deg"]
_ABOUT_LENGTHS = r"posit|coord|dimension|locat|layout|geometr|\bunit[sé]?\b|einheit|\b[xyz]{1,3}\b"
_OF_TURNS = r"rot|tilt|yaw|roll|pitch|azim|^az$|^el$|orient|normal|bearing|slant|heading|^psi$"
_CENTRAL = r"[cz]ent|^(c|mitte)$|^(mid|ref)"
# Between these, in metres, positions are taken from the Earth's centre.
_EARTH_RADII = (6.34e6, 6.40e6)
# Neighbours that are not this many wavelengths apart suggest that the unit is another.
_USUAL_SPACING = (0.1, 5)


class Placed(NamedTuple):
    """In the order of the table's rows."""

    positions: np.ndarray
    """In wavelengths."""
    normal: np.ndarray | None = None
    tangent: np.ndarray | None = None
    names: list[str] | None = None
    labels: tuple[Column, ...] = ()
    """Every column that tells the elements apart, to match a table of weights by."""
    is_physical: bool = True
    """Whether the file's unit needs a wavelength."""
    load: float | None = None
    """The ohms on each port, if their patterns say."""


def cst_turns(sheet: Sheet) -> list[Column]:
    """Phi, Theta and Gamma, if it is a table of CST's array task, whose angles are all degrees."""
    named, wanted = {own.name: own for own in sheet.columns}, ("phi", "theta", "gamma")
    return [named[name] for name in wanted if named.keys() >= {"magnitude", "phase", *wanted}]


def facing_columns(sheet: Sheet) -> list[Column]:
    return [*filter(by_names(_FACING), sheet.columns), *cst_turns(sheet)]


def read_positions(
    path: Path,
    unit: str | None,
    wavelength: float | None,
    columns: Sequence[str] | None = None,
    encoding: str | None = None,
) -> Placed:
    sheet = Sheet(path, _VOCABULARY, columns, encoding)
    if not sheet.has_header:
        _name_columns(sheet)
    if not sheet.having(*"xyz"):
        sheet.fail("has no column x, y or z. Name the columns in its header, or in array.columns")
    unknown = [c for c in sheet.others if c not in cst_turns(sheet) + _weight_columns(sheet)]
    refuse_the_rest(sheet, unknown)
    turns = (c for c in unknown if c.unit in Measure.ANGLE.value or re.search(_OF_TURNS, c.name))
    sheet.refuse(
        [own for own in turns if own.is_numeric and not own.is_idle], "may turn the elements"
    )
    sheet.describe()
    positions, units = positions_in(sheet, unit, wavelength)
    _refuse_summary(sheet, positions)
    sheet.note(f"lengths in {' and '.join(sorted(units)) or 'wavelengths, as no unit is given'}")
    if not units and wavelength and [own.text for own in sheet.columns][:8] != _OUR_HEADER:
        remedy = 'Give array.unit = "m", "mm" or "wavelength"'
        unsettled(path, f"its lengths have no unit, and the spec has a frequency. {remedy}")
    gap = 0 if units else np.median(spacings(positions, slice(1000)))
    if 0 < gap < _USUAL_SPACING[0] or _USUAL_SPACING[1] < gap < np.inf:
        doubted(
            path, f"with no unit, its elements are {gap:.3g} wavelengths apart. Give array.unit"
        )
    if (
        _EARTH_RADII[0]
        < np.linalg.norm(positions.mean(axis=0)) * (wavelength or 0)
        < _EARTH_RADII[1]
    ):
        positions = _east_north_up(positions)
        sheet.note("Earth-centred, and turned to east, north and up")
    names = next((own.cells for own in sheet.having("name") if any(own.cells)), None)
    labels = [Column.of("name", names)] if names else []
    labels += [own for own in sheet.others if own.is_unique]
    normal, tangent = _facing(sheet)
    return Placed(positions, normal, tangent, names, tuple(labels), bool(units & METRES.keys()))


def _name_columns(sheet: Sheet) -> None:
    counts, title = sheet.numbers(sheet.columns[0])[0], str(sheet.titles[-1:]).lower()
    steps = np.diff(np.sort(counts))
    is_count = len(counts) > 2 and not (counts % 1).any() and counts.min() >= 0 and steps.min() == 1
    names_others = re.search(r"height|altitude|radi(us|al)|\b(lat|lon|rho|polar)", title)
    fault = "has no header, and its columns may not be x, y, z. "
    fault += 'Name them, as in array.columns = ["n", "x", "y"]'
    if len(sheet.columns) > 3:
        sheet.fail(fault)
    if (len(sheet.columns) > 1 and is_count) or names_others:
        sheet.ask(fault)
    for column, axis in zip(sheet.columns, "xyz", strict=False):
        column.role = axis


def _refuse_summary(sheet: Sheet, positions: np.ndarray) -> None:
    """A last row in any language: unlike the others in its label, and their sum or their mean."""
    for own in (c for c in sheet.columns if c.role in ("", "name") and not c.is_comment):
        count = len([*takewhile(series_of(own.cells[0]).__eq__, map(series_of, own.cells))])
        if not 2 < count < len(sheet) <= count + 3 or re.search(_CENTRAL, own.cells[count], re.I):
            continue
        figures = positions[:count].sum(axis=0) / [[1], [count]]
        is_same = np.isclose(positions[count], figures, rtol=1e-3)
        if is_same.all(axis=1).any() or (is_same & (positions[count] != 0)).any():
            sheet.ask(
                f"line {sheet.lines[count]} may be a summary of the rows above it. Delete it, or "
                f"give {sheet.key}"
            )


def _weight_columns(sheet: Sheet) -> list[Column]:
    """An angle is a weight's phase only beside its size."""
    names = {word for role, others in WEIGHTS.items() for word in (role, *others.split())}
    spare = [own for own in sheet.others if own.unit not in Measure.LENGTH.value]
    found = [c for c in spare if c.name in names or {*c.words} & names - {"angle", "abs", "w"}]
    return found * any(own.name != "angle" for own in found)


def positions_in(
    sheet: Sheet, unit: str | None, wavelength: float | None
) -> tuple[np.ndarray, set[str]]:
    """Shape (rows, 3) in wavelengths, and the units that were stated."""
    found = {k: sheet.numbers(sheet[axis]) for k, axis in enumerate("xyz") if axis in sheet}
    units = {*(own for _, own in found.values()), unit_named(unit or "")} - {""}
    is_each_stated, said = all(own for _, own in found.values()), set[str]()
    if not units:
        for line, title in (own for own in sheet.titles if not any(mentions([own]))):
            if re.search(r"\bunits?\b\s*[:=]", title.lower()):
                sheet.fail(f"{title!r} names no unit that is known. Give array.unit", line)
        stated = sheet.stated(Measure.LENGTH, _ABOUT_LENGTHS, usual="wavelengths")
        units = {stated or "m" * (sheet.container == ACOULAR)} - {""}
    elif not is_each_stated:
        said = {
            m.unit
            for m in mentions(sheet.titles)
            if "unit" in m.subject or (m.is_stated and re.search(_ABOUT_LENGTHS, m.subject))
        }
        said = said.union(*(own.units for own in sheet.others)) & {*Measure.LENGTH.value}
    scales = {"": 1.0} | {name: _wavelengths_in(sheet, name, wavelength) for name in units | said}
    if len({scales[name] for name in units | said}) > 1 and (unit or not is_each_stated):
        remedy = "Make the file and array.unit agree"
        unsettled(sheet.path, f"is said to be in {' and in '.join(sorted(units | said))}. {remedy}")
    positions = np.zeros((len(sheet), 3))
    for k, (values, own) in found.items():
        positions[:, k] = values * scales[own or min(units, default="")]
    return positions, units


def _wavelengths_in(sheet: Sheet, unit: str, wavelength: float | None) -> float:
    if unit in WAVELENGTHS:
        return 1.0
    if unit not in METRES:
        sheet.fail(f"{unit!r} is not a length. {suggestion(unit, ['wavelength', *METRES])[:-1]}")
    if wavelength is None:
        sheet.fail(f'is in {unit}, so the spec needs a top-level frequency = "28 GHz" or the like')
    return METRES[unit] / wavelength


def _east_north_up(positions: np.ndarray) -> np.ndarray:
    """Earth-centred positions as offsets from their mean, on the WGS 84 horizon there."""
    x, y, z = centre = positions.mean(axis=0)
    up, east = np.array([x, y, z / (1 - 6.69438e-3)]), np.array([-y, x, 0])
    axes = np.stack([east, np.cross(up, east), up])
    return (positions - centre) @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)).T


def _facing(sheet: Sheet) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The normals and the tangents."""
    if columns := cst_turns(sheet):
        turns = np.transpose([sheet.numbers(column)[0] for column in columns])
        frames = scipy.spatial.transform.Rotation.from_euler("ZYZ", turns, degrees=True).as_matrix()
        sheet.note("frames from Phi, Theta and Gamma, as turns about z, y and z in degrees")
        return frames[:, :, 2].round(15), frames[:, :, 0].round(15)
    found: dict[str, np.ndarray] = {}
    groups = ("normal", "nx", "ny", "nz"), ("tangent", "tx", "ty", "tz"), ("normal", "theta", "phi")
    for name, *roles in (group for group in groups if sheet.having(*group[1:])):
        if name in found or len(columns := sheet.having(*roles)) < len(roles):
            sheet.fail(f"gives the {name} in part, or twice. Use the columns {', '.join(roles)}")
        if len(columns) == 2:
            found[name] = directions(*sheet.degrees(*columns, about="theta|phi|normal|orient"))
        else:
            found[name] = np.transpose([sheet.numbers(column)[0] for column in columns])
    return found.get("normal"), found.get("tangent")
