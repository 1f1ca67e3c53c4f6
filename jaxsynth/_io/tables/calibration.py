"""Tables of what a front end was measured to do."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.frequencies import check_said, frequency_text, hertz_in, said_in
from jaxsynth._io.tables.elements import Elements
from jaxsynth._io.tables.labels import counted, numbers_in, order_of, plain, refuse_the_rest
from jaxsynth._io.tables.responses import VOCABULARY, check_meaning, responses_in
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._io.tables.states import SETTERS, states_in
from jaxsynth._problem.calibration import MOST_STATES, OFFSETS, STATES, Calibration
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.frequency_sweep import SAME_FREQUENCY, FrequencySweep, Kind
from jaxsynth._runtime.readings import Provenance, noted, reading_log, unsettled

File = str | os.PathLike[str]
Columns = Sequence[str] | Mapping[File, Sequence[str]]
Measured = np.ndarray | FrequencySweep
_CHANNEL = re.compile(r"(rf|tx|rx)?(channel|chan|ch)(no|nr|num|number|id|idx|index|name)?")


def read_calibration(
    *,
    offsets: File | None = None,
    states: File | Sequence[File] | None = None,
    count: int | None = None,
    frequency: float | None = None,
    columns: Columns | None = None,
) -> Calibration:
    """Return the `Calibration` in tables of measured gains and phases.

    Args:
        offsets: A table with a row for each element.
        states: A table with a row for each state, or for each state of each element. Or two: the
            phase shifter's, and the attenuator's, which is taken relative to its first state.
        count: The number of elements, which catches a table that is cut short.
        frequency: The array's own, in hertz. A table of several frequencies needs it.
        columns: The columns' names, in place of a header. For several files, a mapping from a
            file's path to its names.
    """
    count = None if count is None else checks.whole("count", count)
    return calibration_for(count, offsets, states, frequency, columns)


def calibration_for(
    elements: Elements | int | None,
    offsets: File | None = None,
    states: File | Sequence[File] | None = None,
    frequency: float | None = None,
    columns: Columns | None = None,
) -> Calibration:
    """With `Elements`, rows are matched by position or label, as those of weights are."""
    frequency = None if frequency is None else checks.positive("frequency", frequency)
    paths = [*map(Path, [states] if isinstance(states, str | os.PathLike) else states or ())]
    names = _names_by_file(columns, paths if offsets is None else [Path(offsets), *paths])
    own, table, controls = None, None, dict[str, np.ndarray]()

    def read(path: Path, kind: Kind, parse: Callable[..., np.ndarray]) -> Measured:
        array = elements if isinstance(elements, Elements) else Elements(np.empty((0, 3)))
        sheet = array.sheet(path, VOCABULARY, names.get(path))
        return _measured(sheet, frequency, kind, partial(parse, elements=elements))

    with reading_log() as log:
        if offsets is not None:
            own = read(Path(offsets), OFFSETS, _offsets)
            elements = len(_at(own, 1)) if elements is None else elements
        if tables := [read(path, STATES, partial(_states, controls=controls)) for path in paths]:
            table = _product_over_frequency(paths, tables)
            if len(_at(table, 1)) > 1 and own is not None:
                noted(paths[0], "each element's states are multiplied by its offset")
    provenance = Provenance(tuple(log.values()))
    return Calibration(offsets=own, states=table, provenance=provenance, **controls)


def _names_by_file(columns: Columns | None, paths: list[Path]) -> dict[Path, Sequence[str]]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        if len(paths) > 1:
            raise InputError("columns is one list for several files. Map each path to its names.")
        columns = dict.fromkeys(paths, columns)
    names = {Path(p): own.split(",") if isinstance(own, str) else own for p, own in columns.items()}
    for path in names.keys() - set(paths):
        raise InputError(f"columns names {path}, which is not read. Spell it as offsets or states.")
    return names


def _measured(
    sheet: Sheet, frequency: float | None, kind: Kind, parse: Callable[[Sheet], np.ndarray]
) -> Measured:
    """A frequency's rows are parsed when they are first needed."""
    sheet.describe()
    check_meaning(sheet)
    if not any(
        own.is_label and re.match("el|ant|port|name|label", own.name) for own in sheet.others
    ):
        for column in (own for own in sheet.others if _CHANNEL.fullmatch(own.name)):
            column.words = ("element",)
    if "frequency" not in sheet:
        check_said(sheet.path, said_in(title for _, title in sheet.titles), frequency)
        return parse(sheet)
    near = frequency or sheet.numbers(sheet["frequency"])[0][0]
    held, numbers = np.unique(hertz_in(sheet, sheet["frequency"], near), return_inverse=True)
    listed = " to ".join(dict.fromkeys(map(frequency_text, held[[0, -1]])))
    if frequency is None and len(held) > 1:
        sheet.fail(f"holds several frequencies, {listed}. Give frequency, in hertz")
    ratios = held / (frequency or held[0] or 1)
    if ratios[0] > 1 + SAME_FREQUENCY or ratios[-1] < 1 - SAME_FREQUENCY:
        sheet.fail(f"has no rows at or on both sides of the array's frequency, only at {listed}")
    sheet.note(
        f"rows at {listed}, "
        + (f"about {frequency_text(frequency)}" if frequency else "taken as the array's own")
    )
    home = parse(nearest := sheet.part(np.flatnonzero(numbers == abs(ratios - 1).argmin())))

    def row(number: int) -> np.ndarray:
        if number == abs(ratios - 1).argmin():
            return home
        part = sheet.part(np.flatnonzero(numbers == number))
        # What each column means was settled once.
        for column, settled in zip(part.columns, nearest.columns, strict=True):
            column.role = settled.role
        if (values := parse(part)).shape != home.shape:
            part.fail("has other elements or states at this frequency. Give all", part.lines[0])
        return values

    return FrequencySweep(kind._replace(name=f"{kind.name} in {sheet.path.name}"), ratios, row)


def _at(measured: Measured, ratio: float) -> np.ndarray:
    return measured.at(ratio) if isinstance(measured, FrequencySweep) else measured


def _product_over_frequency(paths: list[Path], tables: list[Measured]) -> Measured:
    """At the rows of either table, where both are known."""
    if len(tables) == 1:
        return tables[0]
    if not (swept := [own.ratios for own in tables if isinstance(own, FrequencySweep)]):
        return _product(paths, [_at(own, 1) for own in tables])
    ratios = np.unique(np.concatenate([[1.0], *swept]).round(12))
    low, high = max(own[0] for own in swept), min(own[-1] for own in swept)
    ratios = ratios[((low - 1e-9 <= ratios) & (ratios <= high + 1e-9)) | (ratios == 1)]
    return FrequencySweep(
        STATES, ratios, lambda k: _product(paths, [_at(own, ratios[k]) for own in tables])
    )


def _offsets(sheet: Sheet, elements: Elements | int | None) -> np.ndarray:
    for column in sheet.having("code", "attenuation", *SETTERS["attenuation"], *SETTERS["phase"]):
        sheet.fail(
            f"{column.text!r} may be a setting, and not an offset. Give the table as states, or "
            'name it loss_db, gain_correction_db or "skip" in columns'
        )
    return responses_in(sheet)[_order(sheet, elements)]


def _order(sheet: Sheet, elements: Elements | int | None) -> np.ndarray:
    """The row of each element, in a sheet that has one for each."""
    if isinstance(elements, Elements):
        return elements.rows_in(sheet)
    if elements not in (None, len(sheet)):
        sheet.fail(f"has rows for {len(sheet)} elements, and there are {elements}")
    order, column = order_of(sheet, ())
    sheet.note(f"matched by {column.text!r}" if column else "taken in row order")
    refuse_the_rest(sheet, sheet.others)
    if sheet.having(*"xyz") and not column:
        remedy = 'Read it through a spec, add an element column, or name them "skip" in columns'
        unsettled(
            sheet.path,
            f"only its positions tell the elements apart, and no array is at hand. {remedy}",
        )
    numbers = numbers_in(column.cells) if column and elements is None else None
    if column and numbers is not None and (counted(column.cells) is None or numbers.min() > 1):
        sheet.fail(f"{column.text!r} skips a number. Add its row, or give count")
    return order


def _elements_of(sheet: Sheet, elements: Elements | int | None) -> tuple[np.ndarray, list[str]]:
    """Each row's element, and what the table calls each element."""
    refuse_the_rest(sheet, sheet.others)
    keys = [own for own in sheet.others if own.is_label and not own.is_unique] + sheet.having(
        *"xyz"
    )
    rows = list(zip(*(map(plain, own.cells) for own in keys), strict=True))
    if len(samples := {key: row for row, key in enumerate(rows)}) == 1:
        remedy = (
            'Give every element, or name that column "skip" in columns if its states serve for all'
        )
        unsettled(sheet.path, f"holds only element {rows[0][0]}. {remedy}")
    if len(samples) < 2:
        sheet.note("the same for all elements")
        return np.zeros(len(sheet), int), [""]
    order, found = _order(sheet.part(samples.values(), keys), elements), list(samples)
    place = {found[row]: number for number, row in enumerate(order)}
    return np.array([place[row] for row in rows]), [", ".join(key) for key in place]


def _states(
    sheet: Sheet, elements: Elements | int | None, controls: dict[str, np.ndarray]
) -> np.ndarray:
    """`controls` gains the voltage of each code, under the name that `Calibration` takes."""
    groups, called = _elements_of(sheet, elements)
    axes, values = states_in(sheet, groups)
    shape = len(called), *(int(axis.codes.max()) + 1 for axis in axes.values())
    places = np.ravel_multi_index((groups, *(axis.codes for axis in axes.values())), shape)
    filled, firsts = np.unique(places, return_index=True)

    def named(place: int) -> str:
        element, *codes = np.unravel_index(place, shape)
        pairs = (
            (own.column, own.codes == code) for own, code in zip(axes.values(), codes, strict=True)
        )
        words = [f"{c.text!r} {c.cells[is_own.argmax()]}" for c, is_own in pairs if c]
        return ", ".join([f"element {called[element]}"] * (shape[0] > 1) + words)

    for row in np.setdiff1d(np.arange(len(places)), firsts)[:1]:
        remedy = "Keep one row, or tell them apart in a column called element or frequency"
        sheet.fail(f"repeats {named(places[row])}. {remedy}", sheet.lines[row])
    if len(filled) < np.prod(shape):
        sheet.fail(
            f"has no row for {named(sum(filled == np.arange(len(filled))))}. Give every state"
        )
    sheet.note(f"{shape[1]} by {shape[2]} states of attenuation and phase")
    for part, volts in (
        (k, own.volts[firsts].reshape(shape)) for k, own in axes.items() if own.volts is not None
    ):
        listed = volts[:, 0] if part == "phase" else volts[:, :, 0]
        if not np.array_equal(controls.setdefault(f"{part}_control_v", listed), listed):
            sheet.fail(f"sets the {part} by other voltages than before. Give one set of them")
    return values[firsts].reshape(shape)


def _product(paths: list[Path], tables: list[np.ndarray]) -> np.ndarray:
    files = " and ".join(map(str, paths))
    for axis, kind in ((1, "attenuation"), (2, "phase")):
        if sum(table.shape[axis] > 1 for table in tables) > 1:
            raise InputError(
                f"{files}: more than one has states of {kind}. Give one table for the phase "
                "shifter and one for the attenuator, with an element column for several channels."
            )
    second = int(tables[1].shape[1] > 1)
    shifter, attenuator = tables[1 - second], tables[second]
    if len({len(shifter), len(attenuator)} - {1}) > 1:
        raise InputError(
            f"{files}: are for {len(tables[0])} and {len(tables[1])} elements. Give both the same."
        )
    if max(map(len, tables)) * attenuator.shape[1] * shifter.shape[2] > MOST_STATES:
        raise InputError(f"{files}: make over {MOST_STATES:,} states. Give one for all elements.")
    noted(paths[second], "taken relative to its first state")
    return shifter * (attenuator / attenuator[:, :1])
