"""What turns a file's field into realised gain, and one such scale for several patterns."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Of free space, in ohms.
_IMPEDANCE = 376.730313
# A half-wave dipole's gain, which dBd is measured from.
DIPOLE_DBI = 2.15
# Fields and gains are compared this many dB down from the peak, above any floor or rounding.
_COMPARED_DB = 20
# A gain that strays further than this many dB from the field's shape is not that field's gain.
_ASTRAY_DB = 0.5
# Levels are printed to two decimals, so they are the same if they are closer than this.
SAME_DB = 0.01


class Gain(enum.Enum):
    """What a file's gain is measured against, the most telling first."""

    REALISED = "realised gain"
    ACCEPTED = "gain taken as realised gain, which leaves out mismatch"
    DIRECTIVITY = "directivity taken as realised gain, which leaves out loss and mismatch"


class Level(NamedTuple):
    unit_db: float | None
    """The realised gain in dBi where the field's magnitude is 1, if that is known."""
    meaning: str
    """What that rests on, or why it is not known."""
    tells_drive: bool = True
    """Whether another value means another drive, and not just a port that accepts less of it."""
    is_assumed: bool = False


UNKNOWN = Level(None, "")


def for_power(watts: float, meaning: str, tells_drive: bool = True) -> Level:
    """Of r·E in peak volts, for which the gain is 2π|rE|² / (η·watts)."""
    unit_db = 10 * (np.log10(2 * np.pi / _IMPEDANCE) - np.log10(watts))
    return Level(float(unit_db), meaning, tells_drive)


def assumed(watts: float, solver: str) -> Level:
    meaning = f"realised gain for an assumed {watts:g} W incident, as is {solver}'s default"
    return for_power(watts, meaning)._replace(is_assumed=True)


def fitted(field: np.ndarray, gain_dbi: np.ndarray, kind: Gain) -> Level:
    """From a gain that the file gives beside the field, row for row."""
    size = np.hypot.reduce(abs(field), axis=1)
    rows = size > size.max() * 10 ** (-_COMPARED_DB / 20)
    gaps = gain_dbi[rows] - 20 * np.log10(size[rows])
    if not rows.any() or np.ptp(gaps) > _ASTRAY_DB:
        return Level(None, "its gain does not follow its field")
    return Level(float(np.median(gaps)), kind.value, tells_drive=kind is Gain.REALISED)


def on_one_scale(levels: Sequence[Level]) -> tuple[float | None, np.ndarray]:
    """The level that all share, and the dB to add to each one's field for that.

    Ports that accept different shares of one drive keep their fields, and their mean power counts.
    """
    known = np.array([level.unit_db for level in levels if level.unit_db is not None])
    if len(known) < len(levels):
        return None, np.zeros(len(levels))
    if any(level.tells_drive for level in levels):
        shifts = known - known[0]
        return float(known[0]), np.where(abs(shifts) < SAME_DB, 0, shifts)
    mean_power = np.mean(10 ** ((known.min() - known) / 10))
    return float(known.min() - 10 * np.log10(mean_power)), np.zeros(len(levels))
