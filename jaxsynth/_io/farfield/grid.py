"""From a file's rows to one even grid, with theta from 0 to 180 and no direction twice."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from jaxsynth._elements.splines import Axis, past_pole
from jaxsynth._io.farfield.records import Record, from_ludwig
from jaxsynth._runtime.errors import InputError

# Angles are printed to as few as two decimals.
CLOSE = 0.011
# Cuts further apart than this are separate cuts, with nothing known between them.
WIDEST_STEP = 45.1
NOT_A_GRID = "does not fill a grid in theta and phi. It may be cut short, or have too wide a gap."
TWO_FIELDS = (
    "gives two different fields for one direction. It may hold several patterns with nothing to "
    "tell them apart. Keep one, or add a column frequency or port."
)
# A turntable comes back to an angle with a drift of up to this share of the peak.
DRIFT = 0.1


class Gridded(NamedTuple):
    field: np.ndarray
    theta: Axis
    phi: Axis
    known: tuple[tuple[float, float], ...] | None
    """The runs of phi that are tabulated, if the grid also spans gaps between them."""


def distinct(angles: np.ndarray) -> np.ndarray:
    values = np.unique(angles)
    return values[np.r_[True, np.diff(values) > CLOSE]]


def _even_axis(name: str, values: np.ndarray) -> Axis:
    step = np.ptp(values) / (len(values) - 1) if len(values) > 1 else 1.0
    if abs(values - values[0] - step * np.arange(len(values))).max() > CLOSE:
        raise InputError(f"has uneven steps in {name}. Export it on an even grid.")
    first, last = (
        round(end) if abs(end - round(end)) < CLOSE else float(end) for end in values[[0, -1]]
    )
    return float(first), (last - first) / (len(values) - 1) if len(values) > 1 else 1.0, len(values)


def gridded(record: Record) -> Gridded:
    if (
        not np.isfinite(record.field).all()
        or not record.field.any()
        or abs(record.field).max() > 1e100
    ):
        raise InputError("has a field that is zero everywhere, or not finite.")
    if max(abs(record.theta).max(), abs(record.phi).max()) > 720:
        raise InputError("has angles beyond 720 degrees.")
    record = with_whole_poles(record)
    if any(len(axis) % len(np.unique(axis)) for axis in (record.theta, record.phi)):
        raise InputError(NOT_A_GRID)
    flip = -1 if record.field.shape[1] == 2 else 1
    theta = (record.theta + 180) % 360 - 180
    theta = np.where((theta == -180) & (record.theta > 0), 180, theta)
    # A negative theta is the opposite half plane, where both unit vectors are reversed.
    phi, field = (
        record.phi + 180 * (theta < 0),
        np.where(theta[:, None] < 0, flip * record.field, record.field),
    )
    on_pole = (abs(theta) < CLOSE) | (abs(theta) > 180 - CLOSE)
    if (theta < -CLOSE).any():
        theta, phi, field = (
            np.r_[theta[on_pole], theta],
            np.r_[phi[on_pole] + 180, phi],
            np.r_[flip * field[on_pole], field],
        )
    phi = (phi + CLOSE) % 360 - CLOSE
    thetas, phis = distinct(abs(theta)), distinct(phi)
    if len(thetas) * len(phis) > len(theta):
        raise InputError(NOT_A_GRID)
    rows, columns = (
        np.searchsorted(thetas, abs(theta), "right") - 1,
        np.searchsorted(phis, phi, "right") - 1,
    )
    places = rows * len(phis) + columns
    counts = np.bincount(places, minlength=len(thetas) * len(phis))
    if not counts.all():
        raise InputError(NOT_A_GRID)
    has_drift = record.is_measured and len(set(record.theta + 1j * record.phi)) == len(record.phi)
    means = averaged(field, places, counts, (DRIFT if has_drift else 0.02) / 2)
    table = means.reshape(len(thetas), len(phis), -1)
    return _onto_poles(_over_phi(table, _even_axis("theta", thetas), phis))


def averaged(field: np.ndarray, places: np.ndarray, counts: np.ndarray, most: float) -> np.ndarray:
    """The mean at each place. No reading may be further from it than `most` of the peak."""
    means = np.zeros((len(counts), field.shape[1]), complex)
    np.add.at(means, places, field / counts[places, None])
    if abs(means[places] - field).max() > most * abs(field).max():
        raise InputError(TWO_FIELDS)
    return means


def with_whole_poles(record: Record) -> Record:
    """A pole that is given once, as in a polar cut, in the basis of every phi."""
    theta, phi, field = record.theta, record.phi, record.field
    poles = [(np.flatnonzero(abs(theta - at) < CLOSE), sign) for at, sign in ((0, 1), (180, -1))]
    if max(len(rows) for rows, _ in poles) != 1 or theta.min() < -CLOSE or theta.max() > 181:
        return record
    for rows, sign in poles:
        for row in rows:
            others = np.setdiff1d(record.phi, phi[row])
            copies = np.repeat(field[row : row + 1], len(others), axis=0)
            if field.shape[1] == 2:
                copies = from_ludwig(copies[:, 0], copies[:, 1], sign * (others - phi[row]))
            theta, phi = np.r_[theta, theta[row] + 0 * others], np.r_[phi, others]
            field = np.r_[field, copies]
    return replace(record, theta=theta, phi=phi, field=field)


def _onto_poles(grid: Gridded) -> Gridded:
    """A grid that straddles the poles by half a step, on one that holds them and the horizon."""
    start, step, count = grid.theta
    is_round = grid.known is None and abs(grid.phi[1] * grid.phi[2] - 360) < CLOSE
    if not is_round or count < 8 or abs(start - step / 2) > CLOSE:
        return grid
    before = past_pole(grid.field[3::-1])
    after = past_pole(grid.field[:-5:-1])[: 4 * (abs(count * step - 180) < 2 * CLOSE)]
    rows = np.concatenate([before, grid.field, after])
    field = scipy.interpolate.CubicSpline(np.arange(len(rows)) - 3.5, rows)(np.arange(count + 1))
    return grid._replace(field=field, theta=_even_axis("theta", np.arange(count + 1) * step))


def _over_phi(table: np.ndarray, theta: Axis, phis: np.ndarray) -> Gridded:
    gaps = np.diff(np.r_[phis, phis[0] + 360])
    first = (np.argmax(gaps) + 1) % len(phis) if np.ptp(gaps) > 2 * CLOSE else 0
    table, phis, gaps = (
        np.roll(table, -first, axis=1),
        np.r_[phis[first:], phis[:first] + 360],
        np.roll(gaps, -first),
    )
    step = gaps.min()
    if len(phis) == 1 or (step < WIDEST_STEP and np.ptp(gaps[:-1]) < 2 * CLOSE):
        start, step, count = _even_axis("phi", phis)
        return Gridded(
            table,
            theta,
            (start, 360 / count if abs(step * count - 360) < 4 * CLOSE else step, count),
            None,
        )
    count = next(
        (
            n
            for n in range(round(360 / step), 7201)
            if abs((phis - phis[0] + 180 / n) % (360 / n) - 180 / n).max() < CLOSE
        ),
        0,
    )
    if not count or count * len(table) > 1e7:
        raise InputError("has uneven steps in phi. Export it on an even grid.")
    place = np.interp(
        np.arange(count) * 360 / count, np.r_[phis - phis[0], 360], np.arange(len(phis) + 1)
    )
    below, part = place.astype(int), (place % 1)[:, None]
    filled = table[:, below] * (1 - part) + table[:, (below + 1) % len(phis)] * part
    runs = np.split(phis, np.flatnonzero(gaps[:-1] > min(step + CLOSE, WIDEST_STEP)) + 1)
    return Gridded(
        filled,
        theta,
        (float(phis[0]), 360 / count, count),
        tuple((float(run[0]), float(run[-1])) for run in runs),
    )
