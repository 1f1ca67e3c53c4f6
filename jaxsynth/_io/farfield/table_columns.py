"""A range's or a scanner's table: columns for each element, and cells where nothing came."""

import copy
import re
from collections import defaultdict

from jaxsynth._io.farfield.table_levels import title_of
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._runtime.readings import noted

# An element's number in a heading. S21, dB20, 2 GHz and phi = 0 hold none.
_NUMBER = re.compile(
    r"(?:(?<![a-z])(?:el(?:em(?:ent)?)?|port|ant(?:enna)?|ch(?:annel)?|[ep])[ _#-]*|(?<![\d.s]))"
    r"(?<!db)(\d+)(?![\d.]|\s*(?:[kmg]?hz|deg|°))",
    re.I,
)
_NOTHING = {"", "nan", "n/a", "#n/a", "na", "-", "--", "---"}
_PLACES = {"theta", "phi", "azimuth", "elevation", "angle", "u", "v", "frequency", "port"}


def by_element(sheet: Sheet) -> dict[str | None, Sheet]:
    """A sheet for each number, if the same headings come with each of 1, 2 and so on."""
    groups = defaultdict[int, dict[int, str]](dict)
    for k, own in enumerate(sheet.headings):
        if "=" not in own.text and (found := _NUMBER.search(own.text)):
            rest = f"{own.text[: found.start()]} {own.text[found.end() :]}".strip(" _:-")
            has_unit = own.unit in rest.lower()
            groups[int(found[1])][k] = rest if has_unit else f"{rest} [{own.unit}]"
    numbers, forms = sorted(groups), {tuple(sorted(own.values())) for own in groups.values()}
    if len(numbers) < 2 or len(forms) > 1 or numbers[0] > 1 or "port" in sheet.names:
        return {None: sheet}
    if numbers[-1] - numbers[0] >= len(numbers):
        sheet.fail("has columns for each element, and skips a number. Give every element's")
    noted(sheet.path, f"columns for each of {len(numbers)} elements")
    skipped = {k: "skip" for own in groups.values() for k in own}
    return {f"{number}": sheet.renamed(skipped | groups[number]) for number in numbers}


def without_gaps(sheet: Sheet) -> Sheet:
    """Less the rows that lack a part of the field."""
    parts = [k for name, k in sheet.names.items() if name not in _PLACES]
    for column in sheet.others():
        k = sheet.headings.index(own := column.heading)
        if (title_of(k, own).quantity or own.name.startswith("phase")) and column.is_numeric:
            parts.append(k)
    gone = {n for k in parts for n, cell in enumerate(sheet.texts(k)) if cell.lower() in _NOTHING}
    if not gone or len(gone) == len(sheet.rows):
        return sheet
    noted(sheet.path, "rows with an empty cell are left out")
    sheet = copy.copy(sheet)
    sheet.rows = [row for n, row in enumerate(sheet.rows) if n not in gone]
    return sheet
