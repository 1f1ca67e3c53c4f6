"""One absolute level for an array's patterns, and what each file's reading says of it."""

from collections.abc import Sequence

import numpy as np

from jaxsynth._io.farfield.choices import Found
from jaxsynth._io.farfield.grid import Gridded
from jaxsynth._io.farfield.levels import SAME_DB, Level, on_one_scale
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import doubted, noted
from jaxsynth._runtime.reopening import as_it_was_read, refuse_anew

# No antenna or drive lies this many dB from unity, and single precision ends not far beyond.
_ABSURD_DB = 300
# Mismatch alone seldom moves a port's power this many dB from the mean.
_OTHER_DRIVE_DB = 3.0
# The share of an assumed power that the best port may radiate. One volt on a terminal of 50 ohms
# is a hundredth of a watt.
_BELIEVED_SHARES = 0.04, 1.25


def scaled(
    found: Sequence[Found], grids: Sequence[Gridded], gain_dbi: float | None
) -> tuple[np.ndarray, float | None]:
    """The fields on one scale, and the realised gain in dBi where their magnitude is 1."""
    levels = _levels(found)
    if gain_dbi is None and all(level.is_assumed for level in levels):
        levels = _unless_belied(levels, grids)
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
            noted(own.path, f"level: {level.meaning}", _in_words(grid, level))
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


def _radiated(grid: Gridded, level: Level) -> tuple[float, float]:
    """The mean gain over the table, and the share of the sphere that it covers."""
    (start, step, count), (_, turn, turns) = grid.theta, grid.phi
    theta = start + step * np.arange(count)
    bands = -np.diff(np.cos(np.radians(np.r_[theta[0], theta[1:] - step / 2, theta[-1]]))) / 2
    rings = (abs(grid.field) ** 2).sum(axis=2).mean(axis=1) * 10 ** ((level.unit_db or 0) / 10)
    is_round = not grid.known and round(turn * turns) == 360
    return np.average(rings, weights=bands + 1e-12), bands.sum() * is_round


def _unless_belied(levels: list[Level], grids: Sequence[Gridded]) -> list[Level]:
    """A table of less than half the sphere only has its mean gain to go by."""
    means, cover = np.transpose([*map(_radiated, grids, levels)])
    low, high = (means * np.where(cover > 0.45, cover, 0.5)).max(), (means * cover).max()
    if low > _BELIEVED_SHARES[0] and high < _BELIEVED_SHARES[1]:
        return levels
    why = f"it radiates about {low:.1%} of the power that would be assumed"
    if levels[0].meaning in as_it_was_read.get():
        refuse_anew(f"its element's gain is wrong, as {why}.")
        return levels
    return [Level(None, f"{why} (an HFSS array's metadata give the true one)")] * len(levels)


def _in_words(grid: Gridded, level: Level) -> str:
    share = np.prod(_radiated(grid, level)) if level.is_assumed else 0
    return f"the tabulated directions carry {share:.0%} of that power" if share else ""


def _note_spread(own: Found, from_mean_db: float) -> None:
    if from_mean_db > SAME_DB:
        noted(own.path, "the ports are taken as driven alike, and their mean power sets the level")
    if from_mean_db > _OTHER_DRIVE_DB:
        doubted(
            own.path, "its power is far from the mean. Drive all alike, or export realised gain"
        )
