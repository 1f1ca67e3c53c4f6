"""One absolute level for an array's patterns, and what each file's reading says of it."""

from collections.abc import Sequence

import numpy as np

from jaxsynth._io.farfield.choices import Found
from jaxsynth._io.farfield.grid import Gridded
from jaxsynth._io.farfield.levels import SAME_DB, Level, on_one_scale
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import doubted, noted

# No antenna or drive lies this many dB from unity, and single precision ends not far beyond.
_ABSURD_DB = 300
# Mismatch alone seldom moves a port's power this many dB from the mean.
_OTHER_DRIVE_DB = 3.0


def scaled(
    found: Sequence[Found], grids: Sequence[Gridded], gain_dbi: float | None
) -> tuple[np.ndarray, float | None]:
    """The fields on one scale, and the realised gain in dBi where their magnitude is 1."""
    levels = _levels(found)
    for own, level in zip(found, levels, strict=True):
        if not abs(level.unit_db or 0) < _ABSURD_DB:
            raise InputError(f"{own.path}: its power or gain is beyond belief. Correct it.")
    unit_db, shifts = on_one_scale(levels)
    for own, grid, level, shift in zip(found, grids, levels, shifts, strict=True):
        if shift:
            port = f"port {own.record.port} " if own.record.port else ""
            noted(own.path, f"{port}scaled by {shift:+.2f} dB to the first pattern's scale")
        if gain_dbi is not None:
            noted(own.path, f"level: {gain_dbi:g} dBi at the peak, as gain_dbi gives")
        elif unit_db is None or level.unit_db is None:
            why = level.meaning if level.unit_db is None else "another pattern has none"
            noted(own.path, f"level: none{f', as {why}' * bool(why)}, so gain needs gain_dbi")
        else:
            noted(own.path, f"level: {level.meaning}", _radiated(grid, level))
            if not level.tells_drive and not shifts.any():
                _note_spread(own, abs(level.unit_db - unit_db))
    fields = [grid.field * 10 ** (shift / 20) for grid, shift in zip(grids, shifts, strict=True)]
    return np.array(fields), unit_db


def _levels(found: Sequence[Found]) -> list[Level]:
    """Volts are waves only if every port has the same series resistance, in every run."""
    records = [own.record for own in found]
    ports = {own.port for own in records if own.ohms is not None}
    ohms = {
        own.ohms.get(port or "", 0) for own in records if own.ohms is not None for port in ports
    }
    if len(records) == 1 or not ohms or (len(ohms) == 1 and min(ohms) > 0):
        return [own.level for own in records]
    fault = "its ports' loads differ" if max(ohms) > 0 else "its idle ports are shorted"
    why = f"{fault} and a weight is no power (add one series load to every port, with LD cards)"
    return [own.level if own.ohms is None else Level(None, why) for own in records]


def _radiated(grid: Gridded, level: Level) -> str:
    """The share of an assumed power that the table holds, which shows a wrong assumption up."""
    (start, step, count), (_, turn, turns) = grid.theta, grid.phi
    if not level.is_assumed or grid.known or count == 1 or round(turn * turns) != 360:
        return ""
    theta = start + step * np.arange(count)
    edges = np.radians(np.r_[theta[0], theta[1:] - step / 2, theta[-1]])
    rings = (abs(grid.field) ** 2).sum(axis=2).mean(axis=1)
    share = rings @ -np.diff(np.cos(edges)) / 2 * 10 ** ((level.unit_db or 0) / 10)
    return f"the tabulated directions carry {share:.0%} of that power"


def _note_spread(own: Found, from_mean_db: float) -> None:
    if from_mean_db > SAME_DB:
        noted(own.path, "the ports are taken as driven alike, and their mean power sets the level")
    if from_mean_db > _OTHER_DRIVE_DB:
        doubted(
            own.path, "its power is far from the mean. Drive all alike, or export realised gain"
        )
