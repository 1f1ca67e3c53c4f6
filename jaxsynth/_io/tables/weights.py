"""Tables of weights."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxsynth._io.ledger import format_written
from jaxsynth._io.tables.columns import DECIBELS, VOLTS, Column, Measure
from jaxsynth._io.tables.containers import NEC_CARDS
from jaxsynth._io.tables.elements import Elements
from jaxsynth._io.tables.positions import AXES, WEIGHTS, cst_turns
from jaxsynth._io.tables.sheet import ABOUT_LEVELS, Sheet, Vocabulary, by_names

_VOCABULARY = Vocabulary(by_names(AXES | WEIGHTS), "--columns")
# Each column that gives the amplitudes, and the unit that its name implies.
_SIZES = {"amplitude": "", "weight": "", "db": "db", "power": "w", "attenuation": "db"}
_OF_POWERS = re.compile(rf"\bpowers?\W+({ABOUT_LEVELS})|\b(as|are) powers?\b", re.I)
_REMEDY = (
    "Name the column amplitude_linear, power_w, gain_db, attenuation_db or phase_deg, in its "
    "header or in --columns"
)
# Rounded in a file, two forms of a weight differ by this much.
_AGREEMENT = 0.02


def read_weights(
    path: Path, elements: Elements, columns: Sequence[str] | None = None
) -> np.ndarray:
    """Complex weights in the array's order, matched by position or label if the table has them."""
    count, sheet = len(elements.positions), elements.sheet(path, _VOCABULARY, columns)
    if len(sheet) != count and sheet.container != NEC_CARDS:
        sheet.fail(f"has {len(sheet)} rows of weights for {count} elements. Give each one row")
    if len(sheet.columns) == 1 and not sheet.known:
        _name_lone_column(sheet, sheet.columns[0])
    elif not sheet.has_header:
        remedy = 'Add one, or pass --columns such as "re,im" or "db,phase_deg"'
        sheet.fail(f"has no header, so its columns are ambiguous. {remedy}")
    sheet.describe()
    if not (weights := _weights(sheet)).any():
        sheet.fail("holds only zeros. Excite at least one element")
    return (
        _by_card(sheet, weights, elements)
        if sheet.container == NEC_CARDS
        else weights[elements.rows_in(sheet)]
    )


def _name_lone_column(sheet: Sheet, column: Column) -> None:
    """It holds weights, if any heading is a phrase that names them and nothing else."""
    roles = {_VOCABULARY.role_of(Column.of(word)) for word in column.words} - {""}
    if column.text and not {"weight", "amplitude"} >= roles != set():
        sheet.ask(f"{column.text!r} does not say what its column holds. {_REMEDY}")
    column.role = "weight"


def _by_card(sheet: Sheet, weights: np.ndarray, elements: Elements) -> np.ndarray:
    """Cards go by the ports' names or else by their tags. An element with none is off."""
    ports, count = sheet.columns[0].cells, len(elements.positions)
    names = next((own.cells for own in elements.labels if set(ports) <= set(own.cells)), None)
    if names is None:
        ports, names = [port.split(":")[0] for port in ports], [f"{k + 1}" for k in range(count)]
    if (
        len(by_port := dict(zip(ports, weights, strict=True))) < len(ports)
        or by_port.keys() - names
    ):
        sheet.fail(f"needs at most one card for each of the tags 1 to {count}, or for each port")
    sheet.note("matched by tag, and an element with no card is off")
    return np.array([by_port.get(name, 0) for name in names], complex)


def _weights(sheet: Sheet) -> np.ndarray:
    given = sheet.known.keys() & WEIGHTS.keys()
    if given == {"weight"} and (found := sheet.complexes(sheet["weight"])) is not None:
        return found
    for code, parts in (("phasecode", {"phase"}), ("attenuationcode", _SIZES.keys())):
        if code in given and not given & {"re", *parts}:
            sheet.fail(
                f"has codes in {sheet[code].text!r}, beside weights. Give amplitude and phase_deg, "
                "or only codes and attenuation_db, which the spec's steps then turn into weights"
            )
    sizes = {own.role: _sizes(sheet, own) for own in sheet.having(*_SIZES)}
    turn = np.exp(1j * np.radians(phases_in(sheet))) if "phase" in given else None
    if (weights := cartesian(sheet)) is None:
        if not sizes and turn is None:
            sheet.fail(
                "has no weights. Name the columns re and im, or amplitude (or db) and phase_deg"
            )
        if not sizes or turn is None:
            sheet.note(
                f"no {'phase' if sizes else 'amplitude'} is given, so all are taken as equal"
            )
        weights = np.asarray(next(iter(sizes.values()), 1) * (1 + 0j if turn is None else turn))
    source = "re and im disagree" if "re" in given else f"{next(iter(sizes), '')} disagrees"
    scaled = weights / (abs(weights).max() or 1)
    for name, size in (sizes or {"phase": abs(scaled)}).items():
        size = size / (abs(size).max() or 1)
        gaps = abs(abs(scaled) - abs(size) if turn is None else scaled - size * turn)
        name += " and phase" * (turn is not None and name != "phase")
        remedy = 'Delete what is out of date, or name it "skip" in --columns'
        sheet.fail_at(gaps > _AGREEMENT, f"{source} with {name}. {remedy}")
    return weights


def cartesian(sheet: Sheet) -> np.ndarray | None:
    """From the columns re and im, if it has them."""
    if len(parts := [sheet.numbers(own) for own in sheet.having("re", "im")]) == 1:
        sheet.fail("has only one of the columns re and im. Add the other")
    if not parts:
        return None
    (real, first), (imaginary, second) = parts
    if not VOLTS.keys() >= {first, second}:
        sheet.fail(f"re and im are in {first or second!r}. Give them as plain numbers or volts")
    return real + 1j * imaginary * VOLTS[second or first] / VOLTS[first or second]


def phases_in(sheet: Sheet) -> np.ndarray:
    values, unit = sheet.numbers(sheet["phase"])
    return values if cst_turns(sheet) and not unit else sheet.degrees(sheet["phase"])[0]


def _sizes(sheet: Sheet, column: Column) -> np.ndarray:
    (values, unit), role = sheet.numbers(column), column.role
    if not unit and _SIZES[role] != "db":
        unit = sheet.stated(Measure.LEVEL, ABOUT_LEVELS, usual=_SIZES[role] or "linear")
        unit = unit or _unstated_unit(sheet, column, values)
    unit = {"%": "linear"}.get(unit, unit) or _SIZES[role]
    unit = "w" if role == "power" and unit == "linear" else unit
    sheet.note(f"amplitudes in {unit}" if unit else "linear amplitudes")
    if "taper" in column.words and unit in DECIBELS and values.max() > 0:
        sheet.fail(f"{column.text!r} may be a gain or a loss. {_REMEDY}")
    return amplitudes(
        sheet, -attenuations(sheet, values, unit) if role == "attenuation" else values, unit
    )


def _unstated_unit(sheet: Sheet, column: Column, values: np.ndarray) -> str:
    """None, if the values are plainly linear, or else the one that an HFSS table's ports show."""
    low, high, name = values.min(), values.max(), column.text or "amplitude"
    sources = next((own.cells for own in sheet.others if own.name == "source"), None)
    if sources and column.role == "amplitude":
        written = format_written(sheet.path)
        for unit, form, port in (("w", "hfss", r"Port\d+:\d+"), ("v", "hfss-terminal", r".+_T\d+")):
            if written == form or (not written and all(re.fullmatch(port, own) for own in sources)):
                return unit
        remedy = 'Pass --columns "source,power,phase" or "source,amplitude_v,phase"'
        sheet.fail(f"HFSS magnitudes may be watts or volts. {remedy}")
    # Signed amplitudes go about as high as they go low, or stay under 1.
    is_unsigned = column.role == "power" or (column.role == "amplitude" and "phase" in sheet)
    is_low = low < 0 and (high <= 0 or is_unsigned or -low > max(1, 1.5 * high))
    if is_low or ({"gain", "power"} & {*column.words} and high != 1):
        sheet.fail(f"{name!r} may be in dB, or linear. {_REMEDY}")
    for title in (
        title for _, title in sheet.titles if _OF_POWERS.search(title) and column.role != "power"
    ):
        sheet.ask(f"{title!r} may mean that the weights are powers. {_REMEDY}")
    return ""


def attenuations(sheet: Sheet, values: np.ndarray, unit: str) -> np.ndarray:
    if unit not in ("", "db"):
        sheet.fail(f"attenuation is in {unit!r}. Give it in dB")
    if values.min(initial=0) < 0 >= values.max(initial=0):
        sheet.fail("a negative attenuation may be a gain. Give it as positive dB, or as gain_db")
    return values


def amplitudes(sheet: Sheet, values: np.ndarray, unit: str) -> np.ndarray:
    """To within a constant."""
    if unit in DECIBELS:
        return 10 ** ((values - values.max()) / 20)
    if unit not in VOLTS and not (unit in ("w", "mw") and values.min() >= 0):
        sheet.fail(
            f"amplitudes in {unit!r} cannot be read. Use linear, dB, V, or W with none negative"
        )
    return values if unit in VOLTS else np.sqrt(values)
