"""Columns that label the elements, and the order that they put a table's rows in."""

import re
from collections.abc import Sequence

import numpy as np

from jaxsynth._io.tables.headings import Heading
from jaxsynth._io.tables.sheet import Column, Sheet

_THINGS = r"(el(em(ent)?)?|ant(enna)?|port|source|mic(rophone)?|sensor)?"
_LABEL = re.compile(rf"{_THINGS}(n|i|no|nr|num|number|id|idx|index|name|label)?")
_GROUPS = r"sub|group|tile|panel|row|col|ring|layer|bank|board|chip|pol|side|^i[xyz]$"
_SWITCHES = {"true", "false", "yes", "no", "y", "n", "on", "off", "enabled", "disabled", "x", ""}


def is_label(heading: Heading) -> bool:
    """Whether a heading says that its column labels the elements."""
    return bool(_LABEL.fullmatch(heading.name) if heading.name else heading.text == "#")


def plain(label: str) -> str:
    """A label as it compares: in any case, and 3.0 or 03 as 3."""
    whole = re.fullmatch(r"\+?0*(\d+)([.,]0*)?", label)
    if not whole and re.fullmatch(r"\d\.\d+e\+?0?\d", label, re.I) and float(label) % 1 == 0:
        return f"{float(label):.0f}"
    return whole[1] if whole else " ".join(label.casefold().split())


def numbers_in(labels: Sequence[str]) -> np.ndarray | None:
    """Shape (rows, k): the whole numbers that vary in labels of one form, such as E1 or A[1,2]."""
    parts = [re.split(r"(\d{1,15})", plain(label)) for label in labels]
    is_decimal = any(
        re.fullmatch(r"[-+]?\d*[.,]\d+(e.*)?|-\d+", label) for label in map(plain, labels)
    )
    if is_decimal or len({tuple(own[::2]) for own in parts}) > 1 or len(parts[0]) == 1:
        return None
    numbers = np.array([own[1::2] for own in parts], int)
    varying = np.ptp(numbers, axis=0) > 0
    return numbers[:, varying] if varying.any() else numbers[:, :1]


def counted(labels: Sequence[str]) -> np.ndarray | None:
    """The rows in the order of their labels, if those count up one by one in some order."""
    numbers = numbers_in(labels)
    if numbers is None or numbers.shape[1] > 1 or (np.diff(np.sort(numbers[:, 0])) != 1).any():
        return None
    return np.argsort(numbers[:, 0])


def is_rising(numbers: np.ndarray) -> bool:
    """Whether rows of numbers are in order, with the first or the last running fastest."""
    rows = np.arange(len(numbers))
    return any((np.lexsort(keys) == rows).all() for keys in (numbers.T, numbers.T[::-1]))


def refuse_switches(sheet: Sheet) -> None:
    """Refuse a column that may switch some elements off."""
    for column in sheet.others():
        values = {plain(value) for value in column.values} if len(column.values) < 5 else set()
        is_binary = values == {"0", "1"} and not re.search(_GROUPS, column.heading.name)
        is_switch = is_binary or (values <= _SWITCHES and values != {"x", "y"})
        if len(values) > 1 and is_switch and not is_label(column.heading) and column.heading.name:
            sheet.refuse(column, "switch elements off")


def matched(labels: Sequence[str], known: Sequence[str]) -> np.ndarray | None:
    """The row of each known label, if the two are one set."""
    for form in (str, plain):
        rows = {form(label): row for row, label in enumerate(labels)}
        wanted = [form(label) for label in known]
        if len(rows) == len(labels) == len(wanted) and rows.keys() == set(wanted):
            return np.array([rows[label] for label in wanted])
    return None


def order_of(sheet: Sheet, known: Sequence[Column]) -> tuple[np.ndarray, Column | None]:
    """The row of each element, and the column that says so. `known` labels the array's."""
    others = sheet.others()
    declared = [column for column in others if is_label(column.heading)]
    for column in sorted(others, key=lambda column: column.is_numeric):
        for own in known:
            is_alike = own.heading.name == column.heading.name or not column.is_numeric
            is_alike |= column in declared and is_label(own.heading)
            if is_alike and (order := matched(column.cells, own.cells)) is not None:
                return order, column
    orders = [(order, c) for c in declared if (order := _by_number(sheet, c, known)) is not None]
    for order, column in orders[1:]:
        if (order != orders[0][0]).any():
            sheet.fail(
                f"{orders[0][1].heading.text!r} and {column.heading.text!r} put the rows in "
                f'different orders. Name one of them "skip" in {sheet.key}'
            )
    if orders:
        return orders[0]
    for column in (c for c in others if not c.is_numeric and len(c.values) == len(c.cells)):
        is_garbled = sheet.is_legacy and not "".join(column.cells).isascii()
        if any(is_garbled or column.values & own.values for own in known if not own.is_numeric):
            sheet.refuse(column, "name the elements, though its names differ from theirs")
    _refuse_other_orders(sheet, others)
    return np.arange(len(sheet.rows)), None


def _by_number(sheet: Sheet, column: Column, known: Sequence[Column]) -> np.ndarray | None:
    name, labels = column.heading.text, {plain(cell) for cell in column.cells}
    for own in (own for own in known if is_label(own.heading) and not own.is_numeric):
        names = {plain(cell) for cell in own.cells}
        if not column.is_numeric and (labels & names or numbers_in(column.cells) is None):
            odd = min(labels - names, default=None)
            fault = f"{odd!r}, which no element is called" if odd else "one element twice"
            sheet.fail(f'{name!r} names {fault}. Correct it, or name it "skip" in {sheet.key}')
    if (numbers := numbers_in(column.cells)) is None:
        if column.is_numeric or any(re.search(r"\d", label) for label in labels):
            _refuse_if_unsorted(sheet, column)
        return None
    if len(labels) < len(column.cells):
        sheet.fail("gives one element number twice. Give each element one row")
    if column.is_numeric or counted(column.cells) is not None:
        return np.argsort(numbers[:, 0])
    if not is_rising(numbers):
        sheet.refuse(column, "put the rows in another order")
    return None


def _refuse_if_unsorted(sheet: Sheet, column: Column) -> None:
    """Labels of mixed forms, such as E1 and 2, must at least have rising numbers."""
    found = [re.findall(r"\d{1,15}", cell) for cell in column.cells]
    numbers = [int(own[0]) for own in found if len(own) == 1]
    if len(set(numbers)) == len(found) and numbers != sorted(numbers):
        sheet.refuse(column, "put the rows in another order")


def _refuse_other_orders(sheet: Sheet, others: Sequence[Column]) -> None:
    """Unknown columns that count the rows, alone or as a grid's rows and columns, out of order."""
    grid = []
    for column in (column for column in others if not column.heading.unit):
        if (numbers := numbers_in(column.cells)) is None:
            continue
        is_count = counted(column.cells) is not None or numbers.shape[1] > 1
        if is_count and len(column.values) == len(numbers) and not is_rising(numbers):
            sheet.refuse(column, "put the rows in another order")
        if 1 < len(column.values) < len(numbers) and np.ptp(numbers) < len(column.values):
            grid.append((column, numbers))
    if len(grid) == 2:
        numbers = np.hstack([own for _, own in grid])
        if len(np.unique(numbers, axis=0)) == len(numbers) and not is_rising(numbers):
            sheet.refuse(grid[0][0], "put the rows in another order")
