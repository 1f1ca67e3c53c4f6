"""Tables that describe a feed: each element's subarray, and a matrix from channels to elements."""

from pathlib import Path

import numpy as np

from jaxsynth._io.tables.elements import Elements
from jaxsynth._io.tables.labels import groups_in
from jaxsynth._io.tables.positions import AXES
from jaxsynth._io.tables.sheet import HEADER, Sheet, Vocabulary, by_names

_SUBARRAYS = Vocabulary(by_names(AXES | {"subarray": "tile cluster channel"}), HEADER)
_ENTRIES = Vocabulary(by_names({"element": "", "channel": "", "re": "real", "im": "imag"}), HEADER)


def read_subarrays(path: Path, elements: Elements) -> list[str]:
    if "subarray" not in (sheet := elements.sheet(path, _SUBARRAYS)):
        sheet.fail("needs a column subarray")
    sheet.describe()
    sheet.note(f"{len({*(names := groups_in(sheet, 'subarray'))})} subarrays")
    return [names[row] for row in elements.rows_in(sheet)]


def read_matrix(path: Path, elements: Elements) -> np.ndarray:
    """A column for each channel, or a row of element, channel, re and im for each entry."""
    sheet, count = elements.sheet(path, _ENTRIES), len(elements.positions)
    if sheet.known.keys() >= {"element", "channel", "re"}:
        return _from_entries(sheet, count)
    channels = [own for own in sheet.columns if not (own.is_label or own.is_comment)]
    for own in (
        c for c in channels if c.unit or {"re", "im", "real", "imag", "phase"} & {*c.words}
    ):
        sheet.fail(f"{own.text!r} may be half a channel. Give each one column, as in 0.5-1j")
    for column in sheet.columns:
        column.role = "channel" * (column in channels)
    sheet.note(f"a column for each of {len(channels)} channels")
    each = (sheet.numbers(c)[0] if (z := sheet.complexes(c)) is None else z for c in channels)
    return np.transpose([*each])[elements.rows_in(sheet)]


def _from_entries(sheet: Sheet, count: int) -> np.ndarray:
    element, names = sheet.numbers(sheet["element"])[0], groups_in(sheet, "channel")
    kind = int if all(map(str.isdecimal, names)) else str
    channel = np.unique(np.array(names, kind), return_inverse=True)[1]
    if not np.isin(element, np.arange(count)).all():
        sheet.fail(f"numbers its elements otherwise than from 0 to {count - 1}. Correct them")
    if len(np.unique(np.c_[element, channel], axis=0)) < len(element):
        sheet.fail("gives one entry twice. Keep one")
    sheet.refuse([own for own in sheet.others if not own.is_comment], "may change the entries")
    sheet.describe()
    matrix = np.zeros((count, channel.max() + 1), complex)
    real, *imaginary = (sheet.numbers(own)[0] for own in sheet.having("re", "im"))
    matrix[element.astype(int), channel] = real + 1j * sum(imaginary)
    return matrix
