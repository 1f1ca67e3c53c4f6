"""The columns of a calibration table, and the complex response that each row gives."""

import re

import numpy as np

from jaxsynth._io.tables.columns import DECIBELS, VOLTS, Column, Measure
from jaxsynth._io.tables.positions import AXES
from jaxsynth._io.tables.sheet import ABOUT_LEVELS, Sheet, Vocabulary, by_names
from jaxsynth._io.tables.weights import attenuations, cartesian

# Rounded in a file, two forms of one response differ by this share.
_AGREEMENT = 0.02
# No working channel is this many dB from unity, and far more would overflow.
_MOST_DB = 300
_LINEAR = "amplitude|ampl?|magnitude|mag|abs"
# A column's role is one of these kinds and one of these parts, which its name has in either order.
_KINDS = {
    "": "",
    "measured": "meas(ured)?(s21)?|actual|s21|insertion|rel(ative)?|offset",
    "nominal": "nom(inal)?|ideal|set|commanded|target",
    "code": "(state)?code|state(no|number|index)?|setting|index|word",
    "error": "err(or)?|deviation",
    "correction": "corr(ection)?|comp(ensation)?",
    "control": "(control|bias|tuning|varactor)?voltage|volts|v?(bias|control|ctrl)|v(c|tune)?",
}
_PARTS = {
    "phase": "phase(shift(er)?)?|angle|ang|arg|ph|ps",
    "gain": f"gain|level|db|vga|{_LINEAR}",
    "attenuation": "atten(uat(ion|or))?|attn?|dsa",
    "loss": "loss|il",
    "re": "re(al)?",
    "im": "im(ag(inary)?)?",
    "": "",
}
_ROLES = {
    re.compile(f"({a})({b})|({b})({a})"): (kind, part)
    for kind, a in _KINDS.items()
    for part, b in _PARTS.items()
}
_OTHERS = by_names(AXES | {"frequency": "freq f"})
_INVERTS = re.compile(
    r"correct(ion|ive)(?!\W+(s\d\d\(|on\b|off\b))|compensat(ion|ing)|(?<![a-z])(corr|inverse)(?![a-z])",
    re.I,
)
GAINS = ("measured gain", "loss", "gain", "correction gain", "error gain")
PHASES = ("measured phase", "phase", "correction phase", "error phase")


def _role_of(column: Column) -> str:
    """A unit tells the part too, as it does S21 [dB] from S21 [deg]."""
    kind, part = next(
        (own for name, own in _ROLES.items() if name.fullmatch(column.name)), ("", "")
    )
    by_unit = {"deg": "phase", "rad": "phase", "db": "gain"}.get(column.unit, "")
    if not (kind or part) or column.is_label:
        return _OTHERS(column)
    if part in ("re", "im", "loss") or (kind, part) == ("measured", "attenuation"):
        return part.replace("attenuation", "loss") * (kind in ("", "measured"))
    if kind in ("code", "nominal") and by_unit:
        return f"nominal {part or by_unit.replace('gain', 'attenuation')}"
    if not kind and part != "gain" and column.unit in ("v", "mv"):
        kind = "control"
    part = part or by_unit or "gain" * ("s21" in column.name)
    role = f"{kind} {part}".strip().replace("control attenuation", "control gain")
    is_whole = part and role not in ("error attenuation", "correction attenuation")
    return role if is_whole or kind in ("code", "control") else ""


# The rows are enough for 256 elements with 64 phases at each of 64 attenuations.
VOCABULARY = Vocabulary(_role_of, "columns", 2**20)


def check_meaning(sheet: Sheet) -> None:
    """Refuse what has no header, has several channels side by side, or may be inverted."""
    if not sheet.has_header:
        sheet.fail('has no header. Add one, or give columns such as ["gain_db", "phase_deg"]')
    names = [re.sub(r"(?<!s)(?<!s\d)\d+", "", own.name) + own.unit for own in sheet.others]
    if any(
        names.count(k) > 1 and re.search(r"gain|amp|mag|phas|s21|db|deg|re|im", k) for k in names
    ):
        sheet.fail(
            "has several columns of one kind, as for several channels. Stack them, with a row for "
            'each and an element column, or name the spare ones "skip" in columns'
        )
    if not sheet.having("correction gain", "correction phase"):
        remedy = "Name its columns gain_correction_db and phase_correction_deg, or as they are"
        for said in filter(_INVERTS.search, [sheet.path.stem, *(own for _, own in sheet.titles)]):
            sheet.ask(f"{said!r} may mean the inverse of a response. {remedy}, in columns")


def responses_in(sheet: Sheet) -> np.ndarray:
    """Each row's response. A correction is inverted, and an error is taken as it stands."""
    gains, phases = sheet.having(*GAINS), sheet.having(*PHASES)
    for one, other, *_ in (own for own in (gains, phases) if len(own) > 1):
        sheet.fail(f'has both {one.text!r} and {other.text!r}. Name one of them "skip" in columns')
    if (values := cartesian(sheet)) is None and not (gains and phases):
        if not gains and not phases:
            sheet.fail("has no response. Name the columns gain_db and phase_deg, or re and im")
        sheet.note(f"no {'phase' if gains else 'gain'} is given, so all are taken as equal")
    given = np.ones(len(sheet)) if values is None else values
    size = _sizes(sheet, *gains) if gains else abs(given)
    degrees = sheet.degrees(*phases)[0] if phases else np.angle(given, deg=True)
    if "correction phase" in sheet:
        sheet.note("the phase is a correction, so it is inverted")
    polar = size * np.exp(1j * np.radians(-degrees if "correction phase" in sheet else degrees))
    values = polar if values is None else values
    fault = 're and im disagree with the gain or phase. Name one form "skip" in columns'
    sheet.fail_at(abs(polar - values) > _AGREEMENT * abs(values), fault)
    sheet.fail_at(values == 0, "holds a response of zero. Name a dead element in excitation.failed")
    return values


def _sizes(sheet: Sheet, column: Column) -> np.ndarray:
    (values, unit), role = sheet.numbers(column), column.role
    unit = unit or "db" * (role == "loss" or "db" in column.name)
    unit = unit or sheet.stated(Measure.LEVEL, ABOUT_LEVELS)
    is_absolute = role in ("gain", "measured gain") and "offset" not in column.name
    if not unit and is_absolute and any(re.fullmatch(_LINEAR, word) for word in column.words):
        unit = "linear"
    is_linear = unit and unit in VOLTS and values.min() > 0 and role not in ("loss", "error gain")
    if not (is_linear or (unit in DECIBELS and abs(values).max() < _MOST_DB)):
        sheet.fail(
            f"{column.text!r} is not plainly in dB, or linear and above zero. End its name in _db "
            "or _linear, in its header or in columns. An error or a loss must be in dB"
        )
    sizes = (
        values
        if is_linear
        else 10 ** ((attenuations(sheet, values, "") if role == "loss" else values) / 20)
    )
    is_inverse = role in ("loss", "correction gain")
    sheet.note(f"gains in {unit}", f"{column.text!r} is inverted" * is_inverse)
    return 1 / sizes if is_inverse else sizes
