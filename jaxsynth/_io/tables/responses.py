"""The columns of a calibration table, and the complex response that each row gives."""

import copy
import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from jaxsynth._io.farfield.frequencies import check_said, frequency_text, said_in
from jaxsynth._io.tables.headings import Heading, Measure
from jaxsynth._io.tables.labels import is_label
from jaxsynth._io.tables.levels import ABOUT_LEVELS, DECIBELS, VOLTS
from jaxsynth._io.tables.positions import AXES
from jaxsynth._io.tables.sheet import Sheet, Vocabulary
from jaxsynth._io.tables.unknown import refuse_the_rest
from jaxsynth._runtime.frequency_sweep import SAME_FREQUENCY
from jaxsynth._runtime.readings import noted
from jaxsynth._runtime.units import HERTZ

# Enough for 256 elements with 64 phases at each of 64 attenuations.
MOST_ROWS = 1_048_576
# Rounded in a file, two forms of one response differ by this share.
_AGREEMENT = 0.02
# No working channel is this many dB from unity, and far more would overflow.
_MOST_DB = 300


def _joined(firsts: Sequence[str], seconds: Sequence[str]) -> tuple[str, ...]:
    """Each word of the first with each of the second, in both orders."""
    return tuple(name for a, b in product(firsts, seconds) for name in (a + b, b + a))


_LINEAR = ("amplitude", "amp", "ampl", "magnitude", "mag", "abs")
_GAIN, _PHASE = ("gain", "level", "db", *_LINEAR), ("phase", "angle", "ang", "arg", "ph")
_ATTENUATION = ("attenuation", "atten", "att", "attn", "attenuator", "dsa")
_MEASURED = ("measured", "meas", "actual", "s21", "insertion", "relative", "rel", "offset")
_NOMINAL = ("nominal", "nom", "ideal", "set", "commanded", "target")
_CODE = ("code", "state", "setting", "index", "word")
_ERROR, _INVERSE = ("error", "err", "deviation"), ("correction", "corr", "compensation", "comp")
_VOLTAGE = ("voltage", "volts", "bias", "control", "ctrl", "controlvoltage", "biasvoltage")
_ROLES = {
    "re": _joined(("re", "real"), ("", *_MEASURED)),
    "im": _joined(("im", "imag", "imaginary"), ("", *_MEASURED)),
    "gain": _GAIN,
    "phase": (*_PHASE, "phaseshift"),
    "attenuation": _ATTENUATION,
    "measuredgain": (*_joined(_GAIN, _MEASURED), "s21", "measureds21"),
    "measuredphase": _joined((*_PHASE, "phaseshift"), _MEASURED),
    "loss": ("il", *_joined(("loss", *_ATTENUATION), _MEASURED)),
    "gainerror": _joined(_GAIN, _ERROR),
    "phaseerror": _joined(_PHASE, _ERROR),
    "gaincorrection": _joined(_GAIN, _INVERSE),
    "phasecorrection": _joined(_PHASE, _INVERSE),
    "nominalgain": _joined(("gain",), _NOMINAL),
    "nominalphase": _joined((*_PHASE, "phaseshift"), _NOMINAL),
    "nominalattenuation": _joined(_ATTENUATION, _NOMINAL),
    "phasecode": _joined(("phase", "ph", "ps", "phaseshifter"), _CODE),
    "attenuationcode": _joined(_ATTENUATION, _CODE),
    "gaincode": _joined(("gain", "vga"), _CODE),
    "code": ("state", "setting", "stateno", "statenumber", "stateindex", "statecode"),
    "phasevoltage": _joined(("phase", "ph", "ps", "phaseshifter"), _VOLTAGE),
    "gainvoltage": _joined(("gain", "vga", *_ATTENUATION), _VOLTAGE),
    "voltage": (
        *_VOLTAGE,
        *_joined(("v",), ("", "c", "ctrl", "control", "bias", "tune")),
        *("tuningvoltage", "varactorvoltage"),
    ),
    "frequency": ("freq", "f"),
}
VOCABULARY = Vocabulary(AXES | _ROLES, "columns", MOST_ROWS)
GAINS = ("measuredgain", "loss", "gain", "gaincorrection", "gainerror")
PHASES = ("measuredphase", "phase", "phasecorrection", "phaseerror")
_CHANNEL = re.compile(r"(?:rf|tx|rx)?(?:channel|chan|ch)(no|nr|num|number|id|idx|index|name)?")
_INVERTS = re.compile(
    r"correct(ion|ive)|compensat(ion|ing)|(?<![a-z])(corr|inverse)(?![a-z])", re.I
)


class Responses(Sheet):
    """A sheet whose headings are told apart by their units too, as S21 [dB] is from S21 [deg]."""

    def _units_from_titles(self) -> None:
        super()._units_from_titles()
        has_elements = any(
            is_label(own) and re.match("el|ant|port|name|label", own.name) for own in self.headings
        )
        self.headings = [_renamed(own, has_elements) for own in self.headings]
        names = [re.sub(r"(?<!s)(?<!s\d)\d+", "", own.name) + own.unit for own in self.headings]
        for name in names:
            if names.count(name) > 1 and re.search(r"gain|amp|mag|phas|s21|db|deg|re|im", name):
                self.fail(
                    "has several columns of one kind, as for several channels. Stack them, with a "
                    'row for each and an element column, or name the spare ones "skip" in columns'
                )


def _renamed(own: Heading, has_elements: bool) -> Heading:
    name, is_angle = own.name, own.unit in Measure.ANGLE.value
    if _CHANNEL.fullmatch(name) and not has_elements:
        name = "element"
    elif name in ("s21", "measureds21", *_MEASURED) and own.unit:
        name = "measuredphase" if is_angle else "measuredgain"
    elif name in (*_ERROR, *_INVERSE) and own.unit:
        name = ("phase" if is_angle else "gain") + ("error" if name in _ERROR else "correction")
    elif is_angle and name in ("code", *_NOMINAL, *_ROLES["code"], *_ROLES["phasecode"]):
        name = "nominalphase"
    elif own.unit in ("v", "mv") and name in ("phase", *_ATTENUATION):
        name = "phasevoltage" if name == "phase" else "gainvoltage"
    elif own.unit == "db" and name in (*_NOMINAL, *_ROLES["code"], *_ROLES["attenuationcode"]):
        name = "nominalattenuation"
    elif own.unit == "db" and name in _ROLES["gaincode"]:
        name = "nominalgain"
    return own._replace(name=name)


def check_the_rest(sheet: Sheet) -> None:
    """Refuse whatever the known columns leave over."""
    if not sheet.has_header:
        sheet.fail('has no header. Add one, or give columns such as ["gain_db", "phase_deg"]')
    rest = [c for c in sheet.others() if c.heading.name != "skip" and not is_label(c.heading)]
    refuse_the_rest(sheet, rest)
    if sheet.is_named_by_user or sheet.names.keys() & {"gaincorrection", "phasecorrection"}:
        return
    remedy = "Name its columns gain_correction_db and phase_correction_deg, or as they are,"
    for line, title in (row for row in sheet.titles if _INVERTS.search(row[1])):
        sheet.fail(f"{title!r} may mean the inverse of a response. {remedy} in columns", line)
    if _INVERTS.search(sheet.path.stem):
        sheet.ask(f"its name may mean the inverse of a response. {remedy} in columns")


def by_frequency(sheet: Sheet, frequency: float | None) -> dict[float, Sheet]:
    """The rows at each rising ratio to `frequency`. Empty if they hold at every frequency."""
    if "frequency" not in sheet.names:
        said = said_in(title for _, title in sheet.titles)
        firm = [own for own in said if own.is_firm]
        if frequency and len(firm) == 1 and not firm[0].holds(frequency):
            sheet.fail(
                f"is stated to be at {firm[0].text}, and frequency is {frequency_text(frequency)}. "
                "Use a table for that frequency"
            )
        check_said(sheet.path, said, frequency)
        return {}
    values, unit = sheet.column("frequency")
    if (unit := unit or sheet.stated(Measure.FREQUENCY, "freq")) and unit not in HERTZ:
        sheet.fail(f"its frequency is in {unit!r}. Give it in Hz, kHz, MHz or GHz")
    known = np.unique(values)
    listed = ", ".join(f"{value:g}" for value in known[:8]) + ", ..." * (len(known) > 8)
    listed = f"{listed} {unit.upper().replace('Z', 'z')}".strip()
    if frequency is None:
        if len(known) > 1:
            sheet.fail(f"holds several frequencies, {listed}. Give frequency, in hertz")
        noted(sheet.path, f"at {listed}, taken as the array's own frequency")
        return {1.0: sheet}
    covering = [
        own
        for own in ([unit] if unit else HERTZ)
        if known[0] * (1 - SAME_FREQUENCY)
        <= frequency / HERTZ[own]
        <= known[-1] * (1 + SAME_FREQUENCY)
    ]
    if not covering:
        sheet.fail(
            f"has no rows at or on both sides of {frequency_text(frequency)}, only at {listed}. "
            "Measure there"
        )
    if len(covering) > 1:
        sheet.fail("its frequency has no unit. Put Hz, kHz, MHz or GHz in its heading")
    parts: dict[float, Sheet] = {}
    for row, value in zip(sheet.rows, values.tolist(), strict=True):
        if (ratio := value * HERTZ[covering[0]] / frequency) not in parts:
            parts[ratio] = part = copy.copy(sheet)
            part.rows, part.names = [], dict(sheet.names)
        parts[ratio].rows.append(row)
    noted(sheet.path, f"rows at {listed}, about {frequency_text(frequency)}")
    return dict(sorted(parts.items()))


def first_of(sheet: Sheet, names: Sequence[str]) -> str:
    return next((name for name in names if name in sheet.names), "")


def responses_in(sheet: Sheet) -> np.ndarray:
    """Each row's response. A correction is inverted, and an error is taken as it stands."""
    if ("re" in sheet.names) != ("im" in sheet.names):
        sheet.fail("has only one of the columns re and im. Add the other")
    gains, phases = ([name for name in kind if name in sheet.names] for kind in (GAINS, PHASES))
    for names in (gains, phases):
        if len(names) > 1:
            one, other = (sheet.headings[sheet.index(name)].text for name in names[:2])
            sheet.fail(f'has both {one!r} and {other!r}. Name one of them "skip" in columns')
    size = _sizes(sheet, gains[0]) if gains else np.ones(len(sheet.rows))
    turn = np.exp(1j * np.radians(_phases(sheet, phases[0]))) if phases else 1 + 0j
    values = size * turn
    if "re" in sheet.names:
        (real, unit), (imaginary, other) = sheet.column("re"), sheet.column("im")
        if unit != other or unit not in VOLTS:
            sheet.fail("re and im are not both plain numbers. Give them so")
        values = real + 1j * imaginary
        polar = (size if gains else abs(values)) * (
            turn if phases else np.exp(1j * np.angle(values))
        )
        if (is_off := abs(polar - values) > _AGREEMENT * abs(values)).any():
            sheet.fail(
                're and im disagree with the gain or phase. Name one form "skip" in columns',
                sheet.rows[is_off.argmax()][0],
            )
    elif not gains and not phases:
        sheet.fail("has no response. Name the columns gain_db and phase_deg, or re and im")
    elif not gains or not phases:
        noted(sheet.path, f"no {'phase' if gains else 'gain'} is given, so all are taken as equal")
    if not values.all():
        sheet.fail(
            "holds a response of zero. Name a dead element in excitation.failed",
            sheet.rows[abs(values).argmin()][0],
        )
    return values


def _phases(sheet: Sheet, name: str) -> np.ndarray:
    degrees = sheet.degrees(name, about="phas", is_phase=True)[0]
    if name == "phasecorrection":
        noted(sheet.path, "the phase is a correction, so it is inverted")
        return -degrees
    return degrees


def _sizes(sheet: Sheet, name: str) -> np.ndarray:
    (values, unit), own = sheet.column(name), sheet.headings[sheet.index(name)]
    if not unit and (name == "loss" or "db" in own.name):
        unit = "db"
    unit = unit or sheet.stated(Measure.LEVEL, ABOUT_LEVELS)
    is_relative = name in ("gainerror", "gaincorrection") or "offset" in own.name
    if not unit and not is_relative and set(own.words) & set(_LINEAR) and values.min() > 0:
        unit = "linear"
        noted(sheet.path, f"{own.text!r} has no unit")
    if unit in DECIBELS and abs(values).max() < _MOST_DB:
        sizes = 10 ** (values / 20)
    elif unit and unit in VOLTS and values.min() > 0 and name not in ("loss", "gainerror"):
        sizes = values
    else:
        sheet.fail(
            f"{own.text!r} is not plainly in dB, or linear and above zero. End its name in _db or "
            "_linear, in its header or in columns. An error or a loss must be in dB"
        )
    if name == "loss" and values.min() < 0 >= values.max():
        sheet.fail(f"a negative {own.text!r} may be a gain. Name it gain_db in columns")
    noted(sheet.path, f"gains in {unit}")
    if name in ("loss", "gaincorrection"):
        noted(sheet.path, f"{own.text!r} is inverted")
        return 1 / sizes
    return sizes
