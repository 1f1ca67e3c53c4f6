"""Tables that describe a feed: each element's subarray, and a matrix from channels to elements."""

from pathlib import Path

import numpy as np

from jaxsynth._io.tables.labels import is_label
from jaxsynth._io.tables.sheet import Sheet, Vocabulary
from jaxsynth._io.tables.weights import Elements, in_element_order, sheet_of
from jaxsynth._runtime.readings import noted

_SUBARRAYS = Vocabulary({"subarray": ["tile", "cluster", "channel"]}, "its header")
_ENTRIES = Vocabulary({"element": [], "channel": [], "re": ["real"], "im": ["imag"]}, "its header")


def read_subarrays(path: Path, elements: Elements) -> list[str]:
    sheet = sheet_of(path, elements, None, _SUBARRAYS)
    if "subarray" not in sheet.names or len(sheet.rows) != len(elements.positions):
        sheet.fail(f"needs a column subarray, with {len(elements.positions)} rows")
    sheet.describe(["subarray"])
    labels = sheet.texts("subarray")
    return [labels[row] for row in in_element_order(sheet, elements, sheet.others())]


def read_matrix(path: Path, elements: Elements) -> np.ndarray:
    """A column for each channel, or a row of element, channel, re and im for each entry."""
    sheet, count = sheet_of(path, elements, None, _ENTRIES), len(elements.positions)
    if sheet.names.keys() >= {"element", "channel", "re"}:
        return _from_entries(sheet, count)
    if len(sheet.rows) != count:
        sheet.fail(f"has {len(sheet.rows)} rows for {count} elements")
    labels = [k for k, own in enumerate(sheet.headings) if sheet.has_header and is_label(own)]
    for own in sheet.headings if sheet.has_header else ():
        if own.unit or {"re", "im", "real", "imag", "phase"} & {*own.words}:
            sheet.fail(f"{own.text!r} may be half a channel. Give each one column, as in 0.5-1j")
    noted(path, f"a column for each of {sheet.width - len(labels)} channels")
    matrix = np.array([_numbers(sheet, k) for k in range(sheet.width) if k not in labels]).T
    return matrix[np.argsort(sheet.column(labels[0])[0], kind="stable")] if labels else matrix


def _numbers(sheet: Sheet, column: int) -> np.ndarray:
    cells = [cell.lower().replace(" ", "").replace("i", "j") for cell in sheet.texts(column)]
    if not any("j" in cell for cell in cells):
        return sheet.column(column)[0]
    try:
        return np.array([complex(cell) for cell in cells])
    except ValueError:
        sheet.fail("holds a cell that is not a complex number, such as 0.5-1j")


def _from_entries(sheet: Sheet, count: int) -> np.ndarray:
    element, names = sheet.column("element")[0], sheet.texts("channel")
    kind = int if all(map(str.isdecimal, names)) else str
    channel = np.unique(np.array(names, kind), return_inverse=True)[1]
    if not np.isin(element, np.arange(count)).all():
        sheet.fail(f"numbers its elements otherwise than from 0 to {count - 1}. Correct them")
    if len(np.unique(np.c_[element, channel], axis=0)) < len(element):
        sheet.fail("gives one entry twice. Keep one")
    for column in sheet.others():
        sheet.refuse(column, "change the entries")
    sheet.describe(list(sheet.names))
    matrix = np.zeros((count, channel.max() + 1), complex)
    imaginary = sheet.column("im")[0] if "im" in sheet.names else 0
    matrix[element.astype(int), channel] = sheet.column("re")[0] + 1j * imaginary
    return matrix
