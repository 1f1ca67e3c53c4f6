"""Tables of positions."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from jaxsynth._geometry.directions import directions
from jaxsynth._geometry.nearest import spacings
from jaxsynth._io.tables.containers import ACOULAR
from jaxsynth._io.tables.doubts import ABOUT_LENGTHS
from jaxsynth._io.tables.headings import Measure, heading, mentions, unit_named
from jaxsynth._io.tables.levels import WEIGHTS
from jaxsynth._io.tables.sheet import Column, Sheet, Vocabulary
from jaxsynth._io.tables.unknown import refuse_the_rest
from jaxsynth._runtime.errors import suggestion
from jaxsynth._runtime.readings import doubted, noted, unsettled
from jaxsynth._runtime.units import METRES, WAVELENGTHS

AXES = {
    axis: (
        local,
        f"{axis}pos",
        f"{axis}position",
        *(f"{word}{axis}" for word in ("pos", "position", "etrs", "ecef", "itrf")),
    )
    for axis, local in zip("xyz", ("east", "north", "up"), strict=True)
}
_FACING: dict[str, Sequence[str]] = {
    **{f"n{axis}": (f"normal{axis}",) for axis in "xyz"},
    **{f"t{axis}": (f"tangent{axis}",) for axis in "xyz"},
    "theta": ("normaltheta",),
    "phi": ("normalphi",),
}
_VOCABULARY = Vocabulary(AXES | _FACING | {"name": ("source", "label")}, "array.columns")
# A table of weights may give the positions too, and these are its other columns.
_OF_WEIGHTS = {word for name, others in WEIGHTS.items() for word in (name, *others)}
_OUR_HEADER = ["element", "x", "y", "z", "re", "im", "amplitude", "phase_deg"]
_OF_TURNS = r"rot|tilt|yaw|roll|pitch|azim|^az$|^el$|orient|normal|bearing|slant|heading|^psi$"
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


def named(names: Sequence[str]) -> Column:
    return Column(heading("name"), list(names))


def is_cst_table(sheet: Sheet) -> bool:
    """CST's array task has these columns, with all its angles in degrees."""
    return {own.name for own in sheet.headings} >= {"magnitude", "phase", "phi", "theta", "gamma"}


def is_facing(sheet: Sheet, column: Column) -> bool:
    """Whether it is one of the columns with which a table of positions turns its elements."""
    name = column.heading.name
    is_listed = any(name in (own, *others) for own, others in _FACING.items())
    return is_listed or (name == "gamma" and is_cst_table(sheet))


def read_positions(
    path: Path,
    unit: str | None,
    wavelength: float | None,
    columns: Sequence[str] | None = None,
    encoding: str | None = None,
) -> Placed:
    sheet = Sheet(path, _VOCABULARY, columns, encoding)
    if not sheet.has_header:
        _check_unnamed(sheet)
    elif not sheet.names.keys() & set("xyz"):
        sheet.fail("has no column x, y or z. Name the columns in its header, or in array.columns")
    unknown = [c for c in sheet.others() if not (is_facing(sheet, c) or _is_weight(sheet, c))]
    refuse_the_rest(sheet, unknown)
    for column in (c for c in unknown if c.is_numeric and not c.is_idle):
        if column.heading.unit in Measure.ANGLE.value or re.search(_OF_TURNS, column.heading.name):
            sheet.refuse(column, "turn the elements")
    labels = [c for c in sheet.others() if len(c.values) == len(c.cells)]
    names = sheet.texts("name") if "name" in sheet.names and any(sheet.texts("name")) else None
    sheet.describe(list(sheet.names) or range(sheet.width))
    positions, units = positions_in(sheet, unit, wavelength)
    noted(path, f"lengths in {' and '.join(sorted(units)) or 'wavelengths, as no unit is given'}")
    if not units and wavelength and [own.text for own in sheet.headings][:8] != _OUR_HEADER:
        unsettled(
            path,
            "its lengths have no unit, and the spec has a frequency. Give array.unit = "
            '"m", "mm" or "wavelength"',
        )
    elif not units:
        _check_spacing(sheet, positions)
    distance = np.linalg.norm(positions.mean(axis=0)) * (wavelength or 0)
    if _EARTH_RADII[0] < distance < _EARTH_RADII[1]:
        positions = _east_north_up(positions)
        noted(path, "Earth-centred, and turned to east, north and up")
    normal, tangent = _facing(sheet)
    labels = [named(names), *labels] if names else labels
    return Placed(positions, normal, tangent, names, tuple(labels), bool(units & METRES.keys()))


def _check_unnamed(sheet: Sheet) -> None:
    counts = sheet.column(0)[0]
    is_count = len(counts) > 2 and counts[0] in (0, 1) and (np.diff(counts) == 1).all()
    last_title = " ".join(title for _, title in sheet.titles[-1:]).lower()
    names_others = re.search(r"height|altitude|radi(us|al)|\b(lat|lon|rho|polar)", last_title)
    if sheet.width > 3 or (sheet.width > 1 and is_count) or names_others:
        sheet.fail(
            "has no header, and its columns may not be x, y, z. Name them, as in "
            'array.columns = ["n", "x", "y"]'
        )


def _is_weight(sheet: Sheet, column: Column) -> bool:
    """An angle is a weight's phase only beside its size."""
    if (own := column.heading).unit in Measure.LENGTH.value:
        return False
    if own.name == "angle":
        return any(other.name in _OF_WEIGHTS - {"angle"} for other in sheet.headings)
    return own.name in _OF_WEIGHTS or bool(set(own.words) & _OF_WEIGHTS - {"angle", "abs", "w"})


def positions_in(
    sheet: Sheet, unit: str | None, wavelength: float | None
) -> tuple[np.ndarray, set[str]]:
    """Shape (rows, 3) in wavelengths, and the units that were stated."""
    places: list[str | int | None] = [axis if axis in sheet.names else None for axis in "xyz"]
    if not sheet.has_header:
        places = [k if k < sheet.width else None for k in range(3)]
    found = {k: sheet.column(place) for k, place in enumerate(places) if place is not None}
    units = {own for _, own in found.values() if own} | ({unit_named(unit)} if unit else set())
    if not units:
        units = {_titled_unit(sheet) or "m" * (sheet.container == ACOULAR)} - {""}
    elif not all(own for _, own in found.values()):
        said = (mention for row in sheet.titles for mention in mentions(*row))
        units |= {m.unit for m in said if "unit" in m.subject and m.unit in Measure.LENGTH.value}
        units |= sheet.units_in_columns(Measure.LENGTH)
    scales = {_wavelengths_in(sheet, name, wavelength) for name in units}
    if len(scales) > 1 and (unit or not all(own for _, own in found.values())):
        sheet.fail(
            f"is said to be in {' and in '.join(sorted(units))}. Make the file and array.unit agree"
        )
    positions = np.zeros((len(sheet.rows), 3))
    for k, (values, own) in found.items():
        positions[:, k] = values * _wavelengths_in(sheet, own or min(units, default=""), wavelength)
    return positions, units


def _titled_unit(sheet: Sheet) -> str:
    for line, title in sheet.titles:
        if re.search(r"\bunits?\b\s*[:=]", title.lower()) and not list(mentions(line, title)):
            sheet.fail(f"{title!r} names no unit that is known. Give array.unit", line)
    return sheet.stated(Measure.LENGTH, ABOUT_LENGTHS, usual="wavelengths")


def _check_spacing(sheet: Sheet, positions: np.ndarray) -> None:
    gap = np.median(spacings(positions, slice(1000)))
    if 0 < gap < _USUAL_SPACING[0] or _USUAL_SPACING[1] < gap < np.inf:
        doubted(
            sheet.path,
            f"with no unit, its elements are {gap:.3g} wavelengths apart. Give array.unit",
        )


def _wavelengths_in(sheet: Sheet, unit: str, wavelength: float | None) -> float:
    if not unit or unit in WAVELENGTHS:
        return 1.0
    if unit not in METRES:
        sheet.fail(f"{unit!r} is not a length. {suggestion(unit, ['wavelength', *METRES])[:-1]}")
    if wavelength is None:
        sheet.fail(f'is in {unit}, so the spec needs a top-level frequency = "28 GHz" or the like')
    return METRES[unit] / wavelength


def _east_north_up(positions: np.ndarray) -> np.ndarray:
    """Earth-centred positions as offsets from their mean, on the WGS 84 horizon there."""
    x, y, z = centre = positions.mean(axis=0)
    up = np.array([x, y, z / (1 - 6.69438e-3)])
    east = np.array([-y, x, 0])
    axes = np.stack([east, np.cross(up, east), up])
    return (positions - centre) @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)).T


def _facing(sheet: Sheet) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The normals and the tangents."""
    if is_cst_table(sheet):
        gamma = [own.name for own in sheet.headings].index("gamma")
        turns = np.transpose([sheet.column(name)[0] for name in ("phi", "theta", gamma)])
        frames = (
            scipy.spatial.transform.Rotation.from_euler("ZYZ", turns, degrees=True)
            .as_matrix()
            .round(15)
        )
        noted(sheet.path, "frames from Phi, Theta and Gamma, as turns about z, y and z in degrees")
        return frames[:, :, 2], frames[:, :, 0]
    found: dict[str, np.ndarray] = {}
    groups = ("normal", "nx", "ny", "nz"), ("tangent", "tx", "ty", "tz"), ("normal", "theta", "phi")
    for name, *group in groups:
        if not sheet.names.keys() & set(group):
            continue
        if name in found or not sheet.names.keys() >= set(group):
            sheet.fail(f"gives the {name} in part, or twice. Use the columns {', '.join(group)}")
        if len(group) == 2:
            found[name] = directions(*sheet.degrees(*group, about="theta|phi|normal|orient"))
        else:
            found[name] = np.stack([sheet.column(axis)[0] for axis in group], axis=1)
    return found.get("normal"), found.get("tangent")
