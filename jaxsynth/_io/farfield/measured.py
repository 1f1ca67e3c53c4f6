"""A table with uneven steps or missing rows, put on an even grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy

from jaxsynth._geometry.directions import directions
from jaxsynth._io.farfield.grid import (
    CLOSE,
    DRIFT,
    NOT_A_GRID,
    WIDEST_STEP,
    averaged,
    distinct,
    with_whole_poles,
)
from jaxsynth._io.farfield.records import Record
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import noted

# A gap is bridged if it is no wider than these degrees, or than this many of the usual steps.
_BRIDGED, _BRIDGED_STEPS = 15, 3
# Angles are one, as a positioner's readings of one stop are, if they are within this share of the
# steps about them, and these degrees.
_SAME_SHARE, _SAME_DEGREES = 0.2, 0.3
# Each divides a right angle, so the grid holds the poles and the principal planes.
_STEPS = np.array([0.05, 0.1, 0.25, 0.5, 1, 2, 2.5, 3, 5, 6, 7.5, 10, 15, 30, 45])


def evened(path: Path, record: Record, offset: np.ndarray) -> Record:
    """`offset` is the element's from the phase origin, whose phase is kept out of the fit."""
    whole = with_whole_poles(record)
    theta, phi = (_unbroken(_settled(own)) for own in (whole.theta, whole.phi))
    thetas, phis = distinct(theta), distinct(phi)
    if len(thetas) * len(phis) > 2 * len(theta) or not np.isfinite(whole.field).all():
        return record
    down, around = _even(thetas), _even(phis)
    asked, short = down, None
    if down[0] < 0 < down[-1] and np.ptp(down) < 360 - _BRIDGED and abs(down[0] + down[-1]) > CLOSE:
        # The two sides become half planes of one grid, so the shorter is filled out.
        first = phis[0] + 180 * (down[0] + down[-1] > 0)
        short = float(first), float(first + np.ptp(phis)), float(min(-down[0], down[-1]))
        down = distinct(np.r_[down, -down])
        asked = down.clip(asked[0], asked[-1])
    rows, columns = (np.searchsorted(a, b, "right") - 1 for a, b in ((thetas, theta), (phis, phi)))
    places = rows * len(phis) + columns
    counts = np.bincount(places, minlength=len(thetas) * len(phis))
    is_as_it_was = all(
        map(np.array_equal, (down, around, theta, phi), (thetas, phis, whole.theta, whole.phi))
    )
    if is_as_it_was and (counts == 1).all():
        return record
    if min(len(thetas), len(phis)) > 2 and _stops_short(rows, columns):
        raise InputError(NOT_A_GRID)

    def phase(theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * np.asarray(directions(theta, phi)) @ offset)[..., None]

    means = averaged(whole.field / phase(whole.theta, whole.phi), places, counts, DRIFT)
    table = np.where(counts[:, None] > 0, means, np.nan).reshape(len(thetas), len(phis), -1)
    table = np.array([_along(thetas, line, asked) for line in table.swapaxes(0, 1)])
    table = np.array([_along(phis, line, around) for line in table.swapaxes(0, 1)])
    if np.isnan(table).any():
        row, column, _ = np.argwhere(np.isnan(table))[0]
        raise InputError(
            f"{NOT_A_GRID} The first is at theta = {down[row]:g}, phi = {around[column]:g}."
        )
    noted(path, "interpolated onto an even grid")
    theta, phi = (own.ravel() for own in np.meshgrid(down, around, indexing="ij"))
    field = table.reshape(len(theta), -1) * phase(theta, phi)
    return replace(whole, theta=theta, phi=phi, field=field, short=short)


def _stops_short(rows: np.ndarray, columns: np.ndarray) -> bool:
    """Whether the file's last cut ends before the others do."""
    slow, fast = sorted((rows, columns), key=lambda own: np.count_nonzero(np.diff(own)))
    return bool(fast[-1] not in (0, fast.max()) and (slow[-2:] == slow[-1]).all())


def _widest(angles: np.ndarray, steps: int = _BRIDGED_STEPS) -> float:
    usual = np.median(np.diff(angles)) if len(angles) > 1 else 0
    return float(np.clip(steps * usual, _BRIDGED, WIDEST_STEP)) + CLOSE


def _is_round(angles: np.ndarray) -> bool:
    """A wider gap at the seam may be the end of a file that was cut short."""
    return len(angles) > 2 and 360 - np.ptp(angles) <= _widest(angles, steps=1)


def _settled(angles: np.ndarray) -> np.ndarray:
    """With each tight cluster at its middle. A spline through it would ring with its noise."""
    values, number = np.unique(angles, return_inverse=True)
    cluster = np.r_[0, np.cumsum(np.diff(values) > _SAME_DEGREES)]
    starts = np.flatnonzero(np.diff(cluster, prepend=-1))
    low, high = values[starts], np.maximum.reduceat(values, starts)
    apart = np.r_[np.inf, low[1:] - high[:-1], np.inf]
    is_tight = high - low < np.minimum(
        _SAME_SHARE * np.minimum(apart[1:], apart[:-1]), 2 * _SAME_DEGREES
    )
    return np.where(is_tight[cluster], (low + high)[cluster] / 2, values)[number]


def _unbroken(angles: np.ndarray) -> np.ndarray:
    """With a run through 0, such as 300 to 359 and then 0 to 60, as -60 to 60."""
    values = distinct(angles)
    gaps = np.diff(values)
    if _is_round(values) and gaps.max() > _widest(values):
        angles = np.where(angles > values[gaps.argmax()] + gaps.max() / 2, angles - 360, angles)
        return angles - 360 * np.round(angles.mean() / 360)
    return angles


def _even(angles: np.ndarray) -> np.ndarray:
    """Those to tabulate at. Separate cuts, and angles that are even already, stay as they are."""
    gaps = np.diff(angles)
    if not len(gaps) or gaps.max() > _widest(angles):
        return angles
    is_round, seam = _is_round(angles), 360 - np.ptp(angles)
    if np.ptp(gaps) < 2 * CLOSE and not (is_round and seam > gaps.max() + 2 * CLOSE):
        return angles
    step = _STEPS[max(np.searchsorted(_STEPS, 1.1 * np.quantile(gaps, 0.2)) - 1, 0)]
    first, last = np.ceil(angles[0] / step - 0.25), np.floor(angles[-1] / step + 0.25)
    return step * (first + np.arange(round(360 / step) if is_round else last - first + 1))


def _along(angles: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """One line of the table at other angles. NaN where no value lies near on both sides."""
    widest, is_known = _widest(angles), ~np.isnan(values[:, 0])
    if (is_known.all() and np.array_equal(angles, wanted)) or len(angles) == 1:
        return values
    is_round = _is_round(angles) and _is_round(angles[is_known])
    if is_round:
        is_known &= angles < angles[is_known][0] + 360 - CLOSE
    at, values = angles[is_known], values[is_known]
    if is_round:
        at, values = np.r_[at - 360, at, at + 360], np.tile(values, (3, 1))
    if len(at) < 3:
        return np.full((len(wanted), values.shape[1]), np.nan, complex)
    found = scipy.interpolate.CubicSpline(at, values)
    after = np.searchsorted(at, wanted).clip(1, len(at) - 1)
    ends, slack = np.array([at[after - 1], at[after]]), 0.3 * np.median(np.diff(at))
    is_between = (ends[0] < wanted) & (wanted < ends[1]) & (ends[1] - ends[0] <= widest)
    is_near = is_between | (abs(ends - wanted).min(axis=0) < min(slack, 1))
    return np.where(is_near[:, None], found(wanted), np.nan)
