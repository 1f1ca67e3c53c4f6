"""Tables of positions and of weights."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from jaxsynth._geometry.directions import directions
from jaxsynth._io.sheet import Sheet
from jaxsynth._runtime.errors import InputError, suggestion
from jaxsynth._runtime.units import METRES, WAVELENGTHS

_PLACES = {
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
_WEIGHTS = {
    "element": ("index", "n", "no", "number", "port", "id", "elementnumber"),
    "source": (),
    "re": ("real", "realpart", "voltre", "weightre", "wre", "rew", "i"),
    "im": ("imag", "imaginary", "imaginarypart", "voltim", "weightim", "wim", "imw", "q"),
    "amplitude": ("amp", "magnitude", "mag", "abs", "gain"),
    "db": (),
    "power": (),
    "attenuation": ("atten",),
    "phase": ("angle", "arg", "ph"),
    "weight": ("w", "weights", "excitation"),
}
_EARTH_RADII = (6.34e6, 6.40e6)


def _wavelengths_in(sheet: Sheet, unit: str, wavelength: float | None) -> float:
    if not unit or unit in WAVELENGTHS:
        return 1.0
    if unit not in METRES:
        sheet.fail(f"{unit!r} is not a length. {suggestion(unit, ['wavelength', *METRES])[:-1]}")
    if wavelength is None:
        sheet.fail(f'is in {unit}, so the spec needs a top-level frequency = "28 GHz" or the like')
    return METRES[unit] / wavelength


def _positions(sheet: Sheet, unit: str | None, wavelength: float | None) -> np.ndarray:
    columns: list[Any] = [axis if axis in sheet.names else None for axis in "xyz"]
    if not sheet.has_header:
        columns = [k if k < sheet.width else None for k in range(3)]
    found = [None if column is None else sheet.column(column) for column in columns]
    units = {part[1] for part in found if part and part[1]} | ({unit.lower()} if unit else set())
    scales = {_wavelengths_in(sheet, name, wavelength) for name in units}
    if len(scales) > 1 and (unit or not all(part[1] for part in found if part)):
        sheet.fail(
            f"is said to be in {' and in '.join(sorted(units))}. Make the header and array.unit "
            "agree"
        )
    common = min(units, default="")
    return np.stack(
        [
            part[0] * _wavelengths_in(sheet, part[1] or common, wavelength)
            if part
            else np.zeros(len(sheet.rows))
            for part in found
        ],
        axis=1,
    )


def _east_north_up(positions: np.ndarray) -> np.ndarray:
    """Earth-centred positions as offsets from their mean, on the WGS 84 horizon there."""
    x, y, z = centre = positions.mean(axis=0)
    up = np.array([x, y, z / (1 - 6.69438e-3)])
    east = np.array([-y, x, 0])
    axes = np.stack([east, np.cross(up, east), up])
    return (positions - centre) @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)).T


def degrees_in(sheet: Sheet, name: str | int) -> np.ndarray:
    values, unit = sheet.column(name)
    if unit not in ("", "deg", "rad"):
        sheet.fail(f"{unit!r} is not an angle. Use deg or rad")
    return np.degrees(values) if unit == "rad" else values


def read_positions(
    path: Path, unit: str | None, wavelength: float | None, columns: Sequence[str] | None = None
) -> dict[str, Any]:
    """The arguments of `AntennaArray`, in wavelengths, and the elements' names."""
    sheet = Sheet(path, _PLACES | _FACING | {"name": ("source", "label")}, columns)
    if sheet.has_header and not sheet.names.keys() & set("xyz"):
        sheet.fail("has no column x, y or z. Name the columns in its header, or in array.columns")
    if not sheet.has_header:
        counts = sheet.column(0)[0]
        numbered = (
            sheet.width > 1
            and len(counts) > 2
            and counts[0] in (0, 1)
            and (np.diff(counts) == 1).all()
        )
        if sheet.width > 3 or numbered:
            sheet.fail(
                "has no header, and its columns may not be x, y, z. Name them, as in "
                'array.columns = ["n", "x", "y"]'
            )
    positions = _positions(sheet, unit, wavelength)
    if (
        wavelength
        and _EARTH_RADII[0] < np.linalg.norm(positions.mean(axis=0)) * wavelength < _EARTH_RADII[1]
    ):
        positions = _east_north_up(positions)
    found: dict[str, Any] = {
        "positions": positions,
        "names": sheet.texts("name") if "name" in sheet.names else None,
    }
    for name, group in (
        ("normal", ("nx", "ny", "nz")),
        ("tangent", ("tx", "ty", "tz")),
        ("normal", ("theta", "phi")),
    ):
        if not sheet.names.keys() & set(group):
            continue
        if name in found or not sheet.names.keys() >= set(group):
            sheet.fail(f"gives the {name} in part, or twice. Use the columns {', '.join(group)}")
        if len(group) == 2:
            found[name] = directions(*(degrees_in(sheet, angle) for angle in group))
        else:
            found[name] = np.stack([sheet.column(axis)[0] for axis in group], axis=1)
    return found


def read_shape(path: Path) -> np.ndarray:
    """Rows of (degrees, dB), in rising order."""
    sheet = Sheet(
        path,
        {
            "angle": ("theta", "phi", "elevation", "azimuth", "degrees"),
            "db": ("level", "gain", "shape"),
            "amplitude": ("field",),
        },
    )
    if (
        sheet.has_header
        and ("angle" not in sheet.names or len(sheet.names) != 2)
        or (not sheet.has_header and sheet.width != 2)
    ):
        sheet.fail("needs two columns: angle, and level_db or amplitude")
    angle = degrees_in(sheet, "angle" if sheet.has_header else 0)
    values, unit = sheet.column(next((name for name in sheet.names if name != "angle"), 1))
    if unit not in ("db", "dbi") and (unit or "amplitude" in sheet.names):
        if values.min() <= 0:
            sheet.fail(
                "holds an amplitude that is not above zero. If it is in dB, name it level_db",
                sheet.rows[np.argmin(values)][0],
            )
        values = 20 * np.log10(_linear(sheet, values, unit))
    return np.c_[angle, values][np.argsort(angle)]


def read_weights(
    path: Path,
    positions: np.ndarray,
    wavelength: float | None = None,
    columns: Sequence[str] | None = None,
) -> np.ndarray:
    """Complex weights in the array's order, matched by position or number if the table has them."""
    sheet = Sheet(path, _PLACES | _WEIGHTS, columns)
    if len(sheet.rows) != len(positions):
        sheet.fail(f"has {len(sheet.rows)} rows of weights for {len(positions)} elements")
    weights = _weights(sheet)
    if not weights.any():
        sheet.fail("holds only zeros. Excite at least one element")
    if sheet.names.keys() & set("xyz"):
        return weights[_by_position(sheet, positions, wavelength)]
    numbers = sheet.texts("element") if "element" in sheet.names else [""]
    if not all(text.isdecimal() for text in numbers):
        return weights
    order = np.array([int(text) for text in numbers])
    if len(set(order)) < len(order):
        sheet.fail("gives one element number twice. Give each element one row")
    return weights[np.argsort(order)]


def _by_position(sheet: Sheet, positions: np.ndarray, wavelength: float | None) -> np.ndarray:
    """The row of each element."""
    given = _positions(sheet, None, wavelength)
    axes = [k for k, axis in enumerate("xyz") if axis in sheet.names]
    given, positions = given[:, axes], positions[:, axes]
    if abs(given - positions).max() < 0.01:
        return np.arange(len(given))
    gaps, rows = KDTree(given).query(positions)
    if gaps.max() > 0.01 or len(set(rows)) < len(rows):
        worst = int(np.argmax(gaps))
        sheet.fail(
            f"has no row of its own at {positions[worst].round(4).tolist()} wavelengths, where "
            f"element {worst} is. "
            "Check the array and the units, or drop the position columns"
        )
    return rows


def _weights(sheet: Sheet) -> np.ndarray:
    if not sheet.has_header and sheet.width > 1:
        sheet.fail(
            "has no header, so its columns are ambiguous. Add one, or pass --columns such as "
            '"re,im" or "db,phase_deg"'
        )
    if not sheet.has_header or (sheet.names.keys() & _WEIGHTS.keys()) - {"element"} == {"weight"}:
        return _complex_column(sheet, "weight" if sheet.has_header else 0)
    if ("re" in sheet.names) != ("im" in sheet.names):
        sheet.fail("has only one of the columns re and im. Add the other")
    size = _amplitudes(sheet)
    turn = _phases(sheet) if "phase" in sheet.names else None
    if "re" not in sheet.names:
        if size is None and turn is None:
            sheet.fail(
                "has no weights. Name the columns re and im, or amplitude (or db) and phase_deg"
            )
        if (size is None or turn is None) and sheet.width > len(sheet.names):
            sheet.fail(
                f"has no {'amplitude' if size is None else 'phase'} column, and one that is not "
                "known. Rename or remove it"
            )
        return (1 if size is None else size) * np.exp(1j * np.radians(0 if turn is None else turn))
    weights = sheet.column("re")[0] + 1j * sheet.column("im")[0]
    if size is not None and turn is not None and weights.any() and size.any():
        gaps = abs(
            weights / abs(weights).max() - size / abs(size).max() * np.exp(1j * np.radians(turn))
        )
        if gaps.max() > 0.02:
            sheet.fail(
                "re and im disagree with amplitude and phase. Delete the pair that is out of date",
                sheet.rows[np.argmax(gaps)][0],
            )
    return weights


def _complex_column(sheet: Sheet, name: str | int) -> np.ndarray:
    cells = [cell.lower().replace(" ", "").replace("i", "j") for cell in sheet.texts(name)]
    if not any(cell.rstrip(")").endswith("j") for cell in cells):
        return _linear(sheet, *sheet.column(name)) + 0j
    try:
        return np.array([complex(cell) for cell in cells])
    except ValueError:
        raise InputError(
            f"{sheet.path}: holds a cell that is not a complex number, such as 0.5-1j."
        ) from None


def _linear(sheet: Sheet, values: np.ndarray, unit: str) -> np.ndarray:
    if unit == "db":
        return 10 ** ((values - values.max()) / 20)
    if unit in ("w", "mw") and values.min() >= 0:
        return np.sqrt(values)
    if unit not in ("", "linear", "v", "mv"):
        sheet.fail(
            f"amplitudes in {unit!r} cannot be read. Use linear, dB, V, or W with no negative value"
        )
    return values


def _amplitudes(sheet: Sheet) -> np.ndarray | None:
    for name, implied in (
        ("amplitude", ""),
        ("weight", ""),
        ("db", "db"),
        ("power", "w"),
        ("attenuation", "db"),
    ):
        if name in sheet.names:
            values, unit = sheet.column(name)
            if name == "amplitude" and not unit and "source" in sheet.names:
                sheet.fail(
                    'HFSS magnitudes may be watts or volts. Pass --columns "source,power,phase" '
                    'or "source,amplitude_v,phase"'
                )
            if (
                name in ("amplitude", "power")
                and not unit
                and values.min() < 0
                and "phase" in sheet.names
            ):
                sheet.fail(
                    f"a negative {name} may be in dB. Name the column {name}_db or "
                    "amplitude_linear",
                    sheet.rows[np.argmin(values)][0],
                )
            return _linear(sheet, -values if name == "attenuation" else values, unit or implied)
    return None


def _phases(sheet: Sheet) -> np.ndarray:
    values, unit = sheet.column("phase")
    if not unit and 0 < abs(values).max() < 6.3:
        sheet.fail("phase may be in degrees or in radians. Name the column phase_deg or phase_rad")
    return degrees_in(sheet, "phase")
