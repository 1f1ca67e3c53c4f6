"""Far fields as a table with named columns: complex fields, or gain alone."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import distance_transform_edt

from jaxsynth._geometry.directions import angles, directions, uv_directions
from jaxsynth._io.farfield.records import Reader, Record
from jaxsynth._io.tables.headings import Measure
from jaxsynth._io.tables.labels import is_label, numbers_in, plain
from jaxsynth._io.tables.levels import ABOUT_LEVELS, DECIBELS, VOLTS
from jaxsynth._io.tables.sheet import Sheet, Vocabulary
from jaxsynth._runtime.readings import doubted, noted
from jaxsynth._runtime.units import HERTZ

MOST_ROWS = 4_000_000
_PARTS = {
    "re": ("re", "real"),
    "im": ("im", "imag"),
    "mag": ("mag", "abs", "amp", "amplitude"),
    "phase": ("phase", "ang", "arg", "angdeg"),
}
# "retheta" could be r E-theta or the real part of theta.
_COMPONENTS = {
    f"{part}_{axis}": [
        name
        for word in words
        for field in (f"e{axis}", f"re{axis}", axis)
        for name in (word + field, field + word)
        if name != f"re{axis}"
    ]
    for part, words in _PARTS.items()
    for axis in ("theta", "phi")
}
_PLACES = {"theta": ["th"], "phi": ["ph"], "azimuth": ["az"], "elevation": ["el", "elev"]}
_OTHERS = {"u": [], "v": [], "frequency": ["freq", "f"], "port": ["element"], "re": [], "im": []}
_VOCABULARY = Vocabulary(_PLACES | _OTHERS | _COMPONENTS, "element.columns", MOST_ROWS)
_ABOUT_ANGLES = "theta|phi|azim|elev"
# Columns of a level, the most telling first. Those of the last are fields, and the rest powers.
_LEVELS = (
    r"reali[sz]ed|rlz",
    r"gain|^g$",
    r"^dir|^d$",
    r"level|power|pattern|^db$",
    r"amp|mag|field",
)


def read_csv(path: Path, columns: Sequence[str] | None = None) -> list[Record]:
    sheet = Sheet(path, _VOCABULARY, columns)
    whole, used = _field(sheet)
    port = _port_column(sheet)
    places = [name for name in (*_PLACES, "u", "v", "frequency") if name in sheet.names]
    sheet.describe([*places, *used, *([] if port is None else [port])])
    ports = [""] * len(sheet.rows) if port is None else sheet.words(port)
    groups: dict[tuple[str, float | None], list[int]] = {}
    for row, label in enumerate(zip(ports, _frequencies(sheet), strict=True)):
        groups.setdefault(label, []).append(row)
    labels = list(groups)
    if (numbers := numbers_in([name for name, _ in labels])) is not None and numbers.shape[1] == 1:
        labels = [labels[k] for k in np.argsort(numbers[:, 0], kind="stable")]
    first, second, is_upright = _directions(sheet)
    records = []
    for name, frequency in labels:
        rows = groups[name, frequency]
        own = replace(whole, field=whole.field[rows], frequency=frequency, is_upright=is_upright)
        own = replace(own, port=(plain(name) if name[:1].isdigit() else name) or None)
        records.append(_placed(sheet, own, first[rows], second[rows]))
    return records


def _port_column(sheet: Sheet) -> int | None:
    """The column that tells several patterns apart. One that numbers the rows does not."""
    if "port" in sheet.names:
        return sheet.names["port"]
    labels = (
        c for c in sheet.others() if is_label(c.heading) and 1 < len(c.values) <= len(c.cells) / 4
    )
    named = (c for c in labels if re.match("el|ant|port|source", c.heading.name))
    return next((sheet.headings.index(column.heading) for column in named), None)


def _frequencies(sheet: Sheet) -> list[float | None]:
    if "frequency" not in sheet.names:
        return [None] * len(sheet.rows)
    values, unit = sheet.column("frequency")
    unit = unit or sheet.stated(Measure.FREQUENCY, "freq", usual="hz")
    if unit not in HERTZ and (unit or values.min() < 1e5):
        sheet.fail("gives no unit for its frequencies. Name the column as in 'freq [GHz]'")
    return (values * HERTZ.get(unit, 1)).tolist()


def _directions(sheet: Sheet) -> tuple[np.ndarray, np.ndarray, bool]:
    """Theta and phi, or u and v, and whether they came from azimuth and elevation."""
    for down, around in (("theta", "phi"), ("elevation", "azimuth")):
        if not (given := [name for name in (down, around) if name in sheet.names]):
            continue
        if len(given) == 1 and len(sheet.names.keys() & _PLACES.keys()) > 1:
            continue
        found = dict(zip(given, sheet.degrees(*given, about=_ABOUT_ANGLES), strict=True))
        zeros, is_upright = np.zeros(len(sheet.rows)), down == "elevation"
        theta = 90 - found.get(down, zeros) if is_upright else found.get(down, zeros + 90)
        if is_upright:
            noted(sheet.path, "azimuth taken as anticlockwise from above, with 0 ahead")
        if given == [around]:
            doubted(
                sheet.path, f"it has no {down} column, so it is taken as the cut round the horizon"
            )
        return theta, found.get(around, zeros), is_upright
    if _is_over_uv(sheet):
        return sheet.column("u")[0], sheet.column("v")[0], False
    sheet.fail(
        "has no columns theta and phi, azimuth and elevation, or u and v. Name them in its header, "
        "or in element.columns"
    )


def _is_over_uv(sheet: Sheet) -> bool:
    return sheet.names.keys() >= {"u", "v"} and not sheet.names.keys() & _PLACES.keys()


def _placed(sheet: Sheet, record: Record, first: np.ndarray, second: np.ndarray) -> Record:
    if _is_over_uv(sheet):
        return _from_uv(sheet, record, first, second)
    if not sheet.names.keys() & {"phi", "azimuth"}:
        if not record.has_phase and not record.is_upright and first.min() >= 0:
            doubted(sheet.path, "it has no phi column, so it is taken as the same at every phi")
            turn = np.arange(0, 360.0, 30)
            field = np.tile(record.field, (len(turn), 1))
            return replace(
                record, theta=np.tile(first, len(turn)), phi=turn.repeat(len(first)), field=field
            )
        doubted(sheet.path, "it has one angle, so it is taken as the cut at phi = 0")
    return replace(record, theta=first, phi=second)


def _from_uv(sheet: Sheet, record: Record, u: np.ndarray, v: np.ndarray) -> Record:
    """A square grid is resampled in theta and phi. Any other must be a polar one already."""
    (us, i), (vs, j) = (np.unique(axis.round(7), return_inverse=True) for axis in (u, v))
    if len(us) * len(vs) > 2 * len(u) or min(len(us), len(vs)) < 4:
        theta, phi = angles(uv_directions(u, v))
        return replace(record, theta=theta.round(3), phi=phi.round(3) % 360)
    table = np.full((len(us), len(vs), record.field.shape[1]), np.nan, complex)
    table[i, j] = record.field
    steps = np.r_[np.diff(us), np.diff(vs)]
    reach = min(-us[0], us[-1], -vs[0], vs[-1], 1)
    is_missing = np.isnan(table[..., 0])
    if reach <= 0 or is_missing[np.hypot(us[:, None], vs) < reach - 1e-6].any():
        sheet.fail("does not fill a grid in u and v about the normal. It may be cut short")
    table = table[tuple(distance_transform_edt(is_missing, return_indices=True)[1])]
    edge = 90 if reach > 1 - 1.01 * steps.max() else np.degrees(np.arcsin(reach))
    count = int(np.clip(np.radians(edge) / steps.min(), 18, 720))
    theta, phi = np.meshgrid(np.linspace(0, edge, count + 1), np.arange(4 * count) * 90 / count)
    at = directions(theta, phi).reshape(-1, 3).T[:2]
    parts = [
        RectBivariateSpline(us, vs, part).ev(*at) for part in table.view(float).transpose(2, 0, 1)
    ]
    noted(sheet.path, "resampled from u and v, which is rough within a step of the horizon")
    field = np.ascontiguousarray(np.transpose(parts)).view(complex)
    return replace(record, theta=theta.ravel(), phi=phi.ravel(), field=field)


def _field(sheet: Sheet) -> tuple[Record, list[str | int]]:
    """A record with no directions yet, and the columns that it was made from."""
    none, names = np.zeros(0), sheet.names.keys()
    if any(name.startswith(("re_", "im_", "phase_")) for name in names):
        parts = [_component(sheet, axis) for axis in ("theta", "phi")]
        return Record(none, none, np.stack(parts, axis=1)), [k for k in names if k in _COMPONENTS]
    if names >= {"re", "im"}:
        return Record(none, none, (_volts(sheet, "re") + 1j * _volts(sheet, "im"))[:, None]), [
            "re",
            "im",
        ]
    used = _level_columns(sheet)
    size = np.sqrt(np.sum([_root_power(sheet, name) ** 2 for name in used], axis=0))[:, None]
    phases = [c for c in sheet.others() if re.search("phase|^ang|^arg", c.heading.name)]
    if not phases:
        return Record(none, none, size + 0j, has_phase=False), used
    if len(phases) > 1 or len(used) > 1:
        sheet.fail(
            "has phases of components that are not known. Name them mag_etheta, phase_etheta, "
            "mag_ephi and phase_ephi, in its header or in element.columns"
        )
    used.append(sheet.headings.index(phases[0].heading))
    (turn,) = sheet.degrees(used[-1], about="phas", is_phase=True)
    return Record(none, none, size * np.exp(1j * np.radians(turn))[:, None]), used


def _level_columns(sheet: Sheet) -> list[str | int]:
    """One column of the whole level, or those of its two polarisations."""
    if sheet.names.keys() >= {"mag_theta", "mag_phi"}:
        return ["mag_theta", "mag_phi"]
    numeric = [column.heading for column in sheet.others() if column.is_numeric]
    for words in (*_LEVELS, None):
        found = [
            own
            for own in numeric
            if (re.search(words, own.name) if words else own.unit in DECIBELS)
            and not re.search("phase|ratio", own.name)
        ]
        found = [own for own in found if "tot" in own.name] or found
        rests = {re.sub(r"theta|phi|[lr]hcp", "", own.name) for own in found}
        if len(found) == 1 or (
            len(found) == 2 and len(rests) == 1 and found[0].name != found[1].name
        ):
            return [sheet.headings.index(own) for own in found]
        if found:
            sheet.fail(
                f"has several levels: {', '.join(own.text for own in found)}. Keep one, or name "
                'the others "skip" in element.columns'
            )
    sheet.fail(
        "has no field. Give the columns re_etheta, im_etheta, re_ephi and im_ephi, or mag_ and "
        "phase_ in their place, or gain_dbi"
    )


def _root_power(sheet: Sheet, name: str | int) -> np.ndarray:
    own, (values, unit) = sheet.headings[sheet.index(name)], sheet.column(name)
    unit = unit or ("db" if re.match("db", own.name) else "")
    is_field = bool(re.search(r"amp|abs|field|^mag(nitude|e|re)?(theta|phi|total)?$", own.name))
    is_field &= not re.search("gain|dir", own.name)
    unit = unit or sheet.stated(Measure.LEVEL, ABOUT_LEVELS, usual="linear" if is_field else "db")
    if not unit and values.min() < 0 and not is_field:
        unit = "db"
    if unit in DECIBELS and abs(values).max() < 2000:
        noted(sheet.path, f"levels in {unit}")
        return 10 ** (values / 20)
    if values.min() < 0 or not (unit or is_field) or unit not in (*VOLTS, "w", "mw"):
        sheet.fail(
            f"{own.text!r} may be in dB or linear. Name it {own.name}_db or {own.name}_linear, in "
            "its header or in element.columns"
        )
    is_field = unit in ("v", "mv", "uv") or (is_field and unit not in ("w", "mw"))
    noted(sheet.path, f"levels as linear {'fields' if is_field else 'powers'}")
    return values * VOLTS.get(unit, 1) if is_field else np.sqrt(values)


def _volts(sheet: Sheet, name: str) -> np.ndarray:
    values, unit = sheet.column(name)
    is_magnitude = name.startswith("mag")
    unit = unit or sheet.stated(Measure.LEVEL, ABOUT_LEVELS, usual="linear") * is_magnitude
    noted(sheet.path, f"fields in {unit or 'linear units'}")
    if is_magnitude and unit in DECIBELS and abs(values).max() < 2000:
        return 10 ** (values / 20)
    if unit not in VOLTS or (is_magnitude and values.min() < 0):
        sheet.fail(
            f"has {sheet.headings[sheet.index(name)].text} in {unit or 'an unnamed unit'!r}. Give "
            "V or mV, or dB for a magnitude"
        )
    return values * VOLTS[unit]


def _component(sheet: Sheet, axis: str) -> np.ndarray:
    if sheet.names.keys() >= {f"re_{axis}", f"im_{axis}"}:
        return _volts(sheet, f"re_{axis}") + 1j * _volts(sheet, f"im_{axis}")
    if sheet.names.keys() >= {f"mag_{axis}", f"phase_{axis}"}:
        phases: list[str] = [name for name in ("phase_theta", "phase_phi") if name in sheet.names]
        turns = sheet.degrees(*phases, about="phas", is_phase=True)
        turn = np.radians(turns[phases.index(f"phase_{axis}")])
        return _volts(sheet, f"mag_{axis}") * np.exp(1j * turn)
    sheet.fail(
        f"has no complex E-{axis}. Give the columns re_e{axis} and im_e{axis}, or mag_e{axis} "
        f"and phase_e{axis}"
    )


READER = Reader(read_csv, options=("columns",))
