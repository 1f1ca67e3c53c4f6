"""Columns that label the elements, and the order that they put a table's rows in."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from jaxsynth._io.tables.headings import Heading
from jaxsynth._io.tables.sheet import Column, Sheet
from jaxsynth._runtime.readings import unsettled

_THINGS = r"(el(em(ent)?)?|ant(enna)?|port|source|mic(rophone)?|sensor)?"
_LABEL = re.compile(rf"{_THINGS}(n|i|no|nr|num|number|id|idx|index|name|label)?")
_SIGNED = re.compile(r"(-?\d{1,15})([.,]0*)?")
_ANOTHER_ORDER = "put the rows in another order"


def is_label(heading: Heading) -> bool:
    """Whether a heading says that its column labels the elements."""
    return bool(_LABEL.fullmatch(heading.name) if heading.name else heading.text == "#")


def plain(label: str) -> str:
    """A label as it compares: in any case, and 3.0 or 03 as 3."""
    whole = re.fullmatch(r"\+?0*(\d+)([.,]0*)?", label)
    if not whole and re.fullmatch(r"\d\.\d+e\+?0?\d", label, re.I) and float(label) % 1 == 0:
        return f"{float(label):.0f}"
    return whole[1] if whole else " ".join(unicodedata.normalize("NFC", label).casefold().split())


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


def matched(labels: Sequence[str], known: Sequence[str]) -> np.ndarray | None:
    """The row of each known label, if the two are one set."""
    for form in (str, plain):
        rows = {form(label): row for row, label in enumerate(labels)}
        wanted = [form(label) for label in known]
        if len(rows) == len(labels) == len(wanted) and rows.keys() == set(wanted):
            return np.array([rows[label] for label in wanted])
    return None


def numbering_of(labels: Sequence[Column]) -> tuple[np.ndarray, Column] | None:
    """The rows in the order of the column that numbers them, if that is not their own order.

    Of several such columns, one that agrees with the rows is the elements', and the rest wiring.
    """
    orders = [
        (order, column)
        for column in sorted(labels, key=lambda column: not column.is_numeric)
        if is_label(column.heading) and (order := _sorted_by(column)) is not None
    ]
    if not orders or any((np.diff(order) == 1).all() for order, _ in orders):
        return None
    return orders[0]


def order_of(sheet: Sheet, known: Sequence[Column]) -> tuple[np.ndarray, Column | None]:
    """The row of each element, and the column that says so. `known` labels the array's."""
    others = sheet.others()
    if found := _by_name(others, known) or _by_number(sheet, others, known):
        return found
    for column in others:
        is_unique = len(column.values) == len(column.cells) and not column.is_comment
        is_named = not column.is_numeric and any(column.values & own.values for own in known)
        if is_unique and not column.heading.unit and (is_named or not _rises(column)):
            sheet.refuse(column, _ANOTHER_ORDER)
    _check_grid(sheet, others)
    if numbering := numbering_of([column for column in known if column.is_numeric]):
        unsettled(
            sheet.path,
            f"its rows may follow those of the array's table, or its {numbering[1].heading.text!r}."
            " Add that column here",
        )
    return np.arange(len(sheet.rows)), None


def _by_name(others: Sequence[Column], known: Sequence[Column]) -> tuple[np.ndarray, Column] | None:
    """By the column that holds the very labels that the array has."""
    for column in sorted(others, key=lambda column: column.is_numeric):
        for own in known:
            is_alike = own.heading.name == column.heading.name or not column.is_numeric
            is_alike |= is_label(column.heading) and is_label(own.heading)
            if is_alike and (order := matched(column.cells, own.cells)) is not None:
                return order, column
    return None


def _by_number(
    sheet: Sheet, others: Sequence[Column], known: Sequence[Column]
) -> tuple[np.ndarray, Column] | None:
    """By the column that numbers the elements. Several must agree."""
    declared = [column for column in others if is_label(column.heading)]
    for column in declared:
        _check_labels(sheet, column, known)
    orders = [(order, column) for column in declared if (order := _sorted_by(column)) is not None]
    if not orders:
        return None
    first, column = orders[0]
    for _, other in (pair for pair in orders if (pair[0] != first).any()):
        sheet.fail(
            f"{column.heading.text!r} and {other.heading.text!r} put the rows in different "
            f'orders. Name one of them "skip" in {sheet.key}'
        )
    return first[_ranks(sheet, column, known)], column


def _ranks(sheet: Sheet, column: Column, known: Sequence[Column]) -> np.ndarray:
    """Each element's place in the count that `column` makes."""
    if (numbering := numbering_of(known)) is None:
        return np.arange(len(sheet.rows))
    order, own = numbering
    if own.is_numeric and column.is_numeric:
        return np.argsort(order)
    doubt = f"{column.heading.text!r} may count the array's rows, or go by its {own.heading.text!r}"
    unsettled(sheet.path, f"{doubt}. Give both tables the same labels")
    return np.arange(len(sheet.rows))


def _sorted_by(column: Column) -> np.ndarray | None:
    """The rows in the order of whole numbers, or of labels that count up, such as E1 and E2."""
    found = [_SIGNED.fullmatch(plain(cell)) for cell in column.cells]
    if all(found):
        return np.argsort([int(own[1]) for own in found if own], kind="stable")
    return counted(column.cells)


def _check_labels(sheet: Sheet, column: Column, known: Sequence[Column]) -> None:
    """Refuse labels that should be the array's names and are not, and numbers that repeat."""
    labels, has_numbers = (
        {plain(cell) for cell in column.cells},
        numbers_in(column.cells) is not None,
    )
    for own in (own for own in known if is_label(own.heading) and not own.is_numeric):
        names = {plain(cell) for cell in own.cells}
        if not column.is_numeric and (labels & names or not has_numbers):
            odd = min(labels - names, default=None)
            fault = f"{odd!r}, which no element is called" if odd else "one element twice"
            remedy = f'Correct it, or name it "skip" in {sheet.key}'
            sheet.fail(f"{column.heading.text!r} names {fault}. {remedy}")
    if (has_numbers or column.is_numeric) and len(labels) < len(column.cells):
        sheet.fail("gives one element number twice. Give each element one row")


def _rises(column: Column) -> bool:
    """In alphabetical order, with the numbers in its cells in order of size."""
    keys = [re.sub(r"\d+", lambda own: own[0].zfill(15), plain(cell)) for cell in column.cells]
    numbers = numbers_in(column.cells)
    return keys == sorted(keys) or (numbers is not None and is_rising(numbers))


def _check_grid(sheet: Sheet, others: Sequence[Column]) -> None:
    """Refuse two unknown columns that count a grid's rows and columns out of order."""
    grid = [
        (column, numbers)
        for column in others
        if not column.heading.unit
        and 1 < len(column.values) < len(column.cells)
        and (numbers := numbers_in(column.cells)) is not None
        and np.ptp(numbers) < len(column.values)
    ]
    if len(grid) == 2:
        pairs = np.hstack([own for _, own in grid])
        if len(np.unique(pairs, axis=0)) == len(pairs) and not is_rising(pairs):
            sheet.refuse(grid[0][0], _ANOTHER_ORDER)
