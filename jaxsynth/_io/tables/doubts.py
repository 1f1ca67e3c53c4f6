"""Signs, in a table's titles and numbers, that it may mean something else than it seems to."""

import re
from collections.abc import Sequence

import numpy as np

# Words that speak of a whole table, and those that speak of its lengths.
GENERAL = r"(\W|\b(all|the|are|is|in|and|units?|values?|data|given|notes?|numbers|angles?)\b)*"
ABOUT_LENGTHS = r"posit|coord|dimension|locat|layout|geometr|\bunit[sé]?\b|einheit|\b[xyz]{1,3}\b"
_NOT_ONE = r"\b\D{0,12}(?!1(\.0*)?(?![\d.e:]))\d"
_MULTIPLIER = re.compile(
    rf"\b(?P<word>scal(e|ed|ing)|factor|multipl(y|ied|ier)|divided?){_NOT_ONE}"
    r"|(?<![\d ]) *[×x*] ?10\^"
)
_ABOUT_VALUES = rf"{ABOUT_LENGTHS}|length|conver|correct|calib|phase"
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")
# Angles with no unit that all lie under this may be radians.
ONE_TURN = 6.3
# Phases in degrees that were typed, or that a phase shifter sets, are multiples of one of these.
_ROUND_DEGREES = (0.5, 360 / 1024)
# Phases that span this much, inside one turn of 360, were wrapped as degrees.
_WRAPPED_SPAN = 300


def may_scale(title: str) -> bool:
    """Whether it gives the table a multiplier. A fill factor, or the like, is none."""
    for clause in re.split(r"[;,]|\. ", title.lower()):
        if match := _MULTIPLIER.search(clause):
            subject = clause[: match.start()]
            is_ours = re.fullmatch(GENERAL, subject) or re.search(_ABOUT_VALUES, subject)
            if is_ours or match["word"] != "factor":
                return True
    return False


def whole_beside_grouped(columns: Sequence[Sequence[str]]) -> tuple[str, str] | None:
    """A column's largest whole number and one such as 1.000, if no point is surely decimal."""
    if any("." in cell and not _GROUPED.fullmatch(cell) for cells in columns for cell in cells):
        return None
    pairs = [
        (max(whole, key=lambda cell: abs(float(cell))), grouped)
        for cells in columns
        if (grouped := next((cell for cell in cells if "." in cell), None))
        and (whole := [cell for cell in cells if re.fullmatch(r"[-+]?\d+", cell)])
    ]
    return max(pairs, key=lambda pair: abs(float(pair[0])), default=None)


def may_be_unwrapped_radians(phases: np.ndarray) -> bool:
    """Whether phases are not round, are not wrapped at 360, and lie within 2π of each other."""
    values, jump = np.unique(phases), abs(np.diff(phases)).max(initial=0)
    if len(values) < 2 or any(not (values % step).any() for step in _ROUND_DEGREES):
        return False
    is_wrapped = abs(values).max() <= 360 and np.ptp(values) > _WRAPPED_SPAN and jump > 180
    return bool(not is_wrapped and np.median(np.diff(values)) < ONE_TURN)
