"""Settings as the columns of a table, and back: codes, control voltages, attenuation and phase."""

from collections.abc import Mapping

import numpy as np

from jaxsynth._problem.delays import delays_for
from jaxsynth._problem.front_end import States
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError

Columns = Mapping[str, np.ndarray]
# Rounded in a file, a setting is still this near its state, in nepers and radians: 0.1 degrees.
_SAME_SETTING = 2e-3
# And a delay is this many periods from itself, and a voltage this share of the least step.
_SAME_DELAY, _SAME_VOLTS = 1e-3, 0.05
_PARTS = ("attenuation", "phase")


def delays_of(problem: Problem) -> np.ndarray:
    """In periods, for each mask unscanned."""
    own = (delays_for(problem.array, mask, problem.excitation) for mask in problem.masks)
    return np.reshape([delays.periods for delays in own if delays], problem.weight_shape)


def codes_of(problem: Problem, settings: np.ndarray) -> dict[str, np.ndarray]:
    """The integer settings of each element. An element that is off has an attenuation of -1."""
    limits, codes, settings = problem.excitation, {}, settings.reshape(problem.weight_shape)
    if limits.phase_step:
        turns = np.round(np.angle(settings, deg=True) / limits.phase_step).astype(int)
        codes["phase_code"] = turns % round(360 / limits.phase_step)
    if limits.attenuator_step_db:
        if states := problem.states:
            steps = states.attenuation_codes[states.places(settings)[0]]
        else:
            loss_db = -20 * np.log10(np.where(settings == 0, 1, abs(settings)))
            steps = np.round(loss_db / limits.attenuator_step_db).astype(int)
        codes["attenuation_code"] = np.where(settings == 0, -1, steps)
    if limits.delay_step:
        codes["delay_code"] = np.round(delays_of(problem) / limits.delay_step).astype(int)
    return codes


def columns_of(
    problem: Problem, settings: np.ndarray, frequency: float | None
) -> dict[str, np.ndarray]:
    """What to ask of each element's front end, if that is not its weight."""
    if not problem.has_front_end:
        return {}
    own = problem.measured(settings) * problem.feeds.steerings.ravel()
    own = own.reshape(problem.weight_shape)
    with np.errstate(divide="ignore"):
        columns = {
            "attenuation_db": 0 - 20 * np.log10(abs(own)),
            "phase_deg": np.angle(own, deg=True) + 0.0,
        }
    for part in _PARTS:
        if (volts := _volts(problem, part)) is not None:
            codes = codes_of(problem, settings)[f"{part}_code"]
            columns[f"{part}_control_v"] = volts[np.arange(len(codes)), np.maximum(codes, 0)]
    if problem.excitation.time_delay:
        columns["delay_periods"] = delays_of(problem)
    if problem.excitation.time_delay and frequency:
        columns["delay_ps"] = delays_of(problem) / frequency * 1e12
    return columns


def _volts(problem: Problem, part: str) -> np.ndarray | None:
    """Shape (n, codes), if the states were listed by control voltage."""
    volts = getattr(problem.calibration, f"{part}_control_v") if problem.states else None
    return None if volts is None else np.broadcast_to(volts, (len(problem.array), volts.shape[1]))


def settings_from(problem: Problem, columns: Columns, frequency: float | None) -> np.ndarray:
    """The settings that a table asks for. Its columns are named as those that are written."""
    columns = {name: values.ravel() for name, values in columns.items()}
    _check_delays(problem, columns, frequency)
    for part in _PARTS:
        if f"{part}_control_v" in columns:
            codes = _codes_at(problem, part, columns[f"{part}_control_v"])
            is_on = columns.get("attenuation_db", 0) < np.inf
            codes = np.where(is_on | (part == "phase"), codes, -1)
            if (columns.setdefault(f"{part}_code", codes) != codes)[codes >= 0].any():
                raise InputError(f"its {part} codes and voltages disagree. Keep one column.")
    values = {"attenuation_code": "attenuation_db", "phase_code": "phase_deg"}
    twice = [code for code in values if {code, values[code]} <= columns.keys()]
    settings = _settings(problem, {k: own for k, own in columns.items() if k not in twice})
    for code in twice:
        found, count = codes_of(problem, settings).get(code), problem.excitation.phase_count
        given = columns[code] % count if count and code == "phase_code" else columns[code]
        if found is not None and (is_off := (found.ravel() != given) & (settings != 0)).any():
            raise InputError(
                f"at element {is_off.argmax()} its {values[code]} disagrees with its code or "
                "voltage. Delete what is out of date."
            )
    return settings / problem.feeds.steerings.ravel() if "phase_deg" in columns else settings


def _settings(problem: Problem, columns: Columns) -> np.ndarray:
    size, turn = _sizes(problem, columns), _turns(problem, columns)
    settings, states = size * turn, problem.states
    if not settings.any():
        raise InputError("it switches every element off. Excite at least one.")
    if states is None:
        return settings
    if not {"attenuation_code", "phase_code"} & columns.keys():
        return _in_states(states, settings)
    # Beside a code, the other part is nominal.
    if "attenuation_code" not in columns:
        return _nominal_sizes(states, size) * turn
    return size * (turn if "phase_code" in columns else _nominal_turns(states, turn))


def _check_delays(problem: Problem, columns: Columns, frequency: float | None) -> None:
    limits = problem.excitation
    periods = {"delay_periods": 1, "delay_code": limits.delay_step}
    periods["delay_ps"] = frequency and frequency * 1e-12
    for name in periods.keys() & columns.keys():
        if not (limits.time_delay and (unit := periods[name])):
            raise InputError(
                f"it holds {name}. Give excitation.time_delay, with delay_step for codes and a "
                "frequency for times."
            )
        gaps = columns[name] * unit - delays_of(problem).ravel()
        if np.ptp(gaps.reshape(-1, len(problem.array)), axis=1).max() > _SAME_DELAY:
            raise InputError(
                f"its {name} is not the delay that steers this spec's beam. Check it against the "
                "spec that it was made for."
            )


def _codes_at(problem: Problem, part: str, given: np.ndarray) -> np.ndarray:
    if (volts := _volts(problem, part)) is None:
        raise InputError(f"it sets the {part} by voltage. Give calibration.states that list those.")
    gaps = abs(volts - given[:, None])
    if (is_off := gaps.min(axis=1) > _SAME_VOLTS * np.diff(np.sort(volts)).min()).any():
        raise InputError(
            f"element {is_off.argmax()} has {given[is_off][0]:g} V, at which no {part} was "
            "measured. Give a voltage of calibration.states."
        )
    return gaps.argmin(axis=1)


def _checked(part: str, codes: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    if not (is_known := is_known & (codes % 1 == 0)).all():
        raise InputError(
            f"element {is_known.argmin()} has the {part} code {codes[~is_known][0]:g}, which the "
            "spec's steps and range do not allow. Correct one of them."
        )
    return codes.astype(int)


def _sizes(problem: Problem, columns: Columns) -> np.ndarray:
    limits, states = problem.excitation, problem.states
    if "attenuation_code" in columns:
        if not limits.attenuator_step_db:
            raise InputError("it holds codes. Give excitation.attenuator_step_db to read them by.")
        codes = columns["attenuation_code"]
        is_known = np.isin(codes, [-1, *states.attenuation_codes]) if states else codes >= -1
        steps = _checked("attenuation", codes, is_known)
        steps = _places_of(states, steps) if states else steps
        return (codes >= 0) * 10 ** (-abs(steps) * limits.attenuator_step_db / 20)
    if "attenuation_db" in columns:
        return 10 ** (-columns["attenuation_db"] / 20)
    if not limits.phase_only:
        raise InputError("it holds only a part of each setting. Add attenuation_db, or its code.")
    sizes = np.ones((len(problem.masks), len(problem.array)))
    sizes[:, np.asarray(limits.failed, int)] = 0
    return sizes.ravel()


def _turns(problem: Problem, columns: Columns) -> np.ndarray:
    limits = problem.excitation
    if "phase_code" in columns:
        if not (count := limits.phase_count):
            raise InputError("it holds codes. Give excitation.phase_bits to read them by.")
        codes = columns["phase_code"]
        # A code of ideal steps may be signed.
        is_known = (codes < count) & (codes >= (0 if problem.states else -count))
        return np.exp(2j * np.pi * _checked("phase", codes, is_known) / count)
    if "phase_deg" in columns:
        return np.exp(1j * np.radians(columns["phase_deg"]))
    if (limits.phase is None or np.any(limits.phase)) and "attenuation_db" not in columns:
        raise InputError("it holds only a part of each setting. Add phase_deg, or its code.")
    return np.ones(1, complex)


def _places_of(states: States, codes: np.ndarray) -> np.ndarray:
    return (codes[:, None] == states.attenuation_codes).argmax(axis=1)


def _in_states(states: States, values: np.ndarray) -> np.ndarray:
    """Measured attenuations and phases name their states. Other values must be nominal ones."""
    settings = states.settings_shown_as(values)
    found = states.measured(settings)
    if not states.has_gain and (states.has_free_gain or np.ptp(abs(values[values != 0])) > 0):
        found *= abs(values).max() / abs(found).max()
    if (abs(found - values) <= _SAME_SETTING * abs(values)).all():
        return settings
    turns = np.exp(1j * np.angle(values))
    return _nominal_sizes(states, abs(values)) * _nominal_turns(states, turns)


def _nominal_sizes(states: States, sizes: np.ndarray) -> np.ndarray:
    """Nominal attenuation counts codes from the end that has the most gain."""
    if not states.has_gain:
        return sizes / sizes.max()
    step, on = states.limits.as_stated.attenuator_step_db, sizes > 0
    steps = -20 * np.log10(np.where(on, sizes, 1)) / (step or 1)
    _check_nominal("attenuation", steps, bool(step))
    codes, gains = np.round(steps), np.log(abs(states.calibration.states)).mean(axis=(0, 2))
    codes = len(gains) - 1 - codes if gains[-1] > gains[0] else codes
    codes = _checked("attenuation", codes, ~on | np.isin(codes, states.attenuation_codes))
    return on * abs(states.ideal[_places_of(states, codes), 0])


def _nominal_turns(states: States, turns: np.ndarray) -> np.ndarray:
    if states.has_free_phase:
        return turns
    count, stated = states.shape[1], states.limits.as_stated.phase_count
    steps = np.angle(turns) / (2 * np.pi) * (stated or 1)
    _check_nominal("phase", steps, bool(stated))
    codes = np.round(steps) % (stated or 1)
    return np.exp(2j * np.pi * _checked("phase", codes, codes < count) / count)


def _check_nominal(part: str, steps: np.ndarray, has_steps: bool) -> None:
    is_off = abs(steps - np.round(steps)) > 10 * _SAME_SETTING
    if is_off.any() or not has_steps:
        raise InputError(
            f"the {part} of element {is_off.argmax()} is not that of a measured state, nor on the "
            f"spec's nominal steps. Give a column {part}_code, or the values that were measured."
        )
