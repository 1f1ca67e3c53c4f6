"""Far fields as a table with named columns: complex fields, or gain alone."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxsynth._io.farfield import table_angles, table_levels
from jaxsynth._io.farfield.frequencies import hertz_in, said_in
from jaxsynth._io.farfield.records import Reader, Record
from jaxsynth._io.farfield.table_angles import PLACES
from jaxsynth._io.tables.columns import VOLTS, Column, Measure, is_nothing
from jaxsynth._io.tables.labels import groups_in, numbers_in, plain
from jaxsynth._io.tables.sheet import ABOUT_LEVELS, Sheet, Vocabulary, by_names
from jaxsynth._runtime.units import HERTZ, hertz

_PARTS = {
    "re": "re|real",
    "im": "im|imag",
    "mag": "mag|abs|amp|amplitude",
    "phase": "phase|ang|arg|angdeg",
}
_COMPONENT = "((?:r?e)?(?:theta|phi)|e[tp]h)"
_NAMES = by_names(PLACES | {"angle": "", "u": "", "v": "", "port": "element", "re": "", "im": ""})
# An element's number in a heading. dB20, 2 GHz and phi = 0 hold none.
_NUMBER = re.compile(
    r"(?:(?<![a-z])(?:el(?:em(?:ent)?)?|port|ant(?:enna)?|ch(?:annel)?|[rt]x|[ep])[ _#-]*"
    r"|(?<![\d.s])(?<!db)(?!\d+\s*(?:[kmg]?hz|deg|°)))(\d+)(?![\d.])",
    re.I,
)
# An analyser drives its port 1, so S21 is the first element's.
_TRANSMISSION = re.compile(r"(?<![a-z])s(\d+),?1(?!\d)", re.I)
_REPEAT = re.compile(r"sweep|\b(run|pass|trial|repeat)", re.I)
_PHASE = re.compile(r"phase|^(ang|arg|pha$|phs|deg(rees)?$|rad$)")


def _role_of(column: Column) -> str:
    # "retheta" could be r E-theta or the real part of theta.
    for part, words in _PARTS.items() if column.name not in ("retheta", "rephi") else ():
        if found := re.fullmatch(f"(?:{words}){_COMPONENT}|{_COMPONENT}(?:{words})", column.name):
            return f"{part}_{'theta' if 'th' in (found[1] or found[2]) else 'phi'}"
    is_frequency = re.search("^f$|fr[eé]q", column.name) and not said_in([column.text])
    return "frequency" if is_frequency else _NAMES(column)


def read_csv(path: Path, columns: Sequence[str] | None = None) -> list[Record]:
    sheet = Sheet(path, Vocabulary(_role_of, "element.columns", 4_000_000, has_gaps=True), columns)
    return [
        replace(record, port=record.port or port, is_measured=True)
        for port, own in _by_element(sheet).items()
        for record in _records(_without_gaps(own))
    ]


def _by_element(sheet: Sheet) -> dict[str | None, Sheet]:
    """A sheet for each number, if the same headings come with each of 1, 2 and so on."""
    groups, shared = defaultdict[int, list[Column]](list), []
    for own in sheet.columns:
        if found := _TRANSMISSION.search(own.text):
            groups[int(found[1]) - 1].append(
                Column.of(_TRANSMISSION.sub("S21", own.text), own.cells)
            )
        elif "=" not in own.text and (found := _NUMBER.search(own.text)):
            rest = f"{own.text[: found.start()]} {own.text[found.end() :]}".strip(" _:-")
            rest += f" [{own.unit}]" * (own.unit not in rest.lower())
            groups[int(found[1])].append(Column.of(rest, own.cells))
        else:
            shared.append(own)
    numbers, forms = sorted(groups), {frozenset(c.text for c in own) for own in groups.values()}
    if len(numbers) < 2 or len(forms) > 1 or numbers[0] > 1 or "port" in sheet:
        return {None: sheet}
    if numbers[-1] - numbers[0] >= len(numbers):
        sheet.fail("has columns for each element, and skips a number. Give every element's")
    sheet.note(f"columns for each of {len(numbers)} elements")
    return {f"{k}": sheet.part(range(len(sheet)), shared + groups[k]) for k in numbers}


def _without_gaps(sheet: Sheet) -> Sheet:
    """Less the rows that lack a part of the field."""
    parts = [own for own in sheet.columns if own.role.partition("_")[0] in _PARTS]
    spare = (c for c in sheet.others if table_levels.title_of(c).quantity or _PHASE.search(c.name))
    parts += [own for own in spare if own.is_numeric]
    gone = {row for own in parts for row, cell in enumerate(own.cells) if is_nothing(cell)}
    if not 0 < len(gone) < len(sheet):
        return sheet
    sheet.note("rows with an empty cell are left out")
    return sheet.part(row for row in range(len(sheet)) if row not in gone)


def _records(sheet: Sheet) -> list[Record]:
    """One for each port at each frequency. Numbered ports are put in order."""
    said = said_in(title for _, title in sheet.titles)
    for own in sheet.others:
        is_in_hertz = (
            own.is_numeric and own.name != "skip" and (own.unit in HERTZ or hertz(own.cells[0]))
        )
        if is_in_hertz and not said_in([own.text]) and len(own.values) == 1:
            said += said_in([f"{own.cells[0]} {own.unit}"])
        elif is_in_hertz and not said_in([own.text]) and "frequency" not in sheet:
            own.role = "frequency"
        # A label that numbers the rows tells no patterns apart.
        elif own.is_label and re.match("el|ant|port|source", own.name) and "port" not in sheet:
            own.role = "port" * (1 < len(own.values) <= len(sheet) / 4)
    whole, used = _field(sheet)
    gains = table_levels.gains_beside(sheet) if whole.has_phase and used[0].role else None
    sheet.describe(
        [*dict.fromkeys([*sheet.known.values(), *used, *(gains.columns if gains else ())])]
    )
    whole, finished = table_angles.with_directions(sheet, whole)
    whole = replace(whole, said=said + said_in((own.text for own in used), is_firm=True))
    ports = groups_in(sheet, "port") if "port" in sheet else [""] * len(sheet)
    held = (
        hertz_in(sheet, sheet["frequency"]).tolist()
        if "frequency" in sheet
        else [None] * len(sheet)
    )
    groups, records = defaultdict[tuple[str, float | None], list[int]](list), []
    for row, label in enumerate(zip(ports, held, strict=True)):
        groups[label].append(row)
    for (name, at), rows in groups.items():
        part = replace(whole, theta=whole.theta[rows], phi=whole.phi[rows], field=whole.field[rows])
        _check_repeats(sheet.part(rows) if len(groups) > 1 else sheet, part)
        level = gains.level(part.field, rows) if gains else whole.level
        port = (plain(name) if name[:1].isdigit() else name) or None
        records.append(finished(replace(part, frequency=at, port=port, level=level)))
    numbers = numbers_in([name for name, _ in groups])
    if numbers is None or numbers.shape[1] > 1:
        return records
    return [records[k] for k in np.argsort(numbers[:, 0], kind="stable")]


def _check_repeats(sheet: Sheet, record: Record) -> None:
    """Whole sweeps are averaged, unless a title between them or a column tells them apart."""
    if (count := len(record.theta) // len(np.unique(record.theta + 1j * record.phi))) > 1:
        said = [title for line, title in sheet.titles if sheet.lines[0] < line < sheet.lines[-1]]
        said += [own.text for own in sheet.others if 1 < len(own.values) <= count]
        for text in (own for own in said if not _REPEAT.search(own)):
            sheet.ask(
                f"gives each direction {count} times, and {text!r} may tell patterns apart. Keep "
                f"one, add a column frequency or port, or give {sheet.key} to average them"
            )


def _field(sheet: Sheet) -> tuple[Record, list[Column]]:
    """A record with no directions yet, and the columns that it was made from."""
    none = np.zeros(0)
    if any(role.startswith(("re_", "im_", "phase_")) for role in sheet.known):
        field = np.stack([_component(sheet, axis) for axis in ("theta", "phi")], axis=1)
        used = [own for own in sheet.columns if "_" in own.role]
        level = table_levels.of_fields(sheet, [c for c in used if not c.role.startswith("phase")])
        return Record(none, none, field, level=level), used
    if len(used := sheet.having("re", "im")) == 2:
        return Record(
            none, none, (_volts(sheet, used[0]) + 1j * _volts(sheet, used[1]))[:, None]
        ), used
    titles = table_levels.level_columns(sheet)
    (size, level), used = table_levels.sizes(sheet, titles), [own.column for own in titles]
    angles = [own for own in sheet.others if own.unit in Measure.ANGLE.value]
    phases = [
        c for c in sheet.others if _PHASE.search(c.name) or (c in angles and c.name == used[0].name)
    ]
    sheet.refuse(
        [own for own in angles if own not in phases and len(own.values) > 1], "may be the phase"
    )
    # Beside other directions, a column called angle is a phase.
    phases += sheet.having("angle") if sheet.having(*PLACES, "u", "v") else []
    if not phases:
        return Record(none, none, size[:, None] + 0j, has_phase=False, level=level), used
    if len(phases) > 1 or len(used) > 1:
        sheet.fail(
            "has phases of components that are not known. Name them mag_etheta, phase_etheta, "
            "mag_ephi and phase_ephi, in its header or in element.columns"
        )
    turn = np.exp(1j * np.radians(sheet.degrees(*phases)[0]))
    return Record(none, none, (size * turn)[:, None], level=level), used + phases


def _volts(sheet: Sheet, column: Column) -> np.ndarray:
    (values, unit), is_size = sheet.numbers(column), column.role.startswith("mag")
    unit = unit or (sheet.stated(Measure.LEVEL, ABOUT_LEVELS, usual="linear") if is_size else "")
    sheet.note(f"fields in {unit or 'linear units'}")
    if is_size and unit.startswith("db") and abs(values).max() < table_levels.MOST_DB:
        return 10 ** (values / 20)
    if unit not in VOLTS or (is_size and values.min() < 0):
        remedy = "Give V or mV, or dB for a magnitude"
        sheet.fail(f"has {column.text} in {unit or 'an unnamed unit'!r}. {remedy}")
    return values * VOLTS[unit]


def _component(sheet: Sheet, axis: str) -> np.ndarray:
    if len(parts := sheet.having(f"re_{axis}", f"im_{axis}")) == 2:
        return _volts(sheet, parts[0]) + 1j * _volts(sheet, parts[1])
    if len(parts := sheet.having(f"mag_{axis}", f"phase_{axis}")) < 2:
        remedy = f"Give the columns re_e{axis} and im_e{axis}, or mag_e{axis} and phase_e{axis}"
        sheet.fail(f"has no complex E-{axis}. {remedy}")
    phases = sheet.degrees(parts[1], *sheet.having("phase_theta", "phase_phi"))[0]
    return _volts(sheet, parts[0]) * np.exp(1j * np.radians(phases))


READER = Reader(read_csv, options=("columns",))
