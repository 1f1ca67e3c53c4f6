"""Columns that label the elements, the order that they give, and those that are unknown."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from jaxsynth._io.tables.columns import Column, is_nothing
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._runtime.readings import unsettled

_GROUP = re.compile(
    r"(sub(array)?|group|tile|panel|chan(nel)?|serial|row|col(umn)?|ring|bank|board|chip|i[xyz]"
    r"|rcu[xy]?|[rt]x|rf|receiver|cable|connector|module|station|part)+"
    r"s?(id|no|nr|num|number|idx|index|name)?"
)


def plain(label: str) -> str:
    """A label as it compares: in any case, and 3.0 or 03 as 3."""
    if re.fullmatch(r"[-+]?\d{1,15}([.,]\d*(e\+?0?\d)?)?", label, re.I):
        value = float(label.replace(",", "."))
        return f"{value:z.0f}" if value % 1 == 0 else label
    return " ".join(unicodedata.normalize("NFC", label).casefold().split())


def groups_in(sheet: Sheet, role: str) -> list[str]:
    """The cells of a column that sorts the rows into groups, each written in one way."""
    cells, spelled = sheet[role].cells, dict[str, str]()
    for cell in dict.fromkeys(cells):
        line = sheet.lines[cells.index(cell)]
        other = spelled.setdefault(re.sub(r"(?<=[^\W\d])[ _-](?=\d)", "", plain(cell)), cell)
        if is_nothing(cell):
            sheet.unsettled_at(
                line, f"has no {role}. Write it in every row, even where cells were merged"
            )
        elif other != cell:
            remedy = "Write them alike, or name them apart"
            sheet.unsettled_at(line, f"{cell!r} and {other!r} may be one {role}, or two. {remedy}")
    return cells


def numbers_in(labels: Sequence[str]) -> np.ndarray | None:
    """Shape (rows, k): the whole numbers that vary in labels of one form, such as E1 or A[1,2]."""
    labels = [*map(plain, labels)]
    if any(re.fullmatch(r"[-+]?\d*[.,]\d+(e.*)?", label) for label in labels):
        return None
    parts = [re.split(r"(^-\d{1,15}$|\d{1,15})", label) for label in labels]
    if len({tuple(own[::2]) for own in parts}) > 1 or len(parts[0]) == 1:
        return None
    numbers = np.array([own[1::2] for own in parts], int)
    return (
        numbers[:, np.ptp(numbers, axis=0) > 0] if np.ptp(numbers, axis=0).any() else numbers[:, :1]
    )


def counted(labels: Sequence[str]) -> np.ndarray | None:
    """The rows in the order of their labels, if those count up one by one in some order."""
    numbers = numbers_in(labels)
    if numbers is None or numbers.shape[1] > 1 or (np.diff(np.sort(numbers[:, 0])) != 1).any():
        return None
    return np.argsort(numbers[:, 0])


def matched(labels: Sequence[str], known: Sequence[str]) -> np.ndarray | None:
    """The row of each known label, if the two are one set."""
    for form in (str, plain):
        rows = {form(label): row for row, label in enumerate(labels)}
        wanted = [form(label) for label in known]
        if len(rows) == len(labels) == len(wanted) and rows.keys() == set(wanted):
            return np.array([rows[label] for label in wanted])
    return None


def _numberings(columns: Sequence[Column]) -> list[tuple[np.ndarray, Column]]:
    """The rows' order by each label that is a whole number, or that counts up as E1 and E2 do."""
    found = []
    for column in sorted((c for c in columns if c.is_label), key=lambda own: not own.is_numeric):
        numbers = numbers_in(column.cells) if column.is_numeric else None
        order = (
            counted(column.cells) if numbers is None else np.argsort(numbers[:, 0], kind="stable")
        )
        found += [] if order is None else [(order, column)]
    return found


def numbering_of(labels: Sequence[Column]) -> tuple[np.ndarray, Column] | None:
    """The rows in the order of the column that numbers them, if that is not their own order.

    Of several such columns, one that agrees with the rows is the elements', and the rest wiring.
    """
    found = _numberings(labels)
    return None if not found or any((np.diff(own) == 1).all() for own, _ in found) else found[0]


def order_of(
    sheet: Sheet, known: Sequence[Column], positions: np.ndarray | None = None
) -> tuple[np.ndarray, Column | None]:
    """The row of each element, and the column that says so. `known` labels the array's."""
    others, rows = sorted(sheet.others, key=lambda own: own.is_numeric), np.arange(len(sheet))
    for column, own in ((column, own) for column in others for own in known):
        is_alike = (
            own.name == column.name or not column.is_numeric or (own.is_label and column.is_label)
        )
        if is_alike and (order := matched(column.cells, own.cells)) is not None:
            return order, column
    for column in (own for own in others if own.is_label):
        _check_labels(sheet, column, known)
    theirs, remedy = numbering_of(known), "Give both tables the same labels"
    if found := _numberings(others):
        (order, column), skip = found[0], f'Name one of them "skip" in {sheet.key}'
        for _, other in (pair for pair in found if (pair[0] != order).any()):
            sheet.fail(
                f"{column.text!r} and {other.text!r} put the rows in different orders. {skip}"
            )
        if theirs and theirs[1].is_numeric and column.is_numeric:
            return order[np.argsort(theirs[0])], column
        if theirs:
            doubt = f"may count the array's rows, or go by its {theirs[1].text!r}"
            unsettled(sheet.path, f"{column.text!r} {doubt}. {remedy}")
        return order, column
    tellers = [c for c in others if not (c.unit or c.is_comment) and len(c.values) > 1]
    grid = [c for c in tellers if not c.is_unique and numbers_in(c.cells) is not None]
    for group in [*([c] for c in tellers if c.is_unique), *[grid] * (len(grid) == 2)]:
        is_named = any(group[0].values & own.values for own in known if not own.is_numeric)
        if is_named or _is_shuffled(group) or _crosses_rows(group, positions):
            sheet.refuse(
                group, 'may put the rows in another order, as a column named "element" does'
            )
    if theirs and theirs[1].is_numeric:
        doubt = f"may follow those of the array's table, or its {theirs[1].text!r}"
        unsettled(sheet.path, f"its rows {doubt}. {remedy}")
    return rows, None


def _check_labels(sheet: Sheet, column: Column, known: Sequence[Column]) -> None:
    """Refuse labels that should be the array's names and are not, and numbers that repeat."""
    labels, has_numbers = {*map(plain, column.cells)}, numbers_in(column.cells) is not None
    for names in ({*map(plain, own.cells)} for own in known if own.is_label and not own.is_numeric):
        if not column.is_numeric and (labels & names or not has_numbers):
            odd = min(labels - names, default=None)
            fault = f"{odd!r}, which no element is called" if odd else "one element twice"
            sheet.fail(
                f'{column.text!r} names {fault}. Correct it, or name it "skip" in {sheet.key}'
            )
    if (has_numbers or column.is_numeric) and len(labels) < len(sheet):
        sheet.fail("gives one element number twice. Give each element one row")


def _is_shuffled(columns: Sequence[Column]) -> bool:
    """Whether they tell the rows apart, and rise with neither their first nor last part fastest."""
    rows = (" ".join(map(plain, cells)) for cells in zip(*(c.cells for c in columns), strict=True))
    keys = [
        [part.zfill(15) if part.isdecimal() else part for part in re.split(r"(\d+)", own)]
        for own in rows
    ]
    is_rising = any(own == sorted(own) for own in (keys, [key[::-1] for key in keys]))
    return not is_rising and len({*map(tuple, keys)}) == len(keys)


def _crosses_rows(grid: Sequence[Column], positions: np.ndarray | None) -> bool:
    """Whether the table's order would put one of a grid's rows across those of the array."""
    column = next((own for own in grid if re.fullmatch(r"row\w*|iy", own.name)), None)
    if column is None or len(grid) < 2:
        return False
    cells = np.array(column.cells)
    heights = np.r_[0, cells[1:] != cells[:-1]].cumsum()
    if positions is not None and len(axes := np.flatnonzero(np.ptp(positions, axis=0) > 0.01)) > 1:
        heights = positions[:, 1 if column.name == "iy" else axes[-1]]
    return any(np.ptp(heights[cells == own]) > 0.01 for own in {*cells})


def refuse_the_rest(sheet: Sheet, columns: Sequence[Column]) -> None:
    """Refuse each that varies, unless it is plainly a label, a grouping, a comment or a unit."""

    def is_harmless(own: Column) -> bool:
        is_whole = not own.is_numeric or all(re.fullmatch(r"-?\d*", plain(v)) for v in own.values)
        leads = bool(sheet.known) and not any(
            c.role for c in sheet.columns[: sheet.columns.index(own)]
        )
        names_rows = (
            leads and own.is_unique and (not own.is_numeric or counted(own.cells) is not None)
        )
        return not own.unit and (
            own.is_label or names_rows or bool(_GROUP.fullmatch(own.name) and is_whole)
        )

    varying = (own for own in columns if len(own.values) > 1 and not (own.is_comment or own.units))
    sheet.refuse([own for own in varying if not is_harmless(own)], "varies")
