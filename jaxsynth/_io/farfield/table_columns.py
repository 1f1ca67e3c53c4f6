"""A range's or a scanner's table: columns for each element, and cells where nothing came."""

import copy
import re
from collections import defaultdict

from jaxsynth._io.farfield.table_levels import title_of
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._runtime.readings import noted

# An element's number in a heading. dB20, 2 GHz and phi = 0 hold none.
_NUMBER = re.compile(
    r"(?:(?<![a-z])(?:el(?:em(?:ent)?)?|port|ant(?:enna)?|ch(?:annel)?|[rt]x|[ep])[ _#-]*"
    r"|(?<![\d.s])(?<!db)(?!\d+\s*(?:[kmg]?hz|deg|°)))(\d+)(?![\d.])",
    re.I,
)
# An analyser drives its port 1, so S21 is the first element's.
_TRANSMISSION = re.compile(r"(?<![a-z])s(\d+),?1(?!\d)", re.I)
_PHASE = re.compile(r"phase|^(ang|arg|pha$|phs|deg(rees)?$|rad$)")
_NOTHING = {"", "nan", "n/a", "#n/a", "na", "-", "--", "---"}
_PLACES = {"theta", "phi", "azimuth", "elevation", "angle", "u", "v", "frequency", "port"}


def by_element(sheet: Sheet) -> dict[str | None, Sheet]:
    """A sheet for each number, if the same headings come with each of 1, 2 and so on."""
    groups = defaultdict[int, dict[int, str]](dict)
    for k, own in enumerate(sheet.headings):
        if found := _TRANSMISSION.search(own.text):
            groups[int(found[1]) - 1][k] = _TRANSMISSION.sub("S21", own.text)
        elif "=" not in own.text and (found := _NUMBER.search(own.text)):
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


def phases_beside(sheet: Sheet, level: int) -> list[int]:
    """The columns of phase, by their names or by the level's own. Any other angle may be one."""
    found = []
    for column in sheet.others():
        own, is_angle = column.heading, column.heading.unit in ("deg", "rad")
        if _PHASE.search(own.name) or (is_angle and own.name == sheet.headings[level].name):
            found.append(sheet.headings.index(own))
        elif is_angle and len(column.values) > 1:
            sheet.refuse(column, "be the phase")
    return found


def without_gaps(sheet: Sheet) -> Sheet:
    """Less the rows that lack a part of the field."""
    parts = [k for name, k in sheet.names.items() if name not in _PLACES]
    for column in sheet.others():
        k = sheet.headings.index(own := column.heading)
        if (title_of(k, own).quantity or _PHASE.search(own.name)) and column.is_numeric:
            parts.append(k)
    gone = {n for k in parts for n, cell in enumerate(sheet.texts(k)) if cell.lower() in _NOTHING}
    if not gone or len(gone) == len(sheet.rows):
        return sheet
    noted(sheet.path, "rows with an empty cell are left out")
    sheet = copy.copy(sheet)
    sheet.rows = [row for n, row in enumerate(sheet.rows) if n not in gone]
    return sheet
