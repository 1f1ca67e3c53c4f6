"""Which state of a phase shifter or an attenuator each row of a table is for."""

import re
from typing import NamedTuple

import numpy as np

from jaxsynth._io.tables.responses import GAINS, PHASES, first_of, responses_in
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._runtime.readings import doubted, noted

# The phase's and the attenuator's codes have no more than 16 bits.
_MOST_CODES = 2**16
# A nominal value that was rounded, as 5.625 is to 6, lies within this part of a step of its state.
_ON_STEP = 0.1
# Phases follow a pattern if the mean of their unit phasors, less that pattern, is this long.
_COHERENT = 0.8
# A table one state short of a power of two is cut short, if it follows that pattern this well.
_CUT_SHORT = 0.95
# A control sets the part that it moves this many times further, in radians and nepers.
_DOMINANT = 2
# Neighbouring states of a phase shifter that does not go round are under this many radians apart.
_SMOOTH = 2.2
# An attenuator's range is at least this ratio, which is 1 dB.
_LEAST_RANGE = 1.12
# Nominal gains in dB and phases in degrees are multiples of these, and measured ones are not.
_ROUND = {"gain": 0.25, "phase": 360 / 256}
_NOMINAL_GAINS = ("nominalattenuation", "nominalgain")
_GAIN_CODES = ("attenuationcode", "gaincode")
SETTINGS = ("code", "phasecode", "nominalphase", *_GAIN_CODES, *_NOMINAL_GAINS)


class Listed(NamedTuple):
    """For each row of a table."""

    attenuations: np.ndarray
    phases: np.ndarray
    """The codes."""
    values: np.ndarray
    volts: dict[str, np.ndarray]
    """Under "attenuation" or "phase", the control voltage."""


def states_in(sheet: Sheet, groups: np.ndarray) -> Listed:
    """`groups` numbers each row's element."""
    _settle(sheet)
    values, names = responses_in(sheet), sheet.names
    if "code" in names:
        kind = _kind_of_code(sheet, values, groups)
        names[kind] = names.pop("code")
    axes = {
        "attenuation": _axis(sheet, first_of(sheet, _GAIN_CODES), first_of(sheet, _NOMINAL_GAINS)),
        "phase": _axis(sheet, first_of(sheet, ["phasecode"]), first_of(sheet, ["nominalphase"])),
    }
    if axes["phase"].any():
        _check_whole(sheet, values, axes["phase"], groups)
    volts = _controls(sheet, axes, values, groups)
    for part, own in volts.items():
        if not axes[part].any():
            axes[part] = _ranks(own, groups)
            noted(sheet.path, f"{part} codes count its control voltages from the lowest")
    attenuations, phases = axes.values()
    if not attenuations.any() and not phases.any():
        sheet.fail(
            "has no states. Name a column phase_code, attenuation_code, nominal_phase_deg, "
            "nominal_attenuation_db or control_v, or give one row for each element as offsets"
        )
    for part, codes, measured, nominals in (
        ("gain", attenuations, GAINS, _NOMINAL_GAINS),
        ("phase", phases, PHASES, ["nominalphase"]),
    ):
        if codes.any() and not first_of(sheet, ("re", *measured)):
            sheet.fail(f"has states of {part}, and no measured {part}. Add that column")
        if codes.any() and f"{part}error" in names:
            if not (nominal := first_of(sheet, nominals)):
                sheet.fail(
                    f"gives the {part}'s error, and not the nominal {part} that it is from. Add "
                    f"a column nominal_{part}, or give the measured {part}"
                )
            ideal = _nominal(sheet, nominal)
            values *= np.exp(1j * np.radians(ideal)) if part == "phase" else 10 ** (-ideal / 20)
            noted(sheet.path, f"the {part}'s error is added to the nominal {part}")
    first, last = (abs(values[attenuations == end]).mean() for end in (0, attenuations.max()))
    if last > first:
        say = noted if "attenuation" in volts else doubted
        say(sheet.path, "its gain rises with the code, so code 0 is the most attenuation")
    return Listed(attenuations, phases, values, volts)


def _ranks(volts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Among each element's own voltages."""
    codes = np.zeros(len(volts), int)
    for group in np.unique(groups):
        codes[groups == group] = np.unique(volts[groups == group], return_inverse=True)[1]
    return codes


def _controls(
    sheet: Sheet, axes: dict[str, np.ndarray], values: np.ndarray, groups: np.ndarray
) -> dict[str, np.ndarray]:
    """The voltages that vary, under the part that each sets."""
    found: dict[str, np.ndarray] = {}
    for name, part in (("gainvoltage", "attenuation"), ("phasevoltage", "phase"), ("voltage", "")):
        if name not in sheet.names or len(set(sheet.texts(name))) == 1:
            continue
        (volts, unit), text = sheet.column(name), sheet.headings[sheet.index(name)].text
        if unit not in ("", "v", "mv"):
            sheet.fail(f"{text!r} is in {unit!r}. Give it in V or mV")
        ranks = _ranks(volts, groups)
        if not (part := part or _part_set_by(ranks, axes, found, values, groups)):
            sheet.fail(
                f"{text!r} may set a phase or an attenuation. Name it phase_control_v, "
                'attenuation_control_v or "skip" in columns'
            )
        if axes[part].any() and not _is_paired(ranks, axes[part], groups):
            sheet.fail(
                f'one code has several of {text!r}. Correct it, or name it "skip" in columns'
            )
        noted(sheet.path, f"{text!r} is taken to set the {part}")
        sheet.names[{"phase": "phase", "attenuation": "gain"}[part] + "voltage"] = sheet.names.pop(
            name
        )
        found[part] = volts * (1e-3 if unit == "mv" else 1)
    return found


def _is_paired(one: np.ndarray, other: np.ndarray, groups: np.ndarray) -> bool:
    """Whether each of an element's values in one goes with just one in the other."""
    parts = (groups, one), (groups, other), (groups, one, other)
    return len({np.unique(own, axis=1).shape[1] for own in parts}) == 1


def _part_set_by(
    ranks: np.ndarray,
    axes: dict[str, np.ndarray],
    taken: dict[str, np.ndarray],
    values: np.ndarray,
    groups: np.ndarray,
) -> str:
    for part, codes in axes.items():
        if _is_paired(ranks, codes, groups):
            return part
    if len(free := [k for k, codes in axes.items() if not codes.any() and k not in taken]) == 1:
        return free[0]
    return _part_moved(ranks, values, groups) if free else ""


def _part_moved(codes: np.ndarray, values: np.ndarray, groups: np.ndarray) -> str:
    """The part that one element's states plainly move the further, if they move smoothly."""
    own = values[groups == groups[0]][np.argsort(codes[groups == groups[0]])]
    turns, nepers = np.angle(own[1:] / own[:-1]), np.ptp(np.log(abs(own)))
    if abs(turns).max(initial=0) > _SMOOTH:
        return ""
    turn = np.ptp(np.r_[0, np.cumsum(turns)])
    return "phase" if turn > _DOMINANT * nepers else "attenuation" * int(nepers > _DOMINANT * turn)


def _coherence(values: np.ndarray, codes: np.ndarray, groups: np.ndarray, step: float) -> float:
    """How nearly the phases go in steps of this many turns, either way round. 1 is exactly."""
    best = 0.0
    for sign in (1, -1):
        units = np.exp(1j * (np.angle(values) - sign * 2 * np.pi * step * codes))
        sums = np.bincount(groups, units.real) + 1j * np.bincount(groups, units.imag)
        best = max(best, abs(sums).sum() / len(units))
    return best


def _check_whole(sheet: Sheet, values: np.ndarray, codes: np.ndarray, groups: np.ndarray) -> None:
    count = int(codes.max()) + 1
    if _whole_bits(count) != count + 1 or "phaseerror" in sheet.names:
        return
    short, whole = (_coherence(values, codes, groups, 1 / own) for own in (count + 1, count))
    if short > max(whole, _CUT_SHORT) and (name := first_of(sheet, ["phasecode"])):
        text, first = sheet.headings[sheet.index(name)].text, _codes(sheet, name).min()
        sheet.fail(f"has no row for {text!r} {count + first}. Give all {count + 1} states")


def _settle(sheet: Sheet) -> None:
    """Decide whether a bare phase, gain or attenuation was set or was measured."""
    names = sheet.names
    if first_of(sheet, ("gaincorrection", "phasecorrection")):
        sheet.fail("holds corrections, and states must be responses. Give what was measured")
    for pair in (_GAIN_CODES, _NOMINAL_GAINS):
        if set(pair) <= names.keys():
            sheet.fail('sets both a gain and an attenuation. Name one of them "skip" in columns')
    moves = {}
    if "attenuation" in names:
        is_set = first_of(sheet, ("re", *GAINS))
        moves["attenuation"] = "nominalattenuation" if is_set else "loss"
        if not is_set and _is_round(sheet, "attenuation", _ROUND["gain"]):
            sheet.fail("its attenuation looks nominal. Add the measured gain_db, or name it loss")
    for part, step in _ROUND.items():
        others = ("re", f"measured{part}", f"{part}error", *["loss"] * (part == "gain"))
        is_spare = part in names and first_of(sheet, others)
        if is_spare and (f"measured{part}" in names or _is_round(sheet, part, step)):
            moves[part] = f"nominal{part}"
    for old, new in moves.items():
        if new not in names:
            names[new] = names.pop(old)
            role = "measured" if new == "loss" else "nominal"
            noted(sheet.path, f"{sheet.headings[names[new]].text!r} is taken as {role}")
        elif old == "attenuation":
            sheet.fail('has two columns of attenuation. Name one of them "skip" in columns')
    for part, kind in (("gain", GAINS), ("phase", PHASES)):
        if f"{part}error" in names and first_of(sheet, ("re", *kind)) != f"{part}error":
            del names[f"{part}error"]
            noted(sheet.path, f"the measured {part} is taken, and not its error")


def _is_round(sheet: Sheet, name: str, step: float) -> bool:
    return not (sheet.column(name)[0] % step).any()


def _kind_of_code(sheet: Sheet, values: np.ndarray, groups: np.ndarray) -> str:
    """What a column that is only called a state sets."""
    remedy = 'Name it phase_code, attenuation_code or "skip" in columns'
    text, codes = sheet.headings[sheet.index("code")].text, _codes(sheet, "code")
    given = {name.startswith(("phase", "nominalp")) for name in SETTINGS[1:] if name in sheet.names}
    if first_of(sheet, ("phasecode", *_GAIN_CODES)) or len(given) > 1:
        sheet.fail(f"{text!r} is beside other codes, and may set either. {remedy}")
    if given:
        is_phase = given.pop()
    else:
        count, moved = int(np.ptp(codes)) + 1, _part_moved(codes, values, groups)
        is_phase = moved == "phase" or any(
            _coherence(values, codes, groups, 1 / own) > _COHERENT
            for own in (count, _whole_bits(count))
        )
        has_range = abs(values).max() > _LEAST_RANGE * abs(values).min()
        is_level = _coherence(values, codes, groups, 0) > _COHERENT
        if "phaseerror" in sheet.names or not (is_phase or (is_level and has_range)):
            sheet.fail(f"{text!r} may set a phase or an attenuation. {remedy}")
    noted(sheet.path, f"{text!r} is taken to set the {'phase' if is_phase else 'attenuation'}")
    return "phasecode" if is_phase else "attenuationcode"


def _whole_bits(count: int) -> int:
    """The least power of two that holds this many states."""
    return 1 << (count - 1).bit_length()


def _codes(sheet: Sheet, name: str) -> np.ndarray:
    cells = [cell.lower() for cell in sheet.texts(name)]
    is_bits = len({*map(len, cells)}) == 1 and re.fullmatch("[01]{2,16}", cells[0])
    if is_bits and set("".join(cells)) == {"0", "1"}:
        noted(sheet.path, "codes in binary, highest bit first")
        return np.array([int(cell, 2) for cell in cells])
    if all(re.fullmatch("0x[0-9a-f]{1,4}", cell) for cell in cells):
        return np.array([int(cell, 16) for cell in cells])
    values = sheet.column(name)[0]
    if (is_odd := (values % 1 != 0) | (values < 0) | (values > _MOST_CODES)).any():
        sheet.fail(
            f"{cells[is_odd.argmax()]!r} is not a code, a whole number from 0 to {_MOST_CODES}. If "
            "it is nominal, name its column nominal_phase_deg or nominal_attenuation_db",
            sheet.rows[is_odd.argmax()][0],
        )
    return values.astype(int)


def _nominal(sheet: Sheet, name: str) -> np.ndarray:
    """Degrees, or dB of attenuation."""
    if name == "nominalphase":
        return sheet.degrees(name, about="phas", is_phase=True)[0]
    values, unit = sheet.column(name)
    if unit not in ("", "db"):
        sheet.fail(f"its nominal gain or attenuation is in {unit!r}. Give it in dB")
    return -values if name == "nominalgain" or values.max() <= 0 else values


def _axis(sheet: Sheet, code: str, nominal: str) -> np.ndarray:
    """Codes from 0, which are all 0 if the table does not vary them."""
    name = code or nominal
    if not name or len(set(sheet.texts(name))) == 1:
        return np.zeros(len(sheet.rows), int)
    text = sheet.headings[sheet.index(name)].text
    codes = _codes(sheet, code) if code else _from_nominal(sheet, nominal)
    if code and nominal:
        pairs = np.unique(np.column_stack([codes, _nominal(sheet, nominal)]), axis=0)
        if len(pairs) > len(set(codes)):
            sheet.fail(f"one {text!r} has several nominal values. Correct it, or rename the column")
    if codes.min() == 1 and _whole_bits(int(codes.max()) + 1) != codes.max() + 1:
        codes = codes - 1
        noted(sheet.path, f"{text!r} is taken to count from 1, so its 1 is code 0")
    count = int(codes.max()) + 1
    if len(missing := np.setdiff1d(np.arange(count), codes)):
        shift = int(_codes(sheet, code).min() - codes.min()) if code else 0
        sheet.fail(f"has no row for {text!r} {missing[0] + shift}. Give all {count} states")
    return codes


def _from_nominal(sheet: Sheet, name: str) -> np.ndarray:
    values, text = _nominal(sheet, name), sheet.headings[sheet.index(name)].text
    known = np.unique(values.round(3) % 360 if name == "nominalphase" else values)
    turns = known / 360 * len(known)
    sign = -1 if name == "nominalphase" and values.max() <= 0 else 1
    if name == "nominalphase" and (abs(turns - np.rint(turns)) <= _ON_STEP).all():
        start, count, step = 0.0, len(known), sign * 360 / len(known)
    else:
        known = np.unique(sign * values)
        start = (
            0.0
            if name == "nominalattenuation"
            else known[0] * (name == "nominalgain" or known[0] < 0)
        )
        count = (
            int(min(np.rint((known[-1] - start) / np.diff(known).min(initial=np.inf)), _MOST_CODES))
            + 1
        )
        step = sign * (known[-1] - start) / max(count - 1, 1) or 1.0
    steps = (values - start) / step
    if (is_odd := abs(steps - np.rint(steps)) > _ON_STEP).any():
        sheet.fail(
            f"{text!r} does not go in even steps of {abs(step):g}. Give all the states, or codes",
            sheet.rows[is_odd.argmax()][0],
        )
    codes = np.rint(steps).astype(int) % count
    if len(missing := np.setdiff1d(np.arange(count), codes)):
        value = (start + missing[0] * step) * (-1 if name == "nominalgain" else 1)
        sheet.fail(f"has no row for {text!r} {value:g}. Give all {count} states")
    origin = "the highest gain" if name == "nominalgain" else f"{start:g}"
    noted(sheet.path, f"codes count {text!r} from {origin} in steps of {step:g}")
    return codes
