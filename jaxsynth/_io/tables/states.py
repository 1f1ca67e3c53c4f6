"""Which state of a phase shifter or an attenuator each row of a table is for."""

import re
from typing import NamedTuple

import numpy as np

from jaxsynth._io.tables.columns import Column
from jaxsynth._io.tables.responses import GAINS, PHASES, responses_in
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._runtime.readings import doubted

_MOST_CODES = 2**16
# A control sets the part that it moves this many times further, in radians and nepers, if its
# neighbouring states are under so many radians apart.
_DOMINANT, _SMOOTH = 2, 2.2
# For each part, the columns that may set it: a code, a nominal value and a control voltage.
SETTERS = {
    "attenuation": (
        "code attenuation",
        "code gain",
        "nominal attenuation",
        "nominal gain",
        "control gain",
    ),
    "phase": ("code phase", "nominal phase", "control phase"),
}


class Axis(NamedTuple):
    """The states of one part, for each row."""

    codes: np.ndarray
    column: Column | None = None
    volts: np.ndarray | None = None


def states_in(sheet: Sheet, groups: np.ndarray) -> tuple[dict[str, Axis], np.ndarray]:
    """Each part's axis, and each row's response. `groups` numbers each row's element."""
    _settle(sheet)
    values = responses_in(sheet)
    for column in (own for own in sheet.having("code", "control") if len(own.values) > 1):
        _give_part(sheet, column, values, groups)
    axes = {part: _axis(sheet, part, groups) for part in SETTERS}
    if not any(axis.column for axis in axes.values()):
        sheet.fail(
            "has no states. Name a column phase_code, attenuation_code, nominal_phase_deg, "
            "nominal_attenuation_db or control_v, or give one row for each element as offsets"
        )
    for part, name, measured in (("attenuation", "gain", GAINS), ("phase", "phase", PHASES)):
        if axes[part].column and not sheet.having("re", *measured):
            sheet.fail(f"has states of {name}, and no measured {name}. Add that column")
        if axes[part].column and f"error {name}" in sheet:
            if not (nominal := sheet.having(f"nominal {part}", f"nominal {name}")):
                remedy = f"Add a column nominal_{name}, or give the measured {name}"
                sheet.fail(
                    f"gives the {name}'s error, and not the nominal {name} that it is from. "
                    f"{remedy}"
                )
            ideal = _nominal(sheet, nominal[0])
            values *= np.exp(1j * np.radians(ideal)) if part == "phase" else 10 ** (-ideal / 20)
            sheet.note(f"the {name}'s error is added to the nominal {name}")
    _check_whole(sheet, axes["phase"], values, groups)
    codes, _, volts = axes["attenuation"]
    if abs(values[codes == codes.max()]).mean() > abs(values[codes == 0]).mean():
        fact = "its gain rises with the code, so code 0 is the most attenuation"
        doubted(sheet.path, fact) if volts is None else sheet.note(fact)
    return axes, values


def _settle(sheet: Sheet) -> None:
    """A bare phase, gain or attenuation is the nominal one, if another column was measured."""
    if sheet.having("correction gain", "correction phase"):
        sheet.fail("holds corrections, and states must be responses. Give what was measured")
    if any(len(sheet.having(f"{k} gain", f"{k} attenuation")) > 1 for k in ("code", "nominal")):
        sheet.fail('sets both a gain and an attenuation. Name one of them "skip" in columns')
    for name, part in (("attenuation", "attenuation"), ("gain", "attenuation"), ("phase", "phase")):
        others = [
            own
            for own in sheet.having("re", *(PHASES if name == "phase" else GAINS))
            if own.role != name
        ]
        is_measured = name == "attenuation" or f"measured {name}" in sheet
        is_set = others and (is_measured or not sheet.having("code", "control", *SETTERS[part]))
        if name in sheet and (is_set or name == "attenuation"):
            if (role := f"nominal {name}" if is_set else "loss") in sheet:
                sheet.fail(f'has two columns of {name}. Name one of them "skip" in columns')
            sheet.note(f"{sheet[name].text!r} is taken as {'nominal' if is_set else 'measured'}")
            sheet[name].role = role
    for name, kinds in (("gain", GAINS), ("phase", PHASES)):
        if f"error {name}" in sheet and len(sheet.having("re", *kinds)) > 1:
            bare = sheet.known.get(name)
            if bare and not sheet.having(*(f"nominal {own}" for own in (name, "attenuation"))):
                sheet.ask(f"{bare.text!r} may be nominal or measured. Say which, in columns")
            sheet[f"error {name}"].role = f"unused {name}"
            sheet.note(f"the measured {name} is taken, and not its error")


def _ranks(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Among each element's own values."""
    order = np.lexsort((values, groups))
    rises, ranks = np.r_[0, np.diff(values[order]) != 0].cumsum(), np.empty(len(order), int)
    ranks[order] = rises - rises[np.searchsorted(groups[order], groups[order])]
    return ranks


def _is_paired(groups: np.ndarray, one: object, other: object) -> bool:
    """Whether each of an element's values in one goes with just one in the other."""
    rows = np.array([np.unique(own, return_inverse=True)[1] for own in (groups, one, other)])  # type: ignore[call-overload]
    return len({np.unique(rows[own], axis=1).shape[1] for own in ([0, 1], [0, 2], [0, 1, 2])}) == 1


def _give_part(sheet: Sheet, column: Column, values: np.ndarray, groups: np.ndarray) -> None:
    """A bare code or voltage sets the part that it goes with, that is left, or that it moves."""
    setters = {
        k: [c for c in sheet.having(*own) if len(c.values) > 1] for k, own in SETTERS.items()
    }
    parts = [
        k for k, own in setters.items() if own and _is_paired(groups, column.cells, own[0].cells)
    ]
    if len(parts := parts or [part for part, own in setters.items() if not own]) == 2:
        places = _codes(sheet, column) if column.role == "code" else sheet.numbers(column)[0]
        own = values[groups == groups[0]][np.argsort(places[groups == groups[0]])]
        steps, nepers = np.angle(own[1:] / own[:-1]), np.ptp(np.log(abs(own)))
        turn = (
            np.ptp(np.r_[0, steps.cumsum()])
            if len(own) < 3 or abs(steps).max() < _SMOOTH
            else np.nan
        )
        parts = ["phase"] * int(turn > _DOMINANT * nepers) + ["attenuation"] * int(
            nepers > _DOMINANT * turn
        )
    role = f"{column.role} {''.join(parts)}".replace("control attenuation", "control gain")
    if not parts or role in sheet:
        word = "code" if column.role == "code" else "control_v"
        remedy = f'Name it phase_{word}, attenuation_{word} or "skip" in columns'
        sheet.fail(f"{column.text!r} may set a phase or an attenuation. {remedy}")
    sheet.note(f"{column.text!r} is taken to set the {parts[0]}")
    column.role = role


def _axis(sheet: Sheet, part: str, groups: np.ndarray) -> Axis:
    """Codes from 0, which are all 0 if the table does not vary them."""
    if not (columns := [own for own in sheet.having(*SETTERS[part]) if len(own.values) > 1]):
        return Axis(np.zeros(len(sheet), int))
    first, volts = columns[0], None
    if columns[-1].role.startswith("control"):
        if (found := sheet.numbers(columns[-1]))[1] not in ("", "v", "mv"):
            sheet.fail(f"{columns[-1].text!r} is in {found[1]!r}. Give it in V or mV")
        volts = found[0] / (1000 if found[1] == "mv" else 1)
    for other in (own for own in columns[1:] if not _is_paired(groups, first.cells, own.cells)):
        sheet.fail(
            f"one {first.text!r} has several of {other.text!r}. Correct it, or skip it in columns"
        )
    if volts is not None and len(columns) == 1:
        sheet.note(f"{part} codes count its control voltages from the lowest")
        return Axis(_ranks(volts, groups), first, volts)
    if first.role.startswith("nominal"):
        return Axis(_from_nominal(sheet, first), first, volts)
    codes = _codes(sheet, first)
    # A table that runs from 1 to 63 has lost its 0.
    start = int(codes.min() == 1 and (int(codes.max()) + 1).bit_count() > 1)
    sheet.note(f"{first.text!r} is taken to count from 1, so its 1 is code 0" * start)
    for gap in np.setdiff1d(np.arange(start, codes.max()), codes)[:1]:
        sheet.fail(
            f"has no row for {first.text!r} {gap}. Give all {codes.max() + 1 - start} states"
        )
    return Axis(codes - start, first, volts)


def _check_whole(sheet: Sheet, axis: Axis, values: np.ndarray, groups: np.ndarray) -> None:
    """Refuse a phase shifter that lacks just the last of 2ⁿ equal steps."""
    count, own = int(axis.codes.max()) + 1, groups == groups[0]
    if axis.column and axis.column.role == "code phase" and (count + 1).bit_count() == 1:
        turns = np.outer([1, -1], 2j * np.pi * axis.codes[own])
        short, whole = (
            abs(np.exp(1j * np.angle(values[own]) - turns / n).mean(axis=1)).max()
            for n in (count + 1, count)
        )
        if short > max(whole, 0.95):
            sheet.fail(f"has no row for {axis.column.text!r} {count}. Give all {count + 1} states")


def _codes(sheet: Sheet, column: Column) -> np.ndarray:
    cells = [cell.lower() for cell in column.cells]
    if 1 < max(map(len, cells)) <= 16 and all(cells) and {*"".join(cells)} == {"0", "1"}:
        sheet.note("codes in binary, highest bit first")
        return np.array([int(cell, 2) for cell in cells])
    if all(re.fullmatch("0x[0-9a-f]{1,4}", cell) for cell in cells):
        return np.array([int(cell, 16) for cell in cells])
    values = sheet.numbers(column)[0]
    sheet.fail_at(
        (values % 1 != 0) | (values < 0) | (values > _MOST_CODES),
        f"a code is not a whole number from 0 to {_MOST_CODES}. If it is nominal, name its column "
        "nominal_phase_deg or nominal_attenuation_db",
    )
    return values.astype(int)


def _nominal(sheet: Sheet, column: Column) -> np.ndarray:
    """Degrees, or dB of attenuation."""
    if column.role == "nominal phase":
        return sheet.degrees(column)[0]
    values, unit = sheet.numbers(column)
    if unit not in ("", "db"):
        sheet.fail(f"its nominal gain or attenuation is in {unit!r}. Give it in dB")
    return -values if column.role == "nominal gain" or values.max() <= 0 else values


def _from_nominal(sheet: Sheet, column: Column) -> np.ndarray:
    """Codes count even steps from 0, round the circle if phases fill it, or from the top gain."""
    values = _nominal(sheet, column).round(3)
    values = abs(values) if values.max() <= 0 and column.role == "nominal phase" else values
    if column.role == "nominal phase" and _is_even(np.r_[np.unique(values % 360), 360]):
        values %= 360
    known, codes = np.unique(values, return_inverse=True)
    if not _is_even(known) or (column.role != "nominal gain" and known[0] > 0):
        sheet.fail(
            f"{column.text!r} does not go in even steps from 0. Give all the states, or codes"
        )
    sheet.note(
        f"codes count {column.text!r} in steps of {np.ptp(known) / max(len(known) - 1, 1):g}"
    )
    return codes


def _is_even(values: np.ndarray) -> bool:
    """But for rounding, as of 5.625 to 6."""
    return len(values) < 2 or bool(np.ptp(steps := np.diff(values)) < 0.5 * steps.min())
