"""Far fields as a table with named columns: complex fields, or gain alone."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxsynth._io.farfield import table_angles, table_columns, table_levels
from jaxsynth._io.farfield.frequencies import said_in
from jaxsynth._io.farfield.levels import fitted
from jaxsynth._io.farfield.records import Reader, Record
from jaxsynth._io.farfield.table_angles import PLACES
from jaxsynth._io.tables.headings import Measure
from jaxsynth._io.tables.labels import is_label, numbers_in, plain
from jaxsynth._io.tables.levels import ABOUT_LEVELS, VOLTS
from jaxsynth._io.tables.sheet import Column, Sheet, Vocabulary
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import noted
from jaxsynth._runtime.units import HERTZ, hertz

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
_OTHERS = {"u": [], "v": [], "frequency": ["freq", "f"], "port": ["element"], "re": [], "im": []}
_VOCABULARY = Vocabulary(
    PLACES | {"angle": []} | _OTHERS | _COMPONENTS, "element.columns", MOST_ROWS, has_gaps=True
)


def read_csv(path: Path, columns: Sequence[str] | None = None) -> list[Record]:
    sheets = table_columns.by_element(Sheet(path, _VOCABULARY, columns))
    return [
        replace(record, port=record.port or port, is_measured=True)
        for port, sheet in sheets.items()
        for record in _records(table_columns.without_gaps(sheet))
    ]


def _records(sheet: Sheet) -> list[Record]:
    whole, used = _field(sheet)
    gains = table_levels.gain_columns(sheet) if _is_complex(sheet) else []
    port, frequency = _port_column(sheet), _frequency_column(sheet)
    places = [name for name in (*PLACES, "u", "v") if name in sheet.names]
    places += ["angle"] * table_angles.has_bare_angle(sheet)
    tellers = [k for k in (frequency, port) if k is not None]
    sheet.describe([*places, *used, *(own.column for own in gains), *tellers])
    whole, is_round = table_angles.with_directions(sheet, whole)
    headings = [sheet.headings[sheet.index(name)].text for name in used]
    said = said_in(title for _, title in sheet.titles) + said_in(headings, is_firm=True)
    said += said_in(f"{c.cells[0]} {c.heading.unit}" for c in _in_hertz(sheet))
    gain_dbi = _gain_beside(sheet, gains)
    records = []
    for (name, at), rows in _groups(sheet, port, frequency).items():
        own = replace(whole, theta=whole.theta[rows], phi=whole.phi[rows], field=whole.field[rows])
        own = replace(own, frequency=at, said=said)
        own = replace(own, port=(plain(name) if name[:1].isdigit() else name) or None)
        if gain_dbi is not None:
            level = fitted(own.field, gain_dbi[rows], table_levels.kind_of(gains[0]))
            # Fields with no polarisation are no solver's volts, so only their gain scales them.
            level = level._replace(tells_drive=level.tells_drive or own.field.shape[1] == 1)
            own = replace(own, level=level)
        if table_angles.is_over_uv(sheet):
            own = table_angles.from_uv(sheet, own)
        records.append(table_angles.all_round(own) if is_round else own)
    return records


def _gain_beside(sheet: Sheet, gains: Sequence[table_levels.Title]) -> np.ndarray | None:
    """Each row's gain in dBi. The field stands without it, so a column at fault is only noted."""
    if not gains:
        return None
    try:
        size, level = table_levels.sizes(sheet, gains)
    except InputError:
        noted(sheet.path, f"{gains[0].text!r} cannot be read as a gain")
        return None
    with np.errstate(divide="ignore"):
        return None if level.unit_db is None else 20 * np.log10(size) + level.unit_db


def _groups(
    sheet: Sheet, port: int | None, frequency: int | None
) -> dict[tuple[str, float | None], list[int]]:
    """The rows of each port at each frequency. Numbered ports are put in order."""
    ports = [""] * len(sheet.rows) if port is None else sheet.texts(port)
    groups: dict[tuple[str, float | None], list[int]] = {}
    for row, label in enumerate(zip(ports, _frequencies(sheet, frequency), strict=True)):
        groups.setdefault(label, []).append(row)
    labels = list(groups)
    if (numbers := numbers_in([name for name, _ in labels])) is not None and numbers.shape[1] == 1:
        labels = [labels[k] for k in np.argsort(numbers[:, 0], kind="stable")]
    return {label: groups[label] for label in labels}


def _port_column(sheet: Sheet) -> int | None:
    """The column that tells several patterns apart. One that numbers the rows does not."""
    if "port" in sheet.names:
        return sheet.names["port"]
    labels = (
        c for c in sheet.others() if is_label(c.heading) and 1 < len(c.values) <= len(c.cells) / 4
    )
    named = (c for c in labels if re.match("el|ant|port|source", c.heading.name))
    return next((sheet.headings.index(column.heading) for column in named), None)


def _in_hertz(sheet: Sheet) -> list[Column]:
    """The unknown columns that may be the frequency, by their names or their units."""
    return [
        column
        for column in sheet.others()
        if column.is_numeric
        and column.heading.name != "skip"
        and not said_in([column.heading.text])
        if _is_called_frequency(column) or column.heading.unit in HERTZ or hertz(column.cells[0])
    ]


def _is_called_frequency(column: Column) -> bool:
    return bool(re.search("fr[eé]q", column.heading.name))


def _frequency_column(sheet: Sheet) -> int | None:
    """By its name, or else by its unit if it varies. One that does not may be a bandwidth."""
    if "frequency" in sheet.names:
        return sheet.names["frequency"]
    others = _in_hertz(sheet)
    found = [c for c in others if _is_called_frequency(c)]
    found = found or [c for c in others if len(c.values) > 1]
    if len(found) > 1:
        sheet.refuse(found[0], "be the frequency")
    return sheet.headings.index(found[0].heading) if len(found) == 1 else None


def _frequencies(sheet: Sheet, column: int | None) -> list[float | None]:
    if column is None:
        return [None] * len(sheet.rows)
    values, unit = sheet.column(column)
    unit = unit or sheet.stated(Measure.FREQUENCY, "freq", usual="hz")
    if unit not in HERTZ and (unit or values.min() < 1e5):
        sheet.fail("gives no unit for its frequencies. Name the column as in 'freq [GHz]'")
    return (values * HERTZ.get(unit, 1)).tolist()


def _is_complex(sheet: Sheet) -> bool:
    has_parts = any(name.startswith(("re_", "im_", "phase_")) for name in sheet.names)
    return has_parts or sheet.names.keys() >= {"re", "im"}


def _field(sheet: Sheet) -> tuple[Record, list[str | int]]:
    """A record with no directions yet, and the columns that it was made from."""
    none, names = np.zeros(0), sheet.names.keys()
    used: list[str | int]
    if any(name.startswith(("re_", "im_", "phase_")) for name in names):
        field = np.stack([_component(sheet, axis) for axis in ("theta", "phi")], axis=1)
        used = [name for name in names if name in _COMPONENTS]
        volts = [sheet.index(name) for name in used if not str(name).startswith("phase")]
        return Record(none, none, field, level=table_levels.of_fields(sheet, volts)), used
    if names >= {"re", "im"}:
        field = _volts(sheet, "re") + 1j * _volts(sheet, "im")
        return Record(none, none, field[:, None]), ["re", "im"]
    titles = table_levels.level_columns(sheet)
    size, level = table_levels.sizes(sheet, titles)
    used = [own.column for own in titles]
    phases = table_columns.phases_beside(sheet, titles[0].column)
    if "angle" in names and not table_angles.has_bare_angle(sheet):
        phases.append(sheet.names["angle"])
    if not phases:
        return Record(none, none, size[:, None] + 0j, has_phase=False, level=level), used
    if len(phases) > 1 or len(used) > 1:
        sheet.fail(
            "has phases of components that are not known. Name them mag_etheta, phase_etheta, "
            "mag_ephi and phase_ephi, in its header or in element.columns"
        )
    (turn,) = _turns(sheet, *phases)
    return Record(none, none, (size * turn)[:, None], level=level), [*used, *phases]


def _turns(sheet: Sheet, *names: str | int) -> list[np.ndarray]:
    """Columns of phases, as complex numbers of magnitude 1."""
    phases = sheet.degrees(*names, about="phas", is_phase=True)
    return [np.exp(1j * np.radians(phase)) for phase in phases]


def _volts(sheet: Sheet, name: str) -> np.ndarray:
    values, unit = sheet.column(name)
    is_magnitude = name.startswith("mag")
    unit = unit or sheet.stated(Measure.LEVEL, ABOUT_LEVELS, usual="linear") * is_magnitude
    noted(sheet.path, f"fields in {unit or 'linear units'}")
    if is_magnitude and unit.startswith("db") and abs(values).max() < table_levels.MOST_DB:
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
        return _volts(sheet, f"mag_{axis}") * _turns(sheet, *phases)[phases.index(f"phase_{axis}")]
    sheet.fail(
        f"has no complex E-{axis}. Give the columns re_e{axis} and im_e{axis}, or mag_e{axis} "
        f"and phase_e{axis}"
    )


READER = Reader(read_csv, options=("columns",))
