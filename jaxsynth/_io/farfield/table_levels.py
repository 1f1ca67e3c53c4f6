"""A table's column of levels. Every word of its heading counts, since one may invert it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsynth._io.farfield.frequencies import FREQUENCY
from jaxsynth._io.farfield.levels import DIPOLE_DBI, SAME_DB, UNKNOWN, Gain, Level, assumed, fitted
from jaxsynth._io.tables.columns import VOLTS, Column, Measure, unit_named
from jaxsynth._io.tables.sheet import ABOUT_LEVELS, Sheet
from jaxsynth._runtime.errors import InputError

# A level of more dB than this is some other quantity, and would overflow.
MOST_DB = 2000
# A longer run of marks is a shadow. The samples beside a true null are this many dB down.
_LONGEST_LOST, _DIP_DB = 3, 10
_PART = r"theta|phi|[lr]hcp|tot(?:al)?"
# What a word may say. The quantities come first, the most telling at the top.
_MEANINGS = {
    "realised": r"reali[sz]ed|g?rlz",
    "gain": rf"gain|^g(?=$|{_PART})",
    "directivity": r"directivity|dir|^d$",
    "power": r"level|power|pattern",
    "field": rf"amplitude|ampl?|field|strength|r?e(?={_PART})|^r?e$|efield",
    "size": r"magnitude|mag|abs(?:olute)?|s21|s12",
    "loss": r"loss|attenuation|atten",
    "relative": r"normali[sz]ed|normalize|norm|relative|rel",
    "part": _PART,
    "idle": r"co|pol(?:ar)?|measured|simulated|antenna|element|radiation|far|value|^(?:of|in|at)$",
}
_QUANTITIES = list(_MEANINGS)[:7]
_GAINS = dict(zip(_QUANTITIES, Gain, strict=False))
_WORD = re.compile("|".join(f"(?P<{name}>{words})" for name, words in _MEANINGS.items()))
_DECIBEL = re.compile(
    r"d[bB](?:10|20)?(i[cl]?|d|m|c|fs|sm|spl|\(?[mµμu]?[vw](?:/m)?\)?)?(?-i:(?![a-z]))", re.I
)
_ISOTROPIC = {"dbi": 0.0, "dbic": 0.0, "dbil": 0.0, "dbd": DIPOLE_DBI}
_LINEAR = (*VOLTS, "w", "mw")
# As HFSS lists a trace's variables after its name: Freq='2.4GHz' Phi='0deg'.
_SETTING = r"[\w$]+\s*=\s*'?[^\s']*'?"


class Title(NamedTuple):
    """What a heading says of its column."""

    column: Column
    meanings: frozenset[str]
    unit: str
    unknown: tuple[str, ...]

    @property
    def quantity(self) -> str | None:
        named = [name for name in _QUANTITIES if name in self.meanings]
        if "loss" in named:
            return "loss"
        if self.unit in _ISOTROPIC and not self.meanings & _GAINS.keys():
            return "gain"
        return named[0] if named else "power" if self.unit.startswith("db") else None

    @property
    def is_sure(self) -> bool:
        """Whether more must mean stronger. No loss is given in dBi or dBm."""
        return not self.unknown or self.unit in (*_ISOTROPIC, "dbm", "dbw")


def title_of(own: Column) -> Title:
    text = FREQUENCY.sub(lambda m: " " if m["unit"] else m[0], re.sub(_SETTING, " ", own.text))
    unknown = ["-"] if re.search(r"(^|[\[(])\s*-\s*\w", text) else []
    units = [re.sub(r"[()]|10|20", "", match[0].lower()) for match in _DECIBEL.finditer(text)]
    meanings = set()
    for word in re.findall(r"[^\W_]+", _DECIBEL.sub(" ", text).lower().replace("v/m", "v")):
        if unit_named(word) in _LINEAR:
            units.append(unit_named(word))
        elif _WORD.sub("", word):
            unknown.append(word)
        meanings |= {match.lastgroup or "" for match in _WORD.finditer(word) if word not in unknown}
    if own.unit in Measure.LEVEL.value:
        units.append(own.unit)
    unit = max(units, key=lambda unit: (unit.startswith("db"), len(unit)), default="")
    return Title(own, frozenset(meanings), unit, tuple(unknown))


def _candidates(sheet: Sheet) -> list[Title]:
    spare = (c for c in sheet.others if c.is_numeric and c.unit not in Measure.ANGLE.value)
    titles = (title_of(own) for own in spare if not re.search("phase|ratio|^skip$", own.name))
    return [own for own in titles if own.quantity]


def _best(titles: Sequence[Title]) -> list[Title]:
    """Those of the most telling quantity, and of these the understood and the total."""
    for quantity in _QUANTITIES:
        if found := [own for own in titles if own.quantity == quantity and own.is_sure]:
            found = [own for own in found if not own.unknown] or found
            return [own for own in found if "tot" in own.column.text.lower()] or found
    return []


def _is_whole(found: Sequence[Title]) -> bool:
    """Whether they are one level, or the two polarisations of one."""
    names = {own.column.text.lower() for own in found}
    rests = {re.sub(r"theta|phi|[lr]hcp|\W", "", name) for name in names}
    return len(found) == 1 or (len(found) == len(names) == 2 and len(rests) == 1)


def level_columns(sheet: Sheet) -> list[Title]:
    """One column of the whole level, or those of its two polarisations."""
    if len(both := sheet.having("mag_theta", "mag_phi")) == 2:
        return [*map(title_of, both)]
    found, where = _best(titles := _candidates(sheet)), f"in its header or in {sheet.key}"
    for own in titles * (not found):
        fault = (
            f"{own.unknown[0]!r} in {own.column.text!r} is not understood, so it may be no level"
        )
        sheet.fail(f"{fault}. Name the column gain_dbi, level_db or loss_db, {where}")
    if not found:
        parts = "re_etheta, im_etheta, re_ephi and im_ephi, or mag_ and phase_ in their place"
        sheet.fail(f"has no field. Give the columns {parts}, or gain_dbi")
    if not _is_whole(found):
        listed = ", ".join(own.column.text for own in found)
        sheet.fail(f'has several levels: {listed}. Name all but one "skip", {where}')
    losses = (own.column for own in titles if own.quantity == "loss" and own not in found)
    sheet.refuse([own for own in losses if not own.is_idle], "may correct the levels")
    return found


class Gains(NamedTuple):
    """Columns that give the whole gain beside a complex field."""

    columns: list[Column]
    dbi: np.ndarray
    kind: Gain

    def level(self, field: np.ndarray, rows: list[int]) -> Level:
        # Fields with no polarisation are no solver's volts, so only their gain scales them.
        level = fitted(field, self.dbi[rows], self.kind)
        return level._replace(tells_drive=level.tells_drive or field.shape[1] == 1)


def gains_beside(sheet: Sheet) -> Gains | None:
    """The field stands without them, so a column at fault is only noted."""
    if not _is_whole(found := _best([own for own in _candidates(sheet) if own.quantity in _GAINS])):
        return None
    try:
        size, level = sizes(sheet, found)
    except InputError:
        sheet.note(f"{found[0].column.text!r} cannot be read as a gain")
        return None
    dbi, kind = 20 * np.log10(size + 1e-300) + (level.unit_db or 0), _GAINS[found[0].quantity or ""]
    return None if level.unit_db is None else Gains([own.column for own in found], dbi, kind)


def sizes(sheet: Sheet, titles: Sequence[Title]) -> tuple[np.ndarray, Level]:
    """The field's magnitude from these columns together, and its absolute level."""
    parts, units = zip(*(_root_power(sheet, own) for own in titles), strict=True)
    size = np.hypot.reduce(parts, axis=0)
    if len(set(units)) > 1 and any(unit.startswith("db") for unit in units):
        sheet.fail(f"has levels in {' and in '.join(units)}. Give both in one unit")
    own = titles[0]._replace(unit=(unit := units[0]))
    if "relative" in own.meanings:
        return size, Level(None, "it is normalised")
    if own.quantity not in _GAINS:
        return size, of_fields(sheet, [title.column for title in titles])
    if unit not in (*_ISOTROPIC, "db", "linear"):
        return size, UNKNOWN
    peak_db = 20 * np.log10(size.max() or 1)
    if unit not in _ISOTROPIC:
        # A bare gain that stays under 0 dB may be against another cut's peak, or uncalibrated.
        is_bare = own.quantity == "gain" and "part" not in own.meanings
        if abs(peak_db) < SAME_DB or (is_bare and peak_db < 0) or _is_said_normalised(sheet):
            return size, Level(None, "its gain is not in dBi and may be normalised")
    return size, Level(_ISOTROPIC.get(unit, 0.0), _GAINS[own.quantity].value)


def _is_said_normalised(sheet: Sheet) -> bool:
    return any(re.search(r"normali[sz]ed", title, re.I) for _, title in sheet.titles)


def of_fields(sheet: Sheet, columns: Sequence[Column]) -> Level:
    """Fields have a level if they are in dBi, or are HFSS's rE in volts or in dB of a volt."""
    titles = [*map(title_of, columns)]
    units = {own.unit for own in titles}
    if len(units) == 1 and units <= _ISOTROPIC.keys():
        return Level(_ISOTROPIC[titles[0].unit], Gain.ACCEPTED.value)
    is_named = all(re.search(rf"(?<![a-z])re({_PART})", own.text.lower()) for own in columns)
    if is_named and units <= {"v", "mv", "uv", "db", "dbv"} and not _is_said_normalised(sheet):
        return assumed(1, "HFSS")
    return UNKNOWN


def _refuse_lost(sheet: Sheet, levels: np.ndarray, name: str) -> None:
    """Loggers write -999 for a lost reading. NEC's -999.99 is a null, if it lies in a dip."""
    for first, end in np.flatnonzero(np.diff(np.r_[False, levels <= -999, False])).reshape(-1, 2):
        if first and end < min(len(levels), first + _LONGEST_LOST + 1):
            is_sheer = min(levels[first - 1], levels[end]) > levels.max() - _DIP_DB
            if is_sheer or levels[first] in (-999, -9999):
                remedy = "Write -200 for a null, or leave the cell empty"
                doubt = f"{levels[first]:g} in {name!r} may be a null, or a reading that was lost"
                return sheet.unsettled_at(sheet.lines[first], f"{doubt}. {remedy}")


def _root_power(sheet: Sheet, own: Title) -> tuple[np.ndarray, str]:
    (values, unit), text = sheet.numbers(own.column), own.column.text
    unit, where = (
        own.unit or unit * (unit in Measure.LEVEL.value),
        f"in its header or in {sheet.key}",
    )
    is_field = own.quantity in ("field", "size") or (
        own.quantity == "power" and "field" in own.meanings and "power" not in text.lower()
    )
    unit = unit or sheet.stated(Measure.LEVEL, ABOUT_LEVELS, usual="linear" if is_field else "db")
    unit = unit or "db" * bool(values.min() < 0 and not is_field)
    if own.quantity == "loss":
        if unit != "db" or not 0 < values.max() < MOST_DB or -values.min() > values.max():
            sheet.fail(
                f"{text!r} is not a loss in positive dB. Name it loss_db or level_db, {where}"
            )
        sheet.note("levels as a loss in db")
        return 10 ** (-values / 20), unit
    if unit.startswith("db") and values.max() < MOST_DB:
        sheet.note(f"levels in {unit}")
        _refuse_lost(sheet, values, text)
        return 10 ** (values / 20), unit
    if values.min() < 0 or not (unit or is_field) or unit not in _LINEAR:
        name = own.column.name
        sheet.fail(f"{text!r} may be in dB or linear. Name it {name}_db or {name}_linear, {where}")
    is_field = unit in ("v", "mv", "uv") or (is_field and unit not in ("w", "mw"))
    sheet.note(f"levels as linear {'fields' if is_field else 'powers'}")
    return values * VOLTS.get(unit, 1) if is_field else np.sqrt(values), unit
