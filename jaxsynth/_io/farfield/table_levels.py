"""A table's column of levels. Every word of its heading counts, since one may invert it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsynth._io.farfield.frequencies import FREQUENCY
from jaxsynth._io.farfield.levels import DIPOLE_DBI, SAME_DB, UNKNOWN, Gain, Level, assumed
from jaxsynth._io.tables.headings import Heading, Measure, unit_named
from jaxsynth._io.tables.levels import ABOUT_LEVELS, VOLTS
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._runtime.readings import doubted, noted
from jaxsynth._runtime.reopening import refuse_anew

# A level of more dB than this is some other quantity, and would overflow.
MOST_DB = 2000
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

    column: int
    text: str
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


def title_of(column: int, own: Heading) -> Title:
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
    return Title(column, own.text, frozenset(meanings), unit, tuple(unknown))


def _candidates(sheet: Sheet) -> list[Title]:
    spare = set(range(sheet.width)) - set(sheet.names.values())
    titles = [title_of(k, sheet.headings[k]) for k in sorted(spare)]
    numeric = {column.heading for column in sheet.others() if column.is_numeric}
    return [
        own
        for own in titles
        if own.quantity
        and sheet.headings[own.column] in numeric
        and not re.search("phase|ratio|^skip$", sheet.headings[own.column].name)
        and sheet.headings[own.column].unit not in Measure.ANGLE.value
    ]


def _best(titles: Sequence[Title]) -> list[Title]:
    """Those of the most telling quantity, and of these the understood and the total."""
    for quantity in _QUANTITIES:
        if found := [own for own in titles if own.quantity == quantity and own.is_sure]:
            found = [own for own in found if not own.unknown] or found
            return [own for own in found if "tot" in own.text.lower()] or found
    return []


def _is_whole(found: Sequence[Title]) -> bool:
    """Whether they are one level, or the two polarisations of one."""
    names = {own.text.lower() for own in found}
    rests = {re.sub(r"theta|phi|[lr]hcp|\W", "", name) for name in names}
    return len(found) == 1 or (len(found) == len(names) == 2 and len(rests) == 1)


def level_columns(sheet: Sheet) -> list[Title]:
    """One column of the whole level, or those of its two polarisations."""
    if sheet.names.keys() >= {"mag_theta", "mag_phi"}:
        columns = sheet.names["mag_theta"], sheet.names["mag_phi"]
        return [title_of(k, sheet.headings[k]) for k in columns]
    titles = _candidates(sheet)
    if not (found := _best(titles)):
        for own in titles:
            sheet.fail(
                f"{own.unknown[0]!r} in {own.text!r} is not understood, so it may be no level. "
                f"Name the column gain_dbi, level_db or loss_db, in its header or in {sheet.key}"
            )
        sheet.fail(
            "has no field. Give the columns re_etheta, im_etheta, re_ephi and im_ephi, or mag_ and "
            "phase_ in their place, or gain_dbi"
        )
    if not _is_whole(found):
        sheet.fail(
            f"has several levels: {', '.join(own.text for own in found)}. Keep one, or name the "
            f'others "skip" in {sheet.key}'
        )
    losses = {own.text for own in titles if own.quantity == "loss" and own not in found}
    for column in (c for c in sheet.others() if c.heading.text in losses and not c.is_idle):
        sheet.refuse(column, "correct the levels")
    for own in (own for own in found if own.unknown):
        doubted(sheet.path, f"{own.text!r} is not understood in full, and is taken as the level")
    return found


def gain_columns(sheet: Sheet) -> list[Title]:
    """Those that give the whole gain beside a complex field, if any do."""
    found = _best([own for own in _candidates(sheet) if own.quantity in _GAINS])
    return found if found and _is_whole(found) else []


def sizes(sheet: Sheet, titles: Sequence[Title]) -> tuple[np.ndarray, Level]:
    """The field's magnitude from these columns together, and its absolute level."""
    parts, units = zip(*(_root_power(sheet, own) for own in titles), strict=True)
    size = np.hypot.reduce(parts, axis=0)
    if len(set(units)) > 1 and any(unit.startswith("db") for unit in units):
        sheet.fail(f"has levels in {' and in '.join(units)}. Give both in one unit")
    own, unit = titles[0]._replace(unit=units[0]), units[0]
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
    return size, Level(_ISOTROPIC.get(unit, 0.0), kind_of(own).value)


def kind_of(title: Title) -> Gain:
    return _GAINS[title.quantity or ""]


def _is_said_normalised(sheet: Sheet) -> bool:
    return any(re.search(r"normali[sz]ed", title, re.I) for _, title in sheet.titles)


def of_fields(sheet: Sheet, columns: Sequence[int]) -> Level:
    """Fields have a level if they are in dBi, or are HFSS's rE in volts or in dB of a volt."""
    titles = [title_of(k, sheet.headings[k]) for k in columns]
    units = {own.unit for own in titles}
    if len(units) == 1 and units <= _ISOTROPIC.keys():
        return Level(_ISOTROPIC[titles[0].unit], Gain.ACCEPTED.value)
    is_named = all(re.search(rf"(?<![a-z])re({_PART})", own.text.lower()) for own in titles)
    if is_named and units <= {"v", "mv", "uv", "db", "dbv"} and not _is_said_normalised(sheet):
        return assumed(1, "HFSS")
    return UNKNOWN


def _check_marks(sheet: Sheet, own: Title, levels_db: np.ndarray) -> None:
    """Loggers write these for a reading that was lost. NEC's -999.99 is a true null."""
    is_mark = np.isin(levels_db, (-999, -9999))
    if (is_alone := is_mark[1:-1] & ~is_mark[:-2] & ~is_mark[2:]).any():
        row = 1 + int(is_alone.argmax())
        refuse_anew(
            f"{sheet.path}, line {sheet.rows[row][0]}: {levels_db[row]:g} in {own.text!r} may be "
            "a null, or a reading that was lost. Write -200 for a null, or leave the cell empty."
        )


def _root_power(sheet: Sheet, own: Title) -> tuple[np.ndarray, str]:
    values, unit = sheet.column(own.column)
    unit = own.unit or (unit if unit in Measure.LEVEL.value else "")
    is_field = own.quantity in ("field", "size") or (
        own.quantity == "power" and "field" in own.meanings and "power" not in own.text.lower()
    )
    unit = unit or sheet.stated(Measure.LEVEL, ABOUT_LEVELS, usual="linear" if is_field else "db")
    if not unit and values.min() < 0 and not is_field:
        unit = "db"
    if own.quantity == "loss":
        if unit != "db" or not 0 < values.max() < MOST_DB or -values.min() > values.max():
            sheet.fail(
                f"{own.text!r} is not a loss in positive dB. Name it loss_db or level_db, in its "
                f"header or in {sheet.key}"
            )
        noted(sheet.path, "levels as a loss in db")
        return 10 ** (-values / 20), unit
    if unit.startswith("db") and values.max() < MOST_DB:
        noted(sheet.path, f"levels in {unit}")
        _check_marks(sheet, own, values)
        return 10 ** (values / 20), unit
    if values.min() < 0 or not (unit or is_field) or unit not in _LINEAR:
        name = sheet.headings[own.column].name
        sheet.fail(
            f"{own.text!r} may be in dB or linear. Name it {name}_db or {name}_linear, in its "
            f"header or in {sheet.key}"
        )
    is_field = unit in ("v", "mv", "uv") or (is_field and unit not in ("w", "mw"))
    noted(sheet.path, f"levels as linear {'fields' if is_field else 'powers'}")
    return values * VOLTS.get(unit, 1) if is_field else np.sqrt(values), unit
