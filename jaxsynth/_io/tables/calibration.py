"""Tables of what a front end was measured to do."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from jaxsynth._io.tables.labels import counted, is_label, numbers_in, order_of, plain
from jaxsynth._io.tables.responses import (
    VOCABULARY,
    Responses,
    by_frequency,
    check_the_rest,
    first_of,
    responses_in,
)
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._io.tables.states import SETTINGS, states_in
from jaxsynth._io.tables.weights import Elements, by_position
from jaxsynth._problem.calibration import MOST_STATES, OFFSETS, STATES, Calibration
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.frequency_sweep import FrequencySweep, Kind
from jaxsynth._runtime.readings import Provenance, noted, reading_log
from jaxsynth._runtime.reopening import refuse_anew

File = str | os.PathLike[str]
Columns = Sequence[str] | Mapping[File, Sequence[str]]
Measured = np.ndarray | FrequencySweep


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
        return _measured(
            _sheet(path, elements, names), frequency, kind, partial(parse, elements=elements)
        )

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


def _sheet(
    path: Path,
    elements: Elements | int | None,
    names: Mapping[Path, Sequence[str]],
) -> Sheet:
    array = elements if isinstance(elements, Elements) else Elements(np.empty((0, 3)))
    labels = {cell for own in array.labels for cell in own.cells}
    sheet = Responses(path, VOCABULARY, names.get(path), array.encoding, labels=labels)
    sheet.describe(list(sheet.names), [c for c in sheet.others() if is_label(c.heading)])
    return sheet


def _measured(
    sheet: Sheet, frequency: float | None, kind: Kind, parse: Callable[[Sheet], np.ndarray]
) -> Measured:
    """A frequency's rows are parsed when they are first needed."""
    parts = by_frequency(sheet, frequency)
    nearest = parts[min(parts, key=lambda ratio: abs(ratio - 1))] if parts else sheet
    check_the_rest(nearest)
    home, sheets = parse(nearest), list(parts.values())

    def row(number: int) -> np.ndarray:
        if (own := sheets[number]) is nearest:
            return home
        # What each column means was settled once.
        own.names = dict(nearest.names)
        if (values := parse(own)).shape != home.shape:
            own.fail("has other elements or states at this frequency. Give all", own.rows[0][0])
        return values

    name = f"{kind.name} in {sheet.path.name}"
    return FrequencySweep(kind._replace(name=name), list(parts), row) if parts else home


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
    if name := first_of(sheet, (*SETTINGS, "attenuation", "phasevoltage", "gainvoltage")):
        sheet.fail(
            f"{sheet.headings[sheet.index(name)].text!r} may be a setting, and not an offset. Give "
            'the table as states, or name it loss_db, gain_correction_db or "skip" in columns'
        )
    return responses_in(sheet)[_order(sheet, elements)]


def _order(sheet: Sheet, elements: Elements | int | None) -> np.ndarray:
    """The row of each element, in a sheet that has one for each."""
    array = elements if isinstance(elements, Elements) else None
    count = len(elements.positions) if isinstance(elements, Elements) else elements
    if count is not None and len(sheet.rows) != count:
        sheet.fail(f"has rows for {len(sheet.rows)} elements, and there are {count}. Give each one")
    has_positions = first_of(sheet, "xyz")
    if array and has_positions:
        noted(sheet.path, "matched by position")
        return by_position(sheet, array)
    order, column = order_of(sheet, array.labels if array else ())
    noted(sheet.path, f"matched by {column.heading.text!r}" if column else "taken in row order")
    if has_positions and not column:
        refuse_anew(
            f"{sheet.path}: only its positions tell the elements apart, and no array is at hand. "
            'Read it through a spec, add an element column, or name them "skip" in columns.'
        )
    if column and count is None:
        numbers = numbers_in(column.cells)
        if numbers is not None and (counted(column.cells) is None or numbers.min() > 1):
            sheet.fail(f"{column.heading.text!r} skips a number. Add its row, or give count")
    return order


def _elements_of(sheet: Sheet, elements: Elements | int | None) -> tuple[np.ndarray, list[str]]:
    """Each row's element, and what the table calls each element."""
    labels = {sheet.headings.index(c.heading): c for c in sheet.others() if is_label(c.heading)}
    keys = [k for k, column in labels.items() if len(column.values) < len(sheet.rows)]
    keys += [sheet.names[axis] for axis in "xyz" if axis in sheet.names]
    if not keys:
        noted(sheet.path, "the same for all elements")
        return np.zeros(len(sheet.rows), int), [""]
    rows = list(zip(*(map(plain, sheet.texts(k)) for k in keys), strict=True))
    samples = dict(zip(rows, sheet.rows, strict=True))
    if len(samples) == 1:
        refuse_anew(
            f"{sheet.path}: holds only element {rows[0][0]}. Give every element, or name that "
            'column "skip" in columns if its states serve for all.'
        )
        return np.zeros(len(rows), int), [""]
    each = copy.copy(sheet)
    each.rows = list(samples.values())
    # Columns that tell nothing of the elements count as known, and so have no say in the order.
    each.names = sheet.names | {f"{k}": k for k in range(sheet.width) if k not in keys}
    found = list(samples)
    place = {found[row]: number for number, row in enumerate(_order(each, elements))}
    return np.array([place[row] for row in rows]), [", ".join(key) for key in place]


def _states(
    sheet: Sheet, elements: Elements | int | None, controls: dict[str, np.ndarray]
) -> np.ndarray:
    """`controls` gains the voltage of each code, under the name that `Calibration` takes."""
    groups, called = _elements_of(sheet, elements)
    attenuations, phases, values, volts = states_in(sheet, groups)
    shape = len(called), int(attenuations.max()) + 1, int(phases.max()) + 1
    places = np.ravel_multi_index((groups, attenuations, phases), shape)
    filled, firsts = np.unique(places, return_index=True)

    def named(place: int) -> str:
        element, *codes = np.unravel_index(place, shape)
        words = [f"element {called[element]}"] * (shape[0] > 1)
        for kind, own, code in zip(
            ((*SETTINGS[3:], "gainvoltage"), (*SETTINGS[1:3], "phasevoltage")),
            (attenuations, phases),
            codes,
            strict=True,
        ):
            if own.any():
                k = sheet.index(first_of(sheet, kind))
                words.append(f"{sheet.headings[k].text!r} {sheet.texts(k)[(own == code).argmax()]}")
        return ", ".join(words)

    if len(filled) < len(places):
        row = np.setdiff1d(np.arange(len(places)), firsts)[0]
        sheet.fail(
            f"repeats {named(places[row])}. Keep one row, or tell them apart in a column called "
            "element or frequency",
            sheet.rows[row][0],
        )
    if len(filled) < np.prod(shape):
        gap = int((filled == np.arange(len(filled))).sum())
        sheet.fail(f"has no row for {named(gap)}. Give every state")
    noted(sheet.path, f"{shape[1]} by {shape[2]} states of attenuation and phase")
    for part, own in volts.items():
        grid = own[firsts].reshape(shape)
        listed = grid[:, 0] if part == "phase" else grid[:, :, 0]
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
